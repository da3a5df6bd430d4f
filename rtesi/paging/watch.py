"""From what the beds say, and from their silence, to the alarms in the ledger."""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime

from msgspec import structs

from rtesi.core.errors import InputError
from rtesi.drawing.background_words import background_name
from rtesi.drawing.words import describe_event, describe_status_epilepticus, side_and_lobe
from rtesi.messages.background import ALARMING_BACKGROUNDS, BackgroundEvent
from rtesi.messages.base import Message
from rtesi.messages.bedside import UNSEEN, Acknowledgement, MarkerAlarm, RecentEvents
from rtesi.messages.decoding import decode
from rtesi.messages.seizures import SeizureEvent
from rtesi.messages.status import Status
from rtesi.paging.ledger import Alarm, Ledger

_BEFORE_FIRST_START_S = 600.0
_OLDEST_S = 86_400.0
_SILENT_S = 3.0
_SILENT = "nothing is arriving from it"


@dataclass
class _Sight:
    """How long a bed, or the broker, has been unseen."""

    unseen_s: float = 0.0
    silent_s: float = 0.0
    reason: str = _SILENT  # Empty while all is well.
    is_acknowledged: bool = False


class Watch:
    """It keeps no clock of its own. Times are Unix times."""

    def __init__(self, ledger: Ledger, unseen_s: float, now: float, on_alarm: Callable[[Alarm], None]) -> None:
        self._ledger, self._unseen_s, self._on_alarm = ledger, unseen_s, on_alarm
        self._now, self._since = now, max(ledger.created_at - _BEFORE_FIRST_START_S, now - _OLDEST_S)
        self._beds = {bed: _Sight() for bed in ledger.beds}
        self._broker = _Sight()
        self._acknowledged: deque[tuple[str, str]] = deque(maxlen=1000)  # By beds, of alarms not yet heard of.

    def note_broker(self, problem: str) -> None:
        self._broker.reason = problem
        if not problem:
            self._see("", self._broker)

    def hear(self, bed: str, message: Message, is_kept: bool) -> None:
        """`is_kept`: the broker had retained it, so it may be of any age."""
        is_stale = is_kept and self._time_of(message) < self._since
        match message:
            case SeizureEvent():
                self._hear_seizure(bed, message, is_stale)
            case MarkerAlarm():
                alarm = self._raise(bed, message, message.id, f"alarm, {message.marker}", describe_event(message))
                alarm.is_stale |= is_stale
            case BackgroundEvent() if message.kind in ALARMING_BACKGROUNDS:
                alarm = self._raise(bed, message, message.id, background_name(message), describe_event(message))
                if message.type == "background_end":
                    alarm.ending, alarm.repeats = "It has ended.", False
                    alarm.is_stale |= is_stale
            case Acknowledgement():
                self._acknowledged.append((bed, message.alarm))
                self.acknowledge(bed, message.alarm)
            case RecentEvents():  # For a background that came and went while we were away.
                for past in message.events:
                    with suppress(InputError):
                        if past.topic == BackgroundEvent.topic:
                            self.hear(bed, decode(past.topic, past.payload.encode()), is_kept)
            case Status() if not (is_stale and message.state == "offline"):
                self._hear_status(bed, message, is_kept)

    def acknowledge(self, bed: str, name: str) -> None:
        """It counts only for an alarm that has been raised, or a bed that is not being monitored."""
        if name == UNSEEN and (sight := self._beds.get(bed)) and sight.reason:
            sight.is_acknowledged = True
        if bed and (alarm := self._ledger.find(bed, name)):
            alarm.repeats = False

    def pass_time(self, elapsed_s: float, now: float) -> None:
        """While the broker is away, that alone is paged for."""
        self._now = now
        for bed, sight in ({"": self._broker} if self._broker.reason else self._beds).items():
            sight.silent_s += elapsed_s
            if not sight.reason and sight.silent_s > _SILENT_S:
                sight.reason, sight.unseen_s = _SILENT, sight.silent_s - elapsed_s
            sight.unseen_s += elapsed_s * bool(sight.reason)
            if sight.unseen_s >= self._unseen_s and not self._open_unseen(bed):
                self._raise_unseen(bed, sight)

    def _time_of(self, message: Message) -> float:
        try:
            return datetime.fromisoformat(message.utc or "").timestamp()
        except (ValueError, OverflowError, OSError):
            return self._now

    def _hear_seizure(self, bed: str, news: SeizureEvent, is_stale: bool) -> None:
        onset = describe_event(structs.replace(news.at(news.detected_s), type="onset", interrupted=False))
        place = side_and_lobe(news.origin)
        wordings = [(f"seizure, {place}", onset)]
        wordings.append((f"status epilepticus, {place}", f"{onset}\n{describe_status_epilepticus(news)}"))
        for name, (title, text) in zip(news.alarms, wordings, strict=False):
            alarm = self._raise(bed, news, name, title, text)
            if news.type == "end":
                alarm.ending = describe_event(news)
                alarm.is_stale |= is_stale

    def _hear_status(self, bed: str, status: Status, is_kept: bool) -> None:
        if bed not in self._beds:
            self._ledger.beds.append(bed)
        sight = self._beds.setdefault(bed, _Sight())
        if status.state != "monitoring":
            sight.reason = f"{status.state}, {status.reason}".removesuffix(", ")
        elif not is_kept:
            self._see(bed, sight)
        if status.abnormal_background is not None:
            self.hear(bed, status.abnormal_background, is_kept)
        elif not is_kept:
            for alarm in self._ledger.alarms:
                alarm.repeats &= (alarm.bed, alarm.kind) != (bed, BackgroundEvent.topic)

    def _see(self, bed: str, sight: _Sight) -> None:
        sight.unseen_s, sight.silent_s, sight.reason, sight.is_acknowledged = 0.0, 0.0, "", False
        if alarm := self._open_unseen(bed):
            alarm.ending, alarm.repeats = f"It was back at {datetime.fromtimestamp(self._now):%H:%M:%S}.", False

    def _open_unseen(self, bed: str) -> Alarm | None:
        return alarm if (alarm := self._ledger.find(bed, UNSEEN)) and not alarm.ending else None

    def _raise_unseen(self, bed: str, sight: _Sight) -> None:
        title = f"{bed}: not monitored" if bed else "rtesi cannot see any bed"
        text = f"Since {datetime.fromtimestamp(self._now - sight.unseen_s):%H:%M:%S} or before: {sight.reason}"
        self._add(Alarm(bed, UNSEEN, UNSEEN, self._now, title, text, repeats=not sight.is_acknowledged))

    def _raise(self, bed: str, event: Message, name: str, title: str, text: str) -> Alarm:
        """One that is known only takes the latest words."""
        if (alarm := self._ledger.find(bed, name)) is None:
            repeats = (bed, name) not in self._acknowledged
            self._add(
                alarm := Alarm(bed, name, event.topic, self._time_of(event), time_s=event.time_s, repeats=repeats)
            )
        alarm.title, alarm.text = f"{bed}: {title}", text
        return alarm

    def _add(self, alarm: Alarm) -> None:
        self._ledger.add(alarm)
        self._on_alarm(alarm)
