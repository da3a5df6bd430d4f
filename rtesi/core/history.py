"""The recent signal, and work that is done for many windows of it at once.

A file's samples are at hand before their turn. A stage can then measure its next windows in one batch, which costs far
less than one at a time. Each result still depends on its own window alone, and is the one that a live run gets.
"""

from collections.abc import Callable, Iterable
from itertools import count as counting
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from rtesi.core.arrays import Complexes, Floats, framed
from rtesi.core.spectra import spectrum

T = TypeVar("T")
BLOCKS_PER_S = 10
HISTORY_S = 64.0
HOP_S = 0.5  # The electrodes are judged and the trackers run this often, or at multiples of it.
SPECTRUM_S = 2.0  # A longer window would smear a rhythm that evolves.
_MOST_BRIDGED_S = 1.0  # Within that window. With more, little of it would be signal.
_RAW_S = 2.0
LARGEST_BATCH = 64  # Larger ones take more memory, and save little time.


def blocks_in(period_s: float) -> int:
    return max(1, round(BLOCKS_PER_S * period_s))


class Lookahead(Generic[T]):
    """Keeps the results of a batch of windows, one in each period, until their turn comes."""

    def __init__(self, period_s: float) -> None:
        self._period_blocks = blocks_in(period_s)
        self._results: dict[int, T] = {}
        self._basis: object = None
        self._used = 0

    def take(self, blocks: int, basis: object, work: Callable[[int], Iterable[T]]) -> T:
        """The result for the window that ends with this block.

        `work(most)` gives that and up to `most - 1` later ones. They are kept while `basis` is the same object.
        """
        if basis is not self._basis or blocks not in self._results:
            # Batches are small while their basis keeps changing, so that little work is wasted.
            most = min(max(4, 2 * self._used), LARGEST_BATCH)
            self._used *= basis is self._basis
            self._results, self._basis = dict(zip(counting(blocks, self._period_blocks), work(most))), basis
        self._used += 1
        return self._results[blocks]

    def clear(self) -> None:
        """For a change that was planned for, or is rare."""
        self._results = {}

    def discard(self) -> None:
        """As if the basis had changed."""
        self._basis = None


class _Tape:
    """Rows by their number since the start. It keeps `kept` of those before the present, and all after it."""

    def __init__(self, kept: int, shape: tuple[int, ...], dtype: DTypeLike) -> None:
        self._kept, self._first, self.end = kept, 0, 0
        self._allocate((kept + kept // 2, *shape), dtype)

    def _allocate(self, shape: tuple[int, ...], dtype: DTypeLike) -> None:
        self._rows = np.zeros(shape, dtype)
        self._read_only = self._rows.view()
        self._read_only.flags.writeable = False

    def extend(self, rows: Floats, now: int) -> None:
        if self.end + len(rows) - self._first > len(self._rows):
            old = self.around(now, None, self.end - now)
            if (needed := len(old) + len(rows)) > len(self._rows):
                self._allocate((needed + needed // 2, *old.shape[1:]), old.dtype)
            self._rows[: len(old)], self._first = old, self.end - len(old)
        self._rows[self.end - self._first : self.end - self._first + len(rows)] = rows
        self.end += len(rows)

    def around(self, now: int, before: int | None, after: int = 0) -> Floats:
        """Valid until the next `extend`. There may be fewer before than were asked for."""
        start = max(0, now - (self._kept if before is None else min(before, self._kept)))
        return self._read_only[start - self._first : now + after - self._first]


class History:
    """The last minute of filtered channels, in their stored unit. Only the slow lane adds to it."""

    def __init__(self, rate_hz: float, channels: int, raw_factor: int = 1, raw_samples: int = 0) -> None:
        self.rate_hz, self._raw_factor = rate_hz, raw_factor
        self.block_samples = self.samples_in(1 / BLOCKS_PER_S)
        self._stored = _Tape(self.samples_in(HISTORY_S), (channels,), np.float32)
        self._times_s = _Tape(self.samples_in(HISTORY_S), (), float)
        self._raw = _Tape(max(self._raw_samples(_RAW_S), raw_samples), (channels,), np.float32)
        self._spectra = Lookahead[Complexes](HOP_S)
        self._products: dict[object, tuple[int, Floats]] = {}
        self._gap_at = 0
        self.blocks = self.samples = 0  # Up to the present.

    def load(self, raw: Floats, stored: Floats) -> None:
        """Samples whose turn is still to come. There are `raw_factor` raw ones for each that is stored."""
        self._raw.extend(raw[: len(stored) * self._raw_factor], self.samples * self._raw_factor)
        self._stored.extend(stored, self.samples)
        self._products = {}

    def load_times(self, times_s: Floats) -> None:
        self._times_s.extend(times_s, self.samples)

    def advance(self, samples: int, blocks: int = 1) -> None:
        self.samples += samples
        self.blocks += blocks

    def note_gap(self) -> None:
        self._gap_at = self.samples

    @property
    def time_s(self) -> float:
        """Of the newest sample."""
        return self.times_s(1).item() if self.samples else 0.0

    @property
    def unbroken_s(self) -> float:
        """Since the start or the last gap too long to ride over."""
        return self.since_s(self._gap_at)

    def since_s(self, sample: int) -> float:
        return (self.samples - sample) / self.rate_hz

    def every(self, period_s: float, offset_blocks: int = 0) -> bool:
        """True once in each period. Offsets keep costly work from falling on one block."""
        return (self.blocks - offset_blocks) % blocks_in(period_s) == 0

    def samples_in(self, duration_s: float) -> int:
        return round(duration_s * self.rate_hz)

    def stored(self, count: int | None = None) -> Floats:
        return self._stored.around(self.samples, count)

    def times_s(self, count: int | None = None) -> Floats:
        return self._times_s.around(self.samples, count)

    def _raw_samples(self, duration_s: float) -> int:
        return round(duration_s * self.rate_hz * self._raw_factor)

    def raw(self, whole: bool = False) -> Floats:
        """The last two seconds, or all `raw_samples`, unfiltered and at the input's own rate."""
        return self._raw.around(self.samples * self._raw_factor, None if whole else self._raw_samples(_RAW_S))

    def raw_windows(self, duration_s: float, period_s: float, most: int) -> Floats:
        """As `windows`, of the raw samples."""
        count, step = self._raw_samples(duration_s), self._step(period_s) * self._raw_factor
        return _windows(self._raw, self.samples * self._raw_factor, count, step, most)

    def span(self, count: int, period_s: float, most: int) -> Floats:
        """(samples, channels): all that `windows` would hold."""
        return self._stored.around(self.samples, count, _later(self._stored, self.samples, self._step(period_s), most))

    def windows(self, count: int, period_s: float, most: int, matrix: Floats | None = None) -> Floats:
        """(windows, samples, columns): the last `count` samples, then the same for each later period that is loaded.

        There are up to `most`. With a `matrix`, they are multiplied by it.
        """
        step = self._step(period_s)
        whole = -(-count // step) * step
        if matrix is None or self.samples < whole:
            windows = _windows(self._stored, self.samples, count, step, most)
            return windows if matrix is None else windows @ matrix
        first, products = self._multiplied(matrix, step, whole)
        now = self.samples - first
        return framed(products[now - count : now + _later(self._stored, self.samples, step, most)], count, step)

    def _multiplied(self, matrix: Floats, step: int, before: int) -> tuple[int, Floats]:
        """The number of a first sample, and the products from there to the last whole period. Stages share them."""
        key = (step, self.samples % step, matrix.tobytes())
        if key not in self._products or self._products[key][0] > self.samples - before:
            before = max(before, min(self.samples, self.samples_in(SPECTRUM_S) + step - 1) // step * step)
            rows = self._stored.around(self.samples, before, (self._stored.end - self.samples) // step * step)
            # One period at a time, so that it is rounded alike in a batch of any size.
            products = (rows.reshape(-1, step, len(matrix)) @ matrix).reshape(len(rows), -1)
            products.flags.writeable = False
            self._products = dict([*self._products.items()][-2:]) | {key: (self.samples - before, products)}
        return self._products[key]

    def spectra(self, to_electrodes: Floats) -> Complexes:
        """(windows, bins, electrodes) of the last SPECTRUM_S, and of some later hops'. All who ask share them."""
        return self._spectra.take(self.blocks, to_electrodes, lambda most: self._work_out_spectra(to_electrodes, most))

    def _work_out_spectra(self, to_electrodes: Floats, most: int) -> list[Complexes]:
        count = self.samples_in(SPECTRUM_S)
        eeg_v = self.windows(count, HOP_S, most, to_electrodes)
        times_s = _windows(self._times_s, self.samples, count, self._step(HOP_S), most)
        spans_s, whole_s = (times_s[:, -1] - times_s[:, 0]).tolist(), times_s.shape[1] / self.rate_hz
        if gapped := [at for at, span_s in enumerate(spans_s) if whole_s <= span_s < SPECTRUM_S + _MOST_BRIDGED_S]:
            eeg_v = eeg_v.copy()
            eeg_v[gapped] = [_across_gaps(eeg_v[at], times_s[at], self.rate_hz) for at in gapped]
        spectra = spectrum(eeg_v, self.rate_hz)[1]
        spectra.flags.writeable = False
        return [spectra[at:] for at in range(len(spectra))]

    def _step(self, period_s: float) -> int:
        return blocks_in(period_s) * self.block_samples


def _later(tape: _Tape, now: int, step: int, most: int) -> int:
    return min(most - 1, (tape.end - now) // step) * step


def _windows(tape: _Tape, now: int, count: int, step: int, most: int) -> Floats:
    if now < count:
        return tape.around(now, count)[None]
    return framed(tape.around(now, count, _later(tape, now, step, most)), count, step)


def _across_gaps(samples: Floats, times_s: Floats, rate_hz: float) -> Floats:
    """With short gaps bridged by straight lines, so that a rhythm keeps its phase."""
    rows = np.arange(len(times_s))
    at = np.interp(times_s[-1] - rows[::-1] / rate_hz, times_s, rows)
    before = np.minimum(at.astype(int), len(rows) - 2)
    return samples[before] + (at - before).astype(np.float32)[:, None] * (samples[before + 1] - samples[before])
