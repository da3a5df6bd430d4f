"""Short-time spectra, shared by cleaning and the trackers."""

from functools import lru_cache

import numpy as np
from scipy import fft

from rtesi.core.arrays import Bools, Complexes, Floats

_LONGEST_PRODUCT = 600  # Up to so many samples, one band by a product is quicker than all by an FFT.


@lru_cache(maxsize=16)
def _hann(count: int) -> Floats:
    window = np.sin(np.pi * (np.arange(count) + 0.5) / count) ** 2
    return (window / np.sqrt(count * np.sum(window**2) / 2)).astype(np.float32)[:, None]


@lru_cache(maxsize=8)
def _hann_for_each(count: int, columns: int) -> Floats:
    """NumPy broadcasts across a few columns at a third of the speed."""
    return _hann(count).repeat(columns, axis=1)


def spectrum(samples: Floats, rate_hz: float) -> tuple[Floats, Complexes]:
    """Frequencies and (..., bins, columns) coefficients, whose squared magnitudes sum to each column's variance."""
    count, columns = samples.shape[-2:]
    taper = _hann(count) if samples.ndim == 2 else _hann_for_each(count, columns)
    coefficients = fft.rfft(samples * taper, axis=-2, overwrite_x=True)
    return np.arange(count // 2 + 1) * (rate_hz / count), coefficients


@lru_cache(maxsize=32)
def _band_transform(count: int, rate_hz: float, band_hz: tuple[float, float]) -> tuple[Floats, Floats]:
    frequencies = fft.rfftfreq(count, 1 / rate_hz)
    chosen = frequencies[nearest_bins(frequencies, band_hz)]
    waves = _hann(count) * np.exp(-2j * np.pi * np.outer(np.arange(count) / rate_hz, chosen))
    return chosen, waves.astype(np.complex64).view(np.float32)


def in_band(samples: Floats, rate_hz: float, band_hz: tuple[float, float]) -> tuple[Floats, Complexes]:
    """The same for one band, or for the nearest bin if the band falls between two."""
    if (count := samples.shape[-2]) <= _LONGEST_PRODUCT:
        frequencies, waves = _band_transform(count, rate_hz, band_hz)
        parts = samples.mT @ waves
        return frequencies, parts.view(np.result_type(parts, np.complex64)).mT
    frequencies, coefficients = spectrum(samples, rate_hz)
    chosen = nearest_bins(frequencies, band_hz)
    return frequencies[chosen], coefficients[..., chosen, :]


def nearest_bins(frequencies: Floats, band_hz: tuple[float, float]) -> Bools:
    outside = np.maximum(band_hz[0] - frequencies, frequencies - band_hz[1]).clip(0)
    return outside <= outside.min() + 1e-6


def covariance_of_bins(coefficients: Complexes) -> Floats:
    parts = np.concatenate((coefficients.real, coefficients.imag))
    return (parts.T @ parts).astype(float)
