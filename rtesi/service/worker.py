"""The slow lane on a thread of its own, behind a bounded queue."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from rtesi.messages.base import Message
from rtesi.messages.seizures import SeizureEvent
from rtesi.messages.status import Notice
from rtesi.outputs.folder import encode_summary
from rtesi.pipeline.fast_lane import Block, ParameterUpdate
from rtesi.pipeline.slow_lane import SlowLane
from rtesi.service.scheduling import give_way
from rtesi.service.threads import Abandoned, abandon

_MAX_BYTES = 100_000_000
_SHED_FROM_S, _SHED_UNTIL_S = 2.0, 0.5
_HUNG_S = 8.0  # Eighty times a block's length, and well above the slowest honest one, which builds an operator.
SUMMARY_EVERY_S = 30.0
TOO_LATE_S = 10.0
FAR_BEHIND = "seizure tracking is far behind the input"
_STALE = f"the samples are stale: by their stamps they come over {TOO_LATE_S:g} s late"
_log = logging.getLogger(__name__)


class Worker:
    """When it falls behind it sheds maps first. Only a full queue drops samples, which are then counted as lost."""

    def __init__(
        self,
        lane: SlowLane,
        publish: Callable[[list[Message]], None],
        send_update: Callable[[ParameterUpdate], None],
        save_summary: Callable[[bytes], None] | None,
        clock: Callable[[], float] | None,
    ) -> None:
        """`clock` is the one that the stamps follow, unless they are a replay's."""
        self.lane, self._publish, self._send_update, self._save_summary = lane, publish, send_update, save_summary
        self._clock = clock
        plan = lane.plan
        self._block_s = plan.block_samples / plan.rate_hz
        self._blocks: deque[Block] = deque()
        self._wake = threading.Event()
        self._deadline: float | None = None
        self._shed_at = -float("inf")
        self.upstream_s = 0.0  # Input that the reader has not even handed over yet.
        self.failed_at: float | None = None
        self.progressed_at = time.monotonic()
        self._working_on: Block | None = None
        self._watched: tuple[Block | None, float] = (None, 0.0)  # And for how long it has been that block.
        self._saved_at = time.monotonic()
        self._start(is_recovering=False)

    def _start(self, is_recovering: bool) -> None:
        self._thread = threading.Thread(target=self._run, args=(is_recovering,), daemon=True, name="slow lane")
        self._thread.start()

    def watch(self, elapsed_s: float) -> None:
        """Call it often, with the time for which the process has run. A hung lane gets a new thread."""
        block, (before, stuck_s) = self._working_on, self._watched
        self._watched = (block, stuck_s + elapsed_s if block is before else 0.0)
        if block is not None and self._watched[1] > _HUNG_S:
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

    def finish(self, within_s: float) -> bool:
        """Work off what can be in that time, and close the summary. False if the lane is stuck."""
        self._deadline = time.monotonic() + within_s
        self._wake.set()
        self._thread.join(within_s + 10)
        return not self._thread.is_alive()

    def _run(self, is_recovering: bool) -> None:
        with suppress(Abandoned):
            if is_recovering:
                self._publish(self.lane.recover())
            self._work()

    def _work(self) -> None:
        lane = self.lane
        if lane.context.settings.output.lsl:
            give_way()
        while self._deadline is None or (self._blocks and time.monotonic() < self._deadline):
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
        limit_s = TOO_LATE_S / 2 if self.lane.hindrance else TOO_LATE_S
        if self.unseen_s > limit_s:
            return FAR_BEHIND
        is_stale = self._clock and len(block.stamps_s) and self._clock() - block.stamps_s[-1] > limit_s
        return _STALE if is_stale else ""

    def _take(self, block: Block) -> None:
        lane = self.lane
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
        if self._save_summary is not None and (is_news or time.monotonic() > self._saved_at + SUMMARY_EVERY_S):
            self._saved_at = time.monotonic()
            self._save_summary(encode_summary(lane.summary))
