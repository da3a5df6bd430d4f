"""The slow lane on a thread of its own, behind a bounded queue."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from msgspec import structs

from rtesi.core.signals import Marker
from rtesi.messages.base import Message
from rtesi.messages.seizures import SeizureEvent
from rtesi.messages.status import Notice
from rtesi.messages.summary import Stretch
from rtesi.outputs.folder import encode_summary
from rtesi.pipeline.fast_lane import Block, ParameterUpdate
from rtesi.pipeline.slow_lane import SlowLane, Snapshot
from rtesi.service.scheduling import give_way
from rtesi.service.threads import Abandoned, abandon
from rtesi.service.watchdog import Watchdog

_MAX_BYTES = 100_000_000
_SHED_FROM_S, _SHED_UNTIL_S = 2.0, 0.5
_MOST_ERRANDS = 1000
SUMMARY_EVERY_S = 30.0
TOO_LATE_S = 10.0
FAR_BEHIND = "seizure tracking is far behind the input"
_STALE = f"the samples are stale: by their stamps they come over {TOO_LATE_S:g} s late"
_log = logging.getLogger(__name__)


class Worker:
    """When it falls behind it sheds maps first. Only a full queue drops samples, which are then counted as lost.

    The lane is this thread's alone until `finish` returns. Others read `snapshot`, and change it by errands.
    """

    def __init__(
        self,
        lane: SlowLane,
        publish: Callable[[tuple[list[Message], Snapshot]], None],
        send_update: Callable[[ParameterUpdate], None],
        save_summary: Callable[[bytes], None] | None,
        clock: Callable[[], float] | None,
    ) -> None:
        """`clock` is the one that the stamps follow, unless they are a replay's."""
        self._lane, self._hand_on, self._send_update, self._save_summary = lane, publish, send_update, save_summary
        self._clock = clock
        self.snapshot = lane.snapshot()
        self._block_s = self.snapshot.plan.block_samples / self.snapshot.plan.rate_hz
        self._errands: deque[Callable[[], None]] = deque(maxlen=_MOST_ERRANDS)
        self._blocks: deque[Block] = deque()
        self._wake = threading.Event()
        self._deadline: float | None = None
        self._shed_at = -float("inf")
        self.upstream_s = 0.0  # Input that the reader has not even handed over yet.
        self.failed_at: float | None = None
        self.progressed_at = time.monotonic()
        self._working_on: Block | None = None
        self._watchdog = Watchdog()
        self._saved_at = time.monotonic()
        self._start(is_recovering=False)

    def _start(self, is_recovering: bool) -> None:
        self._thread = threading.Thread(target=self._run, args=(is_recovering,), daemon=True, name="slow lane")
        self._thread.start()

    def watch(self, elapsed_s: float) -> None:
        """Call it at every tick, with the time since the last. A hung lane gets a new thread."""
        if self._watchdog.is_hung(self._thread, self._working_on, elapsed_s):
            abandon(self._thread)
            self._working_on, self.failed_at = None, time.monotonic()
            self._start(is_recovering=True)

    @property
    def behind_s(self) -> float:
        return self.unseen_s + self.upstream_s

    @property
    def unseen_s(self) -> float:
        return len(self._blocks) * self._block_s

    @property
    def is_shedding(self) -> bool:
        """Now or just before, so that a status once a second cannot miss short bouts."""
        return time.monotonic() - self._shed_at < 1.5

    def put(self, block: Block) -> None:
        if not self._blocks:
            self.progressed_at = time.monotonic()
        # The newest is the one to drop: the clock then finds the gap where it really is.
        if len(self._blocks) * block.nbytes < _MAX_BYTES:
            self._blocks.append(block)
        self._wake.set()

    def warn(self, text: str) -> None:
        self._ask(lambda: self._lane.findings.warn(text))

    def log_markers(self, markers: list[Marker]) -> None:
        """At once, and with them any that wait in the lane for samples."""
        self._ask(lambda: self._publish(self._lane.log_in_silence(markers)))

    def note_start(self, start_utc: str) -> None:
        self._ask(lambda: setattr(self._lane.summary, "start_utc", start_utc))

    def save_summary(self, unmonitored: list[Stretch]) -> None:
        """With stretches that the lane cannot know of yet."""
        self._ask(lambda: self._save(unmonitored))

    def _ask(self, errand: Callable[[], None]) -> None:
        self._errands.append(errand)
        self._wake.set()

    def _run_errands(self) -> None:
        while self._errands:
            self._errands.popleft()()

    def finish(self, within_s: float) -> bool:
        """Work off what can be in that time, and close the summary. False if the lane is stuck."""
        self._deadline = time.monotonic() + within_s
        self._wake.set()
        self._thread.join(within_s + 10)
        if is_stuck := self._thread.is_alive():
            abandon(self._thread)
        self._run_errands()
        return not is_stuck

    def _publish(self, messages: list[Message]) -> None:
        self.snapshot = self._lane.snapshot()
        self._hand_on((messages, self.snapshot))

    def _save(self, unmonitored: list[Stretch]) -> None:
        if self._save_summary is not None:
            self._saved_at, summary = time.monotonic(), self._lane.summary
            self._save_summary(encode_summary(structs.replace(summary, unmonitored=summary.unmonitored + unmonitored)))

    def _run(self, is_recovering: bool) -> None:
        with suppress(Abandoned):
            if is_recovering:
                self._publish(self._lane.recover())
            self._work()

    def _work(self) -> None:
        lane = self._lane
        if lane.context.settings.output.lsl:
            give_way()
        while self._deadline is None or (self._blocks and time.monotonic() < self._deadline):
            self._run_errands()
            if not self._blocks:
                self._wake.wait()
                self._wake.clear()
                continue
            lane.shedding = self.behind_s > (_SHED_UNTIL_S if lane.shedding else _SHED_FROM_S)
            self._shed_at = time.monotonic() if lane.shedding else self._shed_at
            self._working_on = block = self._blocks.popleft()
            lane.hindrance = self._hindrance(block)
            self._take(block)
            self._working_on = None
            self.progressed_at = time.monotonic()
        if unseen := sum(len(block.stamps_s) for block in self._blocks):
            lane.summary.samples_lost += unseen
            lane.findings.warn(
                f"rtesi was stopped while {unseen} samples behind. Those were recorded, if --out was given, but not "
                "analysed."
            )
        self._publish(lane.finish())

    def _hindrance(self, block: Block) -> str:
        """It clears only at half the limit, so that the state cannot flicker."""
        limit_s = TOO_LATE_S / 2 if self._lane.hindrance else TOO_LATE_S
        if self.unseen_s > limit_s:
            return FAR_BEHIND
        is_stale = self._clock and len(block.stamps_s) and self._clock() - block.stamps_s[-1] > limit_s
        return _STALE if is_stale else ""

    def _take(self, block: Block) -> None:
        lane = self._lane
        try:
            messages, update = lane.push(block)
        except Exception as error:
            _log.exception("The slow lane failed")
            text = f"The slow lane failed on a block ({error!r}), and goes on with the next."
            messages = (
                [Notice(time_s=lane.view.time_s, type="fault", text=text)] if text not in lane.summary.warnings else []
            )
            lane.findings.warn(text)
            self.failed_at = time.monotonic()
        else:
            self._send_update(update)
        self._publish(messages)
        is_news = any(isinstance(message, SeizureEvent) and message.type != "update" for message in messages)
        if is_news or time.monotonic() > self._saved_at + SUMMARY_EVERY_S:
            self._save([])
