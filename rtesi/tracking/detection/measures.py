"""What each window of the derivations looks like, in absolute terms.

Arrays are (windows, bins or measures, derivations).
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import fft

from rtesi.core.arrays import Complexes, Floats
from rtesi.core.history import SPECTRUM_S
from rtesi.tracking.detection.derivations import MIRRORS, SHARED_SITES, SITES, WIRING, rough_fields

BINS = 81  # Up to 40 Hz, which every supported rate and most headsets pass.
FREQUENCIES_HZ = (np.arange(BINS) / SPECTRUM_S).astype(np.float32)
_BAND_EDGES_HZ = (1, 2.5, 4.5, 8, 13, 20, 30, 40.5)
BANDS = len(_BAND_EDGES_HZ) - 1
_FIELD_EDGES_HZ = (1, 4, 8, 20, 40.5)  # Wider, since a correlation needs several bins.
_FLOOR_UV2 = np.float32(1e-4)
# Typical shares of a blink and of sideways gaze, on the left; the gaze has the other sign on the right.
_BLINK = {"Fp": 1.0, "F7": 0.35, "F8": 0.35, "F3": 0.3, "F4": 0.3, "Fz": 0.28, "C3": 0.08, "C4": 0.08, "Cz": 0.08}
_GAZE = {"F7": 1.0, "Fp1": 0.45, "T7": 0.35, "F3": 0.3, "F8": -1.0, "Fp2": -0.45, "T8": -0.35, "F4": -0.3}
EYE_FIELDS = np.array([[_BLINK.get(site[:2], 0) for site in SITES], [_GAZE.get(site, 0) for site in SITES]], np.float32)


def _padded(spectra: Floats, reach: int) -> Floats:
    """With `reach` more bins at each end. Those, and any below 1 Hz, repeat the nearest that is left."""
    return spectra.take(np.arange(-reach, BINS + reach).clip(2, BINS - 1), axis=1)


def smoothed(spectra: Floats) -> Floats:
    """The mean of each bin and its two neighbours."""
    padded = _padded(spectra, 1)
    return (padded[:, :-2] + padded[:, 1:-1] + padded[:, 2:]) * np.float32(1 / 3)


def flanks(spectra: Floats) -> tuple[Floats, Floats]:
    """The means from two to five bins below each, and above it."""
    padded = _padded(spectra, 5)
    twos = padded[:, :-1] + padded[:, 1:]
    means = twos[:, :-2] + twos[:, 2:]
    means *= 0.25
    return means[:, :BINS], means[:, -BINS:]


def band_sums(edges_hz: tuple[float, ...]) -> Floats:
    return (np.digitize(FREQUENCIES_HZ, edges_hz) == np.arange(1, len(edges_hz))[:, None]).astype(np.float32)


_TO_BANDS = band_sums(_BAND_EDGES_HZ)
_FIELD_PARTS = (2 * FREQUENCIES_HZ.searchsorted(_FIELD_EDGES_HZ)).tolist()
_APART = ((SHARED_SITES == 0) / (SHARED_SITES == 0).sum(axis=1, keepdims=True)).astype(np.float32)
_ROWS = np.arange(len(MIRRORS))
_ARTIFACTS = np.vstack([EYE_FIELDS @ WIRING, WIRING])
_ARTIFACTS /= np.linalg.norm(_ARTIFACTS, axis=1, keepdims=True)
_SLOPE_GAINS = (1j * FREQUENCIES_HZ * np.interp(FREQUENCIES_HZ, [22, 32], [1, 0]))[:65].astype(np.complex64)


class Window(NamedTuple):
    """Or a batch of them, along a first axis."""

    power: Floats  # In µV².
    log_power: Floats
    peakedness: Floats
    artifact_shares: Floats  # (4, bins): of the power, in a blink's field, in gaze's, on one electrode, and rough.
    shape: Floats  # Band powers, then measures of sharpness and of the field.

    def part(self, index: slice | None) -> "Window":
        """Some of a batch, or with None, a batch of this one."""
        return Window(*(measures[index] for measures in self))


def peakedness_of(power: Floats, log_power: Floats) -> Floats:
    """The log of each bin's rise over its own flanks."""
    return log_power - 0.5 * np.log(np.multiply(*flanks(power)))


def measure(coefficients_uv: Complexes) -> Window:
    """From the derivations' spectra over SPECTRUM_S."""
    power = _squared(coefficients_uv.view(np.float32)) + _FLOOR_UV2
    log_power, rows = np.log(power), np.ascontiguousarray(coefficients_uv.mT)
    parts = rows.view(np.float32)
    along = _squared(_ARTIFACTS @ parts)
    along[:, 2] = along[:, 2:].max(axis=1)
    along[:, 3] = _squared(rough_fields() @ parts).sum(axis=1)
    shares = along[:, :4] / (power @ np.ones(len(_ROWS), np.float32))[:, None]
    shape = np.concatenate([np.log(_TO_BANDS @ power), *_sharpness(rows), *_field(parts)], axis=1)
    return Window(power, log_power, peakedness_of(power, log_power), shares, shape)


def _squared(parts: Floats) -> Floats:
    """Magnitudes, from real and imaginary parts in turn."""
    squares = (parts * parts).reshape(-1, 2)
    return (squares[:, 0] + squares[:, 1]).reshape(*parts.shape[:-1], -1)


def _sharpness(rows: Complexes) -> tuple[Floats, Floats]:
    """The skew and kurtosis of the wave's slope, which spikes raise."""
    slope = fft.irfft(rows[:, None, :, : len(_SLOPE_GAINS)] * _SLOPE_GAINS)
    squares = slope * slope
    total = np.vecdot(slope, slope) + np.float32(1e-9)
    skew = np.abs(np.vecdot(squares, slope)) / (total * np.sqrt(total))
    return skew, np.log(np.vecdot(squares, squares) / total**2 + 1e-3)


def _field(parts: Floats) -> tuple[Floats, Floats]:
    """In each wide band, a derivation's likeness to those with which it shares no site, then to its mirror image.

    A brain's fields are wide, where each muscle and each loose lead has its own signal.
    """
    bands = [parts[..., low:high] for low, high in pairwise(_FIELD_PARTS)]
    products = np.stack([band @ band.mT for band in bands], axis=1)
    scales = 1 / np.sqrt(products.diagonal(0, -2, -1) + _FLOOR_UV2)
    products *= scales[..., None] * scales[..., None, :]
    return np.vecdot(products * products, _APART), products[..., _ROWS, MIRRORS]
