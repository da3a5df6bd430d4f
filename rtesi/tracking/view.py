"""The read-only view of the recent signal that trackers are given."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import msgspec
import numpy as np

from rtesi.core.arrays import Complexes, Floats
from rtesi.core.history import History, Lookahead
from rtesi.core.signals import Marker
from rtesi.messages.base import Message
from rtesi.sensors.space import SensorSpace
from rtesi.tracking.episode import Episode
from rtesi.tracking.imaging import Imaging

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Referencing:
    """How stored channels become volts and sources. It is replaced whole when anything in it changes."""

    sensors: SensorSpace  # Unlike `imaging.sensors`, with no eye pattern projected out.
    to_electrodes: Floats  # From stored channel values to referenced volts on the good electrodes.
    to_all_electrodes: Floats  # The same with loud electrodes kept, to show to a person.
    imaging: Imaging
    can_see: bool  # Enough electrodes are good to map the input, whatever it is.

    @cached_property
    def to_regions(self) -> Floats:
        """From stored channel values to source activity. NaN while too few electrodes are good."""
        if not self.can_see:
            return np.full((len(self.to_electrodes), len(self.imaging.model.cortex.region_names)), np.nan, np.float32)
        return (self.to_electrodes @ self.imaging.chosen.regions.kernel).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Arrival:
    """The newest block, at the input's own rate."""

    number: int
    raw: Floats  # (samples, all columns)
    clean: Floats  # (samples, channels), filtered but in the stored unit.
    stamps_s: Floats
    times_s: Floats
    markers: Sequence[Marker]  # Those that fell due in it.


_NOTHING = Arrival(0, np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0), np.zeros(0), ())


@dataclass(frozen=True, eq=False)
class Batch:
    """The present window and up to `most - 1` later ones. Only `SignalView.ahead` gives one."""

    _history: History
    most: int

    def windows(self, count: int, period_s: float, matrix: Floats | None = None) -> Floats:
        return self._history.windows(count, period_s, self.most, matrix)

    def span(self, count: int, period_s: float, at_most: int) -> Floats:
        return self._history.span(count, period_s, min(self.most, at_most))

    def spectra(self, to_electrodes: Floats) -> Complexes:
        return self._history.spectra(to_electrodes)[: self.most]


class SignalView(msgspec.Struct, frozen=True, eq=False):
    """The present: valid for one block, about a tenth of a second. A tracker copies whatever it keeps for longer.

    Users' trackers rely on the names that docs/python.md lists. The rest may change.
    """

    _history: History
    _referencing: Referencing
    sensors: SensorSpace  # These five are copied from it.
    to_electrodes: Floats
    to_all_electrodes: Floats
    imaging: Imaging
    can_see: bool
    sections: Floats  # Of the cleaning filters.
    electrodes: tuple[str, ...]
    region_names: tuple[str, ...]
    rate_hz: float
    mains_hz: float | None
    blocks: int
    samples: int  # Since the start, lost ones not counted.
    fresh: int  # Samples since the trackers last ran.
    time_s: float  # Of the newest sample.
    unbroken_s: float  # Since the start or the last gap too long to ride over.
    steady_s: float  # Since the last gap or change of good electrodes.
    eeg_s: float  # For how long the input has been EEG on enough electrodes, with no long gap. 0 if it is not now.
    is_in_doubt: bool  # The last seconds did not look like EEG, though it is too soon to say that they are not.
    monitored_s: float
    artifacts: tuple[str, ...]
    shedding: bool  # The lane is behind, so work that only feeds a display should be skipped.
    arrival: Arrival = _NOTHING  # Empty outside `update`.
    lacks_field: bool = False  # It is no EEG, but only for want of a field, which a silent brain lacks too.
    # What the lane and the earlier trackers found.
    found: tuple[Message, ...] = ()  # In this block.
    episode: Episode | None = None
    is_background: bool = True  # No seizure is under way or starting, so this moment may be learnt from.
    is_watched: bool = False  # The seizure detector is running.
    recruited: tuple[str, ...] = ()  # The regions that the seizure under way has reached, in order.
    fast_since_s: float | None = None  # Since when discharges have been faster than 2.5 Hz, if that is 10 s or more.
    discharge_fields: tuple[Floats, ...] = ()  # Unit fields of the periodic or spike-and-wave patterns being seen.
    flat_share: float = np.nan  # Of the last 2 s, at the end of each: how much was suppressed.

    @property
    def to_regions(self) -> Floats:
        return self._referencing.to_regions

    @property
    def events(self) -> tuple[Message, ...]:
        """Unlike the frames in `found`, these are the same live and in a file."""
        return tuple(message for message in self.found if message.is_event)

    def every(self, period_s: float, offset_blocks: int = 0) -> bool:
        """True once in each period, which is rounded to whole blocks."""
        return self._history.every(period_s, offset_blocks)

    def samples_in(self, duration_s: float) -> int:
        return round(duration_s * self.rate_hz)

    def stored(self, count: int | None = None) -> Floats:
        """Up to `count` of the newest (samples, channels), filtered but in the stored unit and reference."""
        return self._history.stored(count)

    def eeg(self, duration_s: float, ending_ago_s: float = 0.0) -> Floats:
        """(samples, electrodes) in volts, referenced over the electrodes that are good now."""
        skipped = self.samples_in(ending_ago_s)
        stored = self.stored(self.samples_in(duration_s) + skipped)
        return stored[: max(0, len(stored) - skipped)] @ self.to_electrodes

    def regions(self, duration_s: float) -> Floats:
        """(samples, regions) of source activity, by the present operator. NaN while too few electrodes are good."""
        return self.stored(self.samples_in(duration_s)) @ self.to_regions

    def spectrum(self) -> Complexes:
        """(bins, electrodes) of the last SPECTRUM_S of `eeg`, shared by all."""
        return self._history.spectra(self.to_electrodes)[0]

    def ahead(self, kept: Lookahead[T], work: Callable[[Batch], Iterable[T]]) -> T:
        """The present window's result. In a file `work` gives later windows' too, which wait in `kept`."""
        return kept.take(self.blocks, self.to_electrodes, lambda most: work(Batch(self._history, most)))

    def times_s(self, duration_s: float) -> Floats:
        return self._history.times_s(self.samples_in(duration_s))

    def ago_s(self, time_s: float) -> float:
        """How much signal has come since a moment, which is less than the time elapsed if there were gaps."""
        times_s = self._history.times_s()
        return (len(times_s) - int(np.searchsorted(times_s, time_s))) / self.rate_hz
