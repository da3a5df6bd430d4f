"""Writing during a live run, on a thread, so that a full or slow disk stops nothing else."""

import threading
import time
from collections import deque
from pathlib import Path

from rtesi.inputs.matching import Setup
from rtesi.messages.base import Message
from rtesi.outputs.folder import SUMMARY_NAME, EventLog, write_file
from rtesi.outputs.recorder import Recorder
from rtesi.pipeline.fast_lane import Block

_MAX_BYTES = 60_000_000
_MAX_EVENTS = 200_000
_MAX_TRENDS = 1800  # An hour of them.
_SLOW_S = 2.0
_RETRY_S = 2.0


class Disk:
    """Events wait for the disk. Raw blocks wait up to a bound, and are then dropped and counted."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._log = EventLog(folder)
        self._recorder: Recorder | None = None
        self._events: deque[Message] = deque(maxlen=_MAX_EVENTS)
        self._trends: deque[Message] = deque(maxlen=_MAX_TRENDS)
        self._blocks: deque[Block] = deque()
        self._summary: bytes | None = None
        self._wake, self._closing = threading.Event(), threading.Event()
        self._busy_since: float | None = None
        self._error, self._is_dropping = "", False
        self._thread = threading.Thread(target=self._run, daemon=True, name="disk")
        self.samples_unrecorded = 0

    @property
    def problem(self) -> str:
        is_slow = time.monotonic() - (self._busy_since or time.monotonic()) > _SLOW_S or self._is_dropping
        return self._error or ("the disk is slow, so writing is behind" if is_slow else "")

    def begin(self, setup: Setup) -> None:
        self._recorder = Recorder(self.folder / "recording", setup) if setup.settings.output.record else None
        self._thread.start()

    def put_event(self, message: Message) -> None:
        self._events.append(message)
        self._wake.set()

    def put_trend(self, message: Message) -> None:
        self._trends.append(message)
        self._wake.set()

    def put_block(self, block: Block) -> None:
        if self._recorder is not None:
            self._is_dropping = len(self._blocks) * block.nbytes > _MAX_BYTES
            if self._is_dropping:
                self.samples_unrecorded += len(block.stamps_s)
            else:
                self._blocks.append(block)
            self._wake.set()

    def put_summary(self, content: bytes) -> None:
        self._summary = content
        self._wake.set()

    def close(self, timeout_s: float) -> None:
        if self._thread.ident is None:
            self._log.close(keep=False)
            return
        self._closing.set()
        self._wake.set()
        self._thread.join(timeout_s)
        self.samples_unrecorded += sum(len(block.stamps_s) for block in list(self._blocks))

    def _run(self) -> None:
        while True:
            self._wake.wait()
            self._wake.clear()
            is_last, self._busy_since = self._closing.is_set(), time.monotonic()
            try:
                self._write_waiting()
                self._error = ""
            except OSError as error:
                self._error = (
                    f"the disk is full or failing ({error.strerror}), so results and the recording are not being saved"
                )
            self._busy_since = None
            if is_last:
                break
            if self._error:
                self._closing.wait(_RETRY_S)
                self._wake.set()
        self._log.close()
        if self._recorder is not None:
            self._recorder.close()

    def _write_waiting(self) -> None:
        while self._events or self._blocks:
            events = list(self._events)
            self._log.append(events, sync=any(event.topic == "seizure" for event in events))
            for _ in events:
                self._events.popleft()
            if self._recorder is not None and self._blocks:
                self._recorder.write(self._blocks[0])
                self._blocks.popleft()
                self._busy_since = time.monotonic()
        while self._trends:
            self._log.append([self._trends[0]])
            self._trends.popleft()
        summary, self._summary = self._summary, None
        if summary is not None:
            write_file(self.folder / SUMMARY_NAME, summary)
