"""Following rhythms through the spectrogram, as they drift in frequency."""

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.tracking.detection.derivations import MIRRORS
from rtesi.tracking.detection.measures import BINS, FREQUENCIES_HZ

_FREQUENCY_KEPT = 0.93
_STEP_COST = 0.25  # Of evidence, so that a ridge moves only for a reason.
_LOG_HZ = np.log(np.maximum(FREQUENCIES_HZ, 0.5))
_RANGE_EDGES = [3, 8, 16, 27, BINS - 6]  # Delta, theta, alpha and faster.
_DESCRIBED = (slice(3, 15), slice(15, BINS - 6))  # Below and above 7.5 Hz.


def range_maxima(spectra: Floats) -> Floats:
    return np.maximum.reduceat(spectra, _RANGE_EDGES, axis=-1)[..., :-1]


class Ridges:
    """At each frequency of each derivation: the mean evidence along the best path that ends there.

    A path may move a bin each hop, which is 1 Hz a second. `rate` is the newest hop's weight in the mean.
    """

    def __init__(self, rate: float) -> None:
        self._rate, self._hops = rate, 0

    def add(self, evidence: Floats) -> None:
        if not self._hops:
            self.heights = np.zeros_like(evidence)
            self._earlier = self.heights + _LOG_HZ  # The path's mean frequency, over about 7 s.
        self._hops += 1
        best, earlier, moved = self.heights.copy(), self._earlier.copy(), self.heights - self._rate * _STEP_COST
        for to, source in ((np.s_[..., 1:], np.s_[..., :-1]), (np.s_[..., :-1], np.s_[..., 1:])):
            earlier[to] += (moved[source] > best[to]) * (self._earlier[source] - earlier[to])
            np.maximum(best[to], moved[source], out=best[to])
        self.heights = best + self._rate * (evidence - best)
        self._earlier = earlier + max(1 - _FREQUENCY_KEPT, 1 / self._hops) * (_LOG_HZ - earlier)

    def describe(self, power: Floats, harmonics: Floats, artifact_shares: Floats) -> list[Floats]:
        """The highest ridge in each range; and of a slow and a fast one, its evolution, sharpness and field.

        The arguments are means over the last seconds. Each result is (..., derivations).
        """
        features = list(np.moveaxis(range_maxima(self.heights), -1, 0))
        bins = np.stack([part.start + self.heights[..., part].argmax(axis=-1) for part in _DESCRIBED])
        rows = np.arange(bins[0].size).reshape(bins[0].shape)
        own, whole = rows * BINS + bins, rows // len(MIRRORS)
        mirrored = rows[..., MIRRORS] * BINS + bins
        drift, strength = _LOG_HZ[bins] - self._earlier.take(own), power.take(own)
        for measures in (
            _LOG_HZ[bins],
            drift,
            np.abs(drift),
            harmonics.take(own),
            np.log(strength),
            np.log(strength / power.take(mirrored)),
            self.heights.take(mirrored),
            np.log(strength / power.mean(axis=-2).take(whole * BINS + bins)),
            *(artifact_shares.take((3 * whole + kind) * BINS + bins) for kind in range(3)),
        ):
            features += list(measures)
        return features
