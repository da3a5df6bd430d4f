"""Short-time spectra, shared by cleaning and the trackers."""

from functools import lru_cache

import numpy as np
from scipy import fft

from rtesi.core.arrays import Complexes, Floats


@lru_cache(maxsize=16)
def _hann(count: int) -> Floats:
    window = np.sin(np.pi * (np.arange(count) + 0.5) / count) ** 2
    return (window / np.sqrt(count * np.sum(window**2) / 2)).astype(np.float32)[:, None]


def spectrum(samples: Floats, rate_hz: float) -> tuple[Floats, Complexes]:
    """Frequencies and (bins, columns) coefficients, whose squared magnitudes sum to each column's variance."""
    coefficients = fft.rfft(samples * _hann(len(samples)), axis=0, overwrite_x=True)
    return np.arange(len(coefficients)) * (rate_hz / len(samples)), coefficients


def in_band(samples: Floats, rate_hz: float, band_hz: tuple[float, float]) -> tuple[Floats, Complexes]:
    """The same for one band, or for the nearest bin if the band falls between two."""
    frequencies, coefficients = spectrum(samples, rate_hz)
    outside = np.maximum(band_hz[0] - frequencies, frequencies - band_hz[1]).clip(0)
    chosen = outside <= outside.min() + 1e-6
    return frequencies[chosen], coefficients[chosen]


def covariance_of_bins(coefficients: Complexes) -> Floats:
    return (coefficients.conj().T @ coefficients).real.astype(float)
