"""Keeping alarms for viewers that were away, across outages and restarts: the bed's half, and the viewer's."""

from collections import deque
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from msgspec import structs

from rtesi.messages.base import Message
from rtesi.messages.bedside import UNSEEN, Acknowledgement, MarkerAlarm
from rtesi.messages.seizures import RecentSeizures, SeizureEvent
from rtesi.messages.status import Status

AlarmNews = SeizureEvent | MarkerAlarm | Acknowledgement
_RETAINED = 10
_RETAINED_ACKNOWLEDGEMENTS = 50
_INHERITED_FOR = timedelta(hours=1)  # Any longer, and the bed may well have another patient.
_REMEMBERED = 100


def interrupted(news: SeizureEvent) -> SeizureEvent:
    """The end of a seizure whose run is gone."""
    return structs.replace(news, type="end", end_s=news.time_s, interrupted=True)


def _is_recent(news: Message) -> bool:
    try:
        return datetime.now(UTC) - datetime.fromisoformat(news.utc or "") < _INHERITED_FOR
    except (ValueError, TypeError):
        return False


def _key(news: AlarmNews) -> tuple[str, str]:
    return news.topic, news.alarm if isinstance(news, Acknowledgement) else news.id


class SeizureList:
    """What a bed retains on the broker: its seizures, its alarm markers, and which of them were acknowledged."""

    def __init__(self) -> None:
        self._inherited: list[AlarmNews] = []
        self._own: dict[tuple[str, str], AlarmNews] = {}

    def note(self, news: AlarmNews) -> None:
        if _key(news)[1] != UNSEEN:
            self._own[_key(news)] = news
        alike = [key for key in self._own if key[0] == news.topic]
        if len(alike) > (_RETAINED_ACKNOWLEDGEMENTS if isinstance(news, Acknowledgement) else _RETAINED):
            del self._own[alike[0]]

    def inherit(self, earlier: RecentSeizures) -> list[SeizureEvent]:
        """Take over the list of the run before. Returns the ends of those that it left open."""
        seizures = [news if news.type == "end" else interrupted(news) for news in earlier.seizures]
        self._inherited = [*seizures, *earlier.alarms, *earlier.acknowledgements]
        return [interrupted(news) for news in earlier.seizures if news.type != "end"]

    def forget_old(self) -> bool:
        """Whether the list has changed."""
        count, self._inherited = len(self._inherited), [news for news in self._inherited if _is_recent(news)]
        return len(self._inherited) < count

    def message(self, now: Message) -> RecentSeizures:
        kept = [*self._inherited, *self._own.values()]
        return RecentSeizures(
            time_s=now.time_s,
            lsl_time=now.lsl_time,
            utc=now.utc,
            seizures=[news for news in kept if isinstance(news, SeizureEvent)][-_RETAINED:],
            alarms=[news for news in kept if isinstance(news, MarkerAlarm)][-_RETAINED:],
            acknowledgements=[news for news in kept if isinstance(news, Acknowledgement)][-_RETAINED_ACKNOWLEDGEMENTS:],
        )


class SeizureFollower:
    """Turns all that a viewer hears of one bed into seizure events, each seizure with its onset and its end."""

    def __init__(self) -> None:
        self._known: dict[str, SeizureEvent] = {}
        self._told: deque[tuple[str, str]] = deque(maxlen=_REMEMBERED)
        self._run_id = ""

    def take(self, message: Message) -> Iterator[Message]:
        match message:
            case SeizureEvent():
                yield from self._tell(message)
            case MarkerAlarm() | Acknowledgement():
                yield from self._tell_once(message)
            case RecentSeizures():
                told = [each for news in message.seizures for each in self._tell(news)]
                yield from told
                if told and told[-1].id != (latest := message.seizures[-1]).id:
                    yield self._known.get(latest.id, latest)  # An older one must not take its place in the banner.
                yield from (each for news in message.alarms for each in self._tell_once(news))
                yield from (each for news in message.acknowledgements for each in self._tell_once(news))
            case Status(state="offline", utc=None) if self._run_id and message.run_id not in ("", self._run_id):
                pass  # The last will of an earlier run, whose connection the broker has only now given up.
            case Status():
                if message.run_id and message.run_id != self._run_id:
                    yield from self._close_earlier_run(message)
                if message.seizure is not None:
                    yield from self._tell(message.seizure)
                yield message
            case _:
                yield message

    def _tell_once(self, news: MarkerAlarm | Acknowledgement) -> Iterator[Message]:
        if (key := _key(news)) not in self._told or key[1] == UNSEEN:
            self._told.append(key)
            yield news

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
