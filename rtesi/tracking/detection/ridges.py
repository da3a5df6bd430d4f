"""Following rhythms through the spectrogram, as they drift in frequency."""

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.tracking.detection.measures import FREQUENCIES_HZ

LOG_HZ = np.log(np.maximum(FREQUENCIES_HZ, 0.5))
_FREQUENCY_KEPT = 0.93
_STEP_COST, _GLIDE_COST = 0.25, 0.1  # Of evidence, so that a ridge moves only for a reason.
_LOWER, _HIGHER = slice(None, -1), slice(1, None)


class Ridges:
    """At each frequency of each derivation: the mean evidence along the best path that ends there.

    A path may move a bin each hop, which is 1 Hz a second. `rate` is the newest hop's weight in the mean.
    """

    def __init__(self, rate: float) -> None:
        self._rate, self._hops = rate, 0

    def add(self, evidence: Floats) -> tuple[Floats, Floats]:
        """The heights, and the log of how far each path has drifted from its mean frequency over about 7 s."""
        if not self._hops:
            self._heights = np.zeros_like(evidence)
            self._log_hz = self._earlier = (self._heights.T + LOG_HZ).T.copy()
        self._hops += 1
        best, earlier, moved = self._heights.copy(), self._earlier.copy(), self._heights - self._rate * _STEP_COST
        for to, source in ((_HIGHER, _LOWER), (_LOWER, _HIGHER)):
            earlier[to] += (moved[source] > best[to]) * (self._earlier[source] - earlier[to])
            np.maximum(best[to], moved[source], out=best[to])
        self._heights = best + self._rate * (evidence - best)
        drift = min(_FREQUENCY_KEPT, 1 - 1 / self._hops) * (self._log_hz - earlier)
        self._earlier = self._log_hz - drift
        return self._heights, drift


class Glides:
    """The same for paths that stay put, that only slow down and that only speed up: a seizure's rhythm evolves."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._heights: Floats | None = None

    def add(self, evidence: Floats) -> Floats:
        if self._heights is None:
            self._heights = np.zeros((3, *evidence.shape), evidence.dtype)
        heights = self._heights
        for kind, to, source in ((1, _LOWER, _HIGHER), (2, _HIGHER, _LOWER)):
            np.maximum(heights[kind, to], heights[kind, source] - self._rate * _GLIDE_COST, out=heights[kind, to])
        heights *= 1 - self._rate
        heights += self._rate * evidence
        return heights
