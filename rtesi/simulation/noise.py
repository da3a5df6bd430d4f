"""What simulated sources are buried in."""

import numpy as np

from rtesi.anatomy.template import template
from rtesi.core.arrays import Floats
from rtesi.simulation.head import TrueHead

_BACKGROUND_PATCHES = 200
_SENSOR_SHARE = 0.15  # Of the background's RMS.


def pink(count: int, columns: int, rate_hz: float, random: np.random.Generator) -> Floats:
    """Unit-variance noise with resting EEG's spectrum: flat up to 2 Hz, then falling as 1 / f^1.5."""
    frequencies = np.fft.rfftfreq(count, 1 / rate_hz)
    spectrum = np.fft.rfft(random.normal(size=(count, columns)), axis=0) * np.maximum(frequencies, 2)[:, None] ** -0.75
    noise = np.fft.irfft(spectrum, count, axis=0)
    return noise / noise.std()


def background_mixing(head: TrueHead, random: np.random.Generator) -> Floats:
    """(sources, electrodes) of unit mean power: patches of uneven strength all over the cortex."""
    centres = random.choice(np.flatnonzero(head.cortex.is_cortex), _BACKGROUND_PATCHES)
    fields = head.patch_fields(centres, 12.0) * random.lognormal(0, 0.4, (len(centres), 1))
    mixing = np.linalg.qr(fields.astype(float))[1]  # The same covariance from fewer sources.
    return mixing / np.sqrt(np.sum(mixing**2) / mixing.shape[1])


def brain_noise(mixing: Floats, count: int, rate_hz: float, random: np.random.Generator) -> Floats:
    """Ongoing activity and a little sensor noise, at about unit RMS."""
    sensors = random.normal(scale=_SENSOR_SHARE, size=(count, mixing.shape[1]))
    return pink(count, len(mixing), rate_hz, random) @ mixing + sensors


def background(head: TrueHead, count: int, rate_hz: float, random: np.random.Generator, rms_v: float = 10e-6) -> Floats:
    return rms_v * brain_noise(background_mixing(head, random), count, rate_hz, random)


def at_snr(eeg: Floats, noise: Floats, snr_db: float) -> Floats:
    """`noise` scaled to lie `snr_db` below the RMS of `eeg`."""
    return noise * np.sqrt(np.mean(eeg**2) / np.mean(noise**2)) * 10 ** (-snr_db / 20)


def muscle(electrodes: tuple[str, ...], count: int, rate_hz: float, random: np.random.Generator) -> Floats:
    """Bursts from the temporal and frontal muscles, unequal on the two sides, at unit RMS on the worst electrode."""
    fsaverage = template()
    apart_mm = fsaverage.positions_mm(electrodes)[:, None] - fsaverage.positions_mm(("FT7", "FT8", "Fp1", "Fp2"))
    sizes = np.exp(-np.linalg.norm(apart_mm, axis=2) / 35) @ random.lognormal(0, 0.6, 4)
    # Its spectrum rises to 30 Hz, and some of it lies under a seizure's rhythm.
    frequencies = np.fft.rfftfreq(count, 1 / rate_hz)
    spectrum = np.fft.rfft(random.normal(size=(count, len(sizes))), axis=0) * (frequencies / 30).clip(0.3, 1)[:, None]
    knots = random.uniform(0.2, 1, round(2 * count / rate_hz) + 2)
    bursts = np.interp(np.arange(count) / rate_hz * 2, np.arange(len(knots)), knots)
    noise = np.fft.irfft(spectrum, count, axis=0) * sizes * bursts[:, None]
    return noise / noise.std(axis=0).max()


def blinks(times_s: Floats, random: np.random.Generator) -> Floats:
    """The time course of a blink every second or two, peaking at about 1."""
    peaks_s = times_s[0] + np.cumsum(random.uniform(0.6, 2.5, round(2 * np.ptp(times_s)) + 1))
    return np.exp(-0.5 * ((times_s[:, None] - peaks_s) / 0.07).clip(-9, 9) ** 2) @ random.uniform(
        0.6, 1.2, len(peaks_s)
    )
