"""The slow lane on a thread of its own, behind a bounded queue."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable

from rtesi.messages.base import Message
from rtesi.messages.status import Notice
from rtesi.outputs.folder import encode_summary
from rtesi.pipeline.fast_lane import Block, ParameterUpdate
from rtesi.pipeline.slow_lane import SlowLane
from rtesi.service.scheduling import yield_core_often

_MAX_BYTES = 100_000_000
_SHED_FROM_S, _SHED_UNTIL_S = 2.0, 0.5
_SUMMARY_EVERY_BLOCKS = 600
_log = logging.getLogger(__name__)


class Worker:
    """When it falls behind it sheds maps first. Only a full queue drops samples, which are then counted as lost."""

    def __init__(
        self,
        lane: SlowLane,
        publish: Callable[[list[Message]], None],
        send_update: Callable[[ParameterUpdate], None],
        save_summary: Callable[[bytes], None] | None,
    ) -> None:
        self.lane, self._publish, self._send_update, self._save_summary = lane, publish, send_update, save_summary
        plan = lane.plan
        self._block_s = plan.block_samples / plan.rate_hz
        self._blocks: deque[Block] = deque()
        self._wake = threading.Event()
        self._deadline: float | None = None
        self._shed_at = -float("inf")
        self.upstream_s = 0.0  # Input that the reader has not even handed over yet.
        self.failed_at: float | None = None
        self.progressed_at = time.monotonic()
        self._thread = threading.Thread(target=self._run, daemon=True, name="slow lane")
        self._thread.start()

    @property
    def behind_s(self) -> float:
        return len(self._blocks) * self._block_s + self.upstream_s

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

    def _run(self) -> None:
        lane = self.lane
        if lane.context.settings.output.lsl:
            yield_core_often(is_behind=lambda: bool(self._blocks))
        while self._deadline is None or (self._blocks and time.monotonic() < self._deadline):
            if not self._blocks:
                self._wake.wait()
                self._wake.clear()
                continue
            lane.shedding = self.behind_s > (_SHED_UNTIL_S if lane.shedding else _SHED_FROM_S)
            self._shed_at = time.monotonic() if lane.shedding else self._shed_at
            self._take(self._blocks.popleft())
            self.progressed_at = time.monotonic()
        if unseen := sum(len(block.stamps_s) for block in self._blocks):
            lane.summary.samples_lost += unseen
            lane.warn(
                f"rtesi was stopped while {unseen} samples behind. Those were recorded, if --out was given, but not "
                "analysed."
            )
        self._publish(lane.finish())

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
            lane.warn(text)
            self.failed_at = time.monotonic()
        else:
            self._send_update(update)
        self._publish(messages)
        is_news = any(message.topic == "seizure" for message in messages)
        if self._save_summary is not None and (
            is_news or block.number % _SUMMARY_EVERY_BLOCKS == _SUMMARY_EVERY_BLOCKS - 1
        ):
            self._save_summary(encode_summary(lane.summary))
