"""Everything that takes a block at a time: timing, signal quality and the trackers."""

from dataclasses import dataclass

import numpy as np
from msgspec import structs

from rtesi.cleaning.clock import Timing
from rtesi.cleaning.validity import NO_FIELD_REASON
from rtesi.config.profiles import dotted
from rtesi.config.setup import Setup
from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError
from rtesi.core.history import HOP_S, blocks_in
from rtesi.core.markers import TriggerLine
from rtesi.core.signals import LineMarker, Marker
from rtesi.messages.base import Message
from rtesi.messages.cautions import DEEP_CAUTION, MEG_DETECTOR_OFF
from rtesi.messages.status import Notice, State
from rtesi.messages.summary import Findings, Stretch, Summary
from rtesi.pipeline.fast_lane import UPDATE_LAG_BLOCKS, Block, LaneParameters, LanePlan, ParameterUpdate
from rtesi.pipeline.line_reader import LineReader
from rtesi.pipeline.monitoring import Monitoring
from rtesi.pipeline.preprocessor import Preprocessor
from rtesi.pipeline.source_output import SourceOutput, Wanted
from rtesi.pipeline.timekeeper import Timekeeper
from rtesi.pipeline.trackers import Trackers
from rtesi.tracking.markers import MarkerAlarms
from rtesi.tracking.tracker import RunContext
from rtesi.tracking.view import Arrival, SignalView

_MAX_MARKERS = 100_000
_REPORTED_MARKERS = 40
_HARMLESS_GAP_S = 0.1  # Shorter gaps are counted, but hide no seizure.
_MEG_LEARNING_S = 5.0  # Of sound signal before a phase is predicted: some fifty cycles.
BRIDGED_GAP_S = 0.5  # The trackers ride over shorter ones.


@dataclass(frozen=True, eq=False)
class Snapshot:
    """All that another thread may know of the lane. It shares nothing that will change."""

    state: State
    reason: str
    time_s: float  # Of the newest sample that the trackers have been given.
    duration_s: float
    stamp_offset_s: float | None  # From `time_s` to the input's own clock, once a sample has been timed.
    samples_lost: int
    bad_channels: dict[str, str]
    artifacts: tuple[str, ...]
    problems: tuple[str, ...]
    plan: LanePlan

    @property
    def analysed_s(self) -> float:
        """`time_s` as a stamp."""
        return self.time_s + (self.stamp_offset_s or 0.0)


class SlowLane:
    def __init__(self, setup: Setup, live: bool, wanted: Wanted = "regions") -> None:
        source, settings = setup.source, setup.settings
        self._setup, self._timekeeper = setup, Timekeeper(setup)
        self._history, self._fresh = self._timekeeper.history, 0
        _check_bands(setup, self._history.rate_hz)
        self.summary = Summary(
            source=source.name,
            model_id=setup.model.id,
            sensors="meg" if setup.model.meg else "eeg",
            rate_hz=source.rate_hz,
            channels_used=list(setup.channels.names),
            channels_left_out=setup.channels.left_out,
            warnings=[*setup.channels.warnings, *_assumptions(setup)],
            settings=dotted(settings),
        )
        self.findings = Findings(self.summary)
        self.shedding = False  # Set by whoever feeds the lane, while it is behind.
        self.hindrance = ""  # Likewise: why a seizure would be seen too late.
        self.context = context = RunContext(setup, live)
        self._preprocessor = Preprocessor(context, self._history)
        self._planner = None
        if settings.trigger.mode != "off":
            from rtesi.stimulation.planner import TriggerPlanner  # It needs scipy.signal, which is slow to import.

            self._planner = TriggerPlanner(context, self.view, self.findings)
        self._trackers = Trackers(context, self.view, self.findings, self._planner.judges if self._planner else ())
        self.watched = self._planner.watched if self._planner else {}  # The name and unit of each rule's value.
        self._block_s, self._line = self._timekeeper.block_samples / source.rate_hz, LineReader(source)
        self._fast_line = TriggerLine(source)
        self._known = self.view  # With what the trackers shared of the latest block.
        self.output = SourceOutput(context, self._preprocessor, wanted)
        self._parameters = self._present_parameters()
        self._outbox: list[Message] = []  # These two are kept here, so that a fault in one block loses no other's.
        self._markers: list[Marker] = []
        self.alarms = MarkerAlarms(settings.alarm.texts)
        self._logged_early: set[Marker] = set()
        self._monitoring = Monitoring(self.summary, self.findings.warn)
        self._stamp_offset_s = 0.0  # From `time_s` to the input's own clock.
        self._preprocessor.report(self.summary)
        self._trackers.report(self.view, self._outbox)

    @property
    def view(self) -> SignalView:
        history, preprocessor, referencing = self._history, self._preprocessor, self._preprocessor.referencing
        return SignalView(
            history,
            referencing,
            sensors=referencing.sensors,
            to_electrodes=referencing.to_electrodes,
            to_all_electrodes=referencing.to_all_electrodes,
            imaging=referencing.imaging,
            can_see=referencing.can_see,
            sections=preprocessor.sections,
            electrodes=self._setup.model.electrodes,
            region_names=self._setup.model.cortex.region_names,
            rate_hz=history.rate_hz,
            mains_hz=preprocessor.mains_hz,
            blocks=history.blocks,
            samples=history.samples,
            fresh=self._fresh,
            time_s=history.time_s,
            unbroken_s=history.unbroken_s,
            steady_s=preprocessor.steady_s,
            eeg_s=preprocessor.eeg_s,
            is_in_doubt=preprocessor.validity.is_in_doubt,
            monitored_s=self.summary.monitored_s,
            artifacts=preprocessor.artifacts,
            shedding=self.shedding,
            lacks_field=preprocessor.validity.reason == NO_FIELD_REASON,
        )

    @property
    def plan(self) -> LanePlan:
        source, size = self._setup.source, self._timekeeper.block_samples
        columns, trigger, line = self._setup.channels.columns, self._setup.settings.trigger, self._fast_line
        return LanePlan(source.rate_hz, len(source.labels), columns, size, trigger, line, self._parameters)

    @property
    def state(self) -> State:
        return self._monitoring.state

    def snapshot(self) -> Snapshot:
        return Snapshot(
            state=self._monitoring.state,
            reason=self._monitoring.reason,
            time_s=self._history.time_s,
            duration_s=self.summary.duration_s,
            stamp_offset_s=self._stamp_offset_s if self._history.blocks else None,
            samples_lost=self.summary.samples_lost,
            bad_channels=dict(self._preprocessor.quality.bad),
            artifacts=self._preprocessor.artifacts,
            problems=tuple(f"{name} is down" for name in self._trackers.down),
            plan=self.plan,
        )

    def warm_up(self) -> None:
        self._trackers.warm_up(self.view)

    def push(self, block: Block) -> tuple[list[Message], ParameterUpdate]:
        self._receive(block)
        if len(block.stamps_s):
            self._timekeeper.push(block)
        self._work_off()
        return self._empty_outbox(), self._answer(block.number + 1)

    def time_ahead(self, stamps_s: Floats) -> int:
        """How many of the next samples may be cleaned before any is judged. `push_run` must get those next."""
        if not self._history.blocks:
            return 0
        return self._timekeeper.time_ahead(stamps_s, self._preprocessor.next_mains_search)

    def push_run(self, run: Block) -> tuple[list[Message], list[ParameterUpdate]]:
        """The same as `push` for each of its blocks."""
        self._receive(run)
        self._timekeeper.untimed.append(run)
        updates: list[ParameterUpdate] = []
        self._work_off(updates)
        last = self._answer(run.number + len(run.stamps_s) // self._timekeeper.block_samples)
        return self._empty_outbox(), [*updates, last]

    def log_in_silence(self, markers: list[Marker]) -> list[Message]:
        """Every marker that waits for its samples. Should those come after all, the trackers still get it."""
        self._markers = (self._markers + markers)[-_MAX_MARKERS:]
        notices = self._log_markers(self._markers)
        self._logged_early = set(self._markers)
        return notices

    def recover(self) -> list[Message]:
        """After a `push` that hung, and whose thread will never go on: what it had found, and the fault."""
        time_s = self._history.time_s
        if not self._trackers.recover(self.view, self._outbox):
            text = "The slow lane hung on a block, and goes on with the next."
            self._outbox.append(Notice(time_s=time_s, type="fault", text=text))
        self._outbox += self._monitoring.update(time_s, *self._judge_state())
        return self._empty_outbox()

    def finish(self) -> list[Message]:
        self._timekeeper.finish()
        self._work_off()
        self._outbox += (notices := self._log_markers(self._due_markers(np.inf)))
        self._trackers.finish(structs.replace(self.view, found=tuple(notices)), self._outbox)
        if self._planner is not None:
            self._outbox += self._planner.finish()
        messages = self._empty_outbox()
        if not self.summary.monitored_s and self._trackers.seizures:
            self.findings.warn(
                "No part of this input was monitored for seizures: it is too short, or its signal too poor."
            )
        return messages

    def _receive(self, block: Block) -> None:
        self._markers = (self._markers + block.markers)[-_MAX_MARKERS:] if block.markers else self._markers
        if not self.summary.samples and len(block.stamps_s):
            self._stamp_offset_s = block.stamps_s.item(0)
        self.summary.samples += len(block.stamps_s)
        self._line.receive(block.raw)

    def _work_off(self, updates: list[ParameterUpdate] | None = None) -> None:
        timekeeper = self._timekeeper
        # The clock holds the first seconds, which also show the unit.
        if timekeeper.clock.blocks and timekeeper.untimed and not self._history.blocks:
            self._outbox += self._preprocessor.check_unit(np.concatenate([each.clean for each in timekeeper.untimed]))
        timekeeper.load()
        while timekeeper.timed:
            passed, block, timing = timekeeper.next_block(to_hop=not self._needs_every_block())
            self._process(passed, block, timing)
            if updates is not None and (parameters := self._new_parameters()):
                updates.append(ParameterUpdate(timing.pushed_blocks + UPDATE_LAG_BLOCKS, parameters))

    def _needs_every_block(self) -> bool:
        """Otherwise nothing happens between the ends of two hops."""
        if self.context.live or self._known.episode or not self._trackers.skips_blocks:
            return True
        if self._line.has_step_within(blocks_in(HOP_S) * self._timekeeper.block_samples):
            return True
        last_stamp_s = self._timekeeper.timed[0][0].stamps_s.item(-1)
        return any(marker.stamp_s <= last_stamp_s for marker in self._markers)

    def _answer(self, pushed_blocks: int) -> ParameterUpdate:
        self._timekeeper.follow_clock()
        unjudged, watched = len(self._timekeeper.untimed), None
        if self._planner is not None and self.watched and self._history.blocks:
            watched = self._history.time_s + self._stamp_offset_s, self._planner.values
        return ParameterUpdate(pushed_blocks + UPDATE_LAG_BLOCKS, self._new_parameters(), unjudged, watched)

    def _empty_outbox(self) -> list[Message]:
        messages, self._outbox = self._outbox, []
        for message in messages:
            if isinstance(message, Notice) and message.type in ("warning", "fault"):
                self.findings.warn(message.text)
        return messages

    def _process(self, passed_blocks: int, block: Block, timing: Timing) -> None:
        times_s, history, found, first = timing.times_s, self._history, self._outbox, len(self._outbox)
        found += self._gaps(timing)
        stored = len(times_s) // self._timekeeper.factor
        self._fresh = passed_blocks * history.block_samples + stored
        history.advance(self._fresh, passed_blocks + bool(stored))
        if passed_blocks:
            self._monitoring.count(passed_blocks * len(times_s), times_s.item(0))
        self.summary.duration_s = times_s.item(-1) + 1 / self.summary.rate_hz
        self._stamp_offset_s = block.stamps_s.item(-1) - times_s.item(-1)
        markers = self._due_markers(block.stamps_s.item(-1))
        markers += self._line.take(passed_blocks * len(times_s), block.stamps_s, times_s)
        arrival = Arrival(block.number, block.raw, block.clean, block.stamps_s, times_s, markers)
        found += self._log_markers(markers)
        if self._planner is not None and block.loop is not None:
            found += self._planner.log(arrival, block.loop)
        if not stored:
            return
        preprocessor = self._preprocessor
        for notice in preprocessor.update(self._known.is_background, self._known.episode):
            lag_blocks = UPDATE_LAG_BLOCKS + len(self._timekeeper.timed) + len(self._timekeeper.untimed)
            found.append(self._planner.dated(notice, lag_blocks * self._block_s) if self._planner else notice)
        if history.every(HOP_S):
            found += [Notice(time_s=history.time_s, type="warning", text=text) for text in self._line.warnings()]
        preprocessor.report(self.summary)
        view = structs.replace(self.view, arrival=arrival, found=tuple(found[first:]))
        self._known = view = self._trackers.update(view, found)
        found += self._monitoring.update(times_s.item(0), *self._judge_state())
        self._monitoring.count(len(times_s), self.summary.duration_s)
        if self._planner is not None:
            is_sound_meg = not (self._trackers.seizures or self.hindrance) and preprocessor.eeg_s >= _MEG_LEARNING_S
            is_monitoring = self.state == "monitoring" or is_sound_meg
            found += self._planner.update(view, is_monitoring, UPDATE_LAG_BLOCKS * self._block_s)

    def _gaps(self, timing: Timing) -> list[Notice]:
        notices = [Notice(time_s=timing.times_s.item(0), type="warning", text=text) for text in timing.warnings]
        if not timing.gaps:
            return notices
        start_s, lost = timing.gaps[0][0], sum(count for _, count in timing.gaps)
        duration_s = lost / self.summary.rate_hz
        self.summary.samples_lost += lost
        if duration_s > BRIDGED_GAP_S:
            self._history.note_gap()
        if duration_s > _HARMLESS_GAP_S:
            self._preprocessor.note_gap()
            self._monitoring.add(Stretch(start_s=start_s, stop_s=start_s + duration_s, state="stalled", reason="a gap"))
        return [*notices, Notice(time_s=start_s, type="gap", text=f"{lost} samples were lost", duration_s=duration_s)]

    def _due_markers(self, until_stamp_s: float) -> list[Marker]:
        due = [marker for marker in self._markers if marker.stamp_s <= until_stamp_s]
        if due:
            self._markers = [marker for marker in self._markers if marker.stamp_s > until_stamp_s]
        return due

    def _log_markers(self, markers: list[Marker]) -> list[Message]:
        notices: list[Message] = []
        for marker in markers:
            if marker in self._logged_early:
                continue
            time_s = round(marker.stamp_s - self._stamp_offset_s, 6) if self.summary.samples else 0.0
            time_s = round(marker.time_s, 6) if isinstance(marker, LineMarker) else time_s
            if len(self.findings.markers) < _REPORTED_MARKERS:
                self.findings.markers.append((time_s, marker.text))
            notices.append(Notice(time_s=time_s, type="marker", text=marker.text, duration_s=marker.duration_s))
            notices += self.alarms.raised_by(marker.text, time_s)
        return notices

    def _judge_state(self) -> tuple[State, str]:
        blindness = self._preprocessor.blindness
        if (seizures := self._trackers.seizures) is None:
            return "degraded", "; ".join(filter(None, [blindness, self.hindrance, MEG_DETECTOR_OFF]))
        if seizures.is_down:
            return "degraded", "seizure tracking is down"
        if blindness:
            return "degraded", blindness
        if not self._known.is_watched:
            return "learning", "gathering the first seconds"
        return ("degraded", self.hindrance) if self.hindrance else ("monitoring", "")

    def _present_parameters(self) -> LaneParameters:
        preprocessor, plan = self._preprocessor, self._planner.plan if self._planner else None
        projection, odd_interval_s = self.output.projection, self._timekeeper.odd_interval_s
        return LaneParameters(preprocessor.sections, projection, odd_interval_s, plan, preprocessor.references)

    def _new_parameters(self) -> LaneParameters | None:
        old = self._parameters
        if (
            old.sections is self._preprocessor.sections
            and old.projection is self.output.projection
            and old.trigger_plan is (self._planner.plan if self._planner else None)
            and old.odd_interval_s == self._timekeeper.odd_interval_s
        ):
            return None
        self._parameters = self._present_parameters()
        return self._parameters


def _check_bands(setup: Setup, tracking_hz: float) -> None:
    settings, rate_hz = setup.settings, setup.source.rate_hz
    limits = {"flow.band": (settings.flow.band, tracking_hz)}
    limits |= {"network.band": (settings.network.band, tracking_hz)} if settings.network.enabled else {}
    limits |= {"erd.band": (settings.erd.band, tracking_hz)} if settings.erd.markers else {}
    limits |= {"trigger.band": (settings.trigger.band, rate_hz)} if settings.trigger.mode == "phase" else {}
    for number, when in enumerate(settings.trigger.when if settings.trigger.mode != "off" else (), 1):
        used_hz = tracking_hz if when.is_coupling else rate_hz
        limits[f"The band of trigger.when's rule {number}"] = (when.band or settings.trigger.band, used_hz)
    for name, (band, used_hz) in limits.items():
        if band[1] >= used_hz / 2:
            raise InputError(
                f"{name} reaches {band[1]:g} Hz, but the Nyquist rate is {used_hz / 2:g} Hz, since it works on "
                f"{used_hz:g} samples a second. Choose a lower band."
            )


def _assumptions(setup: Setup) -> list[str]:
    inverse, notes = setup.settings.inverse, [DEEP_CAUTION] * setup.model.cortex.has_subcortex
    if (trigger := setup.settings.trigger).mode == "off" and (trigger.rule or trigger.when or trigger.conditions):
        notes.append('Trigger rules or conditions are set, but trigger.mode is "off". Set it to "phase" or "any".')
    if "cem" in inverse.method and setup.model.connectome is None:
        notes.append(
            "The model has no connectome, so one was assumed from distances. See `rtesi prepare --connectome`."
        )
    if inverse.noise == "" and inverse.method in ("dspm", "sloreta", "eloreta", "mne", "wmne", "lcmv"):
        size = "20 fT, or 5 fT/cm, on every sensor" if setup.model.meg else "1 µV on every electrode"
        notes.append(f"With no inverse.noise, white noise of {size} was assumed.")
    return notes
