"""Where each stored sample lies in time, given the pauses in a recording."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from rtesi.core.arrays import Floats, Ints
from rtesi.core.signals import Marker

_LONGEST_PAUSE_S = 30 * 86_400.0  # A step of a month or more is a clock that was set.


@dataclass(frozen=True)
class Pause:
    """Time that passed before the stored sample `at`."""

    at: int
    length_s: float | None  # None if the file marks a break but not its length.
    filler: int = 0  # Stored samples from `at` on that only stand in for the pause, or for part of it.


class Timeline:
    """Seconds from the first sample, pauses included. Every time is a whole number of sampling periods."""

    def __init__(self, sample_count: int, rate_hz: float, pauses: Iterable[Pause] = ()) -> None:
        self.rate_hz, self.untimed_breaks = rate_hz, 0
        stops: list[int] = []
        firsts, shifts = [0], [0]  # Of each unbroken run; a shift turns an index into a place in time.
        for pause in sorted(pauses, key=lambda pause: (pause.at, -pause.filler, -(pause.length_s or 0))):
            if pause.at <= firsts[-1] and (stops or not pause.filler):
                firsts[-1] = max(firsts[-1], pause.at + pause.filler)
            elif pause.at <= firsts[-1]:
                firsts[0], shifts[0] = pause.at + pause.filler, -pause.at - pause.filler
            elif pause.at < sample_count:
                stops.append(pause.at)
                firsts.append(pause.at + pause.filler)
                shifts.append(shifts[-1] + self._lost(pause))
        self._firsts = np.minimum(firsts, sample_count)
        self._stops, self._shifts = np.array([*stops, sample_count]), np.array(shifts)

    def _lost(self, pause: Pause) -> int:
        if pause.filler:
            return max(0, round(min(pause.length_s or 0, _LONGEST_PAUSE_S) * self.rate_hz) - pause.filler)
        if pause.length_s is not None and 0 < pause.length_s < _LONGEST_PAUSE_S:
            return max(1, round(pause.length_s * self.rate_hz))
        self.untimed_breaks += 1
        return 1  # The shortest gap there is, so that no filter runs across the break.

    @property
    def duration_s(self) -> float:
        ends = (self._stops + self._shifts)[self._stops > self._firsts]
        return float(ends.max(initial=0) / self.rate_hz)

    def times_of(self, indices: Ints) -> Floats:
        """Of stored samples, in seconds; NaN for filler."""
        runs = np.searchsorted(self._firsts, indices, "right") - 1
        is_real = (runs >= 0) & (indices < self._stops[runs])
        return np.where(is_real, (indices + self._shifts[runs]) / self.rate_hz, np.nan)

    def index_at(self, time_s: float) -> int:
        """The first stored sample at or after a time."""
        place = math.ceil(min(max(time_s, 0.0), self.duration_s) * self.rate_hz - 1e-6)
        run = int(np.searchsorted(self._firsts + self._shifts, place, "right")) - 1
        return int(min(place - self._shifts[run], self._stops[run]))

    def placed(self, markers: Sequence[Marker]) -> list[Marker]:
        """Markers that were timed by counting stored samples, at their true times."""
        indices = [marker.stamp_s * self.rate_hz + 0.25 for marker in markers]
        shifts_s = self._shifts[(np.searchsorted(self._firsts, indices, "right") - 1).clip(0)] / self.rate_hz
        return [Marker(m.stamp_s + float(s), m.text, m.duration_s) for m, s in zip(markers, shifts_s, strict=True)]


def pauses_between(starts: Sequence[tuple[int, float | None]], rate_hz: float, precision_s: float) -> list[Pause]:
    """From the first sample and the clock time of each segment. Segments that follow at once make no pause."""
    pauses = []
    for (before, before_s), (at, at_s) in pairwise(starts):
        length_s = None if before_s is None or at_s is None else at_s - before_s - (at - before) / rate_hz
        if length_s is None or abs(length_s) > precision_s:
            pauses.append(Pause(at, length_s))
    return pauses


def marked_pauses(markers: Iterable[Marker], rate_hz: float) -> list[Pause]:
    """Those that EEGLAB and MNE mark with annotations, which survive an export to any format."""
    pauses = []
    for marker in markers:
        at, text = math.ceil(marker.stamp_s * rate_hz - 0.25), marker.text.rpartition("/")[2].lower()
        if text == "bad_acq_skip" and marker.duration_s > 0:
            pauses.append(Pause(at, marker.duration_s, round(marker.duration_s * rate_hz)))
        elif text in ("boundary", "bad boundary"):
            pauses.append(Pause(at, marker.duration_s if marker.duration_s * rate_hz > 1.5 else None))
    return pauses
