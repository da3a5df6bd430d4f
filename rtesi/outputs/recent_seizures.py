"""Keeping seizures for viewers that were away, across outages and restarts: the bed's half, and the viewer's."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from msgspec import structs

from rtesi.messages.base import Message
from rtesi.messages.seizures import RecentSeizures, SeizureEvent
from rtesi.messages.status import Status

_RETAINED = 10
_INHERITED_FOR = timedelta(hours=1)  # Any longer, and the bed may well have another patient.
_REMEMBERED = 100


def interrupted(news: SeizureEvent) -> SeizureEvent:
    """The end of a seizure whose run is gone."""
    return structs.replace(news, type="end", end_s=news.time_s, interrupted=True)


def _is_recent(news: SeizureEvent) -> bool:
    try:
        return datetime.now(UTC) - datetime.fromisoformat(news.utc or "") < _INHERITED_FOR
    except (ValueError, TypeError):
        return False


class SeizureList:
    """What a bed retains on the broker."""

    def __init__(self) -> None:
        self._inherited: list[SeizureEvent] = []
        self._own: dict[str, SeizureEvent] = {}

    def note(self, news: SeizureEvent) -> None:
        self._own[news.id] = news
        if len(self._own) > _RETAINED:
            del self._own[next(iter(self._own))]

    def inherit(self, earlier: RecentSeizures) -> list[SeizureEvent]:
        """Take over the list of the run before. Returns the ends of those that it left open."""
        self._inherited = [news if news.type == "end" else interrupted(news) for news in earlier.seizures]
        return [interrupted(news) for news in earlier.seizures if news.type != "end"]

    def forget_old(self) -> bool:
        """Whether the list has changed."""
        count, self._inherited = len(self._inherited), [news for news in self._inherited if _is_recent(news)]
        return len(self._inherited) < count

    def message(self, now: Message) -> RecentSeizures:
        seizures = [*self._inherited, *self._own.values()][-_RETAINED:]
        return RecentSeizures(time_s=now.time_s, lsl_time=now.lsl_time, utc=now.utc, seizures=seizures)


class SeizureFollower:
    """Turns all that a viewer hears of one bed into seizure events, each seizure with its onset and its end."""

    def __init__(self) -> None:
        self._known: dict[str, SeizureEvent] = {}
        self._run_id = ""

    def take(self, message: Message) -> Iterator[Message]:
        match message:
            case SeizureEvent():
                yield from self._tell(message)
            case RecentSeizures():
                told = [each for news in message.seizures for each in self._tell(news)]
                yield from told
                if told and told[-1].id != (latest := message.seizures[-1]).id:
                    yield self._known.get(latest.id, latest)  # An older one must not take its place in the banner.
            case Status():
                if message.run_id and message.run_id != self._run_id:
                    yield from self._close_earlier_run(message)
                if message.seizure is not None:
                    yield from self._tell(message.seizure)
                yield message
            case _:
                yield message

    def _close_earlier_run(self, status: Status) -> Iterator[SeizureEvent]:
        """For when the broker went with the run, and took its list along."""
        was_watching, self._run_id = bool(self._run_id), status.run_id
        current_id = status.seizure.id if status.seizure else None
        for news in list(self._known.values()):
            if was_watching and news.id != current_id:
                yield from self._tell(interrupted(news))

    def _tell(self, news: SeizureEvent) -> Iterator[SeizureEvent]:
        known = self._known.get(news.id)
        if known is not None and (known.type == "end" or (news.time_s <= known.time_s and news.type != "end")):
            return
        if known is None and news.type != "onset":
            yield structs.replace(news.at(news.detected_s), type="onset", end_s=None, interrupted=False)
        self._known[news.id] = news
        if len(self._known) > _REMEMBERED:
            del self._known[next(iter(self._known))]
        yield news
