"""Bringing a live stream's stamps onto this machine's LSL clock."""

import numpy as np

from rtesi.core.arrays import Floats

_FOREIGN_S = 60.0  # A first stamp this far from now is on some other clock, such as Unix time.
_JUMP_S = 5.0
_LONGEST_REPLAYED_GAP_S = 600.0
_AHEAD_S = 0.5
_SLEW_S = 1e-5  # For each block: 100 ppm, far too little to pass for a lost sample.


class LocalStamps:
    """A jump of the sender's clock is taken out here, where it can be told from a gap: no time really passed."""

    def __init__(self, rate_hz: float) -> None:
        self._period_s = 1 / rate_hz
        self.offset_s = 0.0
        self.correction_s = self._applied_s = 0.0  # LSL's measure of the two clocks, and how much of it is in use.
        self._last_s = self._arrived_s = 0.0
        self._is_new = True
        self.jumps_s: list[float] = []

    @property
    def is_ahead(self) -> bool:
        """Whether the stream comes faster than real time, as a replay may."""
        return self._last_s > self._arrived_s + _AHEAD_S

    def reconnect(self, correction_s: float) -> None:
        self.offset_s = self.correction_s = self._applied_s = correction_s
        self._is_new = True

    def slew(self) -> None:
        step_s = min(_SLEW_S, max(-_SLEW_S, self.correction_s - self._applied_s))
        self._applied_s += step_s
        self.offset_s += step_s

    def convert(self, stamps_s: Floats, now_s: float) -> Floats:
        if self.offset_s:
            stamps_s = stamps_s + self.offset_s
        last_s = float(stamps_s[-1])
        if self._is_new or not -1 < last_s - self._last_s < _JUMP_S:
            stamps_s = self._mend(stamps_s.copy(), now_s)
            last_s = float(stamps_s[-1])
        self._last_s, self._arrived_s = last_s, now_s
        return stamps_s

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
        for at, step_s in enumerate(np.diff(stamps_s, prepend=self._last_s)):
            if self.is_ahead:
                jumped = step_s > max(_LONGEST_REPLAYED_GAP_S, 100 * waited_s)
            else:
                jumped = step_s > _JUMP_S and stamps_s[at] > now_s + _JUMP_S / 2
            if jumped or step_s < -1:
                self.jumps_s.append(float(step_s))
                self._shift(stamps_s, at, (waited_s if at == 0 and waited_s > 1 else self._period_s) - step_s)
        return stamps_s

    def _shift(self, stamps_s: Floats, start: int, by_s: float) -> None:
        stamps_s[start:] += by_s
        self.offset_s += float(by_s)
