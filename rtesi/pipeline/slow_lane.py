"""Everything that takes a block at a time: timing, signal quality and the trackers."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from rtesi.cleaning import validity
from rtesi.cleaning.clock import Clock, Timing
from rtesi.cleaning.filters import Decimator
from rtesi.config.profiles import dotted
from rtesi.core.errors import InputError
from rtesi.core.signals import Marker
from rtesi.inputs.matching import Setup
from rtesi.messages.base import Message
from rtesi.messages.cautions import DEEP_CAUTION, MEG_DETECTOR_OFF
from rtesi.messages.status import Notice, State
from rtesi.messages.summary import Findings, Stretch, Summary
from rtesi.pipeline.fast_lane import UPDATE_LAG_BLOCKS, Block, LaneParameters, LanePlan, ParameterUpdate
from rtesi.pipeline.preprocessor import Preprocessor
from rtesi.pipeline.source_output import SourceOutput, Wanted
from rtesi.pipeline.trackers import Trackers
from rtesi.pipeline.trigger_gate import TriggerPlan
from rtesi.tracking.evoked.epochs import Epocher
from rtesi.tracking.tracker import RunContext
from rtesi.tracking.view import History, SignalView

_MAX_WARNINGS = 100
_MAX_MARKERS = 100_000
_REPORTED_MARKERS = 40
_MAX_STRETCHES = 10_000
_HARMLESS_GAP_S = 0.1  # Shorter gaps are counted, but hide no seizure.
_MEG_LEARNING_S = 5.0  # Of sound signal before a phase is predicted: some fifty cycles.
_BRIDGED_GAP_S = 0.5  # The trackers ride over shorter ones.


class SlowLane:
    def __init__(self, setup: Setup, live: bool, wanted: Wanted = "regions") -> None:
        source, settings = setup.source, setup.settings
        self._setup, self._columns = setup, np.array(setup.channels.columns)
        self._clock = Clock(source.rate_hz, source.has_own_clock)
        self._decimator = Decimator(source.rate_hz, len(self._columns))
        _check_bands(setup, self._decimator.rate_hz)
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
        self.context = context = RunContext(setup.model, settings, live)
        self._history = History(self._decimator.rate_hz, len(self._columns))
        self._preprocessor = Preprocessor(setup, context, self._history)
        self._trackers = Trackers(context, self.view)
        self._epocher = Epocher(setup) if settings.evoked.markers else None
        self._planner = None
        if settings.trigger.mode != "off":
            from rtesi.pipeline.trigger_planner import (
                TriggerPlanner,  # It alone needs scipy.signal, which is slow to import.
            )

            self._planner = TriggerPlanner(context, source.rate_hz)
            self.summary.triggers = self._planner.summary
        self._trigger_plan: TriggerPlan | None = None
        self.output = SourceOutput(context, self._preprocessor, wanted)
        self._parameters = LaneParameters(
            self._preprocessor.sections, self.output.projection, self._clock.odd_interval_s
        )
        self._untimed: deque[Block] = deque()
        self._timed: deque[tuple[Block, Timing]] = deque()
        self._outbox: list[Message] = []  # These two are kept here, so that a fault in one block loses no other's.
        self._markers: list[Marker] = []
        self._stretch: Stretch | None = None
        self.stamp_offset_s = 0.0  # From `time_s` to the input's own clock.
        self.state: State = "waiting"
        self.reason = ""
        self._preprocessor.report(self.summary)
        self._trackers.report(self.findings)

    @property
    def view(self) -> SignalView:
        history, preprocessor, referencing = self._history, self._preprocessor, self._preprocessor.referencing
        return SignalView(
            history,
            sensors=referencing.sensors,
            to_electrodes=referencing.to_electrodes,
            to_all_electrodes=referencing.to_all_electrodes,
            imaging=referencing.imaging,
            rate_hz=history.rate_hz,
            blocks=history.blocks,
            fresh=history.fresh,
            time_s=history.time_s,
            unbroken_s=history.unbroken_s,
            steady_s=preprocessor.steady_s,
            eeg_s=preprocessor.eeg_s,
            is_in_doubt=preprocessor.validity.is_in_doubt,
            monitored_s=self.summary.monitored_s,
            can_see=preprocessor.can_see,
            artifacts=preprocessor.artifacts,
            shedding=self.shedding,
        )

    @property
    def plan(self) -> LanePlan:
        source, factor = self._setup.source, self._decimator.factor
        size = factor * round(0.1 * self._decimator.rate_hz)
        columns, trigger = self._setup.channels.columns, self._setup.settings.trigger
        return LanePlan(source.rate_hz, len(source.labels), columns, size, trigger, self._parameters)

    @property
    def analysed_s(self) -> float:
        """The stamp of the newest sample that the trackers have been given."""
        return self._history.time_s + self.stamp_offset_s

    @property
    def bad_channels(self) -> dict[str, str]:
        return self._preprocessor.quality.bad

    @property
    def problems(self) -> list[str]:
        return [f"{name} is down" for name in self._trackers.down]

    def push(self, block: Block) -> tuple[list[Message], ParameterUpdate]:
        self._markers = (self._markers + block.markers)[-_MAX_MARKERS:] if block.markers else self._markers
        if self._epocher is not None:
            self._epocher.expect(block.markers)
        self.summary.samples += len(block.stamps_s)
        messages = []
        if len(block.stamps_s):
            self._untimed.append(block)
            messages = self._process_all(self._clock.push(block.stamps_s))
        from_block = block.number + 1 + UPDATE_LAG_BLOCKS
        return messages, ParameterUpdate(from_block, self._new_parameters(), len(self._untimed))

    def recover(self) -> list[Message]:
        """After a `push` that hung, and whose thread will never go on: what it had found, and the fault."""
        time_s, salvaged = self._history.time_s, self._trackers.salvage(self.view)
        unnamed = Notice(time_s=time_s, type="fault", text="The slow lane hung on a block, and goes on with the next.")
        messages, self._outbox = [*self._outbox, *(salvaged or [unnamed]), *self._update_state(time_s)], []
        if salvaged:
            self._trackers.report(self.findings)
        return self._noted(messages)

    def finish(self) -> list[Message]:
        messages = self._process_all(self._clock.finish())
        messages += self._noted([*self._due_markers(np.inf), *self._trackers.finish(self.view)])
        self._trackers.report(self.findings)
        if self._planner is not None:
            messages += self._planner.finish()
        if self._epocher is not None and self._trackers.evoked is not None:
            for marker, rejected in self._trackers.evoked.tracker.unaveraged().items():
                self.warn(self._epocher.why_no_average(marker, rejected))
        if not self.summary.monitored_s and self._trackers.epilepsy:
            self.warn("No part of this input was monitored for seizures: it is too short, or its signal too poor.")
        return messages

    def warn(self, text: str) -> None:
        if text not in self.summary.warnings and len(self.summary.warnings) < _MAX_WARNINGS:
            self.summary.warnings.append(text)

    def _process_all(self, timings: list[Timing]) -> list[Message]:
        if timings and not self._history.blocks:  # The clock holds the first seconds, which also show the unit.
            self._outbox += self._preprocessor.check_unit(np.concatenate([block.clean for block in self._untimed]))
        self._timed.extend((self._untimed.popleft(), timing) for timing in timings)
        while self._timed:
            self._outbox += self._process(*self._timed.popleft())
        messages, self._outbox = self._outbox, []
        return self._noted(messages)

    def _noted(self, messages: list[Message]) -> list[Message]:
        for message in messages:
            if isinstance(message, Notice) and message.type in ("warning", "fault"):
                self.warn(message.text)
        return messages

    def _process(self, block: Block, timing: Timing) -> Iterator[Message]:
        times_s, rate_hz = timing.times_s, self.summary.rate_hz
        yield from self._gaps(timing)
        self.summary.duration_s = float(times_s[-1]) + 1 / rate_hz
        self.stamp_offset_s = float(block.stamps_s[-1] - times_s[-1])
        yield from self._due_markers(float(block.stamps_s[-1]))
        logged = list(self._planner.log(block, times_s)) if self._planner else []
        yield from logged
        stored = self._decimator.process(block.clean)
        if not len(stored):
            return
        raw = block.raw if len(self._columns) == block.raw.shape[1] else block.raw.take(self._columns, axis=1)
        self._history.append(stored, times_s[self._decimator.factor - 1 :: self._decimator.factor])
        preprocessor, trackers = self._preprocessor, self._trackers
        yield from preprocessor.update(raw, trackers.is_background, trackers.episode is not None)
        preprocessor.report(self.summary)
        view = self.view
        messages = trackers.update(view)
        if any(message.is_event for message in messages):
            trackers.report(self.findings)
        yield from messages
        if (epocher := self._epocher) is not None and trackers.evoked is not None:
            epochs = epocher.push(block.raw, block.stamps_s, times_s, logged)
            yield from trackers.evoked.run(view, lambda each: each.update(view, epochs, rate_hz, preprocessor.mains_hz))
        yield from self._update_state(float(times_s[0]))
        monitoring = self.state == "monitoring"
        self.summary.monitored_s = round(self.summary.monitored_s + monitoring * len(times_s) / rate_hz, 6)
        if self._planner is None:
            return
        if self._setup.settings.trigger.mode == "seizure":
            self._trigger_plan = self._planner.plan_seizure(
                view, block, trackers.episode, trackers.recruited, monitoring
            )
        else:
            is_sound_meg = not (trackers.epilepsy or self.hindrance) and preprocessor.eeg_s >= _MEG_LEARNING_S
            self._trigger_plan = self._planner.plan_phase(
                view, raw, block.clean, preprocessor.projection, preprocessor.sections, monitoring or is_sound_meg
            )

    def _gaps(self, timing: Timing) -> Iterator[Notice]:
        for text in timing.warnings:
            yield Notice(time_s=float(timing.times_s[0]), type="warning", text=text)
        if not timing.gaps:
            return
        start_s, lost = timing.gaps[0][0], sum(count for _, count in timing.gaps)
        duration_s = lost / self.summary.rate_hz
        self.summary.samples_lost += lost
        yield Notice(time_s=start_s, type="gap", text=f"{lost} samples were lost", duration_s=duration_s)
        if duration_s > _BRIDGED_GAP_S:
            self._history.note_gap()
        if duration_s > _HARMLESS_GAP_S:
            self._preprocessor.note_gap()
            self._add_stretch(Stretch(start_s=start_s, stop_s=start_s + duration_s, state="stalled", reason="a gap"))

    def _due_markers(self, until_stamp_s: float) -> Iterator[Notice]:
        if self._markers:
            due = [marker for marker in self._markers if marker.stamp_s <= until_stamp_s]
            self._markers = [marker for marker in self._markers if marker.stamp_s > until_stamp_s]
            for marker in due:
                time_s = round(marker.stamp_s - self.stamp_offset_s, 6)
                if len(self.findings.markers) < _REPORTED_MARKERS:
                    self.findings.markers.append((time_s, marker.text))
                yield Notice(time_s=time_s, type="marker", text=marker.text, duration_s=marker.duration_s)

    def _update_state(self, start_s: float) -> Iterator[Notice]:
        state: State
        if (epilepsy := self._trackers.epilepsy) is None:
            faults = filter(None, [self._preprocessor.blindness, self.hindrance])
            state, reason = "degraded", "; ".join([*faults, MEG_DETECTOR_OFF])
        elif epilepsy.seizures.is_down:
            state, reason = "degraded", "seizure tracking is down"
        elif blindness := self._preprocessor.blindness:
            state, reason = "degraded", blindness
        elif not epilepsy.seizures.tracker.is_running:
            state, reason = "learning", "gathering the first seconds"
        elif self.hindrance:
            state, reason = "degraded", self.hindrance
        else:
            state, reason = "monitoring", ""
        is_no_eeg = reason.startswith(validity.NOT_EEG)
        if state != self.state or (is_no_eeg and not self.reason.startswith(validity.NOT_EEG)):
            yield Notice(time_s=start_s, type="state", text=state, reason=reason)
            if is_no_eeg and self.state == "monitoring":  # The seconds that showed it were not monitored either.
                taken_back_s = min(validity.LATENCY_S, start_s - self.summary.unmonitored[-1].stop_s)
                start_s -= max(0.0, taken_back_s)
                self.summary.monitored_s -= max(0.0, taken_back_s)
            self._stretch = None
            if reason:
                self._stretch = self._add_stretch(Stretch(start_s=start_s, stop_s=start_s, state=state, reason=reason))
        self.state, self.reason = state, reason
        if self._stretch is not None:
            self._stretch.stop_s = self.summary.duration_s

    def _add_stretch(self, stretch: Stretch) -> Stretch:
        if len(self.summary.unmonitored) < _MAX_STRETCHES:
            self.summary.unmonitored.append(stretch)
        else:
            self.warn("There were too many unmonitored stretches to list. events.jsonl has them all.")
        return stretch

    def _new_parameters(self) -> LaneParameters | None:
        old, preprocessor, odd_interval_s = self._parameters, self._preprocessor, self._clock.odd_interval_s
        same = (
            old.sections is preprocessor.sections
            and old.projection is self.output.projection
            and old.trigger_plan is self._trigger_plan
        )
        if same and abs(odd_interval_s / old.odd_interval_s - 1) < 0.2:
            return None
        self._parameters = LaneParameters(
            preprocessor.sections, self.output.projection, odd_interval_s, self._trigger_plan
        )
        return self._parameters


def _check_bands(setup: Setup, tracking_hz: float) -> None:
    settings, rate_hz = setup.settings, setup.source.rate_hz
    limits = {"flow.band": (settings.flow.band, tracking_hz)}
    limits |= {"network.band": (settings.network.band, tracking_hz)} if settings.network.enabled else {}
    limits |= {"trigger.band": (settings.trigger.band, rate_hz)} if settings.trigger.mode == "phase" else {}
    for name, (band, used_hz) in limits.items():
        if band[1] >= used_hz / 2:
            raise InputError(
                f"{name} reaches {band[1]:g} Hz, but the Nyquist rate is {used_hz / 2:g} Hz, since it works on "
                f"{used_hz:g} samples a second. Choose a lower band."
            )


def _assumptions(setup: Setup) -> list[str]:
    inverse, notes = setup.settings.inverse, [DEEP_CAUTION] * setup.model.cortex.has_subcortex
    if "cem" in inverse.method and setup.model.connectome is None:
        notes.append(
            "The model has no connectome, so one was assumed from distances. See `rtesi prepare --connectome`."
        )
    if inverse.noise == "" and inverse.method in ("dspm", "sloreta", "eloreta", "mne", "wmne", "lcmv"):
        size = "20 fT, or 5 fT/cm, on every sensor" if setup.model.meg else "1 µV on every electrode"
        notes.append(f"With no inverse.noise, white noise of {size} was assumed.")
    return notes
