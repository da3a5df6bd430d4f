"""Listening to the broker, and getting each alarm to each service."""

import asyncio
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import msgspec

from rtesi.messages.bedside import MarkRequest, Onset
from rtesi.messages.frames import Meta
from rtesi.outputs.broker_address import BrokerAddress
from rtesi.outputs.marks import listen_for_marks
from rtesi.outputs.subscriber import subscribe
from rtesi.paging.ledger import Alarm, Ledger, write_ledger
from rtesi.paging.picture import onset_picture
from rtesi.paging.services import Service
from rtesi.paging.watch import Watch
from rtesi.service.threads import in_background

_ALARM_TOPICS = ("+/status", "+/seizure", "+/alarm", "+/abnormal_background", "+/acknowledgement")
_LARGE_TOPICS = ("+/meta", "+/onset", "+/recent")
_TICK_S = 0.1
_SETTLING_S = 0.1  # For what the broker retained to arrive whole: an old seizure's end follows its onset.
_PICTURE_WAIT_S, _DRAWING_S = 1.0, 1.5  # Together under the 3 s in which a page is due.
_LONGEST_PAUSE_S = 30.0
_LAST_PAGE_S = 10.0


@dataclass(frozen=True)
class Schedule:
    unseen_s: float
    repeat_s: float
    repeats: int


class Pager:
    """Each service has a task of its own, so that one that is down delays no other."""

    def __init__(
        self, ledger: Ledger, path: Path, services: Sequence[Service], schedule: Schedule, say: Callable[[str], None]
    ) -> None:
        self._ledger, self._path, self._services, self._schedule, self._say = ledger, path, services, schedule, say
        self._watch = Watch(ledger, schedule.unseen_s, time.time(), self._note_alarm)
        self._raised_at: dict[tuple[str, str], float] = {}  # Only of the last moments.
        self._metas: dict[str, Meta] = {}
        self._onsets: dict[str, Onset] = {}
        self._saving, self._saved = asyncio.Lock(), b""
        self._problems: dict[str, str] = {}
        self._is_stopping = False
        ledger.adopt([service.id for service in services])

    async def run(self, address: BrokerAddress, stopped: threading.Event) -> None:
        """A page that is on its way at the stop is waited for, or it would be sent again."""
        marks = listen_for_marks(address, "+", self._hear_request, partial(self._tell, "marks"))
        work = (self._listen(address), self._listen_for_large(address), marks, self._keep_time(), self._keep_saved())
        listeners = [asyncio.create_task(each) for each in work]
        senders = [asyncio.create_task(self._serve(service)) for service in self._services]
        try:
            while not stopped.is_set():
                for ended in (await asyncio.wait(listeners + senders, timeout=_TICK_S))[0]:
                    ended.result()
        finally:
            self._is_stopping = True
            await asyncio.wait(senders, timeout=_LAST_PAGE_S)
            with suppress(TimeoutError):
                await asyncio.wait_for(self._save(), _LAST_PAGE_S)
            for task in listeners + senders:
                task.cancel()

    def _tell(self, subject: str, problem: str) -> None:
        if problem and problem != self._problems.get(subject):
            self._say(problem)
        self._problems[subject] = problem

    async def _listen(self, address: BrokerAddress) -> None:
        def note_broker(problem: str) -> None:
            self._tell("broker", problem or f"Watching {address.url}.")
            self._watch.note_broker(problem)

        async for bed, message, is_kept in subscribe(address, _ALARM_TOPICS, note_broker, partial(self._tell, "bad")):
            self._watch.hear(bed, message, is_kept)
            if message.topic == "status":
                self._tell(f"bed {bed}", f"{bed} is watched.")

    async def _listen_for_large(self, address: BrokerAddress) -> None:
        async for bed, message, is_kept in subscribe(address, _LARGE_TOPICS):
            if isinstance(message, Meta):
                self._metas[bed] = message
            elif isinstance(message, Onset):
                self._onsets[bed] = message
            else:
                self._watch.hear(bed, message, is_kept)

    def _hear_request(self, bed: str, request: MarkRequest) -> None:
        """A bed that is down cannot answer one."""
        if request.kind == "acknowledgement":
            self._watch.acknowledge(bed, request.alarm)

    async def _keep_time(self) -> None:
        while True:
            before = time.monotonic()
            await asyncio.sleep(_TICK_S)
            self._watch.pass_time(min(1.0, time.monotonic() - before), time.time())  # Our own pause is no bed's.
            self._raised_at = {key: at for key, at in self._raised_at.items() if before - at < _PICTURE_WAIT_S}

    async def _keep_saved(self) -> None:
        while True:
            await asyncio.sleep(5 * _TICK_S)
            await self._save()

    async def _save(self) -> None:
        async with self._saving:
            if (content := msgspec.json.encode(self._ledger)) == self._saved:
                return
            try:
                await in_background(partial(write_ledger, self._path, content))
                self._saved, problem = content, ""
            except OSError as error:
                problem = f"Cannot write {self._path} ({error.strerror}), so a restart may repeat pages."
            self._tell("ledger", problem)

    def _note_alarm(self, alarm: Alarm) -> None:
        alarm.pages = {service.id: (0, 0.0) for service in self._services}
        self._raised_at[alarm.bed, alarm.name] = time.monotonic()

    def _onset_of(self, alarm: Alarm) -> Onset | None:
        onset = self._onsets.get(alarm.bed)
        return onset if onset and alarm.bed in self._metas and onset.id == alarm.name.removesuffix("/status") else None

    def _is_due(self, alarm: Alarm, service: Service) -> bool:
        count, sent_at = alarm.pages[service.id]
        if alarm.is_stale:
            return False
        if count:
            is_time = abs(time.time() - sent_at) >= self._schedule.repeat_s
            return alarm.repeats and count <= self._schedule.repeats and is_time
        awaits_picture = service.takes_pictures and alarm.kind in ("seizure", "alarm") and not self._onset_of(alarm)
        age_s = time.monotonic() - self._raised_at.get((alarm.bed, alarm.name), -_PICTURE_WAIT_S)
        return age_s >= (_PICTURE_WAIT_S if awaits_picture else _SETTLING_S)

    async def _serve(self, service: Service) -> None:
        failed: dict[tuple[str, str], tuple[int, float]] = {}  # How often in a row, and when to try again.
        while not self._is_stopping:
            due = [
                (alarm, *failed.get((alarm.bed, alarm.name), (0, 0.0)))
                for alarm in self._ledger.alarms
                if self._is_due(alarm, service)
            ]
            if not (due := [each for each in due if each[2] <= time.monotonic()]):
                await asyncio.sleep(_TICK_S)
                continue
            # New alarms go before retries, and those before reminders.
            alarm, failures, _ = min(due, key=lambda each: (each[0].pages[service.id][0], each[2]))
            if await self._send(alarm, service, failures):
                failed.pop((alarm.bed, alarm.name), None)
            else:
                pause_s = min(_LONGEST_PAUSE_S, 0.5 * (failures + 1))
                failed[alarm.bed, alarm.name] = failures + 1, time.monotonic() + pause_s

    async def _send(self, alarm: Alarm, service: Service, failures: int) -> bool:
        count, onset = alarm.pages[service.id][0], self._onset_of(alarm)
        title, text = alarm.title + " (not acknowledged)" * bool(count), f"{alarm.text}\n{alarm.ending}".strip()
        picture = None
        if onset and service.takes_pictures:
            with suppress(Exception):  # No picture is worth a page.
                drawing = in_background(partial(onset_picture, alarm, onset, self._metas[alarm.bed]))
                picture = await asyncio.wait_for(drawing, _DRAWING_S)
        is_sent = await in_background(partial(service.send, title, text, picture))
        if not is_sent and picture and failures > 1:  # It may be the picture that is refused.
            is_sent = await in_background(partial(service.send, title, text))
        self._tell(service.id, "" if is_sent else f"{service.name} did not take a page. It is tried until it does.")
        if is_sent:
            alarm.pages[service.id] = count + 1, time.time()
            with suppress(TimeoutError):  # A disk that hangs must not hold up the next page.
                await asyncio.wait_for(asyncio.shield(self._save()), 0.5)
            self._say(f"Paged {service.name}: {title}")
        return is_sent
