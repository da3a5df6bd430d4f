"""Writing during a live run, on a thread, so that a full or slow disk stops nothing else."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import TypeVarTuple

from rtesi.config.setup import Setup
from rtesi.core.signals import Marker
from rtesi.messages.base import Message
from rtesi.messages.summary import SeizureMaps
from rtesi.outputs.folder import SUMMARY_NAME, EventLog, write_file
from rtesi.outputs.recorder import Recorder
from rtesi.outputs.retention import Retention
from rtesi.outputs.seizure_files import write_seizure
from rtesi.pipeline.fast_lane import Block
from rtesi.system.files import HeldError

_MAX_BYTES = 60_000_000
_MAX_EVENTS = 200_000
_MAX_TRENDS = 1800  # An hour of them.
_MAX_SEIZURES = 2000
_WEIGHTY = ("seizure", "alarm", "mark")  # Topics that are synced at once, and around which raw EEG may be kept.
_SLOW_S = 2.0
_RETRY_S = 2.0
Arguments = TypeVarTuple("Arguments")
_log = logging.getLogger(__name__)


class Disk:
    """Events wait for the disk. Raw blocks wait up to a bound, and are then dropped and counted."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._log = EventLog(folder)
        self._recorder: Recorder | None = None
        self._retention: Retention | None = None
        self._seizure_news: deque[Message] = deque()
        self._seizures: deque[SeizureMaps] = deque(maxlen=_MAX_SEIZURES)
        self._events: deque[Message] = deque(maxlen=_MAX_EVENTS)
        self._trends: deque[Message] = deque(maxlen=_MAX_TRENDS)
        self._blocks: deque[Block] = deque()
        self._markers: deque[Marker] = deque(maxlen=_MAX_EVENTS)
        self._summary = self._summary_saved = b""
        self._wake, self._closing = threading.Event(), threading.Event()
        self._busy_since: float | None = None
        self._error, self._is_dropping = "", False
        self._thread = threading.Thread(target=self._run, daemon=True, name="disk")
        self.fault = ""  # The first that was not the disk's own.
        self._samples_dropped = 0
        self.analysed_s = -float("inf")  # The stamp up to which every seizure has been put here.

    @property
    def _blocked_s(self) -> float:
        return time.monotonic() - since if (since := self._busy_since) else 0.0

    @property
    def problem(self) -> str:
        is_slow = self._blocked_s > _SLOW_S or self._is_dropping
        return self._error or ("the disk is slow, so writing is behind" if is_slow else "")

    @property
    def samples_unrecorded(self) -> int:
        return self._samples_dropped + sum(len(block.stamps_s) for block in list(self._blocks))

    @property
    def events_unsaved(self) -> int:
        return len(self._events)

    def begin(self, setup: Setup) -> None:
        self._setup = setup
        self._thread.start()

    def begin_recording(self, start: datetime, start_stamp_s: float) -> None:
        output = self._setup.settings.output
        if output.record:
            self._retention = Retention(output.keep_days) if output.keep_days else None
            self._recorder = Recorder(self.folder / "recording", self._setup, (start, start_stamp_s), self._retention)

    def put_event(self, message: Message) -> None:
        if message.topic in _WEIGHTY and self._retention is not None:
            self._seizure_news.append(message)
        self._events.append(message)
        self._wake.set()

    def put_seizure(self, seizure: SeizureMaps) -> None:
        self._seizures.append(seizure)
        self._wake.set()

    def put_trend(self, message: Message) -> None:
        self._trends.append(message)
        self._wake.set()

    def put_block(self, block: Block) -> None:
        if self._recorder is not None:
            self._is_dropping = len(self._blocks) * block.nbytes > _MAX_BYTES
            if self._is_dropping:
                self._samples_dropped += len(block.stamps_s)
            else:
                self._blocks.append(block)
            self._wake.set()

    def put_markers(self, markers: list[Marker]) -> None:
        """For the recording, those that are in no block."""
        self._markers += markers
        self._wake.set()

    def put_summary(self, content: bytes) -> None:
        self._summary = content
        self._wake.set()

    def close(self, timeout_s: float) -> None:
        """It waits while writing goes on, and gives up on a write that has taken `timeout_s`."""
        if self._thread.ident is None:
            self._log.close(keep=False)
            return
        self._closing.set()
        self._wake.set()
        while self._thread.is_alive() and self._blocked_s < timeout_s:
            self._thread.join(0.05)

    def _run(self) -> None:
        while True:
            self._wake.wait()
            self._wake.clear()
            is_last, self._busy_since = self._closing.is_set(), time.monotonic()
            self._attempt(self._prune)  # First, since it may be what makes room.
            # Each is tried whatever became of the others, as on Windows one file alone may be locked.
            steps = (self._write_stream, self._write_seizures, self._write_trends, self._write_summary)
            self._error = next(filter(None, [_refusal_of(step) for step in steps]), "")
            self._busy_since = None
            if is_last:
                break
            if self._error:
                self._closing.wait(_RETRY_S)
                self._wake.set()
        self._log.close()
        if self._recorder is not None:
            self._recorder.close()

    def _prune(self) -> None:
        if self._retention is not None:
            analysed_s = self.analysed_s  # Read before the news, so that no seizure up to then is missing from it.
            while self._seizure_news:
                self._retention.protect(self._seizure_news.popleft())
            self._retention.prune(analysed_s)

    def _write_stream(self) -> None:
        while self._events or self._blocks:
            events = list(self._events)
            if not self._attempt(self._log.append, events, any(event.topic in _WEIGHTY for event in events)):
                events = events[:1]  # One at a time, so that only the one at fault is lost.
                self._attempt(self._log.append, events, True)
            for _ in events:
                self._events.popleft()
            if self._recorder is not None and self._blocks:
                if not self._attempt(self._recorder.write, self._blocks[0]):
                    self._samples_dropped += len(self._blocks[0].stamps_s)
                self._blocks.popleft()
                self._busy_since = time.monotonic()
        markers = list(self._markers)
        if markers and self._recorder is not None and self._recorder.write_markers(markers):
            for _ in markers:
                self._markers.popleft()

    def _write_seizures(self) -> None:
        while self._seizures:
            self._attempt(write_seizure, self.folder, self._setup.model.cortex, self._seizures[0])
            self._seizures.popleft()

    def _write_trends(self) -> None:
        while self._trends:
            self._attempt(self._log.append, [self._trends[0]])
            self._trends.popleft()

    def _write_summary(self) -> None:
        if (summary := self._summary) is not self._summary_saved:
            self._attempt(write_file, self.folder / SUMMARY_NAME, summary)
            self._summary_saved = summary

    def _attempt(self, write: Callable[[*Arguments], None], *arguments: *Arguments) -> bool:
        """What the disk refuses is tried again later. What fails in another way would fail again, and is skipped."""
        try:
            write(*arguments)
        except OSError:
            raise
        except Exception as error:
            if not self.fault:
                _log.exception("Saving failed")
                self.fault = f"Something could not be saved ({error!r}). All else still is."
            return False
        return True


def _refusal_of(write: Callable[[], None]) -> str:
    try:
        write()
    except HeldError as error:
        return f"{error.strerror}, so it is not being saved"
    except OSError as error:
        return f"the disk is full or failing ({error.strerror}), so results and the recording are not being saved"
    return ""
