"""Deleting old raw EEG, but never the minutes around a seizure or a marked event."""

from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from pathlib import Path

from rtesi.messages.base import Message
from rtesi.messages.bedside import Mark, MarkerAlarm
from rtesi.messages.seizures import SeizureEvent

AROUND_SEIZURE_S = 600.0
_TRACED_BACK_S = 120.0  # An onset is never placed earlier than this before its alarm.
_SUFFIXES = (".vhdr", ".vmrk", ".eeg", ".stamps", ".markers")  # The header first, so that no reader finds half a part.


@dataclass
class Part:
    """One set of the recording's files, and the stamps of its first and last samples."""

    stem: Path
    start_s: float
    stop_s: float


class Retention:
    """It knows only the files that this run wrote, and so can delete no others."""

    def __init__(self, keep_days: float) -> None:
        self._keep_s = max(86400 * keep_days, AROUND_SEIZURE_S + _TRACED_BACK_S)
        self._parts: deque[Part] = deque()
        self._expired: list[Part] = []  # Not yet deleted, as Windows deletes no file that a program has open.
        self._seizures: dict[str, tuple[float, float]] = {}

    def add(self, part: Part) -> None:
        self._parts.append(part)

    def protect(self, news: Message) -> None:
        assert news.lsl_time is not None
        start_s, stop_s = news.lsl_time - AROUND_SEIZURE_S, news.lsl_time + AROUND_SEIZURE_S
        if isinstance(news, SeizureEvent):
            self._seizures[news.id] = (start_s - (news.time_s - news.onset_s), stop_s if news.type == "end" else inf)
        elif isinstance(news, MarkerAlarm) or (isinstance(news, Mark) and news.kind == "event"):
            self._seizures[f"{news.topic} {news.id}"] = (start_s, stop_s)

    def prune(self, analysed_s: float) -> None:
        """Age counts from the last sample that was searched for seizures. The file being written always stays."""
        while len(self._parts) > 1 and (part := self._parts[0]).stop_s < analysed_s - self._keep_s:
            self._seizures = {key: span for key, span in self._seizures.items() if span[1] >= part.start_s}
            if not any(start_s <= part.stop_s for start_s, _ in self._seizures.values()):
                self._expired.append(part)
            self._parts.popleft()
        for part in list(self._expired):
            with suppress(OSError):
                for suffix in _SUFFIXES:
                    part.stem.with_suffix(suffix).unlink(missing_ok=True)
                self._expired.remove(part)
