"""What every reader gives."""

from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import cached_property
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError
from rtesi.core.markers import parts_of, respelt
from rtesi.core.signals import Chunk, Marker, Source
from rtesi.inputs.formats.timeline import Pause, Timeline, marked_pauses

PIECE_VALUES = 1 << 20  # How much is read at a time.
_STAMP = attrgetter("stamp_s")


class Recording(ABC):
    """A file that is read in pieces, so that its length costs no memory.

    Times are seconds from the first sample, pauses included. A reader gives `_samples`, and perhaps `_pauses` and
    `_stored_markers`; those two are not asked for until samples are.
    """

    source: Source
    sample_count: int  # Stored samples; an estimate for a table that has not been read yet.

    def __init__(self) -> None:
        self.warnings: list[str] = []  # Reading may add more.
        self.settings: dict[str, Any] = {}  # Those of the live run, in a recording that rtesi made.
        self.model_id = ""
        self.start: datetime | None = None  # Of the first sample, with no time zone if the header has none.
        self.sidecar_markers: list[Marker] = []  # From a BIDS table, timed by counting stored samples.

    @abstractmethod
    def _samples(self, start: int, stop: int) -> Floats:
        """Stored samples by their index, (samples, columns). Fewer than asked for means that the file ends there."""

    def _stored_markers(self) -> list[Marker]:
        """Timed by counting stored samples."""
        return []

    def _pauses(self) -> list[Pause]:
        return marked_pauses(self._stored_markers(), self.source.rate_hz)

    def _placed_markers(self) -> list[Marker]:
        return self.timeline.placed(self._stored_markers())

    @property
    def start_utc(self) -> str | None:
        """The first sample's date and time in ISO 8601. It has no zone if the header has none: that is wall time."""
        if self.start is None:
            return None
        return (self.start.astimezone(UTC) if self.start.tzinfo else self.start).isoformat()

    @cached_property
    def timeline(self) -> Timeline:
        pauses = self._pauses()
        timeline = Timeline(self.sample_count, self.source.rate_hz, pauses)
        if timeline.untimed_breaks:
            self.warnings.append(
                f"{self.source.name} marks breaks with no usable length ({timeline.untimed_breaks} in all). Each is "
                "a gap of one sample here, so later times are not clock times."
            )
        return timeline

    @property
    def duration_s(self) -> float:
        return self.timeline.duration_s

    @cached_property
    def markers(self) -> list[Marker]:
        """All of them, in order of time."""
        own = [marker for marker in self._placed_markers() if np.isfinite(marker.stamp_s)]
        listed, rate_hz = self.timeline.placed(self.sidecar_markers), self.source.rate_hz
        # A table often repeats the file's own markers.
        repeated = {(round(marker.stamp_s * rate_hz), text) for marker in listed for text in parts_of(marker.text)}
        own = [marker for marker in own if (round(marker.stamp_s * rate_hz), respelt(marker.text)) not in repeated]
        return sorted(own + listed, key=_STAMP)

    def read(self, start_s: float, stop_s: float) -> Chunk:
        """The samples and markers from `start_s` up to `stop_s`. A gap has no samples, so there may be none."""
        start, stop = self.timeline.index_at(start_s), self.timeline.index_at(stop_s)
        return self._chunk(start, self._samples(start, stop) if stop > start else None, start_s, stop_s)

    def chunks(self) -> Iterator[Chunk]:
        timeline, from_s = self.timeline, -np.inf
        for start in range(0, self.sample_count, self.piece_samples):
            stop = min(start + self.piece_samples, self.sample_count)
            samples = self._samples(start, stop)
            until_s = timeline.times_of(np.array([stop]))[0] if stop < self.sample_count else np.inf
            until_s = from_s if np.isnan(until_s) else until_s
            if len((chunk := self._chunk(start, samples, from_s, until_s)).stamps_s):
                yield chunk
                from_s = until_s
            if len(samples) < stop - start:
                self.note_cut_off(start + len(samples))
                return

    def _chunk(self, start: int, samples: Floats | None, from_s: float, until_s: float) -> Chunk:
        samples = np.zeros((0, len(self.source.labels))) if samples is None else samples
        times_s = self.timeline.times_of(start + np.arange(len(samples)))
        if (is_filler := np.isnan(times_s)).any():
            samples, times_s = samples[~is_filler], times_s[~is_filler]
        first, last = (bisect_left(self.markers, time_s, key=_STAMP) for time_s in (from_s, until_s))
        return Chunk(samples, times_s, tuple(self.markers[first:last]))

    @property
    def piece_samples(self) -> int:
        return max(1, PIECE_VALUES // max(1, len(self.source.labels)))

    def note_cut_off(self, samples: int) -> None:
        duration_s = samples / self.source.rate_hz
        self.warnings.append(f"{self.source.name} is cut off or damaged. The first {duration_s:.1f} s were read.")


def beside(path: Path, *suffixes: str) -> Path | None:
    """The file of the same stem with the first of these suffixes that exists, in small letters or capitals."""
    spellings = (path.with_suffix(spelt) for suffix in suffixes for spelt in (suffix, suffix.upper()))
    return next((other for other in spellings if other.is_file()), None)


def wrong_label_count(name: object, labels: int, columns: int) -> InputError:
    return InputError(
        f"{name} has {labels} labels for {columns} columns of samples, so no one can say which is which. "
        "Give each column one label."
    )
