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
_log = logging.getLogger(__name__)


class Supervised(Generic[T]):
    """A tracker that raises is reported, and replaced by a new one after a pause that grows while it keeps failing."""

    def __init__(self, kind: type[T], context: RunContext, view: SignalView) -> None:
        self.tracker = kind(context, view)
        self.name = kind.__name__
        self.is_down = False
        self._pause_blocks, self._restart_at = _FIRST_PAUSE_BLOCKS, 0

    def run(self, view: SignalView, step: Callable[[T], Iterable[Message]]) -> list[Message]:
        messages: list[Message] = []
        try:
            if self.is_down and view.blocks >= self._restart_at:
                successor = type(self.tracker)(self.tracker.context, view)
                successor.resume(self.tracker)
                self.tracker, self.is_down = successor, False
            if not self.is_down:
                messages.extend(step(self.tracker))
        except Exception as error:
            messages.append(self._fail(view, error))
        return messages

    def _fail(self, view: SignalView, error: Exception) -> Notice:
        _log.error("%s failed", self.name, exc_info=error)
        relapsed = 0 < self._restart_at > view.blocks - _LONGEST_PAUSE_BLOCKS
        self._pause_blocks = min(2 * self._pause_blocks, _LONGEST_PAUSE_BLOCKS) if relapsed else _FIRST_PAUSE_BLOCKS
        self.is_down, self._restart_at = True, view.blocks + self._pause_blocks
        return Notice(time_s=view.time_s, type="fault", text=f"{self.name} failed ({error!r}) and is restarted.")
