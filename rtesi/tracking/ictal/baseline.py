"""What the patient's EEG usually looks like, learnt late enough that a seizure never enters it."""

from collections import deque

import numpy as np

from rtesi.core.arrays import Floats

HOP_S = 0.5
_FIRST_HOPS = 16  # With the first window's 2 s, usable after 10 s.
_MEMORY_HOPS = 600
_DELAY_HOPS = 24
_LONGEST_DELAY_HOPS = 50
_CLIP = 30.0
_MEAN_TO_TYPICAL = 8.0


class Baseline:
    """The mean power of each frequency in each signal.

    A mean, unlike a median, remembers rhythms that come and go, such as alpha. It is held near the typical power,
    so that one burst of movement does not blind the detector for long.
    """

    def __init__(self) -> None:
        self._waiting: deque[Floats] = deque()
        self._count = 0
        self._floor: Floats = np.zeros(1, np.float32)
        self._mean = self._log_mean = self.power = np.zeros(0, np.float32)

    @property
    def is_ready(self) -> bool:
        return self._count >= _FIRST_HOPS

    def offer(self, power: Floats, suspicious: bool) -> None:
        self._waiting.append(power)
        delay = _LONGEST_DELAY_HOPS if suspicious else min(_DELAY_HOPS, (self._count - _FIRST_HOPS) // 2 + 4)
        while len(self._waiting) > (delay if self.is_ready else 0):
            self._learn(self._waiting.popleft())

    def hold_above(self, floor: Floats) -> None:
        """For about as long as the memory lasts."""
        self._floor = floor
        self.power = np.maximum(self.power, floor)

    def discard_waiting(self) -> None:
        self._waiting.clear()

    def _learn(self, power: Floats) -> None:
        smooth = power.copy()
        smooth[1:-1] = (power[:-2] + power[1:-1] + power[2:]) / 3
        if not self._count:
            self._mean, self._log_mean = smooth, np.log(smooth)
        self._count += 1
        rate = 1 / min(self._count, _MEMORY_HOPS)
        self._log_mean += rate * (np.log(smooth) - self._log_mean)
        self._mean += rate * (
            (np.minimum(smooth, _CLIP * self.power) if self._count > _FIRST_HOPS else smooth) - self._mean
        )
        self._floor = self._floor * (1 - rate)
        self.power = np.maximum(np.minimum(self._mean, _MEAN_TO_TYPICAL * np.exp(self._log_mean)), self._floor)
