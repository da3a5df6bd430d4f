"""Finding runs of a repeated waveform: discharges, and slow waves.

Signals are (samples, derivations), in µV at RATE_HZ, with the eyes' fields projected out.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import fft

from rtesi.core.arrays import Floats, Ints

RATE_HZ = 64
LEAST_CYCLES = 6
SNIPPET = np.arange(-8, 20)  # Samples about a discharge's peak, with the slow wave after it.
_SEED_RANKS = [0, 2, 5]  # The largest transient may be an artifact, so smaller ones are tried too.
_STRONGEST = 8  # Of the derivations: those that a match is judged on.
_LEAST_MATCH = 0.5
_LONGEST_PERIOD = 3 * RATE_HZ
_DELTA_HZ = (0.5, 4.0)


@dataclass(frozen=True, eq=False)
class Run:
    peaks: Ints  # One sample in each cycle.
    likeness: float  # Of each cycle to the next, as a correlation.

    @property
    def period(self) -> float:
        return float(np.median(np.diff(self.peaks)))


@lru_cache(maxsize=8)
def _gains(count: int, corners_hz: tuple[float, ...]) -> Floats:
    return np.interp(fft.rfftfreq(count, 1 / RATE_HZ), corners_hz, [0, 1, 1, 0]).astype(np.float32)[:, None]


def band_passed(signals: Floats, corners_hz: tuple[float, ...]) -> Floats:
    return fft.irfft(fft.rfft(signals, axis=0) * _gains(len(signals), corners_hz), len(signals), axis=0)


def local_peaks(values: Floats, least: float, apart: int) -> Ints:
    found = 1 + np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]) & (values[1:-1] > least))
    is_beaten = (np.abs(found[:, None] - found) < apart) & (values[found] > values[found, None])
    return found[~is_beaten.any(axis=1)]


def regular_stretch(peaks: Ints) -> Ints:
    """The longest stretch in which most cycles are within 50% of the next one's length, and none is a pause."""
    if len(peaks) <= LEAST_CYCLES:
        return peaks[:0]
    lengths = np.diff(peaks)
    pauses = np.flatnonzero(lengths > min(2.3 * np.median(lengths), _LONGEST_PERIOD))
    longest = max(np.split(peaks, pauses + 1), key=len)
    steps = np.abs(np.diff(np.log(np.diff(longest))))
    return longest if len(longest) > LEAST_CYCLES and np.mean(steps < np.log(1.5)) > 0.6 else peaks[:0]


def discharge_run(signals: Floats) -> Run | None:
    """Discharges like one of the largest, found by matching its waveform across derivations."""
    count, length = len(signals) - len(SNIPPET) + 1, len(SNIPPET)
    squares = signals * signals
    energy = np.convolve(squares.sum(axis=1), np.ones(5), "same")[-SNIPPET[0] :][:count]
    seeds = local_peaks(energy, 2 * float(np.median(energy)), RATE_HZ // 3)
    if len(seeds) <= LEAST_CYCLES:
        return None
    runs = []
    for seed in seeds[np.argsort(-energy[seeds])[_SEED_RANKS]]:
        chosen = np.argsort(squares[seed : seed + length].sum(axis=0))[-_STRONGEST:]
        own = np.ascontiguousarray(signals[:, chosen])
        snippets = np.ascontiguousarray(as_strided(own, (count, length * _STRONGEST), own.strides))
        sizes = np.sqrt(np.vecdot(snippets, snippets)) + 1e-6
        template = snippets[seed]
        for _ in range(2):  # The mean of the first matches is a cleaner template than any one of them.
            along = snippets @ template / np.linalg.norm(template)
            peaks = local_peaks(along * (along > _LEAST_MATCH * sizes), 0.3 * sizes[seed], RATE_HZ // 4)
            if len(peaks) < 3:
                break
            template = (snippets[peaks] / sizes[peaks, None]).sum(axis=0)
        runs.append(_run_of(snippets, peaks))
    # Discharges of many phases match each other poorly, but stand out plainly between quiet intervals.
    runs.append(_run_of(snippets, seeds[energy[seeds] > max(0.25 * energy[seed], 6 * np.quantile(energy, 0.3))]))
    return max(filter(None, runs), key=lambda run: run.likeness * len(run.peaks) ** 0.25, default=None)


def _run_of(snippets: Floats, peaks: Ints) -> Run | None:
    if not len(peaks := regular_stretch(peaks)):
        return None
    units = snippets[peaks] / (np.linalg.norm(snippets[peaks], axis=1, keepdims=True) + 1e-6)
    return Run(peaks - SNIPPET[0], float(np.mean(np.vecdot(units[1:], units[:-1]))))


def delta_run(signals: Floats) -> Run | None:
    """Slow waves that follow each other with no interval, in the field that holds the most rhythmic delta."""
    recent = signals[-8 * RATE_HZ :]
    frequencies_hz = np.arange(41) * RATE_HZ / len(recent)
    coefficients = fft.rfft(recent * np.hanning(len(recent))[:, None].astype(np.float32), axis=0)[:41]
    is_near = np.abs(np.log((frequencies_hz[:, None] + 0.3) / (frequencies_hz + 0.3))) < 0.17
    power = is_near @ np.vecdot(coefficients, coefficients).real * frequencies_hz
    power *= (frequencies_hz >= _DELTA_HZ[0]) & (frequencies_hz <= _DELTA_HZ[1])
    runs = []
    for _ in range(2):
        peak = int(power.argmax())
        power[is_near[peak] | is_near[min(peak + 2, 40)] | is_near[max(peak - 2, 0)]] = 0
        covariance = (coefficients[is_near[peak]].conj().T @ coefficients[is_near[peak]]).real.astype(float)
        field = covariance @ covariance @ covariance[covariance.diagonal().argmax()]
        runs.append(_waves_in(signals @ (field / (np.linalg.norm(field) + 1e-30)), max(0.5, frequencies_hz[peak])))
    return max(filter(None, runs), key=lambda run: run.likeness, default=None)


def _waves_in(course: Floats, frequency_hz: float) -> Run | None:
    """The cycles, at least LEAST_CYCLES and 4 s of them, that are most alike in shape, size and length."""
    coefficients, frequencies_hz = fft.rfft(course), fft.rfftfreq(len(course), 1 / RATE_HZ)
    slow, wave = (
        fft.irfft(coefficients * np.interp(frequencies_hz, corners_hz, [0, 1, 1, 0]), len(course))
        for corners_hz in (
            np.array([0.3, 0.7, 1.4, 2.0]) * frequency_hz,
            [0.2 * frequency_hz, 0.6 * frequency_hz, 8, 16],
        )
    )
    peaks = local_peaks(slow, 0.3 * float(np.std(slow)), int(RATE_HZ / frequency_hz / 2))
    lengths, span = np.diff(peaks), max(LEAST_CYCLES, round(4 * frequency_hz))
    if len(lengths) <= span:
        return None
    cycles = np.interp(peaks[:-1, None] + lengths[:, None] * np.arange(24) / 24, np.arange(len(wave)), wave)
    powers = np.vecdot(cycles, cycles)
    alike = 2 * np.vecdot(cycles[1:], cycles[:-1]) / (powers[1:] + powers[:-1] + 1e-12) - np.abs(
        np.diff(np.log(lengths))
    )
    means = np.convolve(alike, np.ones(span) / span, "valid")
    first = int(means.argmax())
    run = Run(peaks[first : first + span + 2], float(means[first]))
    return run if RATE_HZ / run.period <= _DELTA_HZ[1] else None
