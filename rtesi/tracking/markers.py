"""Markers that raise an alarm."""

import numpy as np

from rtesi.core.markers import WantedMarkers
from rtesi.messages.base import Message
from rtesi.messages.bedside import MarkerAlarm

_ONE_PRESS_S = 5.0


class MarkerAlarms:
    """A button that bounces, or is pressed again within 5 s of its alarm, raises no other."""

    def __init__(self, texts: list[str]) -> None:
        self.id_prefix = ""  # Live, the status's `run_id`, by which a viewer tells an earlier run's alarm.
        self._wanted = WantedMarkers(texts)
        self._raised_s: dict[str, float] = {}
        self._count = 0

    def raised_by(self, text: str, time_s: float) -> list[Message]:
        marker = self._wanted.name_of(text)
        if marker is None or abs(time_s - self._raised_s.get(marker, np.inf)) < _ONE_PRESS_S:
            return []
        self._raised_s[marker], self._count = time_s, self._count + 1
        return [MarkerAlarm(time_s=time_s, id=f"{self.id_prefix}m{self._count}", marker=marker)]
