"""The next sample's source activity, with all the work that does not depend on that sample done beforehand."""

import numpy as np

from rtesi.cleaning.cleaner import ABSURD
from rtesi.core.arrays import Floats, Ints


class Shortcut:
    """The filters are linear, so their next output is a gain times the sample's distance from a known level.

    It changes nothing in the lane, which must still be given the sample.
    """

    def __init__(self, columns: Ints | None, gain: float, projection: Floats) -> None:
        self._columns, self.projection, self._scaled = columns, projection, gain * projection
        self._distances = np.empty((1, len(projection)), np.float32)

    def aim(self, levels: Floats, latest_stamp_s: float) -> None:
        """A sample with a later stamp may follow a gap."""
        self._levels, self._latest_stamp_s = levels, latest_stamp_s

    def apply(self, sample: Floats, stamp_s: float, sources: Floats) -> bool:
        """Fills in `sources`, unless this sample needs more care."""
        channels, distances = sample if self._columns is None else sample.take(self._columns, axis=1), self._distances
        np.subtract(channels, self._levels, distances)
        if stamp_s > self._latest_stamp_s or not float(np.vdot(distances, distances)) < (ABSURD / 2) ** 2:
            return False
        distances.dot(self._scaled, sources)
        return True
