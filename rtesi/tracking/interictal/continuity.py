"""Judging the background's voltage: flat stretches by the ACNS terminology, and one side that has newly faded."""

from collections import deque
from typing import NamedTuple

import numpy as np

from rtesi.core.arrays import Bools, Floats, median, medians
from rtesi.core.history import HOP_S
from rtesi.messages.background import BackgroundKind
from rtesi.messages.base import Side

FLAT_UV = 10.0
STEP_S = 2.0  # Both judges are given this much at a time.
_FIRST_S, _WINDOW_S = 30.0, 60.0  # Flat stretches are judged once they began so long ago, on at most so much.
_PAUSE_S = 30.0  # With no flat stretch, which ends them.
_LONGEST_INTERVAL_S = 50.0  # Between bursts.
_BURST_UV, _BRIEF_BURST_UV = 12.0, 25.0
_CONTRAST = 2.5  # Of bursts against what lies between. A healthy low voltage hovers about FLAT_UV, and has none.
_DISCONTINUOUS, _BURSTS, _SUPPRESSED, _HYSTERESIS = 0.1, 0.5, 0.85, 0.05  # Shares of the time that is flat.
_LEVEL_STEPS = 10
_FADED, _SUSPECT = np.log(0.62), np.log(0.8)  # One side's amplitude against the other's, and against what it was.
_LEVEL_MEMORY_S, _BALANCE_MEMORY_S = 120.0, 1800.0  # Sleep changes both sides' levels, but not their balance.


class Verdict(NamedTuple):
    kind: BackgroundKind
    side: Side
    start_s: float
    stop_s: float


def _lasting(is_so: Bools) -> Bools:
    """Of hops: a lone one is chance."""
    padded = np.concatenate([[False], is_so, [False]])
    return is_so & (padded[:-2] | padded[2:])


def in_flat_runs(amplitudes_uv: Floats) -> Bools:
    return _lasting(amplitudes_uv < FLAT_UV)


def _in_bursts(amplitudes_uv: Floats) -> Bools:
    stands_out = amplitudes_uv > _CONTRAST * median(amplitudes_uv[in_flat_runs(amplitudes_uv)])
    return stands_out & (_lasting(amplitudes_uv > _BURST_UV) | (amplitudes_uv > _BRIEF_BURST_UV))


class Continuity:
    def __init__(self) -> None:
        self._hops: deque[tuple[float, float]] = deque(maxlen=round(_WINDOW_S / HOP_S))  # Each one's start and size.
        self._kind: BackgroundKind | None = None

    def judge(self, starts_s: list[float], amplitudes_uv: list[float]) -> Verdict | None:
        if not self._hops and min(amplitudes_uv) >= FLAT_UV:
            return None
        self._hops += zip(starts_s, amplitudes_uv, strict=True)
        times_s, sizes_uv = np.array(self._hops).T
        flat = in_flat_runs(sizes_uv).nonzero()[0]
        if not len(flat) or (len(sizes_uv) - flat[-1]) * HOP_S > _PAUSE_S:
            self._kind = None
            self._hops.clear()
            return None
        # The EEG before the first flat stretch is left out, or every suppression would begin as discontinuous.
        first = 0 if self._kind else flat[0]
        if (len(sizes_uv) - first) * HOP_S >= _FIRST_S:
            self._kind = self._name(sizes_uv[first:])
        start = flat[0]
        if self._kind == "suppression":
            start = flat[flat > _in_bursts(sizes_uv).nonzero()[0].max(initial=-1)].min(initial=flat[-1])
        return self._kind and Verdict(self._kind, "bilateral", times_s[start], times_s[flat[-1]] + HOP_S)

    def _name(self, sizes_uv: Floats) -> BackgroundKind | None:
        is_flat, kind = in_flat_runs(sizes_uv), self._kind
        is_burst = _in_bursts(sizes_uv)
        # A burst counts once it has ended, since it may be the background's return.
        ends = (is_burst & ~is_flat)[is_burst | is_flat]
        bursts, share = np.count_nonzero(ends[:-1] & ~ends[1:]), is_flat.mean()
        if bursts >= 2 and np.count_nonzero(is_burst) >= np.count_nonzero(~is_flat) / 3:
            is_returning = (len(is_flat) - is_flat.nonzero()[0][-1]) * HOP_S > _PAUSE_S / 6
            if kind and is_returning:
                return kind
            if share >= _BURSTS + _HYSTERESIS * ((kind == "discontinuous") - 2 * (kind == "burst_suppression")):
                return "burst_suppression"
            return "discontinuous" if share >= _DISCONTINUOUS - _HYSTERESIS * bool(kind) else None
        recent = slice(-round((_LONGEST_INTERVAL_S if kind else _FIRST_S) / HOP_S), None)
        if is_flat[recent].mean() >= _SUPPRESSED and not is_burst[recent].any():
            return "suppression"
        return kind if bursts or share >= _DISCONTINUOUS else None


class Balance:
    """Levels are (sides, pairs) of log amplitude, NaN for a pair that is not usable."""

    def __init__(self, pairs: int) -> None:
        self._recent: deque[tuple[float, Floats]] = deque(maxlen=_LEVEL_STEPS)
        self._usual, self._usual_balance = np.zeros((2, pairs)), np.zeros(pairs)
        self._learnt_s = np.zeros(pairs)
        self._steps_for = 0  # Up with each step that looks attenuated, and down with each that does not.
        self._suspected: Verdict | None = None
        self._is_named = False

    def judge(self, start_s: float, levels: Floats) -> Verdict | None:
        self._recent.append((start_s, levels))
        if len(self._recent) < _LEVEL_STEPS:
            return None
        steps = np.array([each for _, each in self._recent])
        is_seen = np.isfinite(steps[:, 0]).all(axis=0)
        # Artifacts only ever add, so the quieter moments show the brain.
        levels = np.sort(np.nan_to_num(steps), axis=0)[_LEVEL_STEPS // 3]
        is_known, verdict = is_seen & (self._learnt_s > 0), None
        shifts = (levels[0] - levels[1] - self._usual_balance)[is_known]
        shift = median(shifts) if len(shifts) > len(is_known) / 3 else 0.0
        if abs(shift) > -_SUSPECT:
            side: Side = "left" if shift < 0 else "right"
            goes_on = self._is_named and self._suspected is not None and self._suspected.side == side
            if goes_on or self._has_faded(int(shift > 0), levels, is_known, shifts):
                each = (steps[:, 0] - steps[:, 1] - self._usual_balance)[:, is_known]
                verdict = self._dated(side, medians(each) / shift)
        self._count(verdict)
        if not self._steps_for:
            self._learn(levels, is_seen, _LEVEL_MEMORY_S if abs(shift) < -_SUSPECT else _BALANCE_MEMORY_S)
        return self._suspected if self._is_named else None

    def _has_faded(self, side: int, levels: Floats, is_known: Bools, shifts: Floats) -> bool:
        """It has itself fallen, nearly everywhere, and to below the other side. Noise that stops does not."""
        shifts = np.sort(shifts * (1 - 2 * side))
        fall, below = (median((levels[side] - other)[is_known]) for other in (self._usual[side], levels[1 - side]))
        is_marked = max(fall, median(shifts)) < _FADED and fall < median(shifts) / 2
        return bool(is_marked and max(shifts[len(shifts) * 3 // 4], below) < 0.75 * _FADED)

    def _dated(self, side: Side, shares: Floats) -> Verdict:
        """From how much of the shift each recent step has."""
        faded = (shares >= min(0.5, shares.max())).nonzero()[0]
        return Verdict("attenuation", side, self._recent[faded[0]][0], self._recent[faded[-1]][0] + STEP_S)

    def _count(self, verdict: Verdict | None) -> None:
        earlier = self._suspected if self._steps_for else None
        if verdict and (earlier is None or earlier.side == verdict.side):
            self._suspected = earlier._replace(stop_s=verdict.stop_s) if earlier else verdict
            self._steps_for = min(self._steps_for + 1, _LEVEL_STEPS)
        else:
            self._steps_for = max(self._steps_for - 1, 0)
        self._is_named = self._steps_for > 0 and (self._is_named or self._steps_for == _LEVEL_STEPS)

    def _learn(self, levels: Floats, is_seen: Bools, level_memory_s: float) -> None:
        self._learnt_s += STEP_S * is_seen
        level_rate, balance_rate = (
            is_seen * STEP_S / self._learnt_s.clip(STEP_S, each) for each in (level_memory_s, _BALANCE_MEMORY_S)
        )
        self._usual += level_rate * (levels - self._usual)
        self._usual_balance += balance_rate * (levels[0] - levels[1] - self._usual_balance)
