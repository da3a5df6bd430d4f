"""Connectivity measures (Liu et al., II-D). Each gives (nodes, nodes); a directed one is [source, target]."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import fft

from rtesi.config.parts import Band
from rtesi.config.settings import Measure
from rtesi.core.arrays import Complexes, Floats, framed
from rtesi.core.spectra import nearest_bins

DIRECTED: frozenset[Measure] = frozenset({"dtf", "pdc", "eec", "granger"})
_SEGMENT_S = 1.0
_FREQUENCIES = 8
_NODES_AT_ONCE = 24
_RIDGE = 1e-6


def wpli_of(coefficients: Complexes) -> Floats:
    """From (segments, bins, nodes) Fourier coefficients: |E Im X| / E|Im X|, averaged over the bins."""
    segments, bins, nodes = coefficients.shape
    # A product over real and imaginary parts gives each segment's Im X several times faster than broadcasting.
    by_bin = coefficients.swapaxes(0, 1)
    left, right = np.stack([by_bin.imag, -by_bin.real], axis=2), np.stack([by_bin.real, by_bin.imag], axis=2)
    result, ones = np.zeros((nodes, nodes)), np.ones(segments, left.dtype)
    for first in range(0, nodes, _NODES_AT_ONCE):  # Only the upper triangle, in pieces that stay in the cache.
        own, others = left[..., first : first + _NODES_AT_ONCE], right[..., first:]
        sums = own.reshape(bins, 2 * segments, -1).mT @ others.reshape(bins, 2 * segments, -1)
        lags = (own.mT @ others).reshape(bins, segments, -1)
        sizes = (ones @ np.abs(lags, out=lags)).reshape(sums.shape)
        result[first : first + _NODES_AT_ONCE, first:] = (np.abs(sums) / (sizes + 1e-30)).sum(axis=0)
    result = np.triu(result, 1) / bins
    return result + result.T


@lru_cache(maxsize=8)
def _waves(size: int, rate_hz: float, band_hz: Band) -> Floats:
    """The real parts, then the imaginary ones."""
    frequencies = fft.rfftfreq(size, 1 / rate_hz)
    chosen = frequencies[nearest_bins(frequencies, band_hz)]
    waves = np.hanning(size) * np.exp(-2j * np.pi * np.outer(chosen, np.arange(size) / rate_hz))
    waves -= waves.mean(axis=1, keepdims=True)  # The same as removing each segment's mean.
    return np.concatenate([waves.real, waves.imag])


def segment_spectra(signals: Floats, rate_hz: float, band_hz: Band, overlap: bool = True) -> Complexes:
    size = min(len(signals), round(_SEGMENT_S * rate_hz))
    waves = _waves(size, rate_hz, tuple(band_hz)).astype(signals.dtype)
    parts = waves @ framed(np.ascontiguousarray(signals), size, size // 2 if overlap else size)
    return parts[:, : len(waves) // 2] + 1j * parts[:, len(waves) // 2 :]


def analytic_in_band(signals: Floats, rate_hz: float, band_hz: Band) -> Complexes:
    """At a lower rate, which is all that so narrow a band needs."""
    frequencies = fft.rfftfreq(len(signals), 1 / rate_hz)
    kept = fft.rfft(signals, axis=0)[(frequencies >= band_hz[0]) & (frequencies <= band_hz[1])]
    return fft.ifft(kept, 4 * len(kept), axis=0)


def _standardized(values: Floats, axis: int = 0) -> Floats:
    centred = values - values.mean(axis=axis, keepdims=True)
    return centred / np.linalg.norm(centred, axis=axis, keepdims=True).clip(1e-30)


def aec_of(analytic: Complexes, orthogonalized: bool) -> Floats:
    envelopes = _standardized(np.abs(analytic))
    if not orthogonalized:
        return envelopes.T @ envelopes
    phases = analytic.conj() / np.abs(analytic).clip(1e-30)
    rows = [np.sum(_standardized(np.abs((column[:, None] * phases).imag)) * envelopes, axis=0) for column in analytic.T]
    correlations = np.abs(np.array(rows)) * (1 - np.eye(len(rows)))
    return (correlations + correlations.T) / 2


def pcc(signals: Floats, rate_hz: float, band_hz: Band) -> Floats:
    analytic = analytic_in_band(signals, rate_hz, band_hz)
    analytic /= np.linalg.norm(analytic, axis=0).clip(1e-30)
    return (analytic.conj().T @ analytic).real


def _lagged_moments(signals: Floats, order: int) -> Floats:
    """The covariance of [x(t), x(t-1), ... x(t-order)]."""
    signals = signals.astype(float) - signals.mean(axis=0)
    stacked = np.hstack([signals[order - lag : len(signals) - lag] for lag in range(order + 1)])
    return stacked.T @ stacked / len(stacked)


def _autoregression(moments: Floats, nodes: int, frequencies: Floats) -> tuple[Complexes, Floats]:
    """A(f) = I - sum of A_r exp(-2πi f r), as (..., frequencies, target, source), and the innovations' covariance."""
    past, present = moments[..., nodes:, nodes:], moments[..., nodes:, :nodes]
    ridge = _RIDGE * np.eye(past.shape[-1]) * np.diagonal(past, axis1=-1, axis2=-2)[..., None].clip(1e-30)
    weights = np.linalg.solve(past + ridge, present)
    innovations = moments[..., :nodes, :nodes] - np.swapaxes(present, -1, -2) @ weights
    by_lag = weights.reshape(*weights.shape[:-2], -1, nodes, nodes)
    turns = np.exp(-2j * np.pi * np.outer(frequencies, 1 + np.arange(by_lag.shape[-3])))
    return np.eye(nodes) - np.einsum("fr,...rst->...fts", turns, by_lag), innovations


def multivariate(signals: Floats, measure: Measure, frequencies: Floats, order: int) -> Floats:
    """DTF (Eq. 9), PDC or EEC, squared and averaged over frequencies in cycles per sample.

    The paper leaves EEC open. Here it is DTF weighted at each frequency by the source's autoregressive power
    spectrum (Eq. 10), and divided by the strongest link.
    """
    coefficients, innovations = _autoregression(_lagged_moments(signals, order), signals.shape[1], frequencies)
    if measure == "pdc":
        powers = np.abs(coefficients) ** 2
        return (powers / powers.sum(axis=1, keepdims=True)).mean(axis=0).T
    transfer = np.linalg.inv(coefficients)
    dtf = np.abs(transfer) ** 2 / np.sum(np.abs(transfer) ** 2, axis=2, keepdims=True)
    if measure == "dtf":
        return dtf.mean(axis=0).T
    spectra = np.sum((transfer @ innovations) * transfer.conj(), axis=2).real
    weighted = (dtf * spectra[:, None, :]).mean(axis=0).T * (1 - np.eye(len(innovations)))
    return weighted / max(weighted.max(), 1e-300)


def granger(signals: Floats, frequencies: Floats, order: int) -> Floats:
    """Geweke's spectral Granger causality, from one autoregressive model for each pair."""
    count = signals.shape[1]
    first, second = np.triu_indices(count, 1)
    picks = (count * np.arange(order + 1)[None, :, None] + np.column_stack([first, second])[:, None, :]).reshape(
        len(first), -1
    )
    coefficients, noise = _autoregression(
        _lagged_moments(signals, order)[picks[:, :, None], picks[:, None, :]], 2, frequencies
    )
    transfer = np.linalg.inv(coefficients)
    spectra = np.sum((transfer @ noise[:, None]) * transfer.conj(), axis=3).real.clip(1e-300)
    result = np.zeros((count, count))
    for source, target, rows, columns in ((0, 1, first, second), (1, 0, second, first)):
        own = noise[:, source, source] - noise[:, 0, 1] ** 2 / noise[:, target, target].clip(1e-300)
        caused = own[:, None] * np.abs(transfer[:, :, target, source]) ** 2 / spectra[:, :, target]
        result[rows, columns] = -np.log1p(-caused.clip(0, 1 - 1e-12)).mean(axis=1)
    return result


def connectivity(signals: Floats, rate_hz: float, measure: Measure, band_hz: Band, order: int = 8) -> Floats:
    """For (samples, nodes) signals. The diagonal is zero."""
    signals = signals / max(float(signals.max()), -float(signals.min()), 1e-30)
    frequencies = np.linspace(*band_hz, _FREQUENCIES) / rate_hz
    measures: dict[str, Callable[[], Floats]] = {
        "wpli": lambda: wpli_of(segment_spectra(signals, rate_hz, band_hz)),
        "aec": lambda: aec_of(analytic_in_band(signals, rate_hz, band_hz), orthogonalized=False),
        "aec_orth": lambda: aec_of(analytic_in_band(signals, rate_hz, band_hz), orthogonalized=True),
        "pcc": lambda: pcc(signals, rate_hz, band_hz),
        "granger": lambda: granger(signals, frequencies, order),
    }
    matrix = measures.get(measure, lambda: multivariate(signals, measure, frequencies, order))()
    np.fill_diagonal(matrix, 0)
    return matrix


def connectivity_of_mixtures(
    signals: Floats, mixing: Floats, rate_hz: float, measure: Measure, band_hz: Band, order: int
) -> Floats:
    """Between the columns of `signals @ mixing`. For wPLI only their spectra are mixed, which is far less work."""
    if measure != "wpli":
        return connectivity(signals @ mixing, rate_hz, measure, band_hz, order)
    coefficients = segment_spectra(signals, rate_hz, band_hz) @ mixing
    return wpli_of(coefficients / max(float(np.abs(coefficients).max()), 1e-30))


def surrogate_threshold(
    signals: Floats, rate_hz: float, measure: Measure, band_hz: Band, order: int = 8, count: int = 100
) -> Floats:
    """What 95% of surrogates stay below. Each node keeps its spectrum and gets random phases, so no link is left."""
    random, spectra = np.random.default_rng(0), fft.rfft(signals, axis=0)
    surrogates = (
        fft.irfft(spectra * np.exp(2j * np.pi * random.random(spectra.shape)), len(signals), axis=0)
        for _ in range(count)
    )
    return np.quantile(
        [connectivity(shuffled, rate_hz, measure, band_hz, order) for shuffled in surrogates], 0.95, axis=0
    )
