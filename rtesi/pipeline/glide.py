"""Moving from one operator to the next with no step in any signal."""

import numpy as np

from rtesi.core.arrays import Floats

GLIDE_S = 1.0


class Glide:
    """A projection that goes to its target in a straight line. Samples are counted from the start of the run."""

    def __init__(self, projection: Floats, rate_hz: float) -> None:
        self._target = self._offset = projection
        self._length, self._end = round(GLIDE_S * rate_hz), 0

    def aim(self, target: Floats, sample: int, at_once: bool) -> None:
        if at_once:
            self._target, self._end = target, 0
        elif not np.array_equal(target, self._target, equal_nan=True):
            self._offset, self._target, self._end = self.at(sample) - target, target, sample + self._length

    def at(self, sample: int) -> Floats:
        """(channels, sources). It is the same array for as long as it stands still."""
        if sample >= self._end:
            return self._target
        return self._target + self._offset * np.float32((self._end - sample) / self._length)

    def apply(self, clean: Floats, first: int) -> Floats:
        """From (samples, channels) to (samples, sources)."""
        sources = clean.dot(self._target)
        if first < self._end:
            left = np.arange(self._end - first, 0, -1, dtype=np.float32)[: len(clean), None] / self._length
            sources[: len(left)] += (left * clean[: len(left)]).dot(self._offset)
        return sources
