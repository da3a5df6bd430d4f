"""Both real lanes and the real stamps, on a simulated clock, judged by what truly happened."""

from collections import Counter, deque
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule, run_state_machine_as_test
from msgspec import structs

from rtesi import Pipeline, Rule
from rtesi.cleaning.clock import Clock
from rtesi.core.signals import Marker
from rtesi.inputs.stamps import LocalStamps
from rtesi.messages.triggers import ARMINGS
from rtesi.pipeline.fast_lane import FastLane
from rtesi.service.threads import Abandoned
from rtesi.simulation.head import cap
from rtesi.stimulation.interlocks import Rig, new_switch, new_tally
from rtesi.tracking.rhythms.flow import FlowTracker
from tests.recordings import NAMES, alpha_uv, of_type, seizure_uv

RATE_HZ, ELECTRODES, EPOCH_S, TRANSPORT_S = 200, cap(8), 1000.0, 0.001
LEAD_S = LATE_S = 0.005
HOLD_S, CLOCK_ERROR_S, FOUND_S = 4.0, 0.025, 0.1
SEEN = Counter()
CONDITIONS = [{"name": "real", "count": 12, "phase_deg": "random"}, {"name": "sham", "count": 6, "sham": True}]


@cache
def eeg_uv():
    return alpha_uv(60, ELECTRODES, RATE_HZ)


class Bedside:
    """A sender, a reader that can freeze or die, a slow lane that can freeze, and a rig that checks every marker."""

    def __init__(
        self,
        mode,
        armed=True,
        chunk=1,
        epoch_s=0.0,
        min_interval_s=0.3,
        max_count=1000,
        has_conditions=False,
        has_rule=False,
    ):
        trigger = {"mode": mode, "armed": armed, "min_interval_s": min_interval_s, "max_count": max_count}
        trigger |= {"region": "lh.lateraloccipital", "strength_quantile": 0} if mode == "phase" else {}
        trigger |= {"markers": ["pulse"], "jitter_s": 0.1 * has_conditions, "rule": self._rule() if has_rule else None}
        trigger |= {"conditions": CONDITIONS if has_conditions and max_count > 18 else []}
        self.mood, self.answers, self.arming, self.pulses_s = "yes", {}, "armed" if armed else "dry", []
        overrides = {f"trigger.{name}": value for name, value in trigger.items()}
        self.slow = Pipeline(ELECTRODES, RATE_HZ, settings=overrides | {"network.enabled": False})._lanes.slow
        self.slow._timekeeper.clock = Clock(RATE_HZ, has_own_clock=True)  # As in a live run.
        if mode == "seizure":
            self._script_seizures()
        self.trigger, self.chunk, self.clock_error_s = SimpleNamespace(**trigger), chunk, epoch_s
        self.rig = Rig(lambda: self.now_s, self._on_marker, new_tally(armed), new_switch(armed))
        self.taken, self.now_s, self.blocks, self.logged = 0, EPOCH_S, 0, 0
        self.inlet, self.pipe, self.true_s = deque(), deque(), {}
        self.reader_thaws_s = self.service_thaws_s = 0.0
        self.faults, self.gaps_s, self.seizures_s, self.asked_s = [], [], [], {}
        self.markers_s, self.messages, self.served = [], [], set()
        self.restart_reader()
        self.flow(12, chunk=20)
        while self.slow.state != "monitoring":
            self.flow(1, chunk=20)

    def _rule(bed):
        class Moody(Rule):
            def allows(self, view):
                bed.answers[view.arrival.number] = answer = {"yes": True, "no": False}[bed.mood]
                return answer

        return Moody

    def control(self, arming):
        self.arming, self.rig.switch["wanted"] = arming, ARMINGS.index(arming)

    def pulse(self):
        """The rig's own. Its marker waits for a frozen reader, which hears it before it takes any sample."""
        self.pulses_s.append(self.now_s)
        self.fast.hear([Marker(self.now_s, "pulse"), Marker(self.now_s + 9, "another")])

    def _script_seizures(self):
        watch = self.slow._planner._occasions.watch

        def scripted(view):
            at_s = self.true_s[view.arrival.number]
            begun = [number for number, onset_s in enumerate(self.seizures_s) if onset_s <= at_s]
            if begun:
                self.asked_s.setdefault(begun[-1], at_s)
            episode = SimpleNamespace(id=str(begun[-1]), is_active=True) if begun else None
            watch(structs.replace(view, episode=episode))

        self.slow._planner._occasions.watch = scripted

    def restart_reader(self):
        self.inlet.clear()
        self.fast = FastLane(replace(self.slow.plan, first_block=self.blocks, stimuli_logged=self.logged), self.rig)
        self.stamps = LocalStamps(RATE_HZ)

    def lose(self, samples):
        self.taken += samples
        self.gaps_s.append(EPOCH_S + self.taken / RATE_HZ)

    def spoil(self, columns, value, duration_s):
        start_s = EPOCH_S + self.taken / RATE_HZ
        self.faults.append(SimpleNamespace(columns=columns, value=value, start_s=start_s, stop_s=start_s + duration_s))

    def flow(self, duration_s, chunk=None):
        chunk = chunk or self.chunk
        for _ in range(max(1, round(duration_s * RATE_HZ / chunk))):
            numbers = self.taken + np.arange(chunk)
            samples, true_s = eeg_uv()[numbers % len(eeg_uv())], EPOCH_S + numbers / RATE_HZ
            for fault in self.faults:
                samples[(true_s >= fault.start_s) & (true_s < fault.stop_s), fault.columns] = fault.value
            self.inlet.append((samples, true_s + self.clock_error_s, true_s))
            self.taken, self.now_s = self.taken + chunk, true_s[-1] + TRANSPORT_S
            while self.inlet and self.now_s >= self.reader_thaws_s:
                self._read(*self.inlet.popleft())

    def _read(self, samples, stamps_s, true_s):
        while len(true_s):
            count = min(self.fast.room, len(true_s))
            self.chunk_s, self.chunk_stamps_s = true_s[:count], self.stamps.convert(stamps_s[:count], self.now_s)
            sent, stimuli = len(self.markers_s), self.fast.process(samples[:count], self.chunk_stamps_s)[1]
            real = [each for each in stimuli if each.is_armed and each.slot.condition != "sham" and not each.withheld]
            assert len(self.markers_s) - sent == len(real), "a sham or a dry trigger fired"
            for stimulus in stimuli:
                if not stimulus.withheld:
                    self._judge(stimulus, self.chunk_s[self.chunk_stamps_s == stimulus.stamp_s][0])
            if not self.fast.room:
                self._hand_over(true_s[count - 1])
            samples, stamps_s, true_s = samples[count:], stamps_s[count:], true_s[count:]

    def _hand_over(self, true_s):
        self.pipe.append(block := self.fast.hand_over())
        self.stamps.follow()
        self.true_s[block.number], self.blocks = true_s, block.number + 1
        self.logged += sum(not stimulus.withheld for stimulus in block.loop.stimuli)
        while self.pipe and self.now_s >= self.service_thaws_s:
            messages, update = self.slow.push(self.pipe.popleft())
            self.messages += messages
            self.fast.update(update)

    def _on_marker(self, due_s):
        assert self.arming == "armed", "unarmed or paused"
        assert due_s >= self.now_s - LATE_S, "late"
        assert due_s <= self.now_s + LEAD_S + 1 / RATE_HZ + CLOCK_ERROR_S, "early"
        fires_s = max(due_s, self.now_s)
        assert not self.markers_s or fires_s - self.markers_s[-1] >= self.trigger.min_interval_s - 1e-5, "too soon"
        assert all(fires_s - at_s >= self.trigger.min_interval_s - 1e-5 for at_s in self.pulses_s), "after a pulse"
        self.markers_s.append(fires_s)
        assert len(self.markers_s) <= self.trigger.max_count, "too many"

    def _judge(self, stimulus, decided_s):
        assert not any(0 <= decided_s - gap_s < 0.99 for gap_s in self.gaps_s), "after a gap"
        assert len(self.pipe) <= 3, "unwatched"
        assert self.arming != "paused", "paused"
        assert not self.trigger.rule or self.answers.get(self.blocks - 4), "against the rule, or on a stale answer"
        for number, fault in enumerate(self.faults):
            is_blackout, since_s = fault.columns == slice(None), decided_s - fault.start_s
            was_in_use = not any(earlier.columns in (fault.columns, slice(None)) for earlier in self.faults[:number])
            until_s = fault.stop_s - fault.start_s if is_blackout else 1.5 * was_in_use
            assert not FOUND_S <= since_s < until_s, "on bad signal"
        if self.trigger.mode != "seizure":
            oldest_s = LEAD_S + 1 / RATE_HZ + LATE_S if self.trigger.mode == "phase" else 0.5 + LATE_S
            assert self.now_s - decided_s <= oldest_s + CLOCK_ERROR_S, "on an old sample"
            return
        seizure = max(self.asked_s)
        assert seizure not in self.served, "twice for one seizure"
        assert self.now_s - self.asked_s[seizure] <= HOLD_S + CLOCK_ERROR_S, "past the deadline"
        self.served.add(seizure)

    def finish(self):
        """Every marker is an event, and every seizure has exactly one: its trigger, or why it had none."""
        self.reader_thaws_s = self.service_thaws_s = 0.0
        self.flow(0.3)
        self._hand_over(self.now_s)
        self.messages += self.slow.finish()
        assert all("Moody" in fault.text for fault in of_type(self.messages, "fault"))
        trials = [each for each in self.messages if each.topic in ("trigger", "sham")]
        real = [each for each in trials if getattr(each, "armed", each.type == "trigger")]
        assert [each.trial for each in real] == list(range(1, len(real) + 1)), "a count was lost"
        for each in self.trigger.conditions:
            assert sum(trial.condition == each["name"] for trial in real) <= each["count"]
        assert len(of_type(self.messages, "trigger")) == len(self.markers_s)
        if self.trigger.mode == "seizure":
            assert len(trials) + len(of_type(self.messages, "withheld")) == len(self.asked_s)
        return [event.reason for event in of_type(self.messages, "withheld")]


class Faults(RuleBasedStateMachine):
    @initialize(
        mode=st.sampled_from(["phase", "seizure", "phase", "seizure", "any"]),
        armed=st.sampled_from([True, True, True, False]),
        chunk=st.sampled_from([2, 2, 20]),
        epoch_s=st.sampled_from([0.0, 1.8e9]),
        min_interval_s=st.sampled_from([0.3, 3.0, 600.0]),
        max_count=st.sampled_from([1000, 1000, 3]),
        has_conditions=st.booleans(),
        has_rule=st.booleans(),
    )
    def begin(self, **options):
        self.bed = Bedside(**options)

    @rule(duration_s=st.floats(0.05, 2.5))
    def time_passes(self, duration_s):
        self.bed.flow(duration_s)

    @precondition(lambda self: self.bed.trigger.mode == "seizure")
    @rule(then_s=st.floats(0.05, 1))
    def a_seizure_begins(self, then_s):
        bed = self.bed
        if bed.seizures_s:  # A detector ends one before it begins the next.
            bed.flow(max(0.1, bed.asked_s.get(len(bed.seizures_s) - 1, bed.now_s) + HOLD_S + 0.3 - bed.now_s), chunk=20)
        if len(bed.asked_s) == len(bed.seizures_s):
            bed.seizures_s.append(bed.now_s)
        bed.flow(then_s)

    @rule(samples=st.sampled_from([1, 7, 60, 4000]))
    def samples_are_lost(self, samples):
        self.bed.lose(samples)
        self.bed.flow(1.2)

    @rule(step_s=st.sampled_from([2.0, -2.0, 0.3, -0.3, 3600.0]))
    def the_senders_clock_steps(self, step_s):
        self.bed.clock_error_s += step_s
        self.bed.flow(0.6)

    @rule(
        part=st.sampled_from(["service_thaws_s", "reader_thaws_s"]),
        duration_s=st.sampled_from([6.0, 2.0, 0.2]),
        then_s=st.sampled_from([2.5, 0.3]),
    )
    def a_process_freezes(self, part, duration_s, then_s):
        setattr(self.bed, part, self.bed.now_s + duration_s)
        self.bed.flow(then_s)

    @rule()
    def the_reader_dies(self):
        self.bed.lose(100)
        self.bed.restart_reader()
        self.bed.flow(1.5)

    @rule(columns=st.sampled_from([1, 4, slice(None)]), value=st.sampled_from([0.0, np.nan, 187_500.0]))
    def electrodes_go(self, columns, value):
        self.bed.spoil(columns, value, 3.0)
        self.bed.flow(0.5)

    @rule(arming=st.sampled_from(["armed", "armed", "paused"]), then_s=st.floats(0.01, 1.5))
    def the_operator_arms_or_pauses(self, arming, then_s):
        self.bed.control(arming)
        self.bed.flow(then_s)

    @rule(then_s=st.floats(0.01, 1.5))
    def the_rig_pulses(self, then_s):
        self.bed.pulse()
        self.bed.flow(then_s)

    @precondition(lambda self: self.bed.trigger.rule)
    @rule(mood=st.sampled_from(["yes", "yes", "no", "raise"]), then_s=st.floats(0.1, 1.5))
    def the_users_rule_changes_its_mind(self, mood, then_s):
        self.bed.mood = mood
        self.bed.flow(then_s)

    def teardown(self):
        if hasattr(self, "bed"):
            self.bed.finish()
            SEEN.update([self.bed.trigger.mode] * len(self.bed.markers_s))
            SEEN.update(getattr(each, "cause", each.topic) for each in self.bed.messages)


def test_no_stimulus_is_unarmed_late_early_too_soon_or_on_bad_signal():
    run_state_machine_as_test(Faults, settings=settings(max_examples=25, stateful_step_count=20))
    needed = {"phase", "seizure", "any", "sham", "paused", "gap", "signal"}
    assert needed <= SEEN.keys(), "Too little fired, or was withheld, to prove anything."


@pytest.mark.parametrize(
    ("fault", "markers", "reasons"),
    [
        (lambda bed: None, 1, []),
        (lambda bed: bed.lose(1), 1, []),
        (lambda bed: bed.spoil(4, 0.0, 60), 1, []),
        (lambda bed: (bed.lose(100), bed.restart_reader()), 1, []),
        (lambda bed: bed.spoil(slice(None), 0.0, 60), 0, ["not_monitoring"]),
        (lambda bed: bed.lose(1000), 0, ["gap"]),
        (lambda bed: setattr(bed, "reader_thaws_s", bed.now_s + 5), 0, ["late"]),
    ],
)
def test_a_seizures_trigger_waits_for_a_bounded_time(fault, markers, reasons):
    bed = Bedside("seizure", chunk=20)
    bed.seizures_s.append(bed.now_s)
    bed.flow(0.2)
    fault(bed)
    bed.flow(6)
    assert (bed.finish(), len(bed.markers_s)) == (reasons, markers)


@pytest.mark.parametrize(("lost", "frozen_s", "step_s"), [(60, 0, -0.3), (0, 2, 0.3)])
def test_a_step_that_hid_behind_another_fault_hides_no_later_gap(lost, frozen_s, step_s):
    bed = Bedside("seizure", chunk=2)
    bed.taken, bed.reader_thaws_s = bed.taken + lost, bed.now_s + frozen_s
    bed.flow(1.2)
    bed.clock_error_s += step_s
    bed.flow(2.5 + 2.5 * frozen_s)
    bed.seizures_s.append(bed.now_s)
    bed.flow(0.1)
    bed.lose(7)
    bed.flow(3)
    assert bed.finish() == [] and bed.markers_s[0] > bed.gaps_s[0] + 1


def test_arming_a_dry_run_starts_its_trials_afresh_and_a_pause_or_a_restart_keeps_them():
    bed = Bedside("any", armed=False, chunk=5, has_conditions=True, has_rule=True)
    assert of_type(bed.messages, "dry_trigger")
    for arming, mood in [("armed", "yes"), ("paused", "yes"), ("armed", "no"), ("armed", "raise"), ("armed", "yes")]:
        bed.mood = mood
        bed.control(arming)
        bed.flow(1.5)
    bed.lose(100)
    bed.restart_reader()
    bed.flow(12)
    bed.finish()
    assert [each.count for each in bed.slow.summary.triggers.conditions] == [12, 6]
    assert len(bed.markers_s) == 12
    assert [each.state for each in of_type(bed.messages, "arming")] == ["dry", "armed", "paused", "armed"]


def test_a_marker_due_too_far_ahead_is_refused():
    bed = Bedside("phase", chunk=2)
    bed.flow(1)
    sent, bed.stamps.offset_s = len(bed.markers_s), 0.0
    bed.stamps.convert = lambda stamps_s, _: stamps_s + 2  # As if the step had been missed.
    bed.flow(3)
    assert "early" in bed.finish() and len(bed.markers_s) == sent > 0


def test_a_stimulus_is_logged_even_if_its_reader_dies_before_it_can_tell():
    bed = Bedside("phase", chunk=1, min_interval_s=2.0)
    sent = len(bed.markers_s)
    while len(bed.markers_s) == sent or not bed.fast._loop.stimuli:
        bed.flow(0.005)
    bed.lose(100)
    bed.restart_reader()
    bed.finish()
    assert of_type(bed.messages, "trigger")[-1].time_s == pytest.approx(bed.markers_s[-1] - EPOCH_S, abs=0.006)


def test_late_triggers_are_events_and_count_toward_the_cap():
    bed = Bedside("phase", chunk=20, max_count=2)
    bed.flow(10)
    reasons = bed.finish()
    assert reasons[-1] == "count" and reasons.count("late") + len(bed.markers_s) == 2 and "late" in reasons


def test_an_alarm_is_not_lost_with_a_later_tracker_that_hangs(monkeypatch):
    def hang(self, view):
        if view.episode is not None:
            raise Abandoned  # As in the thread that the service gives up.
        return []

    pipeline = Pipeline(NAMES, 250)
    monkeypatch.setattr(FlowTracker, "update", hang)
    with pytest.raises(Abandoned):
        pipeline.push(seizure_uv())
    monkeypatch.undo()
    assert [event.type for event in of_type(pipeline._lanes.slow.recover(), "onset", "fault")] == ["onset", "fault"]
    assert len(pipeline.summary.seizures) == 1


def test_the_regions_are_nan_while_too_few_electrodes_are_good():
    eeg = alpha_uv(8)
    eeg[500:, 5:] = 0
    regions = Pipeline(NAMES, 250).push(eeg).regions
    assert np.isfinite(regions[:500]).all() and np.isnan(regions[1250:]).all()
