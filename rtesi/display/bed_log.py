"""A bed's list of events, which may be heard twice, late, or out of order. No Qt here."""

from collections.abc import Callable
from dataclasses import dataclass

from msgspec import structs

from rtesi.drawing.words import describe_event, describe_final_spread, describe_status_epilepticus
from rtesi.messages.base import Message
from rtesi.messages.bedside import MarkerAlarm
from rtesi.messages.patterns import PatternEvent
from rtesi.messages.seizures import SeizureEvent

_KEPT_LINES = 300


@dataclass(frozen=True)
class _Line:
    utc: str
    text: str
    alarm: SeizureEvent | MarkerAlarm | None


class BedLog:
    def __init__(self) -> None:
        self._lines: dict[object, _Line] = {}

    def add(self, event: Message, text: str = "", key: object = None) -> None:
        """Of the lines with one `key`, the first stays."""
        text = text or describe_event(event)
        key = event.id if isinstance(event, PatternEvent) and event.type != "pattern_end" else key
        alarm = event if isinstance(event, SeizureEvent | MarkerAlarm) else None
        utc = event.utc or next((line.utc for line in reversed(self._lines.values())), "")
        self._lines.setdefault(key or (event.time_s, text), _Line(utc, text, alarm))
        if len(self._lines) > _KEPT_LINES:
            del self._lines[min(self._lines, key=lambda each: self._lines[each].utc)]

    def add_seizure(self, event: SeizureEvent, known: SeizureEvent | None, spread_words: str) -> None:
        """`known` is the seizure event before it."""
        if event.type == "end":
            if spread_words:
                self.add(event, describe_final_spread(event, spread_words), (event.id, "spread"))
            self.add(event, key=(event.id, "end"))
        elif known is None or known.id != event.id:
            onset = event if event.type == "onset" else structs.replace(event.at(event.detected_s), type="onset")
            self.add(onset, key=(event.id, "onset"))
        elif (known.origin.side, known.origin.lobe) != (event.origin.side, event.origin.lobe):
            self.add(structs.replace(event, type="update"))
        if event.status_epilepticus_s is not None:
            self.add(event.at(event.status_epilepticus_s), describe_status_epilepticus(event), (event.id, "status"))

    def lines(self, is_earlier: Callable[[SeizureEvent | MarkerAlarm], bool]) -> list[str]:
        """Oldest first."""
        return [
            line.text.replace("  ", "  Earlier run: ", 1) if line.alarm and is_earlier(line.alarm) else line.text
            for line in sorted(self._lines.values(), key=lambda line: line.utc)
        ]
