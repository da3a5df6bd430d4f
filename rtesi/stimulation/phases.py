"""A rhythm's phase: the true one in hindsight, and the filter that predicts it."""

import numpy as np
from scipy import fft, linalg, signal

from rtesi.core.arrays import Complexes, Floats
from rtesi.stimulation.gate import PREDICTOR_S


def band_gain(frequencies_hz: Floats, band_hz: tuple[float, float], rate_hz: float) -> Floats:
    """The zero-phase filter that defines the true phase: a second-order Butterworth run both ways."""
    sections = signal.butter(2, band_hz, "bandpass", fs=rate_hz, output="sos")
    return np.abs(signal.sosfreqz(sections, frequencies_hz, fs=rate_hz)[1]) ** 2


def offline_phasor(samples: Floats, band_hz: tuple[float, float], rate_hz: float) -> Complexes:
    size = fft.next_fast_len(len(samples) + round(rate_hz))
    gain = 2 * band_gain(fft.rfftfreq(size, 1 / rate_hz), band_hz, rate_hz)
    return fft.ifft(fft.rfft(samples, size) * gain, size)[: len(samples)]


def fit_predictor(
    clean: Floats, sections: Floats, band_hz: tuple[float, float], rate_hz: float, ahead_s: float
) -> tuple[Complexes, float, float]:
    """The least-squares causal filter from the cleaned signal to the unfiltered one's phasor, `ahead_s` later.

    Returns its taps, oldest sample first, the rhythm's frequency, and the band's share of the power.
    """
    length = round(PREDICTOR_S * rate_hz)
    size = 2 * fft.next_fast_len(len(clean) // 2 + length)
    frequencies = fft.rfftfreq(size, 1 / rate_hz)
    power = np.abs(fft.rfft(clean * signal.windows.tukey(len(clean), 0.05), size)) ** 2
    in_band = power * band_gain(frequencies, band_hz, rate_hz)
    cleaning = signal.sosfreqz(sections, frequencies, fs=rate_hz)[1]
    undone = np.exp(2j * np.pi * frequencies * ahead_s) * cleaning.conj() / (np.abs(cleaning) ** 2 + 1e-6)
    autocorrelation = fft.irfft(power, size)[:length]
    autocorrelation[0] *= 1 + 1e-4
    taps = linalg.solve_toeplitz(autocorrelation, fft.ifft(2 * in_band * undone, size)[:length])
    return taps[::-1], float(in_band @ frequencies / in_band.sum()), float(in_band.sum() / power.sum())


def bridged(samples: Floats, spoilt: slice, band_hz: tuple[float, float], rate_hz: float) -> Floats:
    """The samples around one stimulus, its artifact replaced by the in-band waves that fit both sides of it."""
    reach = round(3 * rate_hz / np.mean(band_hz))
    index = np.arange(max(0, spoilt.start - reach), min(len(samples), spoilt.stop + reach))
    angles = 2 * np.pi * np.outer(index - spoilt.start, np.linspace(*band_hz, 3)) / rate_hz
    waves = np.column_stack([np.cos(angles), np.sin(angles), np.ones(len(index)), (index - spoilt.start) / reach])
    sound = (index < spoilt.start) | (index >= spoilt.stop)
    mended = samples[index]
    mended[~sound] = waves[~sound] @ np.linalg.lstsq(waves[sound], mended[sound], rcond=1e-2)[0]
    # The stimuli before and after have artifacts too, so nothing farther away is kept.
    alone = np.zeros(len(samples))
    alone[index] = signal.detrend(mended) * signal.windows.tukey(len(index), 0.3)
    return alone
