"""What a discharge is whitened by."""

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.core.spectra import covariance_of_bins, in_band
from rtesi.tracking.view import SignalView

_EYE_SHARES = (60.0, 2.0)  # Sideways gaze looks like a temporal source, so it is damped far less than blinks.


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
