"""The display's process: MQTT on a thread, and a timer that draws."""

import asyncio
import signal
import threading
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QApplication, QWidget

from rtesi.core.errors import InputError
from rtesi.display.bed_state import BedState
from rtesi.display.bed_view import BedView
from rtesi.display.sound import Sounder
from rtesi.display.ward_view import WardView
from rtesi.messages.base import Message
from rtesi.messages.bedside import MarkRequest
from rtesi.outputs.broker_address import BrokerAddress
from rtesi.outputs.marks import RequestSender, listen_for_marks
from rtesi.outputs.subscriber import subscribe

FRAME_MS = 33
_WARD_EVERY = 6
# Only these, so that a ward of any size costs next to nothing.
_WARD_TOPICS = ("status", "seizure", "alarm", "acknowledgement", "mark", "pattern", "trends", "recent")
_MAX_BEDS = 200
_REFUSAL_SHOWN_S = 10.0
_SETTLE_S, _PATIENCE_S = 2.5, 30.0


class Feed:
    """Messages from the broker, and requests to it. If drawing stalls, frames drop oldest first and events wait."""

    def __init__(self, address: BrokerAddress, topics: Sequence[str]) -> None:
        self._frames: deque[tuple[str, Message, bool, float]] = deque(maxlen=3000)
        self._events: deque[tuple[str, Message, bool, float]] = deque(maxlen=20_000)
        self._problem, self._problem_at = "Connecting to the broker", time.monotonic()
        self.refusal: InputError | None = None
        self._loop = asyncio.SelectorEventLoop()
        self._sender = RequestSender(address, self.complain)
        bed = topics[0].partition("/")[0]
        work = self._listen(address, topics), self._sender.run(), listen_for_marks(address, bed, self._overhear)
        self._tasks = [self._loop.create_task(each) for each in work]
        self._thread = threading.Thread(target=self._run, daemon=True, name="mqtt")
        self._thread.start()

    def _run(self) -> None:
        """The runner also ends what a half-made connection has left behind."""
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(asyncio.wait(self._tasks))

    async def _listen(self, address: BrokerAddress, topics: Sequence[str]) -> None:
        try:
            async for bed, message, is_old in subscribe(address, topics, self.complain):
                is_frame = not (message.is_event or message.retained)
                (self._frames if is_frame else self._events).append((bed, message, is_old, time.monotonic()))
        except InputError as error:
            self.refusal = error

    def _overhear(self, bed: str, request: MarkRequest) -> None:
        if request.kind == "acknowledgement":  # Among the frames, so that a flood can push out no event.
            self._frames.append((bed, request, False, time.monotonic()))

    def send(self, bed: str, request: MarkRequest) -> None:
        self._loop.call_soon_threadsafe(self._sender.put, bed, request)

    def complain(self, text: str) -> None:
        self._problem, self._problem_at = text, time.monotonic()

    @property
    def problem(self) -> str:
        if self.refusal is not None:
            return str(self.refusal)
        return (
            f"{self._problem.rstrip('.')}."
            if self._problem and time.monotonic() - self._problem_at < _REFUSAL_SHOWN_S
            else ""
        )

    def pour_into(self, beds: dict[str, BedState]) -> None:
        for waiting in (self._events, self._frames):
            for _ in range(len(waiting)):
                bed, message, is_old, arrived_s = waiting.popleft()
                if bed not in beds and len(beds) < _MAX_BEDS and not isinstance(message, MarkRequest):
                    beds[bed] = BedState()
                try:
                    if bed in beds:
                        beds[bed].take(message, arrived_s, is_old)
                except InputError as error:
                    self.complain(str(error))

    def close(self) -> None:
        with suppress(RuntimeError):  # The loop closes itself when the last has ended.
            for task in self._tasks:
                self._loop.call_soon_threadsafe(task.cancel)
        self._thread.join(1.0)


class Display:
    """A bed's window, or the ward's with any beds that were opened from it."""

    def __init__(self, address: BrokerAddress, bed: str | None, is_silent: bool = False) -> None:
        self._address, self._is_silent, self._ticks = address, is_silent, 0
        self.sounder = Sounder()
        self.beds: dict[str, BedState] = {}
        self.opened: dict[str, tuple[BedView, Feed]] = {}
        self._ward: tuple[WardView, Feed] | None = None
        if bed is None:
            self._ward = WardView(self.beds, self.sounder), Feed(address, [f"+/{topic}" for topic in _WARD_TOPICS])
            self._ward[0].bed_clicked.connect(self.open_bed)
        self.window: QWidget
        self.window, self.feed = self._ward or self.open_bed(bed or "")
        self._timer = QTimer(timerType=Qt.TimerType.PreciseTimer, interval=FRAME_MS)
        self._timer.timeout.connect(self._tick)
        self._timer.start()

    def open_bed(self, bed: str) -> tuple[BedView, Feed]:
        if bed not in self.opened:
            view = BedView(bed, self.beds.setdefault(bed, BedState()), self.sounder)
            view.resize(1280, 720)
            self.opened[bed] = view, Feed(self._address, [f"{bed}/#"])
        self.opened[bed][0].showNormal()
        self.opened[bed][0].activateWindow()
        return self.opened[bed]

    def _tick(self) -> None:
        self._ticks += 1
        for bed, (view, feed) in list(self.opened.items()):
            feed.pour_into(self.beds)
            if view.isVisible():
                view.refresh(feed.problem)
            else:
                self.opened.pop(bed)[1].close()
        if self._ticks % _WARD_EVERY == 1 and (self._ward or self.opened):
            if self._ward is not None:
                self._ward[1].pour_into(self.beds)
                self._ward[0].refresh(self._ward[1].problem)
            self._send_and_sound(time.monotonic())

    def _send_and_sound(self, now_s: float) -> None:
        for bed, state in self.beds.items():
            for request in state.requests_due(now_s):
                self.feed.send(bed, request)
        tones = {state.tone(now_s) for state in self.beds.values()}
        if not self._is_silent:
            self.sounder.keep_sounding("alarm" if "alarm" in tones else "soft" if "soft" in tones else "none")

    @property
    def has_something_to_show(self) -> bool:
        """A first map, or a status that says there will be none."""
        states = [state for state in self.beds.values() if state.status is not None]
        if self._ward is not None or not states:
            return bool(states)
        return states[0].now.map is not None or states[0].headline(time.monotonic()).title in (
            "OFFLINE",
            "NO DATA",
            "STALLED",
            "DEGRADED",
        )

    def close(self) -> None:
        self._timer.stop()
        self.sounder.close()
        for window, feed in (*self.opened.values(), *filter(None, [self._ward])):
            window.close()
            feed.close()


def run_display(address: BrokerAddress, bed: str | None, screenshot: Path | None, size: tuple[int, int]) -> None:
    app = QApplication.instance() or QApplication([])
    display = Display(address, bed, is_silent=screenshot is not None)
    display.window.resize(*size)
    display.window.show()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: app.quit())
    started_s, ready_s = time.monotonic(), None

    def check() -> None:
        nonlocal ready_s
        now_s = time.monotonic()
        ready_s = ready_s or (now_s if display.has_something_to_show else None)
        is_due = now_s > (ready_s + _SETTLE_S if ready_s else started_s + _PATIENCE_S)
        if display.feed.refusal or (screenshot is not None and is_due):
            app.exit()

    watch = QTimer(interval=100)
    watch.timeout.connect(check)
    watch.start()
    app.exec()
    picture, problem, heard = (
        display.window.grab(),
        display.feed.problem,
        any(state.status for state in display.beds.values()),
    )
    display.close()
    if display.feed.refusal:
        raise display.feed.refusal
    if screenshot is not None and not heard:
        cause = problem or f"Nothing came from {f'bed {bed}' if bed else 'any bed'} on {address.url}."
        raise InputError(f"{cause} Check --mqtt and --bed, and that `rtesi run` is running.")
    if screenshot is not None and not picture.save(str(screenshot), "PNG"):
        raise InputError(f"Cannot write {screenshot}. Choose another place.")
