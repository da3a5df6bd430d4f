"""Markers that raise an alarm."""

import numpy as np

from rtesi.core.markers import TriggerLine, WantedMarkers
from rtesi.core.signals import Source
from rtesi.messages.base import Message
from rtesi.messages.bedside import MarkerAlarm
from rtesi.tracking.view import Arrival

_ONE_PRESS_S = 5.0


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
        steps = self._line.steps(arrival.raw, arrival.times_s) if self.needs_every_block else ()
        return [alarm for step in steps for alarm in self.raised_by(*step)]
