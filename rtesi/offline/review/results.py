"""What an output folder holds, of any release, and even while it is being written."""

from bisect import bisect_right
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import msgspec

from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError
from rtesi.drawing.background_words import background_name
from rtesi.drawing.times import WallClock
from rtesi.drawing.words import describe_origin, pattern_abbreviation, pattern_name, seizure_cautions, side_and_lobe
from rtesi.messages.background import AbnormalBackground, BackgroundEvent
from rtesi.messages.base import Message, Place, Side
from rtesi.messages.bedside import Acknowledgement, Mark, MarkerAlarm
from rtesi.messages.patterns import Pattern, PatternEvent, PatternKind
from rtesi.messages.seizures import Seizure, SeizureEvent
from rtesi.messages.spikes import Spike
from rtesi.messages.status import Notice
from rtesi.messages.summary import SeizureMaps, Summary
from rtesi.messages.trends import blank_rows
from rtesi.outputs.bedside_log import BEDSIDE_DECODERS, bedside_words
from rtesi.outputs.folder import EVENTS_NAME, SUMMARY_NAME, SZCORE_NAME, read_summary
from rtesi.outputs.seizure_files import read_seizure
from rtesi.outputs.trend_file import TRENDS_NAME, read_trends

Kind = Literal["seizure", "pattern", "spike", "marker", "other", "background", "mark"]  # A mark is from the bedside.
# The lines of events.jsonl name no topic. The first of these that a line holds tells its kind.
# Quotes inside text are escaped, so no text can pass for one.
_DECODERS: dict[bytes, msgspec.json.Decoder[Message]] = {
    b'"type":"background_': msgspec.json.Decoder(BackgroundEvent),
    **BEDSIDE_DECODERS,
    b'"cluster":': msgspec.json.Decoder(Spike),
    b'"onset_s":': msgspec.json.Decoder(SeizureEvent),
    b'"stop_s":': msgspec.json.Decoder(PatternEvent),
    b'"text":': msgspec.json.Decoder(Notice),
}


@dataclass(frozen=True, slots=True)
class Event:
    """Something to jump to and to judge."""

    key: str  # The same each time that the folder is opened.
    kind: Kind
    start_s: float
    stop_s: float
    title: str
    detail: str = ""
    is_open: bool = False  # It had not ended by `stop_s`.
    origin: Place | None = None
    rhythms: tuple[tuple[float, float], ...] = ()  # A seizure's frequency in Hz at each time that it was reported.
    pattern: PatternKind | None = None
    side: Side | None = None  # The reader's, if they gave one.
    found: "Event | None" = None  # As this analysis found it, if the reader has judged it.

    def frequency_near(self, time_s: float) -> float | None:
        return min(self.rhythms, key=lambda rhythm: abs(rhythm[0] - time_s))[1] if self.rhythms else None


class Results:
    def __init__(self, folder: Path) -> None:
        self.folder, self.summary, self.rows = folder, Summary(), blank_rows(0)
        self.times = WallClock()
        self.spikes: list[Spike] = []
        self._markers: list[Event] = []
        self._marks: list[Event] = []
        self._seizures: dict[str, Seizure | SeizureEvent] = {}
        self._patterns: dict[str, Pattern | PatternEvent] = {}
        self._backgrounds: dict[str, AbnormalBackground | BackgroundEvent] = {}
        self._rhythms: dict[str, list[tuple[float, float]]] = {}
        self._keys: dict[tuple[str, str], str] = {}
        self._bad_from_s, self._bad = [-float("inf")], [frozenset[str]()]
        self._read_bytes, self._last_s = 0, 0.0
        self._footprint: list[tuple[int, int]] | None = None
        self.refresh()

    def refresh(self) -> bool:
        """Take in what has been written since, and say whether there was any."""
        paths = [self.folder / name for name in (SUMMARY_NAME, EVENTS_NAME, TRENDS_NAME)]
        footprint = [(path.stat().st_size, path.stat().st_mtime_ns) for path in paths if path.exists()]
        if footprint == self._footprint:
            return False
        if paths[0].exists():  # A live run writes its first one after a minute.
            self.summary = read_summary(self.folder)
        self.rows = read_trends(self.folder)
        self._read_events()
        for seizure in self.summary.seizures:
            if seizure.end_s is not None or seizure.id not in self._seizures:
                self._seizures[seizure.id] = seizure
        for pattern in self.summary.patterns:
            if pattern.id not in self._patterns or pattern.stop_s >= self._patterns[pattern.id].stop_s:
                self._patterns[pattern.id] = pattern
        for background in self.summary.abnormal_background:
            if background.id not in self._backgrounds or background.stop_s > self._backgrounds[background.id].stop_s:
                self._backgrounds[background.id] = background
        if self.summary.start_utc:
            self.times = WallClock.starting(self.summary.start_utc)
        self._footprint = footprint
        return True

    def _read_events(self) -> None:
        with suppress(FileNotFoundError), (self.folder / EVENTS_NAME).open("rb") as file:
            file.seek(self._read_bytes)
            for line in file:
                if not line.endswith(b"\n"):  # It is still being written.
                    break
                self._read_bytes += len(line)
                # Later releases may log kinds that this one does not know.
                with suppress(StopIteration, msgspec.DecodeError, UnicodeDecodeError):
                    self._take(next(decoder for key, decoder in _DECODERS.items() if key in line).decode(line))

    def _take(self, message: Message) -> None:
        if not isinstance(
            message, Notice | Mark | MarkerAlarm | Acknowledgement
        ):  # A marker may lie far past the last sample.
            self._last_s = max(self._last_s, message.time_s)
        if self.times.start is None and message.utc and message.time_s > 0:  # Release 0.1.0 stored no start.
            self.times = WallClock.of(message)
        match message:
            case Spike():
                self.spikes.append(message)
            case SeizureEvent():
                self._key("seizure", message.id, message.onset_s)
                self._seizures[message.id] = message
                self._rhythms.setdefault(message.id, []).append((message.time_s, message.frequency_hz))
            case PatternEvent():
                self._key("pattern", message.id, message.start_s)
                self._patterns[message.id] = message
            case BackgroundEvent():
                self._backgrounds[message.id] = message
            case Mark() | MarkerAlarm() | Acknowledgement():
                key = f"mark {len(self._marks)} at {message.time_s:.3f}"
                self._marks.append(Event(key, "mark", message.time_s, message.time_s, bedside_words(message)))
            case Notice(type="marker"):
                start_s, key = message.time_s, f"marker {len(self._markers)} at {message.time_s:.3f}"
                self._markers.append(Event(key, "marker", start_s, start_s + message.duration_s, message.text))
            case Notice(type="bad_channel" | "good_channel"):
                bad = self._bad[-1] - {message.text}
                self._bad.append(bad | {message.text} if message.type == "bad_channel" else bad)
                self._bad_from_s.append(message.time_s)

    def _key(self, kind: str, name: str, start_s: float) -> str:
        """With the start as it was first given, so that it names no other event after a new analysis."""
        return self._keys.setdefault((kind, name), f"{kind} {name} at {start_s:.1f}")

    @property
    def has_ended(self) -> bool:
        return (self.folder / SZCORE_NAME).exists()

    @property
    def analysed_s(self) -> float:
        """As far as the samples go. The summary of a live run may be a minute behind its trends and events."""
        trends_s = float(self.rows["start_s"][-1] + self.rows["duration_s"][-1]) if len(self.rows) else 0.0
        seen_s = max(trends_s, self._last_s)
        return seen_s if seen_s > self.summary.duration_s + 1 else self.summary.duration_s

    @property
    def duration_s(self) -> float:
        """With a stall that lasted until the stop."""
        return max([self.analysed_s, *(stretch.stop_s for stretch in self.summary.unmonitored[-1:])])

    @property
    def patterns(self) -> list[Pattern | PatternEvent]:
        return list(self._patterns.values())

    def bad_channels(self, time_s: float) -> frozenset[str]:
        return self._bad[bisect_right(self._bad_from_s, time_s) - 1]

    def record_of(self, event: Event) -> Seizure | None:
        """If it is a seizure that the summary has."""
        key = (event.found or event).key
        return next((s for s in self.summary.seizures if self._keys.get(("seizure", s.id)) == key), None)

    def latest_of(self, event: Event) -> Seizure | SeizureEvent | Pattern | PatternEvent | None:
        """The last word on a seizure or a pattern, which in a running folder may not be in the summary yet."""
        found = event.found or event
        held = self._seizures if found.kind == "seizure" else self._patterns
        return next((each for name, each in held.items() if self._keys.get((found.kind, name)) == found.key), None)

    def course_of(self, event: Event) -> Floats | None:
        """A seizure's rhythm at each time, as it was stored when the seizure ended."""
        return maps.course if (maps := self.maps_of(event)) else None

    def maps_of(self, event: Event) -> SeizureMaps | None:
        if (record := self.record_of(event)) is not None:
            with suppress(InputError):
                return read_seizure(self.folder, 1 + self.summary.seizures.index(record))
        return None

    def events(self) -> list[Event]:
        """All but the spikes, which can be very many."""
        events = self._markers + self._marks
        for each in self._backgrounds.values():
            is_open = isinstance(each, BackgroundEvent) and each.type == "background_start"
            key, span_s = self._key("background", each.id, each.start_s), (each.start_s, each.stop_s)
            span_s = (each.start_s, max(each.stop_s, self.analysed_s)) if is_open else span_s
            events.append(Event(key, "background", *span_s, background_name(each).capitalize(), is_open=is_open))
        for seizure in self._seizures.values():
            detail = "; ".join([describe_origin(seizure.origin), *seizure_cautions(seizure, self.times)])
            span_s = seizure.onset_s, self.analysed_s if seizure.end_s is None else seizure.end_s
            key, title = self._key("seizure", seizure.id, seizure.onset_s), f"Seizure, {side_and_lobe(seizure.origin)}"
            rhythms = tuple(self._rhythms.get(seizure.id, [(seizure.detected_s, seizure.frequency_hz)]))
            events.append(Event(key, "seizure", *span_s, title, detail, seizure.end_s is None, seizure.origin, rhythms))
        for pattern in self._patterns.values():
            title = f"{pattern_abbreviation(pattern.kind, pattern.side)}, {pattern.frequency_hz:.1f} Hz"
            detail = f"{pattern_name(pattern.kind, pattern.side)}, strongest {pattern.place.lobe}"
            key = self._key("pattern", pattern.id, pattern.start_s)
            events.append(
                Event(
                    key,
                    "pattern",
                    pattern.start_s,
                    pattern.stop_s,
                    title,
                    detail,
                    origin=pattern.place,
                    pattern=pattern.kind,
                )
            )
        return events


def spike_event(spike: Spike) -> Event:
    title, detail = (
        f"Spike, {spike.place.side} {spike.place.lobe}",
        f"{spike.amplitude_uv:.0f} µV, cluster {spike.cluster}",
    )
    return Event(f"spike at {spike.time_s:.3f}", "spike", spike.time_s, spike.time_s, title, detail)
