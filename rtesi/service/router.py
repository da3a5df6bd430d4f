"""Where a live run's messages go: the broker, the disk and the caller."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from typing import TypeVar

from rtesi.messages.base import Message
from rtesi.messages.status import Status
from rtesi.outputs.publisher import Publisher
from rtesi.service.bedside import Bedside
from rtesi.service.disk import Disk

M = TypeVar("M", bound=Message)


class Router:
    def __init__(self, listen: Callable[[Message], None], clock: Callable[[], float]) -> None:
        self.listen, self._clock = listen, clock
        self.publisher: Publisher | None = None
        self.bedside: Bedside | None = None
        self.disk: Disk | None = None
        self.stamp_offset_s: float | None = None  # From `time_s` to the LSL clock, once a sample has been timed.

    @property
    def problems(self) -> list[str]:
        return [part.problem for part in (self.publisher, self.disk) if part is not None and part.problem]

    @property
    def faults(self) -> list[str]:
        """Unlike problems, these do not pass by themselves."""
        texts = (*(self.publisher.faults if self.publisher else ()), self.disk.fault if self.disk else "")
        return [text for text in texts if text]

    @property
    def frames_dropped(self) -> int:
        return self.publisher.frames_dropped if self.publisher else 0

    def moment(self, stamp_s: float) -> datetime:
        return datetime.fromtimestamp(time.time() + stamp_s - self._clock(), UTC)

    def utc(self, stamp_s: float) -> str:
        return self.moment(stamp_s).isoformat(timespec="milliseconds")

    def dated(self, message: M) -> M:
        offset_s = None if message.retained else self.stamp_offset_s
        message.lsl_time = self._clock() if offset_s is None else message.time_s + offset_s
        message.utc = self.utc(message.lsl_time)
        return message

    def send(self, message: Message) -> None:
        self.dated(message)
        if self.publisher is not None:
            self.publisher.put(message)
        if self.bedside is not None:
            self.bedside.note(message)
        if self.disk is not None and message.is_event:
            self.disk.put_event(message)
        elif self.disk is not None and message.topic == "trend":
            self.disk.put_trend(message)
        self.listen(message)

    async def sign_off(self, status: Status, publishing: asyncio.Task[None]) -> None:
        """A clean disconnection sends no last will, so we say `offline` ourselves."""
        assert self.publisher is not None
        self.send(status)
        self.publisher.close()
        with suppress(TimeoutError):
            await asyncio.wait_for(publishing, 0.6)
