"""What the patient's EEG usually looks like, learnt late enough that a seizure's start never enters it."""

from collections import deque

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.tracking.detection.measures import Window, bin_means, over_bins

_FIRST_HOPS = 10
_SETTLED_HOPS = 100
_MEMORY_HOPS = 400
_DELAY_HOPS = 40
_CLIP = 30.0  # No window counts for more than this many times the mean so far.
_SMOOTHING = bin_means(range(-1, 2))
_MEAN_TO_TYPICAL = float(np.log(8))


class Baseline:
    """`log_power` is of a mean, which unlike a median remembers rhythms that come and go, such as alpha.

    It is held near the typical power, so that one burst of movement does not blind the detector for long.
    """

    log_power: Floats
    shape: Floats

    def __init__(self) -> None:
        self._waiting: deque[Window] = deque()
        self._count = 0

    @property
    def is_ready(self) -> bool:
        return self._count >= _FIRST_HOPS

    @property
    def maturity(self) -> float:
        """From 0 to 1. A young baseline knows few of the patient's rhythms, and may itself be a seizure."""
        return min(1.0, self._count / _SETTLED_HOPS) ** 0.5

    def offer(self, window: Window) -> None:
        self._waiting.append(window)
        if len(self._waiting) > min(_DELAY_HOPS, self._count - _FIRST_HOPS + 2 * self.is_ready):
            self._learn(self._waiting.popleft())

    def discard_waiting(self) -> None:
        self._waiting.clear()

    def _learn(self, window: Window) -> None:
        smooth = over_bins(_SMOOTHING, window.power)
        if not self._count:
            self._mean, self._typical, self.shape = smooth, np.log(smooth), window.shape.copy()
        self._count += 1
        rate = 1 / min(self._count, _MEMORY_HOPS)
        self.shape += rate * (window.shape - self.shape)
        self._typical += rate * (np.log(smooth) - self._typical)
        self._mean = self._mean + rate * (np.minimum(smooth, _CLIP * self._mean) - self._mean)
        self.log_power = np.minimum(np.log(self._mean), self._typical + _MEAN_TO_TYPICAL)
