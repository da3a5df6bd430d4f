"""Times and durations as people read them. Each has one spelling, so that no two places can disagree."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Self

from rtesi.messages.base import Message

_LONGEST_S = 1e9
_NEARLY_S = 0.05  # An onset at 69.996 s is printed as 70.0 s elsewhere, so it must not read 1:09.
_TICK_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200, 86_400)


def _bounded(time_s: float) -> float:
    return min(time_s, _LONGEST_S) if time_s > 0 else 0.0


def clock(time_s: float) -> str:
    """Time since the first sample."""
    minutes, seconds = divmod(int(_bounded(time_s) + _NEARLY_S), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{seconds:02d}" if minutes >= 60 else f"{minutes}:{seconds:02d}"


def duration(duration_s: float) -> str:
    minutes, seconds = divmod(round(_bounded(duration_s)), 60)
    if minutes >= 60:
        return f"{minutes // 60} h" + f" {minutes % 60} min" * bool(minutes % 60)
    return f"{minutes} min" + f" {seconds} s" * bool(seconds) if minutes else f"{seconds} s"


@dataclass(frozen=True)
class WallClock:
    """The time of day where the start is known, and otherwise the time since the first sample.

    A start with a time zone is shown in this machine's. One with none, as most headers give it, is shown as it is.
    """

    start: datetime | None = None

    @classmethod
    def starting(cls, start_utc: str | None, elapsed_s: float = 0.0) -> Self:
        """From an ISO 8601 time, `elapsed_s` after the first sample. What is no such time leaves the start unknown."""
        try:
            start = datetime.fromisoformat(start_utc or "") - timedelta(seconds=elapsed_s)
        except (ValueError, OverflowError):
            return cls()
        return cls(start if 1900 < start.year < 9000 else None)

    @classmethod
    def of(cls, message: Message) -> Self:
        return cls.starting(message.utc, message.time_s)

    def moment(self, time_s: float) -> datetime | None:
        if self.start is None:
            return None
        moment = self.start + timedelta(seconds=max(-_LONGEST_S, min(_LONGEST_S, time_s)))
        return moment.astimezone() if moment.tzinfo else moment

    def at(self, time_s: float) -> str:
        moment = self.moment(time_s + _NEARLY_S)
        return f"{moment:%H:%M:%S}" if moment else clock(time_s)

    def in_full(self, time_s: float) -> str:
        moment = self.moment(time_s + _NEARLY_S)
        return f"{moment:%Y-%m-%d %H:%M:%S}" if moment else clock(time_s)

    @property
    def meaning(self) -> str:
        return "Time of day" if self.start else "From the start"

    def ticks(self, start_s: float, stop_s: float, most: float) -> list[tuple[float, str]]:
        """Round times from the first sample on, and their labels. Midnight is given as its date."""
        wanted_s = (stop_s - start_s) / max(1, most)
        step_s = next((step for step in _TICK_STEPS_S if step >= wanted_s), math.ceil(wanted_s / 86_400) * 86_400)
        first = self.moment(start_s)
        offset_s = 0.0
        if first is not None:
            offset_s = (first - first.replace(hour=0, minute=0, second=0, microsecond=0)).total_seconds() - start_s
        steps = range(math.ceil((max(start_s, 0) + offset_s) / step_s), math.floor((stop_s + offset_s) / step_s) + 1)
        return [(time_s := step * step_s - offset_s, self._label(time_s + 1e-3, step_s)) for step in steps]

    def _label(self, time_s: float, step_s: int) -> str:
        moment = self.moment(time_s)
        if moment is None or step_s < 60:
            return self.at(time_s)
        return (
            f"{moment.day} {moment:%b}" if step_s >= 86_400 or moment.hour == moment.minute == 0 else f"{moment:%H:%M}"
        )
