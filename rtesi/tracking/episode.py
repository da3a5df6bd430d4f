"""The seizure under way, as the seizure tracker tells it to the others."""

from dataclasses import dataclass

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.core.spectra import covariance_of_bins, in_band
from rtesi.tracking.view import SignalView

_EYE_SHARES = (60.0, 2.0)  # Sideways gaze looks like a temporal source, so it is damped far less than blinks.


@dataclass(frozen=True, eq=False)
class Episode:
    id: str
    onset_s: float
    frequency_hz: float
    vertex: int  # Of the origin.
    before: Floats  # Stored samples from before the onset, which show the background.
    is_active: bool = True  # False in a pause that may turn out to be its end.

    @property
    def band_hz(self) -> tuple[float, float]:
        return max(1.0, self.frequency_hz - 1.5), self.frequency_hz + 1.5


def eye_covariance(eyes: Floats) -> Floats:
    """What the eyes' (electrodes, 2) patterns add to a background covariance of unit mean power."""
    return (eyes * np.array(_EYE_SHARES)) @ eyes.T


def noise_during(view: SignalView, before: Floats, frequency_hz: float, assumed: Floats, eyes: Floats) -> Floats:
    """What to whiten a discharge by: the assumed noise, the patient's own near that frequency, and the eyes."""
    noise = assumed + eye_covariance(eyes)
    if len(before) < 4 * view.rate_hz:
        return noise
    band_hz = (max(1.5, frequency_hz - 2), frequency_hz + 2)
    own = covariance_of_bins(in_band(before @ view.to_electrodes, view.rate_hz, band_hz)[1])
    return noise + own / max(own.diagonal().mean(), 1e-30)
