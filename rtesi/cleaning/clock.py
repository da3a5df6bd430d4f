"""Telling lost samples from jitter, drift and jumps of the clock.

A stamp is never early by much, but can be late by any amount. So the lower envelope of stamps against sample
counts is steady, and samples were lost only where that envelope steps up and stays up.
"""

from collections import deque
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from rtesi.core.arrays import Floats

WARM_UP_S = 2.0
_LOOK_AHEAD_S = 1.0
_LONGEST_WAIT_S = 10.0
_LONGEST_GAP_S = 86_000.0  # In a file, a step of a day or more is a clock that was set.
_JUMP_BACK_S = 0.5
_LIVE_JUMP_BACK_S = 0.02  # A step that is taken for jitter hides gaps of its size from the triggers' interlock.
_RATE_TOLERANCE = 0.02
_MEMORY_BLOCKS = 60
_FLOOR_BLOCKS = 15
_REFIT_BLOCKS = 10


@dataclass(slots=True)
class Timing:
    """When the samples of one block, or of several with no gap, were taken."""

    times_s: Floats
    pushed_blocks: int  # How many the clock had been given when it could tell.
    gaps: tuple[tuple[float, int], ...] = ()  # When each began, and the samples lost.
    warnings: tuple[str, ...] = ()


class Clock:
    """Takes each block's stamps, and gives its timing back: at once, or a second later if it looks odd."""

    def __init__(self, rate_hz: float, has_own_clock: bool = False) -> None:
        self._rate_hz = rate_hz
        self._longest_gap_s = np.inf if has_own_clock else _LONGEST_GAP_S
        self._jump_back_s = _LIVE_JUMP_BACK_S if has_own_clock else _JUMP_BACK_S
        self._period_s = 0.0
        self._waiting: deque[Floats] = deque()
        self._expected_s = 0.0  # The next stamp, were there no jitter.
        self._lows: list[float] = []
        self._highs: list[float] = []
        self._counting = np.zeros(0)
        self._jitter_s = 0.0
        self._anchor = (0, 0.0)  # A position and its stamp, to measure the true rate from.
        self.blocks = 0  # That have their times.
        self._warned_of_rate = False
        self._position = 0  # Samples so far, lost ones included.

    @property
    def odd_interval_s(self) -> float:
        """Two stamps that are further apart than this may have a gap between them."""
        return 1.5 * (self._period_s + self._jitter_s) if self._period_s else 0.25

    def push(self, stamps_s: Floats) -> list[Timing]:
        self._waiting.append(stamps_s)
        return self._release(final=False)

    def push_plain(self, stamps_s: Floats) -> Timing | None:
        """Takes as many of (blocks, samples) as `push` would give straight back, up to the next fit of the rate."""
        if self._waiting or not self._period_s:
            return None
        stamps_s, size = stamps_s[: _REFIT_BLOCKS - self.blocks % _REFIT_BLOCKS], stamps_s.shape[1]
        expected_s = list(accumulate([size * self._period_s] * (len(stamps_s) - 1), initial=self._expected_s))
        lateness = stamps_s - (np.array(expected_s)[:, None] + self._counting[:size] * self._period_s)
        first, warnings = self._position, tuple[str, ...]()
        for low, high in zip(lateness.min(axis=1).tolist(), lateness.max(axis=1).tolist(), strict=True):
            floor = min(self._lows[-_FLOOR_BLOCKS:])
            if self._is_odd(high - floor) or low < floor - self._jump_back_s:
                break
            warnings = self._advance(size, low, high)
        times_s = np.arange(first, self._position, dtype=float) / self._rate_hz
        return Timing(times_s, self.blocks, (), warnings) if len(times_s) else None

    def finish(self) -> list[Timing]:
        return self._release(final=True)

    def _release(self, final: bool) -> list[Timing]:
        timings = []
        while self._waiting:
            head = self._waiting[0]
            if not self._period_s:
                if not final and sum(map(len, self._waiting)) < WARM_UP_S * self._rate_hz:
                    break
                self._warm_up(np.concatenate(self._waiting))
            lateness = self._lateness(head)
            low, high = lateness.item(lateness.argmin()), lateness.item(lateness.argmax())  # Quicker than min and max.
            floor = min(self._lows[-_FLOOR_BLOCKS:])
            is_odd = self._is_odd(high - floor)
            if is_odd and not final and not self._has_seen_enough():
                break
            times_s = (self._position + self._counting[: len(head)]) / self._rate_hz
            timing = Timing(times_s, self.blocks + len(self._waiting))
            if is_odd or low < floor - self._jump_back_s:
                lateness = self._take_out_steps(timing, lateness, floor, is_odd)
                low, high = float(lateness.min()), float(lateness.max())
            timing.warnings += self._advance(len(head), low, high)
            timings.append(timing)
            self._waiting.popleft()
        return timings

    def _is_odd(self, lateness_s: float) -> bool:
        return lateness_s > self._period_s / 2 + 1.25 * self._jitter_s

    def _lateness(self, stamps_s: Floats) -> Floats:
        if len(stamps_s) > len(self._counting):
            self._counting = np.arange(len(stamps_s), dtype=float)
        return stamps_s - (self._expected_s + self._counting[: len(stamps_s)] * self._period_s)

    def _warm_up(self, stamps_s: Floats) -> None:
        nominal_s = 1 / self._rate_hz
        intervals = np.diff(stamps_s) if len(stamps_s) > 1 else np.array([nominal_s])
        usual_s = float(np.median(intervals))
        regular = usual_s > nominal_s / 5 and np.mean(np.abs(intervals - usual_s) > usual_s / 10) < 0.004
        # Steps this large are gaps or jumps, and must not be learnt as jitter.
        steady = np.concatenate([[0], np.cumsum(np.where(np.abs(intervals) > 0.6, nominal_s, intervals))])
        fitted_s = usual_s if regular else float(np.polyfit(np.arange(len(steady)), steady, 1)[0])
        self._period_s = fitted_s if 0.05 < abs(fitted_s / nominal_s - 1) < 20 and fitted_s > 0 else nominal_s
        lateness = np.zeros(1) if regular else steady - np.arange(len(steady)) * self._period_s
        self._expected_s = float(stamps_s[0])
        self._anchor = (0, self._expected_s + float(lateness.min()))
        self._lows.append(float(lateness.min()))
        self._highs.extend([float(lateness.max())] * (_MEMORY_BLOCKS // 2))
        self._jitter_s = float(np.ptp(lateness))

    def _has_seen_enough(self) -> bool:
        stamps_s = np.concatenate(self._waiting)
        span = round(_LOOK_AHEAD_S * self._rate_hz)
        if len(stamps_s) < len(self._waiting[0]) + span:
            return False
        catching_up = 0 <= stamps_s[-1] - stamps_s[-span] < 0.6 * span * self._period_s
        return not catching_up or len(stamps_s) > _LONGEST_WAIT_S * self._rate_hz

    def _take_out_steps(self, timing: Timing, lateness: Floats, floor: float, is_odd: bool) -> Floats:
        """Enter the block's gaps and jumps in `timing`. Returns the lateness that is left, which is jitter."""
        count = len(lateness)
        shifts = np.zeros(count)
        if is_odd:
            envelope = np.minimum.accumulate(self._lateness(np.concatenate(self._waiting))[::-1])[::-1]
            steps = np.diff(np.maximum(envelope[:count], floor), prepend=floor)
            # At the very end no later stamp can show that a packet was only late, so a gap must be plainer there.
            is_last = len(envelope) < count + _LOOK_AHEAD_S * self._rate_hz / 2
            shifts = np.where(steps > self._period_s / 2 + self._jitter_s * (3 if is_last else 1), steps, 0.0)
        lost = np.where(shifts < self._longest_gap_s, np.round(shifts / self._period_s), 0).astype(int)
        if lateness[-1] < floor - self._jump_back_s - 2 * self._jitter_s:
            shifts[np.argmin(np.diff(lateness, prepend=floor))] = lateness[-1] - floor
        if jumped_s := float(shifts[lost == 0].sum()):
            timing.warnings = (f"The input's clock jumped by {jumped_s:+.6g} s. Times go on by counting samples.",)
        timing.times_s = timing.times_s + np.cumsum(lost) / self._rate_hz
        timing.gaps = tuple(
            (float(timing.times_s[at] - lost[at] / self._rate_hz), int(lost[at])) for at in np.flatnonzero(lost)
        )
        self._expected_s += float(shifts.sum())
        self._anchor = (self._anchor[0], self._anchor[1] + jumped_s)
        self._position += int(lost.sum())
        return lateness - np.cumsum(shifts)

    def _advance(self, samples: int, low: float, high: float) -> tuple[str, ...]:
        """Past one block. Returns any warning."""
        self._lows.append(low)
        self._highs.append(high)
        self._expected_s += samples * self._period_s
        self._position += samples
        self.blocks += 1
        return () if self.blocks % _REFIT_BLOCKS else self._refit()

    def _refit(self) -> tuple[str, ...]:
        del self._lows[:-_MEMORY_BLOCKS], self._highs[:-_MEMORY_BLOCKS]
        self._jitter_s = max(0.0, sorted(self._highs)[int(0.8 * len(self._highs))] - min(self._lows))
        floor_stamp_s = self._expected_s + min(self._lows[-_REFIT_BLOCKS:])
        samples = self._position - self._anchor[0]
        if samples < 5 * self._rate_hz or floor_stamp_s <= self._anchor[1]:
            return ()
        self._period_s = (floor_stamp_s - self._anchor[1]) / samples
        if self._warned_of_rate or abs(self._period_s * self._rate_hz - 1) < _RATE_TOLERANCE:
            return ()
        self._warned_of_rate = True
        return (
            f"Samples come at about {1 / self._period_s:.0f} Hz, but the declared rate is {self._rate_hz:g} Hz, so "
            "times and frequencies are off by that ratio. Correct the rate in the sender.",
        )
