"""What a bed does for the people who watch it: it records their marks, and keeps its log for those who come late."""

import math
import time
from collections import defaultdict, deque
from collections.abc import Callable
from uuid import uuid4

from rtesi.drawing.words import is_logged
from rtesi.messages.background import ALARMING_BACKGROUNDS
from rtesi.messages.base import Message, encode
from rtesi.messages.bedside import UNSEEN, Acknowledgement, Mark, MarkRequest, PastEvent, RecentEvents
from rtesi.messages.status import Status
from rtesi.outputs.publisher import Publisher

_KEPT_EVENTS, _KEPT_MARKS = 20, 200  # Of each type.
_RENEW_S = 5.0
_BURST, _MARK_EVERY_S = 20, 6.0  # More than anybody types, and at most 10 MB a day.


class Bedside:
    """A request leads to one event at most, and to nothing else."""

    def __init__(self, publisher: Publisher, send: Callable[[Message], None], warn: Callable[[str], None]) -> None:
        self._publisher, self._send, self._warn = publisher, send, warn
        self._status = Status(time_s=0.0, state="waiting")
        self._log: defaultdict[str, deque[tuple[float, PastEvent]]] = defaultdict(deque)
        self._is_changed, self._renewed_at = True, -math.inf
        self._marked: deque[str] = deque(maxlen=1000)
        self._allowance, self._allowed_at = float(_BURST), time.monotonic()
        self._is_unseen_acknowledged = False

    def note(self, message: Message) -> None:
        """Takes all that the bed sends."""
        if isinstance(message, Status):
            self._status = message
            self._is_unseen_acknowledged &= message.state != "monitoring"
            if self._is_changed and time.monotonic() > self._renewed_at + _RENEW_S:
                self._renew()
        elif is_logged(message):
            kept = self._log[getattr(message, "type", message.topic)]
            kept.append((message.time_s, PastEvent(topic=message.topic, payload=encode(message).decode())))
            if len(kept) > (_KEPT_MARKS if isinstance(message, Mark) else _KEPT_EVENTS):
                kept.popleft()
            self._is_changed = True

    def _renew(self) -> None:
        self._is_changed, self._renewed_at, now = False, time.monotonic(), self._status
        events = [event for _, event in sorted((each for kept in self._log.values() for each in kept), key=_time_of)]
        self._publisher.put(
            RecentEvents(time_s=now.time_s, lsl_time=now.lsl_time, utc=now.utc, run_id=now.run_id, events=events)
        )

    def take(self, request: MarkRequest, now_s: float) -> None:
        time_s = round(max(0.0, now_s - request.ago_s), 3)
        if request.kind == "acknowledgement":
            if request.alarm in self._unacknowledged():
                self._is_unseen_acknowledged |= request.alarm == UNSEEN
                self._send(Acknowledgement(time_s=time_s, alarm=request.alarm, by=request.by))
        elif request.run_id in ("", self._status.run_id) and request.id not in self._marked and self._has_room():
            self._marked.append(name := request.id or uuid4().hex)
            self._send(Mark(time_s=time_s, id=name, kind=request.kind, text=request.text, by=request.by))

    def _unacknowledged(self) -> set[str]:
        recent, status = self._publisher.recent, self._status
        raised = {*(name for news in recent.seizures for name in news.alarms), *(news.id for news in recent.alarms)}
        if status.abnormal_background and status.abnormal_background.kind in ALARMING_BACKGROUNDS:
            raised.add(status.abnormal_background.id)
        if status.state != "monitoring" and not self._is_unseen_acknowledged:
            raised.add(UNSEEN)
        return raised - {news.alarm for news in recent.acknowledgements}

    def _has_room(self) -> bool:
        now = time.monotonic()
        self._allowance = min(_BURST, self._allowance + (now - self._allowed_at) / _MARK_EVERY_S)
        self._allowed_at, has_room = now, self._allowance >= 1
        self._allowance -= has_room
        if not has_room:
            self._warn("Marks came faster than ten a minute, and some were ignored. Check who writes to `marks`.")
        return has_room


def _time_of(entry: tuple[float, PastEvent]) -> float:
    return entry[0]
