"""One live run: from finding the stream to the last word."""

import asyncio
import time
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from rtesi.anatomy.model import SubjectModel
from rtesi.config.settings import Settings
from rtesi.core.signals import SourceColumns
from rtesi.inputs import lsl
from rtesi.inputs.markers import MarkerStreams
from rtesi.inputs.matching import set_up
from rtesi.messages.background import BackgroundEvent
from rtesi.messages.base import Message
from rtesi.messages.bedside import MarkRequest
from rtesi.messages.frames import Samples
from rtesi.messages.seizures import SeizureEvent
from rtesi.messages.status import Notice, State, Status
from rtesi.messages.summary import Summary
from rtesi.outputs.broker_address import BrokerAddress, check_bed, parse_broker
from rtesi.outputs.evoked_files import write_averages
from rtesi.outputs.folder import warm_up, write_results
from rtesi.outputs.marks import listen_for_marks
from rtesi.outputs.publisher import Publisher
from rtesi.pipeline.slow_lane import SlowLane, Snapshot
from rtesi.pipeline.source_output import check_sources
from rtesi.service.bedside import Bedside
from rtesi.service.claim import claim_bed
from rtesi.service.control import controllable
from rtesi.service.disk import Disk
from rtesi.service.health import Health
from rtesi.service.intake import Intake
from rtesi.service.marker_intake import MarkerIntake
from rtesi.service.router import Router
from rtesi.service.stimulation import StimulusMarkers, check_triggers, trigger_warnings, with_seed
from rtesi.service.threads import from_any_thread, in_background
from rtesi.service.watchdog import TICK_S
from rtesi.service.wire import Delivery, Found, Refusal, Search, Start, Trouble
from rtesi.service.worker import SUMMARY_EVERY_S, Worker
from rtesi.tracking.plugins import check_trackers
from rtesi.tracking.viewing.frames import introductions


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
        self._options, self._on_broker = options, on_broker
        self._router = Router(listen, lambda: lsl.library().local_clock())
        self._health = Health(options.settings.input.stall_s)
        self._stopping = asyncio.Event()
        self._worker: Worker | None = None
        self._state: tuple[State, str] = ("waiting", "")
        self._summary_due = 0.0
        self._farewell = "rtesi was stopped"
        self._warnings: list[str] = []
        self._told: set[str] = set()
        self._stimulus_markers = StimulusMarkers()
        self._is_stalled = self._is_replay = False
        self.unsaved: list[str] = []  # After the run: a sentence for each thing that the folder lacks.

    def stop(self) -> None:
        self._stopping.set()

    async def run(self) -> Summary | None:
        """The summary, or None if it was stopped before any stream was found."""
        settings = self._options.settings
        lsl.library()  # If it cannot be loaded, that is said before anything is claimed.
        check_bed(self._options.bed)
        check_sources(settings)
        check_trackers(settings)
        async with AsyncExitStack() as stack:
            await self._open_outputs(stack)
            stack.push(self._note_failure)
            check_triggers(settings)  # After the bed is claimed, so that a second run is told so, and not of the port.
            trigger = settings.trigger
            tally = (
                stack.enter_context(controllable(self._options.bed, trigger.armed)) if trigger.mode != "off" else None
            )
            intake = Intake(Search(self._options.stream, settings.input.wait_s, settings.input.stall_s))
            stack.callback(intake.kill)
            reporting = asyncio.create_task(self._report())
            stack.callback(reporting.cancel)
            if not (found := await self._unless_stopped(intake.first_stream())):
                return None
            self._health.obstacle = f"preparing the model for {found.source.name}"
            if not (prepared := await self._unless_stopped(in_background(partial(self._prepare, found)))):
                return None
            lane, markers = prepared
            stack.enter_context(threadpool_limits(1))  # The other cores are for the fast lane and for other beds.
            bed = self._options.bed if settings.output.lsl else None
            start = Start(
                lane.plan, bed, lane.output.columns, tally, self._options.samples, settings.input.markers, lane.watched
            )
            worker = self._start_worker(lane, found, intake)
            await self._monitor(worker, intake, markers, start)
            reporting.cancel()
            return await self._conclude(worker, lane)

    def _note_failure(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        """So that the ward learns why a bed is offline."""
        if isinstance(error, Exception):
            self._farewell = f"rtesi could not go on: {error}"

    async def _open_outputs(self, stack: AsyncExitStack) -> None:
        options, router, address = self._options, self._router, None
        if options.mqtt not in ("off", "embedded"):
            address = parse_broker(options.mqtt, options.settings.mqtt)
        stack.enter_context(claim_bed(options.bed, address.url if address else ""))
        if options.settings.output.lsl:
            stack.enter_context(claim_bed(options.bed, "lsl"))
        if options.out is not None:
            router.disk = Disk(options.out)
            stack.callback(router.disk.close, 0.0)
        if options.mqtt == "embedded":
            from rtesi.outputs.embedded_broker import embedded_broker

            address = await stack.enter_async_context(embedded_broker(options.settings.mqtt.embedded_port))
        if address is not None:
            publisher = Publisher(address, options.bed, router.dated(self._status()))
            if options.mqtt != "embedded":
                await self._unless_stopped(publisher.check_bed())
            router.publisher, publishing = publisher, asyncio.create_task(publisher.run())
            stack.push_async_callback(lambda: router.sign_off(self._last_status(), publishing))
            self._warnings += [address.warning] if address.warning else []
            router.bedside = Bedside(publisher, router.send, partial(self._tell_once, "warning"))
            marks = listen_for_marks(address, options.bed, self._take_request, partial(self._tell_once, "fault"))
            stack.callback(asyncio.create_task(marks).cancel)
            self._on_broker(address)

    def _take_request(self, _bed: str, request: MarkRequest) -> None:
        bedside, offset_s = self._router.bedside, self._router.stamp_offset_s
        if bedside is not None and not self._stopping.is_set():  # The record is being closed.
            now_s = self._health.now_s if self._is_replay else lsl.library().local_clock()
            bedside.take(request, 0.0 if offset_s is None else now_s - offset_s)

    async def _unless_stopped(self, work: Any) -> Any:
        task, stopped = asyncio.ensure_future(work), asyncio.create_task(self._stopping.wait())
        try:
            await asyncio.wait((task, stopped), return_when=asyncio.FIRST_COMPLETED)
            return task.result() if task.done() else None
        finally:
            task.cancel()
            stopped.cancel()

    def _prepare(self, found: Found) -> tuple[SlowLane, MarkerIntake]:
        markers = MarkerStreams(self._options.settings.input.markers, found.source, found.host)
        settings = with_seed(self._options.settings, found)
        setup = set_up(replace(found.source, has_own_clock=True), settings, self._options.model)
        is_taken = setup.settings.output.lsl or self._options.samples
        lane = SlowLane(setup, live=True, wanted="chosen" if is_taken else "regions")
        lane.alarms.id_prefix = f"{self._health.run_id}-"
        lane.warm_up()
        markers.connect()  # Before the EEG's inlet opens, since a replay that waits for that starts at once.
        return lane, MarkerIntake(markers)

    def _start_worker(self, lane: SlowLane, found: Found, intake: Intake) -> Worker:
        setup, disk, self._is_replay = lane.context.setup, self._router.disk, found.is_replay
        if disk is not None:
            disk.begin(setup)
            lane.findings.store = disk.put_seizure
            in_background(partial(warm_up, bool(setup.settings.evoked.markers)))
        warnings = [*self._warnings, *trigger_warnings(setup.settings, found), *lane.summary.warnings]
        self._worker = Worker(
            lane,
            from_any_thread(self._take_results),
            intake.send,
            disk.put_summary if disk else None,
            None if found.is_replay else lsl.library().local_clock,
        )
        for message in introductions(setup):
            self._router.send(message)
        for text in warnings:
            self._notice("warning", text)
        self._health.obstacle = f"no sample has come from {found.source.name} yet"
        return self._worker

    async def _monitor(self, worker: Worker, intake: Intake, markers: MarkerIntake, start: Start) -> None:
        warn = partial(self._tell_once, "warning")
        listening = asyncio.create_task(markers.collect(warn, partial(self._pass_markers, worker, markers)))
        taking = asyncio.create_task(self._take_news(worker, intake, markers, start))
        try:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._unless_stopped(asyncio.shield(taking)), self._options.duration_s)
            self._stopping.set()
            self._health.note_stop()
            intake.stop()
            with suppress(TimeoutError):
                await asyncio.wait_for(taking, 1.0)
            self._pass_markers(worker, markers, is_last=True)
        finally:
            listening.cancel()
            taking.cancel()

    def _pass_markers(self, worker: Worker, markers: MarkerIntake, is_last: bool = False) -> None:
        """Those that no block will come for. As a stall begins, some may be waiting in the lane too."""
        was_stalled, self._is_stalled = self._is_stalled, self._health.is_silent and not worker.unseen_s
        is_due = is_last or (self._is_stalled and (self._health.samples or markers.have_waited))
        if is_due and ((waiting := markers.take_in_silence()) or self._is_stalled > was_stalled):
            worker.log_markers(waiting)
            if self._router.disk is not None:
                self._router.disk.put_markers(waiting)

    async def _take_news(self, worker: Worker, intake: Intake, markers: MarkerIntake, start: Start) -> None:
        async for item in intake.news(lambda: replace(start, plan=worker.snapshot.plan)):
            if isinstance(item, Delivery):
                self._take(item, worker, markers, start.columns)
            elif item is None:
                self._health.obstacle = "the reader process died, and is being restarted"
                self._notice("fault", "The reader process died and was restarted.")
            else:
                if isinstance(item, Refusal) or item.blocking:
                    self._health.obstacle = item.text
                self._notice("fault" if isinstance(item, Trouble) and item.is_fault else "warning", item.text)

    def _take(self, delivery: Delivery, worker: Worker, markers: MarkerIntake, columns: SourceColumns) -> None:
        block, router = delivery.block, self._router
        if len(block.stamps_s):
            if not self._health.samples:
                self._note_start(block.stamps_s.item(0), worker)
            self._health.note(delivery)
            block.markers += markers.take(block.stamps_s.item(-1), delivery.stamp_offset_s)
        worker.upstream_s = delivery.backlog_s
        worker.put(block)
        if router.disk is not None:
            router.disk.put_block(replace(block, markers=[*block.markers, *self._stimulus_markers.of(block)]))
        if delivery.sources is not None:
            first_s = block.stamps_s.item(0)
            samples = Samples(
                time_s=first_s - self._first_stamp_s,
                lsl_time=first_s,
                utc=router.utc(first_s),
                sources=delivery.sources,
                stamps_s=block.stamps_s.copy(),  # The slow lane has yet to read its own.
                names=columns.names,
                unit=columns.unit,
            )
            router.listen(samples)

    def _note_start(self, stamp_s: float, worker: Worker) -> None:
        self._first_stamp_s, start = stamp_s, self._router.moment(stamp_s)
        worker.note_start(start.isoformat(timespec="milliseconds"))
        if self._router.disk is not None:
            self._router.disk.begin_recording(start, stamp_s)

    def _take_results(self, results: tuple[list[Message], Snapshot]) -> None:
        (messages, snapshot), router = results, self._router
        router.stamp_offset_s = snapshot.stamp_offset_s
        for message in messages:
            router.send(message)
            if isinstance(message, SeizureEvent):
                self._health.seizure = message
            elif isinstance(message, BackgroundEvent):
                self._health.abnormal_background = message if message.type == "background_start" else None
        if router.disk is not None:
            router.disk.analysed_s = snapshot.analysed_s

    def _tell_once(self, kind: Any, text: str) -> None:
        if text not in self._told:
            self._told.add(text)
            self._notice(kind, text)

    def _notice(self, kind: Any, text: str, reason: str = "") -> None:
        worker = self._worker
        if worker is not None and kind != "state":
            worker.warn(text)
        self._router.send(Notice(time_s=worker.snapshot.time_s if worker else 0.0, type=kind, text=text, reason=reason))

    def _status(self) -> Status:
        return self._health.status(self._worker, self._router.problems, self._router.frames_dropped)

    def _last_status(self) -> Status:
        status = self._status()
        status.state, status.reason = "offline", self._farewell
        return status

    async def _report(self) -> None:
        """The status, every second and at once when the state changes."""
        due = 0.0
        while True:
            state, before = self._health.state(self._worker), self._state
            if state[0] != before[0] and "stalled" in (state[0], before[0]):
                self._notice("state", *state)  # The slow lane logs the other changes, but it cannot see a silence.
            if state != before or time.monotonic() >= due:
                self._state, due = state, time.monotonic() + 1 - TICK_S / 2
                self._router.send(self._status())
            slept_from = time.monotonic()
            await asyncio.sleep(TICK_S)
            if self._worker is not None:
                self._look_after(self._worker, time.monotonic() - slept_from)

    def _look_after(self, worker: Worker, slept_s: float) -> None:
        worker.watch(slept_s)
        for text in self._router.faults:
            self._tell_once("fault", text)
        if self._state[0] == "stalled" and time.monotonic() > self._summary_due:
            self._summary_due = time.monotonic() + SUMMARY_EVERY_S
            worker.save_summary(self._health.last_stretch(worker))

    async def _conclude(self, worker: Worker, lane: SlowLane) -> Summary:
        findings, model, disk = lane.findings, lane.context.model, self._router.disk
        if not await in_background(partial(worker.finish, 0.7)):
            findings.warn("The trackers were stuck when rtesi stopped, so the summary is incomplete.")
        findings.summary.unmonitored += self._health.last_stretch(worker)
        if disk is not None:
            await in_background(partial(disk.close, 2.0))
            if disk.fault:
                findings.warn(disk.fault)
            if count := disk.samples_unrecorded:
                findings.summary.samples_unrecorded = count
                self._note_unsaved(f"The disk was full or slow: {count} samples were monitored but not recorded.", lane)
            if count := disk.events_unsaved:
                self._note_unsaved(f"The disk was full or slow: {count} events are missing from events.jsonl.", lane)
            try:
                if amiss := await in_background(partial(write_results, disk.folder, findings, model.cortex)):
                    self._note_unsaved(amiss, lane)
                await in_background(partial(write_averages, disk.folder, findings.averages, model))
            except OSError as error:
                self._note_unsaved(f"The results could not be written to {disk.folder}: {error.strerror}.", lane)
            for text in self.unsaved:
                self._notice("fault", text)
        return findings.summary

    def _note_unsaved(self, text: str, lane: SlowLane) -> None:
        lane.findings.warn(text)
        self.unsaved.append(text)
