"""Values that each hop takes over from the one before: fading means, and rhythms followed as they drift.

Each takes several hops at once, along the first axis, and can take the last of them back.
"""

from itertools import pairwise

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.core.history import HOP_S
from rtesi.tracking.detection.measures import FREQUENCIES_HZ

LOG_HZ = np.log(np.maximum(FREQUENCIES_HZ, 0.5))
_FREQUENCY_KEPT = 0.93
_STEP_COST, _GLIDE_COST = 0.25, 0.1  # Of evidence, so that a ridge moves only for a reason.


class Running:
    """The newest hop's weight is HOP_S / `memory_s`."""

    def __init__(self, memory_s: float) -> None:
        self._rate, self._hops = HOP_S / memory_s, 0
        self._rows: Floats = np.zeros(1, np.float32)  # What there was before the latest hops, and after each.

    def take_back(self, hops: int) -> None:
        self._rows, self._hops = self._rows[: len(self._rows) - hops], self._hops - hops

    def _begin(self, hops: int, shape: tuple[int, ...]) -> tuple[Floats, range]:
        """Rows of which the first is filled in, and the numbers of the hops to fill in the others."""
        rows = np.empty((hops + 1, *shape), np.float32)
        rows[0], self._rows = self._rows[-1], rows
        self._hops += hops
        return rows, range(self._hops - hops + 1, self._hops + 1)


class FadingMean(Running):
    """A plain mean until its memory is full."""

    def add(self, values: Floats) -> Floats:
        rows, numbers = self._begin(len(values), values.shape[1:])
        np.multiply(values, self._rate, out=rows[1:])
        before, kept = rows[0], np.array(1 - self._rate, np.float32)
        for at, mean in enumerate(rows[1:]):
            if numbers[at] * self._rate < 1:
                mean[:] = before + (values[at] - before) / numbers[at]
            else:
                mean += before * kept
            before = mean
        return rows[1:]


class Ridges(Running):
    """At each frequency of each derivation: the mean evidence along the best path that ends there.

    A path may move a bin each hop, which is 1 Hz a second.
    """

    def add(self, evidence: Floats) -> tuple[Floats, Floats]:
        """The heights, and the log of how far each path has drifted from its mean frequency over about 7 s."""
        hops, bins, width = evidence.shape
        rows, numbers = self._begin(hops, (2, bins + 2, width))
        heights, drifts = rows[:, 0], rows[:, 1, 1:-1]
        heights[:, 0] = heights[:, -1] = -np.inf  # No path comes from beyond the ends.
        below, level, above = heights[:, :-2], heights[:, 1:-1], heights[:, 2:]
        np.multiply(evidence, self._rate, out=level[1:])
        cost, kept = np.float32(self._rate * _STEP_COST), np.float32(1 - self._rate)
        moved = np.empty_like(evidence)
        for best, lower, same, higher, height in zip(moved, below, level, above, level[1:], strict=False):
            np.maximum(lower, higher, out=best)
            best -= cost
            height += np.maximum(best, same) * kept
        has_moved, is_from_above = moved > level[:-1], above[:-1] > below[:-1]
        steps = has_moved * (2 * is_from_above.view(np.int8) - 1)
        sources = (steps * np.int8(width)).reshape(hops, -1) + np.arange(bins * width)
        log_hz = LOG_HZ.repeat(width)
        flat = drifts.reshape(hops + 1, -1)
        for before, drift, source, number in zip(flat, flat[1:], sources, numbers, strict=False):
            np.add((before - log_hz).take(source, mode="wrap"), log_hz, out=drift)
            drift *= min(_FREQUENCY_KEPT, 1 - 1 / number)
        return level[1:], drifts[1:]


class Glides(Running):
    """The same for paths that stay put, that only slow down and that only speed up: a seizure's rhythm evolves."""

    def add(self, evidence: Floats) -> Floats:
        """(hops, 3, bins, derivations)"""
        rows, _ = self._begin(len(evidence), (3, *evidence.shape[1:]))
        np.multiply(evidence[:, None], self._rate, out=rows[1:])
        cost, kept = np.float32(self._rate * _GLIDE_COST), np.float32(1 - self._rate)
        best = np.empty_like(rows[0])
        slowing, speeding = (best[1, :-1], best[1, 1:]), (best[2, 1:], best[2, :-1])
        for before, heights in pairwise(rows):
            best[:] = before
            for to, source in (slowing, speeding):
                np.maximum(to, source - cost, out=to)
            best *= kept
            heights += best
        return rows[1:]
