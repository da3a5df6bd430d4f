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
SNIPPET = np.arange(-10, 22)  # Samples about a discharge's peak, with the slow wave after it.
_SHIFTS = np.arange(-5, 6)  # By which a discharge may be moved to match the others.
_STRONGEST = 6  # Of the derivations: those that a match is judged on.
_QUIET_SHARE = 0.3  # Of the time, which lies between discharges.
_LONGEST_PAUSE = 4 * RATE_HZ
_WAVES_HZ = (0.5, 5.0)  # Spike-and-wave may be a little faster than delta.


@dataclass(frozen=True, eq=False)
class Run:
    peaks: Ints  # One sample in each cycle.
    clarity: float  # Of slow waves, each one's likeness to the next; of discharges, their power against that between.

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


def unbroken_stretch(peaks: Ints) -> Ints:
    """The longest stretch with no pause, or nothing if that has too few peaks."""
    pauses = (peaks[1:] - peaks[:-1] > _LONGEST_PAUSE).nonzero()[0].tolist()
    before, last = max(pairwise([-1, *pauses, len(peaks) - 1]), key=lambda ends: ends[1] - ends[0])
    return peaks[before + 1 : last + 1] if last - before >= LEAST_CYCLES else peaks[:0]


def _quiet(power: Floats) -> Floats:
    return np.sort(power)[..., int(_QUIET_SHARE * power.shape[-1])] + 1e-6


def discharge_run(sharp: Floats, is_foreign: Bools) -> Run | None:
    """Discharges are found by their power, since those of many phases match each other poorly."""
    powers = sharp**2
    coarse = powers[: len(powers) // 8 * 8].reshape(-1, 8, powers.shape[1]).sum(axis=1).T
    # A derivation counts by how far its peaks stand above its own background.
    quiet = _quiet(coarse)
    weights = (coarse.sum(axis=1) / coarse.shape[1] / quiet - 1).clip(0.01) / (quiet + quiet.sum() / len(quiet))
    power = np.convolve(powers @ weights, np.ones(9, np.float32), "same")
    floor = float(_quiet(power))
    peaks = local_peaks(power, 2 * floor, round(0.27 * RATE_HZ))
    is_whole = (peaks + SNIPPET[0] + _SHIFTS[0] >= 0) & (peaks + SNIPPET[-1] + _SHIFTS[-1] < len(power))
    peaks = peaks[is_whole & ~is_foreign[peaks]]
    if len(peaks) < LEAST_CYCLES:
        return None
    typical = np.sort(power[peaks])[-4]  # The largest may be artifacts.
    if not len(peaks := unbroken_stretch(peaks[power[peaks] > floor + 0.3 * (typical - floor)])):
        return None
    return Run(peaks, median(power[peaks]) / float(_quiet(power[peaks[0] : peaks[-1]])))


def aligned(sharp: Floats, peaks: Ints) -> Ints:
    """Each discharge's peak, moved to where it best matches the one that is most like the others."""
    strongest = sharp.take((sharp[peaks] ** 2).sum(axis=0).argsort()[-_STRONGEST:], axis=1)
    snippets = framed(strongest, 24, 1)[peaks[:, None] + SNIPPET[0] + _SHIFTS].reshape(len(peaks), len(_SHIFTS), -1)
    snippets /= np.sqrt(np.vecdot(snippets, snippets))[..., None] + 1e-6
    matches = snippets @ snippets[:, len(_SHIFTS) // 2].T
    return peaks + _SHIFTS[matches[:, :, matches.max(axis=1).sum(axis=0).argmax()].argmax(axis=1)]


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
    return [max(filter(None, pair), key=lambda run: run.clarity, default=None) for pair in pairs]


def _delta_courses(signals: Floats) -> tuple[Floats, Floats]:
    """(batch, 2, samples) of the fields at the two highest peaks of delta, and the frequencies of those."""
    recent = signals[:, -8 * RATE_HZ :]
    frequencies_hz, is_near, taper = _delta_bins(recent.shape[1])
    coefficients = fft.rfft(recent * taper, axis=1)[:, :41]
    power = np.vecdot(np.vecdot(coefficients, coefficients).real[:, None], is_near) * np.sqrt(frequencies_hz)
    power *= (frequencies_hz >= _WAVES_HZ[0]) & (frequencies_hz <= _WAVES_HZ[1])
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
    # It reaches as far to each side as the cycles are at least half as alike.
    excess = alike[: len(peaks) - 2] - sums.item(first) / span / 2
    before, after = (np.cumsum([0, *part.tolist()]).argmax() for part in (excess[:first][::-1], excess[first + span :]))
    run = Run(peaks[first - before : first + span + after + 2], sums.item(first) / span)
    return run if RATE_HZ / run.period <= _WAVES_HZ[1] else None
