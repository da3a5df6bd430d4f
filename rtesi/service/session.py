"""One live run: from finding the stream to the last word."""

import asyncio
import time
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from msgspec import structs
from threadpoolctl import threadpool_limits

from rtesi.anatomy.model import SubjectModel
from rtesi.config.settings import Settings
from rtesi.config.setup import Setup
from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError
from rtesi.core.signals import Marker, SourceColumns
from rtesi.inputs import lsl
from rtesi.inputs.markers import MarkerStreams
from rtesi.inputs.matching import set_up
from rtesi.messages.base import Message
from rtesi.messages.frames import Samples
from rtesi.messages.seizures import SeizureEvent
from rtesi.messages.status import Notice, State
from rtesi.messages.summary import Summary
from rtesi.outputs.broker_address import BrokerAddress, check_bed, parse_broker
from rtesi.outputs.evoked_files import write_averages
from rtesi.outputs.folder import encode_summary, warm_up, write_results
from rtesi.outputs.publisher import Publisher
from rtesi.pipeline.slow_lane import SlowLane
from rtesi.pipeline.source_output import check_sources
from rtesi.service.claim import claim_bed
from rtesi.service.disk import Disk
from rtesi.service.health import Health
from rtesi.service.intake import ReaderProcess
from rtesi.service.tally import new_tally
from rtesi.service.threads import in_background
from rtesi.service.wire import Delivery, Found, Refusal, Search, Start, Stop, Trouble
from rtesi.service.worker import SUMMARY_EVERY_S, Worker
from rtesi.tracking.viewing.frames import introductions

T = TypeVar("T")
M = TypeVar("M", bound=Message)
_TICK_S = 0.1
_FOREIGN_MARKER_S = 3600.0


@dataclass(frozen=True)
class RunOptions:
    settings: Settings
    stream: str | None = None
    bed: str = "bed1"
    mqtt: str = "embedded"
    model: SubjectModel | None = None
    out: Path | None = None
    duration_s: float | None = None
    samples: bool = False  # The listener also hears every sample of source activity.


class Session:
    """`listen` hears every message. `on_broker` is told the broker's address as soon as there is one."""

    def __init__(
        self,
        options: RunOptions,
        listen: Callable[[Message], None],
        on_broker: Callable[[BrokerAddress], None] = lambda _: None,
    ) -> None:
        self._options, self._listen, self._on_broker = options, listen, on_broker
        self._health = Health(options.settings.input.stall_s)
        self._stopping = asyncio.Event()
        self._inbox: asyncio.Queue[Any] = asyncio.Queue()  # Emptied as fast as it fills: the worker holds the backlog.
        self._publisher: Publisher | None = None
        self._disk: Disk | None = None
        self._worker: Worker | None = None
        self._markers: list[Marker] = []
        self._state: tuple[State, str] = ("waiting", "")
        self._blocks = self._stimuli = 0
        self._summary_due = 0.0
        self._tally: Path | None = None
        self._farewell = "rtesi was stopped"
        self._warnings: list[str] = []
        self._told: set[str] = set()

    def stop(self) -> None:
        self._stopping.set()

    async def run(self) -> Summary | None:
        """The summary, or None if it was stopped before any stream was found."""
        self._loop, self._clock = asyncio.get_running_loop(), lsl.library().local_clock
        async with AsyncExitStack() as stack:
            await self._open_outputs(stack)
            stack.push(self._note_failure)
            if self._options.settings.trigger.mode != "off":
                self._tally = stack.enter_context(new_tally())
            self._start_reader(None)
            stack.callback(lambda: self._reader.kill())
            reporting = asyncio.create_task(self._report())
            stack.callback(reporting.cancel)
            found = await self._unless_stopped(self._first_stream())
            prepared = found and await self._unless_stopped(in_background(partial(self._prepare, found)))
            if not found or not prepared:
                return None
            stack.enter_context(threadpool_limits(1))  # The other cores are for the fast lane and for other beds.
            await self._monitor(found, *prepared)
            reporting.cancel()
            return await self._conclude(prepared[0])

    def _note_failure(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        """So that the ward learns why a bed is offline."""
        if isinstance(error, Exception):
            self._farewell = f"rtesi could not go on: {error}"

    async def _open_outputs(self, stack: AsyncExitStack) -> None:
        options, address = self._options, None
        check_bed(options.bed)
        check_sources(options.settings)
        if options.mqtt not in ("off", "embedded"):
            address = parse_broker(options.mqtt, options.settings.mqtt)
        stack.enter_context(claim_bed(options.bed, address.url if address else ""))
        if options.settings.output.lsl:
            stack.enter_context(claim_bed(options.bed, "lsl"))
        if options.out is not None:
            self._disk = Disk(options.out)
            stack.callback(self._disk.close, 0.0)
        if options.mqtt == "embedded":
            from rtesi.outputs.embedded_broker import embedded_broker

            address = await stack.enter_async_context(embedded_broker(options.settings.mqtt.embedded_port))
        if address is not None:
            publisher = Publisher(address, options.bed, self._dated(self._status()))
            if options.mqtt != "embedded":
                await self._unless_stopped(publisher.check_bed())
            self._publisher = publisher
            stack.push_async_callback(self._sign_off, publisher, asyncio.create_task(publisher.run()))
            self._warnings += [address.warning] if address.warning else []
            self._on_broker(address)

    async def _unless_stopped(self, work: Any) -> Any:
        task, stopped = asyncio.ensure_future(work), asyncio.create_task(self._stopping.wait())
        try:
            await asyncio.wait((task, stopped), return_when=asyncio.FIRST_COMPLETED)
            return task.result() if task.done() else None
        finally:
            task.cancel()
            stopped.cancel()

    def _from_thread(self, call: Callable[[T], None], value: T) -> None:
        with suppress(RuntimeError):  # The loop has closed, and nobody is left to tell.
            self._loop.call_soon_threadsafe(call, value)

    def _start_reader(self, known: Found | None) -> None:
        settings = self._options.settings.input
        search = Search(self._options.stream, settings.wait_s, settings.stall_s, known)
        self._reader = ReaderProcess(search, partial(self._from_thread, self._inbox.put_nowait))

    async def _first_stream(self) -> Found:
        answer = await self._inbox.get()
        if isinstance(answer, Refusal):
            raise InputError(answer.text)
        if not isinstance(answer, Found):
            raise RuntimeError("The reader process ended before it found a stream.")
        self._health.obstacle = f"preparing the model for {answer.source.name}"
        return answer

    def _prepare(self, found: Found) -> tuple[Setup, SlowLane, MarkerStreams]:
        markers = MarkerStreams(self._options.settings.input.markers, found.source, found.host)
        setup = set_up(replace(found.source, has_own_clock=True), self._options.settings, self._options.model)
        is_taken = setup.settings.output.lsl or self._options.samples
        lane = SlowLane(setup, live=True, wanted="chosen" if is_taken else "regions")
        markers.connect()  # Before the EEG's inlet opens, since a replay that waits for that starts at once.
        return setup, lane, markers

    async def _monitor(self, found: Found, setup: Setup, lane: SlowLane, markers: MarkerStreams) -> None:
        disk = self._disk
        if disk is not None:
            disk.begin(setup)
            lane.findings.store = disk.put_seizure
            in_background(partial(warm_up, bool(setup.settings.evoked.markers)))
        self._worker = Worker(
            lane,
            lambda messages: self._from_thread(self._take_results, (messages, lane.analysed_s)),
            lambda update: self._reader.send(update),
            disk.put_summary if disk else None,
            None if found.is_replay else self._clock,
        )
        self._emit(list(introductions(setup)))
        for text in (*self._warnings, *_trigger_warnings(setup.settings, found), *lane.summary.warnings):
            self._notice("warning", text)
        self._health.obstacle = f"no sample has come from {found.source.name} yet"
        self._reader.send(self._start(setup, lane))
        listening = asyncio.create_task(self._collect_markers(markers))
        taking = asyncio.create_task(self._take_deliveries(found, setup, self._worker))
        try:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._unless_stopped(asyncio.shield(taking)), self._options.duration_s)
            self._stopping.set()
            self._health.note_stop()
            self._reader.send(Stop())
            with suppress(TimeoutError):
                await asyncio.wait_for(taking, 1.0)
        finally:
            listening.cancel()
            taking.cancel()

    def _start(self, setup: Setup, lane: SlowLane) -> Start:
        plan = replace(lane.plan, first_block=self._blocks, stimuli_logged=self._stimuli)
        bed = self._options.bed if setup.settings.output.lsl else None
        return Start(plan, bed, lane.output.columns, self._tally, self._options.samples)

    async def _take_deliveries(self, found: Found, setup: Setup, worker: Worker) -> None:
        while (item := await self._inbox.get()) is not None or not self._stopping.is_set():
            if isinstance(item, Delivery):
                self._take(item, worker)
            elif isinstance(item, Trouble | Refusal):
                self._health.obstacle = (
                    item.text if isinstance(item, Refusal) or item.blocking else self._health.obstacle
                )
                self._notice("warning", item.text)
            elif item is None:
                self._health.obstacle = "the reader process died, and is being restarted"
                self._notice("fault", "The reader process died and was restarted.")
                await asyncio.sleep(0.5)
                self._start_reader(found)
                self._reader.send(self._start(setup, worker.lane))

    def _take(self, delivery: Delivery, worker: Worker) -> None:
        block = delivery.block
        if len(block.stamps_s):
            if not self._health.samples:
                self._note_start(float(block.stamps_s[0]), worker)
            self._health.note(delivery)
            newest_s = float(block.stamps_s[-1])
            for marker in self._markers:
                # A marker may be on the EEG's own clock, on LSL's, or on neither.
                stamps_s = (marker.stamp_s + delivery.stamp_offset_s, marker.stamp_s)
                stamp_s = (
                    min(stamps_s, key=lambda stamp: abs(stamp - newest_s))
                    if abs(delivery.stamp_offset_s) > 1
                    else marker.stamp_s
                )
                block.markers.append(
                    replace(marker, stamp_s=stamp_s if abs(stamp_s - newest_s) < _FOREIGN_MARKER_S else newest_s)
                )
            self._markers.clear()
        self._blocks = block.number + 1
        self._stimuli += sum(not stimulus.withheld for stimulus in block.stimuli)
        worker.upstream_s = delivery.backlog_s
        worker.put(block)
        if self._disk is not None:
            self._disk.put_block(block)
        if delivery.sources is not None:
            self._hand_on(delivery.sources, block.stamps_s, worker.lane.output.columns)

    def _hand_on(self, sources: Floats, stamps_s: Floats, columns: SourceColumns) -> None:
        first_s = float(stamps_s[0])
        message = Samples(
            time_s=first_s - self._first_stamp_s,
            lsl_time=first_s,
            utc=self._utc(first_s),
            sources=sources,
            stamps_s=stamps_s.copy(),  # The slow lane has yet to read its own.
            names=columns.names,
            unit=columns.unit,
        )
        self._listen(message)

    def _utc(self, stamp_s: float) -> str:
        return datetime.fromtimestamp(time.time() + stamp_s - self._clock(), UTC).isoformat(timespec="milliseconds")

    def _note_start(self, stamp_s: float, worker: Worker) -> None:
        self._first_stamp_s = stamp_s
        start = datetime.fromtimestamp(time.time() + stamp_s - self._clock(), UTC)
        worker.lane.summary.start_utc = start.isoformat(timespec="milliseconds")
        if self._disk is not None:
            self._disk.begin_recording(start, stamp_s)

    async def _collect_markers(self, markers: MarkerStreams) -> None:
        while True:
            for _ in range(20):
                await asyncio.sleep(_TICK_S / 2)
                self._markers = (self._markers + markers.pull())[-10_000:]
            await in_background(markers.connect)
            for text in sorted(markers.doubts):
                self._tell_once("warning", text)

    def _tell_once(self, kind: Any, text: str) -> None:
        if text and text not in self._told:
            self._told.add(text)
            self._notice(kind, text)

    def _notice(self, kind: Any, text: str, reason: str = "") -> None:
        time_s = self._worker.lane.view.time_s if self._worker else 0.0
        if self._worker is not None and kind != "state":
            self._worker.lane.findings.warn(text)
        self._send(Notice(time_s=time_s, type=kind, text=text, reason=reason))

    def _take_results(self, results: tuple[list[Message], float]) -> None:
        self._emit(results[0])
        if self._disk is not None:
            self._disk.analysed_s = results[1]

    def _emit(self, messages: list[Message]) -> None:
        for message in messages:
            self._send(message)
            if isinstance(message, SeizureEvent):
                self._health.seizure = message

    def _dated(self, message: M) -> M:
        now_s = self._clock()
        is_timed = self._worker is not None and self._worker.lane.view.blocks and not message.retained
        message.lsl_time = message.time_s + self._worker.lane.stamp_offset_s if self._worker and is_timed else now_s
        message.utc = self._utc(message.lsl_time)
        return message

    def _send(self, message: Message) -> None:
        self._dated(message)
        if self._publisher is not None:
            self._publisher.put(message)
        if self._disk is not None and message.is_event:
            self._disk.put_event(message)
        elif self._disk is not None and message.topic == "trend":
            self._disk.put_trend(message)
        self._listen(message)

    def _status(self) -> Any:
        problems = [part.problem for part in (self._publisher, self._disk) if part is not None and part.problem]
        return self._health.status(self._worker, problems, self._publisher.frames_dropped if self._publisher else 0)

    async def _report(self) -> None:
        """The status, every second and at once when the state changes."""
        due = 0.0
        while True:
            state, before = self._health.state(self._worker), self._state
            if state[0] != before[0] and "stalled" in (state[0], before[0]):
                self._notice("state", *state)  # The slow lane logs the other changes, but it cannot see a silence.
            if state != before or time.monotonic() >= due:
                self._state, due = state, time.monotonic() + 1 - _TICK_S / 2
                self._send(self._status())
            slept_from = time.monotonic()
            await asyncio.sleep(_TICK_S)
            if self._worker is not None:
                self._look_after(self._worker, time.monotonic() - slept_from)

    def _look_after(self, worker: Worker, slept_s: float) -> None:
        if slept_s < 1.5 * _TICK_S:  # Any later, and it is the whole process that was held up, not a tracker.
            worker.watch(slept_s)
        self._tell_once("fault", self._publisher.denial if self._publisher else "")
        if self._disk is not None and self._state[0] == "stalled" and time.monotonic() > self._summary_due:
            self._summary_due, summary = time.monotonic() + SUMMARY_EVERY_S, worker.lane.summary
            unmonitored = summary.unmonitored + self._health.last_stretch(worker)
            self._disk.put_summary(encode_summary(structs.replace(summary, unmonitored=unmonitored)))

    async def _conclude(self, setup: Setup) -> Summary:
        worker, disk = self._worker, self._disk
        assert worker is not None
        if not await in_background(partial(worker.finish, 0.7)):
            worker.lane.findings.warn("The trackers were stuck when rtesi stopped, so the summary is incomplete.")
        worker.lane.summary.unmonitored += self._health.last_stretch(worker)
        if disk is not None:
            await in_background(partial(disk.close, 0.5))
            if disk.samples_unrecorded:
                worker.lane.findings.warn(
                    f"The disk was full or slow: {disk.samples_unrecorded} samples were monitored but not recorded."
                )
            try:
                await in_background(partial(write_results, disk.folder, worker.lane.findings, setup.model.cortex))
                await in_background(partial(write_averages, disk.folder, worker.lane.findings.averages, setup.model))
            except OSError as error:
                self._notice("fault", f"The results could not be written to {disk.folder}: {error.strerror}.")
        return worker.lane.summary

    async def _sign_off(self, publisher: Publisher, publishing: asyncio.Task[None]) -> None:
        """A clean disconnection sends no last will, so we say `offline` ourselves."""
        status = self._status()
        status.state, status.reason = "offline", self._farewell
        self._send(status)
        publisher.close()
        with suppress(TimeoutError):
            await asyncio.wait_for(publishing, 0.6)


def _trigger_warnings(settings: Settings, found: Found) -> list[str]:
    if settings.trigger.mode == "off" or not settings.trigger.armed:
        return []
    if not settings.output.lsl:
        return ["Triggers are armed, but no marker can be sent. Set output.lsl, or use the closed-loop profile."]
    return ["Triggers are armed on a replay. Its markers keep the recording's pace, at any --speed."] * found.is_replay
