"""News and a live status line in the terminal."""

import threading
from collections import deque
from contextlib import suppress
from queue import Full, Queue
from typing import Self

from rtesi.drawing.spread_words import describe_spread
from rtesi.drawing.words import describe_event, describe_final_spread, describe_status, describe_status_epilepticus
from rtesi.messages.base import Message
from rtesi.messages.seizures import SeizureEvent
from rtesi.messages.spread import Spread
from rtesi.messages.status import Status
from rtesi.system.terminal import console, printable, say

_ALARMS = ("seizure", "alarm")
TOPICS = ("status", *_ALARMS, "spread", "pattern", "abnormal_background", "notice", "mark", "acknowledgement")
_BACKLOG = 2000
_UNPRINTED_TYPES = ("state", "update", "pattern_update", "marker")
_PLAIN_EVERY = 60  # Statuses between lines, when the output is a log and not a terminal.


class TerminalLog:
    """It prints on a thread, since a terminal that is paused, or a pipe that nobody reads, blocks its writer."""

    def __init__(self) -> None:
        self._heard: Queue[tuple[str, Message] | None] = Queue(_BACKLOG)
        self._thread = threading.Thread(target=self._run, daemon=True, name="terminal")
        self._states: dict[str, tuple[object, ...]] = {}
        self._statuses = 0
        self._spreads: dict[str, Spread] = {}  # Each bed's latest, which is told when its seizure ends.
        self._told: deque[tuple[str, str, str]] = deque(maxlen=1000)  # Seizure news can come twice.

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(Full):
            self._heard.put_nowait(None)
        self._thread.join(0.3)

    def hear(self, bed: str, message: Message) -> None:
        has_room = self._heard.qsize() < _BACKLOG // 2  # The other half is for alarms.
        if message.topic in _ALARMS or (message.topic in (*TOPICS, "withheld") and has_room):
            with suppress(Full):
                self._heard.put_nowait((bed, message))

    def _run(self) -> None:
        while item := self._heard.get():
            self._show(*item)
        self._clear_line()

    def _clear_line(self) -> None:
        if console.is_terminal:
            console.file.write("\r\x1b[K")

    def _tell_status_epilepticus(self, bed: str, seizure: SeizureEvent) -> None:
        if (bed, seizure.id, "status") not in self._told:
            self._told.append((bed, seizure.id, "status"))
            self._clear_line()
            say(f"{bed}: {describe_status_epilepticus(seizure)}", "bold red")

    def _show(self, bed: str, message: Message) -> None:
        if isinstance(message, SeizureEvent) and message.status_epilepticus_s is not None:
            self._tell_status_epilepticus(bed, message)
        if isinstance(message, SeizureEvent) and message.type != "update":
            if (bed, message.id, message.type) in self._told:
                return
            self._told.append((bed, message.id, message.type))
        if isinstance(message, Spread):
            self._spreads[bed] = message
        elif isinstance(message, Status):
            self._statuses += 1
            line, state = (f"{bed}: {describe_status(message)}", (message.state, message.reason, message.problems))
            is_new, self._states[bed] = state != self._states.get(bed), state
            if is_new or (not console.is_terminal and self._statuses % _PLAIN_EVERY == 0):
                self._clear_line()
                say(line)
            elif console.is_terminal:
                self._clear_line()
                console.file.write(printable(line).replace("\n", " ")[: console.width - 1] + "\r")
                console.file.flush()
        elif getattr(message, "type", "") not in _UNPRINTED_TYPES and (text := describe_event(message)):
            self._clear_line()
            say(f"{bed}: {text}", "bold red" if message.topic in _ALARMS else "yellow")
            if isinstance(message, SeizureEvent) and message.type == "end":
                self._tell_spread(bed, message)

    def _tell_spread(self, bed: str, end: SeizureEvent) -> None:
        if (spread := self._spreads.pop(bed, None)) and spread.id == end.id:
            say(f"{bed}: {describe_final_spread(end, describe_spread(spread))}", "yellow")
