"""Finding runs of a repeated waveform: discharges, and slow waves.

Signals are (samples, derivations), in µV at RATE_HZ, with the eyes' fields projected out.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import fft

from rtesi.core.arrays import Bools, Floats, Ints, framed, median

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
        return median(self.peaks[1:] - self.peaks[:-1])


def local_peaks(values: Floats, least: float, apart: int) -> Ints:
    found = 1 + _is_peak(values, least).nonzero()[0]
    return found[_is_highest(found, values[found], apart)] if len(found) > 1 else found


def _is_peak(values: Floats, least: Floats | float) -> Bools:
    """Of all but the ends of the last axis."""
    inner = values[..., 1:-1]
    return (inner > np.maximum(values[..., :-2], least)) & (inner >= values[..., 2:])


def _is_highest(peaks: Ints, heights: Floats, apart: Ints | int) -> Bools:
    """Whether each has no higher one nearer than `apart`, which is one number, or one for each."""
    is_highest = np.ones(len(peaks), bool)
    for step in range(1, len(peaks)):
        is_near = peaks[step:] - peaks[:-step] < (apart if isinstance(apart, int) else apart[step:])
        if not np.count_nonzero(is_near):
            break
        rises = (heights[step:] - heights[:-step]) * is_near
        is_highest[step:] &= rises >= 0
        is_highest[:-step] &= rises <= 0
    return is_highest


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
        snippets = framed(own, length, 1).reshape(count, -1)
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
    return np.array([np.interp(fft.rfftfreq(count, 1 / RATE_HZ), each, [0, 1, 1, 0]) for each in corners_hz], "f4")


def delta_runs(signals: Floats) -> list[Run | None]:
    """For each of a batch: slow waves that follow each other with no interval, in its most rhythmic delta's field."""
    courses, frequencies_hz = _delta_courses(signals)
    runs = _waves_in(courses.reshape(-1, signals.shape[1]), frequencies_hz.ravel())
    pairs = zip(runs[0::2], runs[1::2], strict=True)
    return [max(filter(None, pair), key=lambda run: run.likeness, default=None) for pair in pairs]


def _delta_courses(signals: Floats) -> tuple[Floats, Floats]:
    """(batch, 2, samples) of the fields at the two highest peaks of delta, and the frequencies of those."""
    recent = signals[:, -8 * RATE_HZ :]
    frequencies_hz, is_near, taper = _delta_bins(recent.shape[1])
    coefficients = fft.rfft(recent * taper, axis=1)[:, :41]
    power = np.vecdot(np.vecdot(coefficients, coefficients).real[:, None], is_near) * frequencies_hz
    power *= (frequencies_hz >= _DELTA_HZ[0]) & (frequencies_hz <= _DELTA_HZ[1])
    first = power.argmax(axis=1)
    second = (power * ~is_near[(first[:, None] + [-2, 0, 2]).clip(0, 40)].any(axis=1)).argmax(axis=1)
    peaks = np.column_stack([first, second])
    parts = np.concatenate([coefficients.real, coefficients.imag], axis=1)[:, None]
    covariances = (parts.mT @ (parts * np.tile(is_near[peaks], 2)[..., None])).astype(float)
    strongest = covariances.diagonal(0, -2, -1).argmax(axis=-1)[..., None, None]
    fields = (np.take_along_axis(covariances, strongest, axis=2) @ covariances @ covariances)[:, :, 0]
    fields /= np.sqrt(np.vecdot(fields, fields))[..., None] + 1e-30
    return fields.astype(np.float32) @ signals.mT, frequencies_hz[peaks].clip(0.5)


def _waves_in(courses: Floats, frequencies_hz: Floats) -> list[Run | None]:
    """Of each row: the cycles, at least LEAST_CYCLES and 4 s of them, that are most alike in shape, size and length."""
    count = courses.shape[1]
    gains = np.stack([_wave_gains(count, frequency_hz) for frequency_hz in frequencies_hz.tolist()], axis=1)
    slow, waves = fft.irfft(fft.rfft(courses) * gains, count)
    rows, peaks = _is_peak(slow, 0.3 * np.sqrt(np.vecdot(slow, slow) / count)[:, None]).nonzero()
    peaks += 1
    # All rows are searched as one. Here they are spaced out, so that no peak is near another row's.
    kept = _is_highest(peaks + 2 * count * rows, slow[rows, peaks], (RATE_HZ / frequencies_hz / 2).astype(int)[rows])
    rows, peaks = rows[kept], peaks[kept]
    alike, firsts = _likeness_of_cycles(waves, rows, peaks), rows.searchsorted(np.arange(len(courses) + 1)).tolist()
    return [
        _best_run(peaks[start:stop], alike[start:], max(LEAST_CYCLES, round(4 * frequency_hz)))
        for (start, stop), frequency_hz in zip(pairwise(firsts), frequencies_hz.tolist(), strict=True)
    ]


def _likeness_of_cycles(waves: Floats, rows: Ints, peaks: Ints) -> Floats:
    """Of the cycle from each peak to the cycle from the next. It means nothing for a row's last two peaks."""
    lengths = np.where(rows[1:] == rows[:-1], peaks[1:] - peaks[:-1], 1)
    whole, shares = np.divmod(lengths[:, None] * np.arange(24), 24)
    before = (rows * waves.shape[1] + peaks)[:-1, None] + whole
    cycles = waves.take(before)
    cycles += (waves.take(before + 1) - cycles) * (shares / 24)
    powers = np.vecdot(cycles, cycles)
    in_shape = 2 * np.vecdot(cycles[1:], cycles[:-1]) / (powers[1:] + powers[:-1] + 1e-12)
    return in_shape - np.abs(np.log(lengths[1:] / lengths[:-1]))


def _best_run(peaks: Ints, alike: Floats, span: int) -> Run | None:
    if len(peaks) < span + 2:
        return None
    sums = np.correlate(alike[: len(peaks) - 2], np.ones(span))
    first = int(sums.argmax())
    run = Run(peaks[first : first + span + 2], sums.item(first) / span)
    return run if RATE_HZ / run.period <= _DELTA_HZ[1] else None
