"""Which markers a setting names, those on a trigger channel, and those that raise an alarm."""

import re
from collections.abc import Iterable

import numpy as np

from rtesi.core.signals import Source
from rtesi.messages.base import Message
from rtesi.messages.bedside import MarkerAlarm
from rtesi.tracking.view import Arrival

_TRIGGER_LINES = ("STI101", "STI014", "STATUS", "UPPT001", "TRIGGER")  # Those that sum a system's other lines.
_CODE_BITS = 0xFFFF  # BioSemi keeps its own state above them.
_ONE_PRESS_S = 5.0


def _plain(text: str) -> str:
    return " ".join(text.split())


class WantedMarkers:
    def __init__(self, texts: Iterable[str]) -> None:
        self._texts = {_plain(text): text for text in texts}

    def name_of(self, text: str) -> str | None:
        """As the setting spells it. BrainVision's "Stimulus/S  1" also answers to "S 1"."""
        return self._texts.get(_plain(text)) or self._texts.get(_plain(text.rpartition("/")[2]))


class TriggerLine:
    """A step up on a trigger channel is a marker, whose text is the new value."""

    def __init__(self, source: Source) -> None:
        labels = [re.sub(r"\s", "", label).upper() for label in source.labels]
        typed = [column for column, kind in enumerate(source.types) if kind.lower() in ("stim", "trigger", "trig")]
        self.column = next(iter([labels.index(name) for name in _TRIGGER_LINES if name in labels] + typed), None)
        self._level = np.nan

    def steps(self, arrival: Arrival) -> list[tuple[str, float]]:
        """Each one's text and time."""
        if self.column is None:
            return []
        values = np.nan_to_num(arrival.raw[:, self.column], posinf=0, neginf=0)
        levels = np.r_[self._level, values.round() % (_CODE_BITS + 1)]
        self._level = levels[-1]
        return [(f"{levels[at + 1]:.0f}", arrival.times_s.item(at)) for at in np.flatnonzero(levels[1:] > levels[:-1])]


class MarkerAlarms:
    """A button that bounces, or is pressed again within 5 s of its alarm, raises no other."""

    def __init__(self, source: Source, texts: list[str]) -> None:
        self.id_prefix = ""  # Live, the status's `run_id`, by which a viewer tells an earlier run's alarm.
        self._wanted, self._line = WantedMarkers(texts), TriggerLine(source)
        self.needs_every_block = self._line.column is not None and any(text.strip().isdigit() for text in texts)
        self._raised_s: dict[str, float] = {}
        self._count = 0

    def raised_by(self, text: str, time_s: float) -> list[Message]:
        marker = self._wanted.name_of(text)
        if marker is None or abs(time_s - self._raised_s.get(marker, np.inf)) < _ONE_PRESS_S:
            return []
        self._raised_s[marker], self._count = time_s, self._count + 1
        return [MarkerAlarm(time_s=time_s, id=f"{self.id_prefix}m{self._count}", marker=marker)]

    def on_the_line(self, arrival: Arrival) -> list[Message]:
        steps = self._line.steps(arrival) if self.needs_every_block else ()
        return [alarm for step in steps for alarm in self.raised_by(*step)]
