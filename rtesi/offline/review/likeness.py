"""Finding the spikes that are like one which the reader marked: the same field, and the same shape."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.core.covariance import covariance_of
from rtesi.core.errors import InputError
from rtesi.offline.review.results import Results
from rtesi.offline.review.signal import Signal
from rtesi.tracking.detection.transients import kernel_matrix

_PAGE_S = 60.0  # Searched at a time.
_LEARNING_PAGES, _LEARNING_ROUNDS = 5, 2  # What is found near the mark makes a cleaner example than one spike is.
_SNAP_S = 0.06  # How far a click may be from the peak.
_SHAPE_S = 0.1  # On each side of the peak.
# Chosen on the tuning half of tools/evaluations/gallery.py, and on real periodic discharges.
_STANDS_OUT = 4.5  # Deviations of the same field in that page.
_SIZES = (0.4, 3.0)  # Against the example.
_LEAST_EXPLAINED = 0.4  # Of what the whitened field has beyond the usual.
_SAME_SHAPE = 0.7


@dataclass(frozen=True, eq=False)
class _Page:
    """(samples, channels) each, with zeros in gaps."""

    times_s: Floats
    plain: Floats
    sharp: Floats  # Through the detector's kernel.
    whitener: Floats  # From channels, for `sharp`, with those that are bad left out.


class LikeSearch:
    def __init__(self, signal: Signal, results: Results, marked_s: float) -> None:
        self._signal, self._results, self._reach = signal, results, round(_SHAPE_S * signal.rate_hz)
        self._kernel = kernel_matrix(1, signal.rate_hz)[0]
        page = self._page(marked_s - _PAGE_S / 2)
        if page is None or not page.plain[near := np.flatnonzero(np.abs(page.times_s - marked_s) <= _SNAP_S)].any():
            raise InputError("There is no usable EEG at the cursor. Click the peak of a spike on the traces.")
        at = near[np.linalg.norm(page.sharp[near] @ page.whitener, axis=1).argmax()]
        self.marked_s = float(page.times_s[at])
        self.found_s = [self.marked_s]
        self._field, self._shape = self._example(page, at)

    def steps(self) -> Iterator[float]:
        """Adds to `found_s` a page at a time, nearest first, and gives the share that is done."""
        starts_s = np.arange(self._signal.first_s, self._signal.stop_s, _PAGE_S)
        starts_s = starts_s[np.argsort(np.abs(starts_s + _PAGE_S / 2 - self.marked_s))].tolist()
        nearby, marked = list(filter(None, map(self._page, starts_s[:_LEARNING_PAGES]))), (self._field, self._shape)
        for _ in range(_LEARNING_ROUNDS):
            found = [self._example(page, at) for page in nearby for at in self._matches(page)]
            self._field, self._shape = (np.mean(parts, axis=0) for parts in zip(marked, *found, strict=True))
        for done, start_s in enumerate(starts_s, 1):
            if page := self._page(start_s):
                times_s = page.times_s[self._matches(page)]
                is_own = (times_s >= start_s) & (times_s < start_s + _PAGE_S)
                self.found_s += times_s[is_own].tolist()
            yield done / len(starts_s)

    def _example(self, page: _Page, at: int) -> tuple[Floats, Floats]:
        return page.sharp[at], page.plain[at - self._reach : at + self._reach + 1]

    def _page(self, start_s: float) -> _Page | None:
        from scipy.ndimage import convolve1d

        signal = self._signal
        imager = signal.imager(self._results.bad_channels(start_s + _PAGE_S / 2))
        cleaned = signal.read(start_s - 0.5, start_s + _PAGE_S + 0.5)
        sharp = np.nan_to_num(convolve1d(cleaned.samples_v, self._kernel, axis=0))
        sharp_v = sharp @ imager.sensors.to_electrodes
        sizes_v = np.linalg.norm(sharp_v, axis=1)
        if not imager.can_see or np.count_nonzero(sizes_v) < 2 * signal.rate_hz:
            return None
        # Loud moments are scaled down, so that the spikes do not become the background.
        weights = np.minimum(1, 2 * np.median(sizes_v[sizes_v > 0]) / sizes_v.clip(1e-30))
        whitener = imager.sensors.whitener(covariance_of(sharp_v * weights[:, None]), 0.05)
        times_s = cleaned.last_s - np.arange(len(sharp))[::-1] / signal.rate_hz
        return _Page(times_s, np.nan_to_num(cleaned.samples_v), sharp, imager.sensors.to_electrodes @ whitener)

    def _matches(self, page: _Page) -> list[int]:
        from scipy.ndimage import maximum_filter1d

        white, wanted, reach = page.sharp @ page.whitener, self._field @ page.whitener, self._reach
        size = max(float(np.linalg.norm(wanted)), 1e-30)
        course, energy = white @ wanted / size, np.vecdot(white, white)
        deviation = np.median(np.abs(course[energy > 0])) / 0.6745
        is_like = (
            (course == maximum_filter1d(course, 2 * reach + 1))
            & (course > max(_STANDS_OUT * deviation, _SIZES[0] * size))
            & (course < _SIZES[1] * size)
            & (course**2 > _LEAST_EXPLAINED * (energy - np.median(energy[energy > 0])))
        )
        wave, shape = (samples @ (page.whitener @ wanted) for samples in (page.plain, self._shape))
        is_like &= np.abs(page.times_s - self.marked_s) > _SHAPE_S
        peaks = (reach + np.flatnonzero(is_like[reach:-reach])).tolist()
        return [at for at in peaks if np.corrcoef(wave[at - reach : at + reach + 1], shape)[0, 1] > _SAME_SHAPE]
