"""Finding runs of a repeated waveform: discharges, and slow waves.

Signals are (samples, derivations), in µV at RATE_HZ, with the eyes' fields projected out.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import fft

from rtesi.core.arrays import Bools, Floats, Ints, median
from rtesi.core.spectra import covariance_of_bins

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
        return median(np.diff(self.peaks))


def local_peaks(values: Floats, least: float, apart: int) -> Ints:
    inner = values[1:-1]
    found = 1 + ((inner > np.maximum(values[:-2], least)) & (inner >= values[2:])).nonzero()[0]
    if len(found) < 2:
        return found
    heights = values[found]
    return found[~((np.abs(found[:, None] - found) < apart) & (heights > heights[:, None])).any(axis=1)]


def regular_stretch(peaks: Ints) -> Ints:
    """The longest stretch in which most cycles are within 50% of the next one's length, and none is a pause."""
    if len(peaks) <= LEAST_CYCLES:
        return peaks[:0]
    lengths = peaks[1:] - peaks[:-1]
    pauses = (lengths > min(2.3 * median(lengths), _LONGEST_PERIOD)).nonzero()[0].tolist()
    before, stop = max(pairwise([-1, *pauses, len(lengths)]), key=lambda ends: ends[1] - ends[0])
    if stop - before <= LEAST_CYCLES:
        return peaks[:0]
    logs = np.log(lengths[before + 1 : stop])
    steady = np.count_nonzero(np.abs(logs[1:] - logs[:-1]) < np.log(1.5))
    return peaks[before + 1 : stop + 1] if steady > 0.6 * (len(logs) - 1) else peaks[:0]


def discharge_run(signals: Floats) -> Run | None:
    """Discharges like one of the largest, found by matching its waveform across derivations."""
    count, length = len(signals) - len(SNIPPET) + 1, len(SNIPPET)
    energy = np.convolve(np.vecdot(signals, signals), np.ones(5), "same")[-SNIPPET[0] :][:count]
    seeds = local_peaks(energy, 2 * median(energy), RATE_HZ // 3)
    if len(seeds) <= LEAST_CYCLES:
        return None
    runs = []
    for seed in seeds[np.argsort(-energy[seeds])[_SEED_RANKS]]:
        first = signals[seed : seed + length].T
        own = signals.take(np.vecdot(first, first).argsort()[-_STRONGEST:], axis=1)
        snippets = as_strided(own, (count, length * _STRONGEST), own.strides)
        sizes = np.sqrt(np.convolve(np.vecdot(own, own), np.ones(length, np.float32), "valid")) + 1e-6
        template = snippets[seed]
        for _ in range(2):  # The mean of the first matches is a cleaner template than any one of them.
            along = np.vecdot(snippets, template / (template @ template) ** 0.5)
            peaks = local_peaks(along * (along > _LEAST_MATCH * sizes), 0.3 * sizes[seed], RATE_HZ // 4)
            if len(peaks) < 3:
                break
            template = 1 / sizes[peaks] @ snippets[peaks]
        runs.append(_run_of(snippets, peaks))
    # Discharges of many phases match each other poorly, but stand out plainly between quiet intervals.
    quiet = np.sort(energy)[round(0.3 * (len(energy) - 1))]
    runs.append(_run_of(snippets, seeds[energy[seeds] > max(0.25 * energy[seed], 6 * quiet)]))
    return max(filter(None, runs), key=lambda run: run.likeness * len(run.peaks) ** 0.25, default=None)


def _run_of(snippets: Floats, peaks: Ints) -> Run | None:
    if not len(peaks := regular_stretch(peaks)):
        return None
    cycles = snippets[peaks]
    sizes = np.sqrt(np.vecdot(cycles, cycles)) + 1e-6
    return Run(peaks - SNIPPET[0], float((np.vecdot(cycles[1:], cycles[:-1]) / (sizes[1:] * sizes[:-1])).mean()))


@lru_cache(maxsize=4)
def _delta_bins(count: int) -> tuple[Floats, Bools, Floats]:
    """Their frequencies, which are near which, and a taper."""
    frequencies_hz = np.arange(41) * RATE_HZ / count
    is_near = np.abs(np.log((frequencies_hz[:, None] + 0.3) / (frequencies_hz + 0.3))) < 0.17
    return frequencies_hz, is_near, np.hanning(count)[:, None].astype(np.float32)


@lru_cache(maxsize=64)
def _wave_gains(count: int, frequency_hz: float) -> Floats:
    """Two filters: one that leaves a round wave at this frequency, and one that keeps its shape."""
    corners_hz = (np.array([0.3, 0.7, 1.4, 2.0]) * frequency_hz, [0.2 * frequency_hz, 0.6 * frequency_hz, 8, 16])
    return np.array([np.interp(fft.rfftfreq(count, 1 / RATE_HZ), each, [0, 1, 1, 0]) for each in corners_hz])


def delta_run(signals: Floats) -> Run | None:
    """Slow waves that follow each other with no interval, in the field that holds the most rhythmic delta."""
    recent = signals[-8 * RATE_HZ :]
    frequencies_hz, is_near, taper = _delta_bins(len(recent))
    coefficients = fft.rfft(recent * taper, axis=0)[:41]
    power = is_near @ np.vecdot(coefficients, coefficients).real * frequencies_hz
    power *= (frequencies_hz >= _DELTA_HZ[0]) & (frequencies_hz <= _DELTA_HZ[1])
    runs = []
    for _ in range(2):
        peak = int(power.argmax())
        power[is_near[peak] | is_near[min(peak + 2, 40)] | is_near[max(peak - 2, 0)]] = 0
        covariance = covariance_of_bins(coefficients[is_near[peak]])
        field = covariance[covariance.diagonal().argmax()] @ covariance @ covariance
        runs.append(_waves_in(signals @ (field / (np.linalg.norm(field) + 1e-30)), max(0.5, frequencies_hz[peak])))
    return max(filter(None, runs), key=lambda run: run.likeness, default=None)


def _waves_in(course: Floats, frequency_hz: float) -> Run | None:
    """The cycles, at least LEAST_CYCLES and 4 s of them, that are most alike in shape, size and length."""
    slow, wave = fft.irfft(fft.rfft(course) * _wave_gains(len(course), frequency_hz), len(course))
    peaks = local_peaks(slow, 0.3 * float(slow @ slow / len(slow)) ** 0.5, int(RATE_HZ / frequency_hz / 2))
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
