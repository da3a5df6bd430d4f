"""What one window of the derivations looks like, in absolute terms.

Arrays are (..., derivations, samples or bins), so that the fit can put many clips through the same code at once.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from rtesi.core.arrays import Floats
from rtesi.tracking.detection.derivations import SITES, WIRING

WINDOW_S = 3.0
SPECTRUM_S = 2.0  # The end of the window. A longer one would smear a rhythm that evolves.
BINS = 81  # Up to 40 Hz, which every supported rate and most headsets pass.
FREQUENCIES_HZ = (np.arange(BINS) / SPECTRUM_S).astype(np.float32)
_BAND_EDGES_HZ = (1, 2.5, 4.5, 8, 13, 20, 30, 40.5)
BANDS = len(_BAND_EDGES_HZ) - 1
_WAVEFORM_SAMPLES = 192  # The window at 64 Hz, whatever the input's rate.
_LAGS = 64
_FLOOR_UV2 = np.float32(1e-4)
# Typical shares of a blink and of sideways gaze, on the left; the gaze has the other sign on the right.
_BLINK = {"Fp": 1.0, "F7": 0.35, "F8": 0.35, "F3": 0.3, "F4": 0.3, "Fz": 0.28, "C3": 0.08, "C4": 0.08, "Cz": 0.08}
_GAZE = {"F7": 1.0, "Fp1": 0.45, "T7": 0.35, "F3": 0.3, "F8": -1.0, "Fp2": -0.45, "T8": -0.35, "F4": -0.3}
EYE_FIELDS = np.array([[_BLINK.get(site[:2], 0) for site in SITES], [_GAZE.get(site, 0) for site in SITES]], np.float32)


def _flank_means(offsets: range) -> Floats:
    """(bins, bins): averages the bins at these offsets from each one, but none below 1 Hz."""
    means = np.zeros((BINS, BINS), np.float32)
    for offset in offsets:
        np.add.at(means, (np.clip(np.arange(BINS) + offset, 2, BINS - 1), np.arange(BINS)), 1 / len(offsets))
    return means


_BELOW, _ABOVE = _flank_means(range(-5, -1)), _flank_means(range(2, 6))
_TO_BANDS = (np.digitize(FREQUENCIES_HZ, _BAND_EDGES_HZ)[:, None] == 1 + np.arange(BANDS)).astype(np.float32)
_ARTIFACTS = np.vstack([EYE_FIELDS @ WIRING, WIRING])
_ARTIFACTS /= np.linalg.norm(_ARTIFACTS, axis=1, keepdims=True)
_WAVEFORM_HZ = np.arange(_WAVEFORM_SAMPLES // 2 + 1) / WINDOW_S
_WAVEFORM_GAINS = np.interp(_WAVEFORM_HZ, [0.5, 1.5, 22, 32], [0, 1, 1, 0]).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Window:
    power: Floats  # In µV².
    log_power: Floats
    peakedness: Floats  # The log of each bin's rise over its own flanks.
    artifact_shares: Floats  # (..., 3, bins): of the power, in a blink's field, in gaze's, and on one electrode.
    shape: Floats  # (..., derivations, measures): band powers, then the waveform's.


def measure(derivations_uv: Floats, rate_hz: float, earlier: Window | None = None) -> Window:
    """From the last WINDOW_S. The waveform's measures are half the work, and are taken from `earlier` if given."""
    count = round(SPECTRUM_S * rate_hz)
    coefficients = fft.rfft(derivations_uv[..., -count:] * _taper(count, 0.5))[..., :BINS]
    real, imaginary = coefficients.real.copy(), coefficients.imag.copy()
    power = real * real + imaginary * imaginary + _FLOOR_UV2
    log_power = np.log(power)
    along = (_ARTIFACTS @ real) ** 2 + (_ARTIFACTS @ imaginary) ** 2
    along[..., 2, :] = along[..., 2:, :].max(axis=-2)
    waveform = earlier.shape[..., BANDS:] if earlier else _waveform_measures(derivations_uv)
    return Window(
        power,
        log_power,
        log_power - 0.5 * np.log((power @ _BELOW) * (power @ _ABOVE)),
        along[..., :3, :] / power.sum(axis=-2, keepdims=True),
        np.concatenate([np.log(power @ _TO_BANDS), waveform], axis=-1),
    )


@lru_cache(maxsize=8)
def _taper(count: int, share: float) -> Floats:
    """A cosine over this share of each end, scaled so that squared coefficients sum to the variance."""
    from_edge = np.minimum(np.arange(count), np.arange(count)[::-1]) + 0.5
    window = np.sin(np.pi / 2 * np.minimum(from_edge / (share * count), 1)) ** 2
    return (window / np.sqrt(count * np.sum(window**2) / 2)).astype(np.float32)


def _waveform_measures(derivations_uv: Floats) -> Floats:
    """Sharpness and rhythmicity, of the wave, its slope, and the slope's size, which beats with a train of spikes."""
    coefficients = fft.rfft(derivations_uv * _taper(derivations_uv.shape[-1], 0.08))[..., : len(_WAVEFORM_GAINS)]
    wave = fft.irfft(coefficients * _WAVEFORM_GAINS, _WAVEFORM_SAMPLES)
    forms = np.zeros((3, *wave.shape[:-1], _WAVEFORM_SAMPLES + _LAGS), np.float32)
    inside = forms[..., :_WAVEFORM_SAMPLES]
    inside[0], inside[1, ..., 1:] = wave, wave[..., 1:] - wave[..., :-1]
    size = np.abs(inside[1])
    inside[2, ..., 2:] = size[..., 2:] + size[..., 1:-1] + size[..., :-2]
    inside[2] -= inside[2].mean(axis=-1, keepdims=True)
    forms /= np.sqrt(np.vecdot(forms, forms) / _WAVEFORM_SAMPLES + 1e-12)[..., None]

    squares = inside[:2] * inside[:2]
    skew = np.abs(np.vecdot(squares, inside[:2])) / _WAVEFORM_SAMPLES
    kurtosis = np.log1p(np.vecdot(squares, squares) / _WAVEFORM_SAMPLES)
    sixths = squares.reshape(*squares.shape[:-1], 6, -1) @ np.full(
        _WAVEFORM_SAMPLES // 6, 6 / _WAVEFORM_SAMPLES, np.float32
    )
    steadiness = np.log(sixths + 0.02) @ np.full(6, 1 / 6, np.float32)

    spectra = fft.rfft(forms)
    likeness = fft.irfft(spectra.real**2 + spectra.imag**2)[..., :_LAGS] / _WAVEFORM_SAMPLES
    rebound = likeness - np.minimum.accumulate(likeness, axis=-1)  # A rhythm grows unlike itself, then alike again.
    period = np.log1p(rebound.argmax(axis=-1), dtype=np.float32)
    lasting = np.abs(likeness[..., _LAGS // 2 :]).max(axis=-1)
    return np.moveaxis(np.concatenate([skew, kurtosis, steadiness, rebound.max(axis=-1), period, lasting]), 0, -1)
