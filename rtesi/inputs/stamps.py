"""Bringing a live stream's stamps onto this machine's LSL clock, and keeping them there.

No sample can arrive before it was taken. So the least lateness of a second's chunks, the floor, is the sender's clock
error plus a steady delay: it creeps when that clock drifts, and steps when it is set.
"""

from collections import deque

import numpy as np

from rtesi.core.arrays import Floats

_FOREIGN_S = 60.0  # A first stamp this far from now is on some other clock, such as Unix time.
_STEP_S = 0.02  # Errors of the clock below this are followed slowly, and larger ones are taken out at once.
_LONGEST_REPLAYED_GAP_S = 600.0
_AHEAD_S = 0.5
_SLEW_S = 1e-5  # For each block: 100 ppm, far too little to pass for a lost sample.
_FASTEST_DRIFT_S = 5e-5  # For each block: 500 ppm, five times a poor crystal's.
_DRIFT_BLOCKS = 50  # An error is worked off at a rate that would end it in this many.
_NOISE_S = 0.001  # Of the floor. Within it nothing is corrected, so that true stamps stay exactly as they are.
_SUDDEN_S = 0.005  # Drift never gets this far unfollowed, so the delay itself has changed, and must stay in sight.
_STEADY_FLOORS = 3
_JITTER_SECONDS = 30
_JITTER_MARGIN = 4
_UNKNOWN_JITTER_S = 0.1  # Assumed until a stream has shown its own.


class LocalStamps:
    """A jump of the sender's clock is taken out here, where it can be told from a gap: no time really passed.

    A replay's stamps keep the recording's pace, whatever the clock does.
    """

    def __init__(self, rate_hz: float, is_replay: bool = False) -> None:
        self._period_s, self._is_replay = 1 / rate_hz, is_replay
        self._last_s = self._arrived_s = 0.0
        self.jumps_s: list[float] = []
        self.reconnect(0.0)

    @property
    def is_ahead(self) -> bool:
        """Whether the stream comes faster than real time, as a replay may."""
        return self._last_s > self._arrived_s + _AHEAD_S

    def reconnect(self, correction_s: float) -> None:
        self.offset_s = self.correction_s = self._applied_s = correction_s  # LSL's measure, and how much is in use.
        self._is_new = True
        self._floors_s: deque[float] = deque(maxlen=_STEADY_FLOORS)  # Of the last seconds.
        self._floor_s, self._second_ends_s = np.inf, 0.0  # Of this one.
        self._delay_s = np.inf  # The floor that the stream would keep if its clock were true.
        self._surges_s: deque[float] = deque([0.0], maxlen=10)  # Each second's largest step forward.
        self._setbacks_s: deque[float] = deque([0.0], maxlen=_JITTER_SECONDS)  # Each second's largest step back.
        self._least_jump_s = _JITTER_MARGIN * _UNKNOWN_JITTER_S
        self._drift_s = 0.0

    def convert(self, stamps_s: Floats, now_s: float) -> Floats:
        if self.offset_s:
            stamps_s = stamps_s + self.offset_s
        last_s, due_s = float(stamps_s[-1]), self._last_s + len(stamps_s) * self._period_s
        if self._is_new or not -_STEP_S < last_s - due_s < _STEP_S:
            stamps_s = self._mend(stamps_s.copy(), now_s)
            last_s = float(stamps_s[-1])
        if due_s - last_s > self._setbacks_s[-1]:
            self._setbacks_s[-1] = due_s - last_s
        self._last_s, self._arrived_s = last_s, now_s
        if now_s - last_s < self._floor_s:
            self._floor_s = now_s - last_s
        return stamps_s

    def follow(self) -> None:
        """Call it after every block."""
        step_s = min(_SLEW_S, max(-_SLEW_S, self.correction_s - self._applied_s))
        self._applied_s += step_s
        self.offset_s += step_s
        if self._arrived_s >= self._second_ends_s and self._floor_s < np.inf:
            self._floors_s.append(self._floor_s)
            self._surges_s.append(0.0)
            self._measure_jitter()
            self._floor_s, self._second_ends_s = np.inf, self._arrived_s + 1
        if len(self._floors_s) == _STEADY_FLOORS and not self._is_replay:
            self._follow_drift(min(self._floors_s), max(self._floors_s))

    def _measure_jitter(self) -> None:
        """Lost samples never set the stamps back, and a clock that is set does so once. Jitter does it all the time."""
        if len(self._setbacks_s) > _STEADY_FLOORS:
            *_, jitter_s, largest_s = sorted(self._setbacks_s)
            is_unsure = largest_s > _STEP_S / 2 and len(self._setbacks_s) < _JITTER_SECONDS / 3
            self._least_jump_s = max(_STEP_S, _JITTER_MARGIN * max(jitter_s, _UNKNOWN_JITTER_S * is_unsure))
        self._setbacks_s.append(0.0)

    def _follow_drift(self, floor_s: float, highest_s: float) -> None:
        # At the clock's pace, yet ahead of it.
        if floor_s < -self._least_jump_s and highest_s - floor_s < self._least_jump_s / 2:
            self.jumps_s.append(-floor_s)
            self.offset_s, self._last_s = self.offset_s + floor_s, self._last_s + floor_s
            self._floors_s.clear()
            self._floor_s = np.inf
            return
        if abs(floor_s - self._delay_s) > _SUDDEN_S:
            self._delay_s = max(0.0, floor_s)
        error_s = floor_s - self._delay_s
        wanted_s = np.sign(error_s) * (abs(error_s) - _NOISE_S) * (_NOISE_S < abs(error_s) <= _STEP_S) / _DRIFT_BLOCKS
        # It speeds up so gently that the slow lane's clock takes it for jitter, never for a lost sample.
        change_s = min(self._period_s / 500, max(-self._period_s / 500, float(wanted_s) - self._drift_s))
        self._drift_s = min(_FASTEST_DRIFT_S, max(-_FASTEST_DRIFT_S, self._drift_s + change_s))
        self.offset_s += self._drift_s

    def _mend(self, stamps_s: Floats, now_s: float) -> Floats:
        unusable = ~np.isfinite(stamps_s)
        stamps_s[unusable] = (self._last_s or now_s) + self._period_s * (1 + np.flatnonzero(unusable))
        if self._is_new:
            self._is_new = False
            expected_s = self._last_s + now_s - self._arrived_s if self.is_ahead else now_s
            if abs(stamps_s[-1] - expected_s) > _FOREIGN_S or stamps_s[0] <= self._last_s:
                self._shift(stamps_s, 0, max(expected_s - stamps_s[-1], self._last_s + self._period_s - stamps_s[0]))
            return stamps_s
        waited_s = now_s - self._arrived_s
        surges_s = np.diff(stamps_s, prepend=self._last_s) - self._period_s
        for at in np.flatnonzero(np.abs(surges_s) > _STEP_S / 2).tolist():
            surge_s, floor_s = float(surges_s[at]), min([self._floor_s, *self._floors_s])
            ahead_s = floor_s - (now_s - float(stamps_s[-1]))
            if self._is_jump(surge_s, ahead_s, floor_s, waited_s):
                self.jumps_s.append(surge_s)
                gap_s = min(waited_s, max(0.0, surge_s - ahead_s)) if at == 0 and waited_s > _AHEAD_S else 0.0
                self._shift(stamps_s, at, gap_s - surge_s)
            elif surge_s < 1:
                self._surges_s[-1] = max(self._surges_s[-1], surge_s)
        return stamps_s

    def _is_jump(self, surge_s: float, ahead_s: float, floor_s: float, waited_s: float) -> bool:
        """`ahead_s` is how much earlier than usual the chunk came, by its stamps."""
        if surge_s < -1:
            return True
        if self.is_ahead or self._is_replay:
            return surge_s > max(_LONGEST_REPLAYED_GAP_S, 100 * waited_s)
        if abs(surge_s) <= self._least_jump_s:
            return False
        if surge_s > 0:
            return ahead_s > max(_STEP_S + max(0.0, floor_s), surge_s / 2 - waited_s)
        # Stamps that were held up step back too, but only as far as they had stepped forward.
        return len(self._floors_s) > 1 and -surge_s > 3 * max(self._surges_s) and ahead_s < surge_s / 2

    def _shift(self, stamps_s: Floats, start: int, by_s: float) -> None:
        stamps_s[start:] += by_s
        self.offset_s += float(by_s)
