"""Keeping one tracker's fault from stopping the others."""

import logging
from collections.abc import Callable, Iterable

from rtesi.messages.base import Message
from rtesi.messages.status import Notice
from rtesi.messages.summary import Findings
from rtesi.tracking.tracker import CoreTracker
from rtesi.tracking.view import SignalView

_FIRST_PAUSE_BLOCKS = 10
_LONGEST_PAUSE_BLOCKS = 600
_LONGEST_PAUSE_AFTER_HANG_BLOCKS = 6000
_FAULTS = (Exception, SystemExit)  # A user's `sys.exit()` would end the lane's thread without a word.
_log = logging.getLogger(__name__)


class Supervised:
    """A tracker that raises or hangs is reported, and restarted after a pause that grows while it keeps failing."""

    def __init__(self, tracker: CoreTracker) -> None:
        self.tracker = tracker
        self.is_down = self.is_running = False
        self._pause_blocks, self._restart_at = _FIRST_PAUSE_BLOCKS, 0
        self._can_report = True

    def update(self, view: SignalView, found: list[Message]) -> None:
        """Each message is added to `found` as it is given, so that none goes down with what follows it."""
        if self.is_down and view.blocks < self._restart_at:
            return
        if error := self._attempt(self._restarted if self.is_down else self.tracker.update, view, found):
            found.append(self._fail(view, f"failed ({error!r})", 2, _LONGEST_PAUSE_BLOCKS))

    def finish(self, view: SignalView, found: list[Message]) -> None:
        """Also when it is down, since it may hold results."""
        if error := self._attempt(self.tracker.finish, view, found):
            found.append(self._fault(view, f"failed at the end ({error!r}), so its results may be incomplete"))

    def report(self, view: SignalView, findings: Findings, found: list[Message]) -> None:
        """A fault here does not stop its watching. It keeps its results for the next report."""
        error = self._attempt(lambda _: self.tracker.report(findings), view, found)
        if error and self._can_report:
            found.append(self._fault(view, f"failed to report ({error!r}), so the summary may lack its results"))
        self._can_report = error is None

    def note_hang(self, view: SignalView) -> Notice:
        """Each hang holds up all the others, so it waits far longer if it hangs again."""
        self.is_running = False
        return self._fail(view, "hung", 8, _LONGEST_PAUSE_AFTER_HANG_BLOCKS)

    def _restarted(self, view: SignalView) -> Iterable[Message]:
        self.tracker.restart(view)
        self.is_down = False
        return self.tracker.update(view)

    def _attempt(
        self, step: Callable[[SignalView], Iterable[Message] | None], view: SignalView, found: list[Message]
    ) -> BaseException | None:
        self.is_running, fault = True, None
        try:
            found.extend(step(view) or ())
        except _FAULTS as error:
            _log.error("%s failed", self.tracker.name, exc_info=(fault := error))
        self.is_running = False
        return fault

    def _fail(self, view: SignalView, how: str, growth: int, longest_blocks: int) -> Notice:
        relapsed = 0 < self._restart_at > view.blocks - _LONGEST_PAUSE_BLOCKS
        self._pause_blocks = min(growth * self._pause_blocks, longest_blocks) if relapsed else _FIRST_PAUSE_BLOCKS
        self.is_down, self._restart_at = True, view.blocks + self._pause_blocks
        return self._fault(view, f"{how} and is restarted")

    def _fault(self, view: SignalView, what: str) -> Notice:
        return Notice(time_s=view.time_s, type="fault", text=f"{self.tracker.name} {what}.")
