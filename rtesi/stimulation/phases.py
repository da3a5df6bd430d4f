"""A rhythm's phase: the true one in hindsight, and the filter that predicts it."""

import numpy as np
from scipy import fft, linalg, signal

from rtesi.core.arrays import Complexes, Floats
from rtesi.stimulation.gate import filter_samples

_MOST_TAPS = 1000  # That are solved for, which costs their square. Beyond that, neighbouring samples share one.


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
    length = filter_samples(band_hz, rate_hz)
    shared = -(-length // _MOST_TAPS)
    size = 2 * fft.next_fast_len(len(clean) // 2 + length)
    frequencies = fft.rfftfreq(size, 1 / rate_hz)
    power = np.abs(fft.rfft(clean * signal.windows.tukey(len(clean), 0.05), size)) ** 2
    gain = band_gain(frequencies, band_hz, rate_hz)
    in_band, cleaning = power * gain, signal.sosfreqz(sections, frequencies, fs=rate_hz)[1]
    undone = np.exp(2j * np.pi * frequencies * ahead_s) * cleaning.conj() / (np.abs(cleaning) ** 2 + 1e-6)
    summing, lags = fft.rfft(np.ones(shared), size), slice(0, length - length % shared, shared)
    autocorrelation = fft.irfft(power * np.abs(summing) ** 2, size)[lags]
    autocorrelation[0] *= 1 + 1e-4
    cross = fft.ifft(2 * in_band * undone * summing.conj(), size)[lags]
    taps = linalg.solve_toeplitz(autocorrelation, cross)
    # Least squares shrinks what it cannot foresee, and a limit in µV must mean the rhythm's own amplitude.
    taps *= np.sqrt(4 * (in_band * gain) @ np.abs(undone) ** 2 / size / np.vdot(cross, taps).real)
    return taps.repeat(shared)[::-1], float(in_band @ frequencies / in_band.sum()), float(in_band.sum() / power.sum())


def predicted_amplitudes(clean: Floats, taps: Complexes) -> Floats:
    """For each sample that has a filter's length of past."""
    return np.abs(signal.oaconvolve(clean, taps[::-1], "valid"))


def phasor_in_hindsight(
    samples: Floats, at: float, spoilt_s: float, band_hz: tuple[float, float], rate_hz: float
) -> complex:
    """At a stimulus, whose artifact lasts `spoilt_s`."""
    samples = signal.detrend(samples)
    if spoilt_s:
        samples = _bridged(samples, slice(max(0, int(at)), int(np.ceil(at + spoilt_s * rate_hz))), band_hz, rate_hz)
    return complex(np.interp(at, np.arange(len(samples)), offline_phasor(samples, band_hz, rate_hz)))


def _bridged(samples: Floats, spoilt: slice, band_hz: tuple[float, float], rate_hz: float) -> Floats:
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
