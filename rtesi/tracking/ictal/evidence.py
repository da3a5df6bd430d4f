"""Where a rhythm lies: the patch scan of its windows, summed. The origin and the seizure's map are both drawn from it.

They differ only in the weights: the origin counts the first windows most, and the map the latest.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rtesi.core.arrays import Complexes, Floats
from rtesi.core.spectra import covariance_of_bins, spectrum
from rtesi.inverse.scan import PatchScan, Shape, Trust
from rtesi.sensors.space import SensorSpace
from rtesi.tracking.view import SignalView

WINDOW_S = 2.0
WHITE_SHARE = 1.0  # Of the assumed noise. Generous: on a real head a field's fine detail is mostly the model's error.
_LINE_HZ = 0.55  # To each side of the rhythm: the main lobe of that window.
_FLANKS_HZ = (1.2, 3.0)  # To each side: near enough to hold the same artifacts, and clear of the rhythm.
_LOWEST_FLANK_HZ = 1.5
_FULL_WINDOWS = 6  # With fewer, the evidence is discounted.
# By the time a seizure shows on the scalp it is wider and less even than a spike. Chosen on the tuning half of
# tools/evaluations/origins.py, with the Siena seizures in view.
_SHAPES = (Shape(8.0, turn=0.1, slope=0.7), Shape(16.0, turn=0.1, slope=1.2), Shape(32.0, turn=0.08, slope=1.2))
_TRUST = Trust(degrees=18.0, signal_to_error=20.0, misfit=0.003)
_FLANK_SHARE = 3.0
_PLACEMENT_ERROR_MM = 6.0
_PICTURE_BLUR_MM = 10.0  # With the placement error, about the scale at which the origin's peak is looked for.
_BULLS_EYE_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class RhythmWindow:
    """(bins, electrodes) coefficients at the rhythm and beside it, scaled by what the window is worth."""

    line: Complexes
    flanks: Complexes


def rhythm_window(eeg: Floats, rate_hz: float, frequency_hz: float) -> RhythmWindow | None:
    """None if there is too little signal."""
    if len(eeg) < round(rate_hz * WINDOW_S / 2):
        return None
    frequencies, coefficients = spectrum(eeg, rate_hz)
    off_hz = np.abs(frequencies - frequency_hz)
    line = coefficients[off_hz <= max(_LINE_HZ, off_hz.min())].astype(complex)
    beside = (off_hz > _FLANKS_HZ[0]) & (off_hz <= _FLANKS_HZ[1]) & (frequencies >= _LOWEST_FLANK_HZ)
    flanks = coefficients[beside].astype(complex) * np.sqrt(len(line) / max(beside.sum(), 1))
    if not (power := np.vdot(line, line).real) > 0:
        return None
    # Muscle, blinks and movement are broad. A window that they rule is no louder for it, and counts for less.
    scale = np.sqrt(power) / (power + 2 * np.vdot(flanks, flanks).real)
    return RhythmWindow(scale * line, scale * flanks)


def window_in(view: SignalView, end_s: float, frequency_hz: float) -> RhythmWindow | None:
    eeg = view.eeg(WINDOW_S, ending_ago_s=view.ago_s(end_s + 0.5 / view.rate_hz))
    return rhythm_window(eeg, view.rate_hz, frequency_hz)


class Evidence:
    """`alone` and `paired` are each parcel's probability as the centre, by itself and with its mirror image.

    All of `alone` and either hemisphere of `paired` sum to 1.
    """

    def __init__(
        self,
        scan: PatchScan,
        windows: Sequence[RhythmWindow | None],
        weights: Floats,
        sensors: SensorSpace,
        noise: Floats,
        temporal_prior: float,
    ) -> None:
        self._scan = scan
        kept = [(window, np.sqrt(weight)) for window, weight in zip(windows, weights, strict=True) if window]
        nothing = np.zeros((0, len(noise)), complex)
        self.rhythm = covariance_of_bins(np.vstack([nothing, *(size * window.line for window, size in kept)]))
        flanks = covariance_of_bins(np.vstack([nothing, *(size * window.flanks for window, size in kept)]))
        noise = noise + _FLANK_SHARE * flanks * len(noise) / max(np.trace(self.rhythm), 1e-300)
        log_likelihoods = self._log_likelihoods(sensors, noise) * min(1.0, len(kept) / _FULL_WINDOWS) ** 0.5
        prior, count = scan.prior * np.where(scan.lobes == "temporal", temporal_prior, 1.0), len(scan.lobes)
        posterior = np.concatenate([prior, prior[scan.pairs[0]]]) * np.exp(log_likelihoods - log_likelihoods.max())
        posterior /= posterior.sum()
        paired = np.bincount(np.concatenate(scan.pairs), np.tile(posterior[count:], 2), count).astype(float)
        self.alone, self.paired = (scan.blurred(part, _PLACEMENT_ERROR_MM) for part in (posterior[:count], paired))

    def _log_likelihoods(self, sensors: SensorSpace, noise: Floats) -> Floats:
        """Of each parcel alone, then of each mirrored pair."""
        for drops_left in (2, 1, 0):
            white = sensors.whitener(noise)
            evidence, explained = self._scan.log_likelihoods(self.rhythm, white, _SHAPES, _TRUST, mirrored=True)
            # An electrode that its neighbours cannot predict, and that explains more than any patch does, is loose.
            precision = white @ white.T
            alone = np.diag(precision @ self.rhythm @ precision) / precision.diagonal().clip(1e-12)
            if (
                not drops_left
                or sensors.rank < 8
                or alone.max() <= max(_BULLS_EYE_SHARE, explained) * np.sum(precision * self.rhythm)
            ):
                break
            sensors = sensors.without(np.eye(len(white))[:, [alone.argmax()]])
        return evidence

    @cached_property
    def picture(self) -> Floats:
        """Each parcel's brightness, 0 to 1.

        Words go by a lobe's total. By density alone, a small sharp rival would outshine a wide lobe that is likelier.
        """
        scan, probabilities = self._scan, self.alone + self.paired
        lobes = 2 * np.unique(scan.lobes, return_inverse=True)[1] + scan.is_left
        density = scan.blurred(probabilities, _PICTURE_BLUR_MM) / scan.model.cortex.parcel_areas_mm2
        levels = density * np.sqrt(np.bincount(lobes, probabilities))[lobes]
        return (levels / levels.max()).astype(np.float32)
