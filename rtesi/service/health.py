"""Working out the status from all that the service knows."""

import time
from collections import deque
from uuid import uuid4

import numpy as np

from rtesi.messages.background import BackgroundEvent
from rtesi.messages.seizures import SeizureEvent
from rtesi.messages.status import Latency, State, Status
from rtesi.messages.summary import Stretch
from rtesi.pipeline.slow_lane import BRIDGED_GAP_S
from rtesi.service.wire import Delivery
from rtesi.service.worker import FAR_BEHIND, TOO_LATE_S, Worker

_STUCK_S = 5.0
_LEARNING: tuple[State, str] = ("learning", "gathering the first seconds")
_SILENT = "no samples are arriving"


class Health:
    def __init__(self, stall_s: float) -> None:
        self._stall_s, self.run_id = stall_s, uuid4().hex[:8]
        self._created_at = time.monotonic()
        self._arrived_at: float | None = None
        self._latencies_ms: deque[tuple[float, ...]] = deque(maxlen=10)
        self._silence_at_stop: tuple[float, State, str] | None = None
        self._newest_s = self._resumed_s = -np.inf  # Stamps: of the last sample, and of the first after a stall.
        self.samples = 0
        self.obstacle = "looking for a stream"  # Why no samples are coming.
        self.seizure: SeizureEvent | None = None
        self.abnormal_background: BackgroundEvent | None = None

    @property
    def is_silent(self) -> bool:
        return self._arrived_at is None or bool(self.obstacle) or time.monotonic() - self._arrived_at > self._stall_s

    @property
    def now_s(self) -> float:
        """The present as a stamp, on a replay's own clock as it would have gone on in a stall."""
        return self._newest_s + time.monotonic() - (self._arrived_at or 0.0)

    def note(self, delivery: Delivery) -> None:
        stamps_s = delivery.block.stamps_s
        if self.is_silent:
            after_gaps_s = stamps_s[np.diff(stamps_s, prepend=self._newest_s) > BRIDGED_GAP_S]
            self._resumed_s = after_gaps_s.max(initial=self._resumed_s)
        self._arrived_at, self.obstacle, self._newest_s = time.monotonic(), "", stamps_s.item(-1)
        self.samples += len(stamps_s)
        self._latencies_ms.append(delivery.latencies_ms)

    def state(self, worker: Worker | None) -> tuple[State, str]:
        now = time.monotonic()
        if worker is None or self._arrived_at is None:
            return "waiting", self.obstacle
        if self.is_silent:
            return "stalled", self.obstacle or _SILENT
        is_stuck = worker.behind_s > 0 and now - worker.progressed_at > _STUCK_S
        if is_stuck or (worker.failed_at is not None and now - worker.failed_at < _STUCK_S):
            return "degraded", "seizure tracking is down"
        if worker.unseen_s > TOO_LATE_S:
            return "degraded", FAR_BEHIND
        lane = worker.snapshot
        is_before_gap = lane.state == "monitoring" and lane.analysed_s < self._resumed_s
        return _LEARNING if lane.state == "waiting" or is_before_gap else (lane.state, lane.reason)

    def note_stop(self) -> None:
        """What the reader hands over at the stop must not end a silence."""
        self._silence_at_stop = self._silence()

    def _silence(self) -> tuple[float, State, str]:
        silent_s = time.monotonic() - (self._arrived_at or self._created_at)
        state: State = "stalled" if self._arrived_at else "waiting"
        return silent_s * (silent_s > self._stall_s), state, self.obstacle or _SILENT

    def last_stretch(self, worker: Worker) -> list[Stretch]:
        """The blind time since the last sample that was analysed, which only a later sample would tell the lane of."""
        silent_s, state, reason = self._silence_at_stop or self._silence()
        if (blind_s := silent_s + worker.unseen_s) <= self._stall_s:
            return []
        if not silent_s:
            state, reason = "degraded", FAR_BEHIND
        start_s = worker.snapshot.duration_s
        return [Stretch(start_s=start_s, stop_s=round(start_s + blind_s, 3), state=state, reason=reason)]

    def status(self, worker: Worker | None, problems: list[str], frames_dropped: int) -> Status:
        state, reason = self.state(worker)
        status = Status(
            time_s=0.0,
            state=state,
            reason=reason,
            run_id=self.run_id,
            samples=self.samples,
            frames_dropped=frames_dropped,
            seizure=self.seizure,
            abnormal_background=self.abnormal_background,
        )
        status.problems = problems
        if latencies_ms := [value for block in list(self._latencies_ms) for value in block]:
            median, p99, worst = np.percentile(latencies_ms, [50, 99, 100]).round(3).tolist()
            status.latency = Latency(median_ms=median, p99_ms=p99, max_ms=worst)
        if worker is not None:
            lane = worker.snapshot
            status.time_s, status.samples_lost = round(lane.time_s, 3), lane.samples_lost
            status.behind_s, status.shedding = round(worker.behind_s, 2), worker.is_shedding
            status.bad_channels, status.artifacts = lane.bad_channels, list(lane.artifacts)
            status.problems = [*problems, *lane.problems] + ["overloaded, so maps are paused"] * worker.is_shedding
        return status
