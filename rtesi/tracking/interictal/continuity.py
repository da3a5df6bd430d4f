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
        return self._kind and Verdict(self._kind, "bilateral", times_s[flat[0]], times_s[flat[-1]] + HOP_S)

    def _name(self, sizes_uv: Floats) -> BackgroundKind | None:
        is_flat, kind = in_flat_runs(sizes_uv), self._kind
        is_burst = _lasting(sizes_uv > _BURST_UV) | (sizes_uv > _BRIEF_BURST_UV)
        is_burst &= sizes_uv > _CONTRAST * median(sizes_uv[is_flat])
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
        if is_flat[recent].mean() >= _SUPPRESSED and not (kind and is_burst[recent].any()):
            return "suppression"
        return kind if bursts or share >= _DISCONTINUOUS else None


class Balance:
    """Levels are (sides, pairs) of log amplitude, NaN for a pair that is not usable."""

    def __init__(self, pairs: int) -> None:
        self._recent: deque[tuple[float, Floats]] = deque(maxlen=_LEVEL_STEPS)
        self._usual, self._usual_balance = np.zeros((2, pairs)), np.zeros(pairs)
        self._learnt_s = np.zeros(pairs)
        self._side: int | None = None

    def judge(self, start_s: float, levels: Floats) -> Verdict | None:
        self._recent.append((start_s, levels))
        if len(self._recent) < _LEVEL_STEPS:
            return None
        steps = np.array([each for _, each in self._recent])
        is_seen = np.isfinite(steps[:, 0]).all(axis=0)
        # Artifacts only ever add, so the quieter moments show the brain.
        levels = np.sort(np.nan_to_num(steps), axis=0)[_LEVEL_STEPS // 3]
        balance, is_known = levels[0] - levels[1], is_seen & (self._learnt_s > 0)
        if np.count_nonzero(is_known) <= len(is_known) / 3:
            self._side, shift = None, 0.0
        else:
            shifts = (balance - self._usual_balance)[is_known]
            side, shift = int(median(shifts) > 0), -abs(median(shifts))
            sign, fall = 1 - 2 * side, median((levels - self._usual)[side, is_known])
            # It has itself fallen, nearly everywhere, and to below the other side, unlike noise that stops.
            widely = np.sort(sign * shifts)[len(shifts) * 3 // 4]
            is_new = shift < _FADED and max(fall, widely, median(sign * balance[is_known])) < _FADED * 0.75
            self._side = side if is_new or (side == self._side and shift < _SUSPECT) else None
        if shift > _SUSPECT:
            self._learnt_s += STEP_S * is_seen
            for usual, now, memory_s in (
                (self._usual, levels, _LEVEL_MEMORY_S),
                (self._usual_balance, balance, _BALANCE_MEMORY_S),
            ):
                usual += (now - usual) * is_seen * STEP_S / self._learnt_s.clip(STEP_S, memory_s)
        if self._side is None:
            return None
        each = medians((steps[:, 0] - steps[:, 1] - self._usual_balance)[:, is_known]) * (1 - 2 * self._side)
        faded_s = [
            time_s for (time_s, _), one in zip(self._recent, each, strict=True) if one <= max(shift / 2, each.min())
        ]
        return Verdict("attenuation", "right" if self._side else "left", faded_s[0], faded_s[-1] + STEP_S)
