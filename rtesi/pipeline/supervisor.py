"""Keeping one tracker's fault from stopping the others."""

import logging
from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

from rtesi.messages.base import Message
from rtesi.messages.status import Notice
from rtesi.tracking.tracker import RunContext, Tracker
from rtesi.tracking.view import SignalView

T = TypeVar("T", bound=Tracker)
_FIRST_PAUSE_BLOCKS = 10
_LONGEST_PAUSE_BLOCKS = 600
_LONGEST_PAUSE_AFTER_HANG_BLOCKS = 6000
_log = logging.getLogger(__name__)


class Supervised(Generic[T]):
    """A tracker that raises or hangs is reported, and replaced after a pause that grows while it keeps failing."""

    def __init__(self, kind: type[T], context: RunContext, view: SignalView) -> None:
        self.tracker = kind(context, view)
        self.name = kind.__name__
        self.is_down = False
        self._pause_blocks, self._restart_at = _FIRST_PAUSE_BLOCKS, 0
        self.is_running = False
        self._given: tuple[int, list[Message]] = (0, [])  # Its latest block, and what it gave for that.

    def run(self, view: SignalView, step: Callable[[T], Iterable[Message]]) -> list[Message]:
        messages: list[Message] = []
        self._given, self.is_running = (view.blocks, messages), True
        try:
            if self.is_down and view.blocks >= self._restart_at:
                successor = type(self.tracker)(self.tracker.context, view)
                successor.resume(self.tracker)
                self.tracker, self.is_down = successor, False
            if not self.is_down:
                messages.extend(step(self.tracker))
        except Exception as error:
            _log.error("%s failed", self.name, exc_info=error)
            messages.append(self._fail(view, f"failed ({error!r})", 2, _LONGEST_PAUSE_BLOCKS))
        self.is_running = False
        return list(messages)

    def salvage(self, view: SignalView) -> list[Message]:
        """After a block that never finished: what it had given for that block, and a fault if it was the cause."""
        block, messages = self._given
        salvaged = list(messages) if block == view.blocks else []
        if self.is_running:  # Each hang holds up all the others, so it waits far longer if it hangs again.
            salvaged.append(self._fail(view, "hung", 8, _LONGEST_PAUSE_AFTER_HANG_BLOCKS))
        self._given, self.is_running = (0, []), False
        return salvaged

    def _fail(self, view: SignalView, how: str, growth: int, longest_blocks: int) -> Notice:
        relapsed = 0 < self._restart_at > view.blocks - _LONGEST_PAUSE_BLOCKS
        self._pause_blocks = min(growth * self._pause_blocks, longest_blocks) if relapsed else _FIRST_PAUSE_BLOCKS
        self.is_down, self._restart_at = True, view.blocks + self._pause_blocks
        return Notice(time_s=view.time_s, type="fault", text=f"{self.name} {how} and is restarted.")
