"""What a discharge is whitened by."""

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.core.spectra import covariance_of_bins, in_band
from rtesi.tracking.view import SignalView

BEFORE_S, BEFORE_GAP_S = 30.0, 2.0  # The patient's own noise: its length, and how long before the onset it ends.
LEAST_BACKGROUND_S = 4.0
_EYE_SHARES = (60.0, 2.0)  # Sideways gaze looks like a temporal source, so it is damped far less than blinks.


def eye_covariance(eyes: Floats) -> Floats:
    """What the eyes' (electrodes, 2) patterns add to a background covariance of unit mean power."""
    return (eyes * np.array(_EYE_SHARES)) @ eyes.T


def noise_near(before_v: Floats, rate_hz: float, frequency_hz: float, assumed: Floats, eyes: Floats) -> Floats:
    """What to whiten a discharge by: the assumed noise, the patient's own near that frequency, and the eyes."""
    noise = assumed + eye_covariance(eyes)
    if len(before_v) < LEAST_BACKGROUND_S * rate_hz:
        return noise
    own = covariance_of_bins(in_band(before_v, rate_hz, (max(1.5, frequency_hz - 2), frequency_hz + 2))[1])
    return noise + own / max(own.diagonal().mean(), 1e-30)


def noise_during(view: SignalView, before: Floats, frequency_hz: float, assumed: Floats, eyes: Floats) -> Floats:
    """The same from stored samples."""
    return noise_near(before @ view.to_electrodes, view.rate_hz, frequency_hz, assumed, eyes)
