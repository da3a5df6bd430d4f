"""Signals, rules and conditions."""

import time
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import rtesi
from rtesi.cleaning.filters import cleaning_sections
from rtesi.config.trigger import Condition, TriggerSettings
from rtesi.simulation.sources import region_centre, spike_train
from rtesi.stimulation.phases import fit_predictor
from rtesi.stimulation.schedule import Schedule
from tests.pipeline.test_triggers import REGION, RHYTHM, fired, rhythm_uv
from tests.recordings import NAMES, field_of, head, of_type, quiet_uv, run, seizure_uv, times_of
from tools.evaluations.phase import errors_deg, offline_phasor

HJORTH = {"C3": 1, "F3": -0.25, "P3": -0.25, "T3": -0.25, "cz": -0.25}
CONDITIONS = [
    {"name": "peak", "phase_deg": 0, "count": 8},
    {"name": "trough", "phase_deg": 180, "count": 8},
    {"name": "random", "phase_deg": "random", "count": 8},
    {"name": "sham", "phase_deg": 180, "count": 6, "sham": True},
]


def test_electrode_weights_are_followed_in_their_own_phase():
    eeg = rhythm_uv()[:7500]
    times_s = fired(eeg, weights=HJORTH, phase_deg=90, min_interval_s=0.4)[0]
    hjorth = eeg[:, [NAMES.index(name) for name in ("C3", "F3", "P3", "T7", "Cz")]] @ list(HJORTH.values())
    assert len(times_s) > 10
    assert np.abs(errors_deg(offline_phasor(hjorth, 250), 250, times_s, 90)).mean() < 15


def test_a_virtual_electrode_overrules_the_region():
    centre = region_centre(head().cortex, "rh.lateraloccipital")
    eeg = quiet_uv(30) + 50 * np.outer(RHYTHM.real[:7500], field_of("rh.lateraloccipital"))
    times_s = fired(eeg, position_mm=head().cortex.positions_mm[centre], min_interval_s=0.4)[0]
    assert len(times_s) > 10
    assert np.abs(errors_deg(RHYTHM, 250, times_s, 0)).mean() < 20


@pytest.fixture(scope="module")
def experiment():
    trigger = {"mode": "phase", "region": REGION, "armed": True, "conditions": CONDITIONS, "seed": 7}
    trigger |= {"min_interval_s": 0.5, "jitter_s": 0.6, "strength_quantile": 0.3}
    settings = {f"trigger.{name}": value for name, value in trigger.items()} | {"evoked.markers": ["trigger"]}
    pipeline = rtesi.Pipeline(NAMES, 250, settings=settings, frames=True)
    return pipeline, pipeline.push(rhythm_uv()).messages + pipeline.finish()


def test_each_condition_gets_its_count_at_its_phase(experiment):
    pipeline, messages = experiment
    trials = of_type(messages, "trigger", "sham_trigger")
    assert Counter(each.condition for each in trials) == {each["name"]: each["count"] for each in CONDITIONS}
    assert [each.trial for each in trials] == list(range(1, 31))
    aims_deg = np.array([each.target_phase_deg for each in trials])
    assert np.abs(errors_deg(RHYTHM, 250, np.array([each.time_s for each in trials]), aims_deg)).mean() < 20
    assert len({each.target_phase_deg for each in trials if each.condition == "random"}) == 8
    peak, trough, random, _ = pipeline.summary.triggers.conditions
    assert (peak.count, trough.target_phase_deg, random.target_phase_deg) == (8, 180, None)
    assert trough.mean_phase_deg == pytest.approx(180, abs=20)
    assert of_type(messages, "withheld")[-1].cause == "count"


def test_a_sham_has_a_topic_of_its_own_and_the_seed_is_logged(experiment):
    pipeline, messages = experiment
    assert {(each.topic, each.condition) for each in of_type(messages, "sham_trigger")} == {("sham", "sham")}
    assert "sham" not in {each.condition for each in messages if each.topic == "trigger"}
    assert of_type(messages, "arming")[0].seed == pipeline.summary.triggers.seed == 7


def test_the_intervals_are_jittered(experiment):
    intervals_s = np.diff([each.time_s for each in of_type(experiment[1], "trigger", "sham_trigger")])
    schedule = Schedule(experiment[0]._lanes.slow.plan.trigger)
    waits_s = np.array([schedule.slot(done).wait_s for done in range(1, 30)])
    assert (intervals_s >= waits_s).all()
    assert np.ptp(waits_s) > 0.4


def test_the_evoked_averages_are_by_condition(experiment):
    found = {each.marker: each.trials + each.rejected for each in experiment[0].summary.evoked}
    assert found == {"trigger": 24, "peak": 8, "trough": 8, "random": 8, "sham": 6}


@given(counts=st.lists(st.integers(1, 30), min_size=1, max_size=5), seed=st.integers(0, 2**31))
def test_a_schedule_has_every_trial_once_and_spreads_each_condition(counts, seed):
    conditions = tuple(Condition(name=f"c{at}", count=count) for at, count in enumerate(counts))
    schedule, again = (Schedule(TriggerSettings(mode="phase", conditions=conditions, seed=seed)) for _ in range(2))
    *slots, beyond = (schedule.slot(done) for done in range(sum(counts) + 1))
    assert beyond is None
    assert slots == [again.slot(done) for done in range(sum(counts))]
    assert Counter(slot.condition for slot in slots) == {each.name: each.count for each in conditions}
    early = Counter(slot.condition for slot in slots[: len(slots) // 2])
    assert all(abs(early[each.name] - each.count / 2) <= 1 + len(counts) for each in conditions)


def test_another_seed_gives_another_order():
    conditions = tuple(Condition(name=name, count=20) for name in "abc")
    schedules = (Schedule(TriggerSettings(conditions=conditions, seed=seed)) for seed in range(5))
    assert len({tuple(schedule.slot(done).condition for done in range(60)) for schedule in schedules}) == 5


@pytest.mark.parametrize(("limit", "low", "high"), [("above_quantile", 1.15, 9), ("below_quantile", 0, 0.8)])
def test_band_power_above_or_below_a_quantile(limit, low, high):
    when = [{limit: 0.8 if limit == "above_quantile" else 0.2}]
    times_s = fired(rhythm_uv()[:7500], mode="any", when=when, min_interval_s=0.3, blank_s=0)[0]
    assert len(times_s) > 10
    assert low < np.abs(RHYTHM[(times_s * 250).astype(int)]).mean() / np.abs(RHYTHM).mean() < high


def test_the_trough_of_a_slow_wave_of_75_microvolts_or_more():
    time_s, field = times_of(70), field_of("lh.superiorfrontal", radius_mm=35)
    field = field / (field[NAMES.index("Fz")] - field[NAMES.index("O2")])
    sizes_uv = np.interp(time_s % 20, [0, 9, 11, 18, 20], [45, 45, 110, 110, 45])
    phasor = sizes_uv * np.exp(2j * np.pi * np.cumsum(0.9 + 0.1 * np.sin(time_s / 3)) / 250)
    rule = {"weights": {"Fz": 1, "O2": -1}, "band": [0.5, 2], "phase_deg": 180, "strength_quantile": 0}
    times_s = fired(quiet_uv(70) + np.outer(phasor.real, field), when=[{"above": 75}], **rule)[0]
    assert len(times_s) >= 10
    assert np.quantile(np.interp(times_s, time_s, sizes_uv), 0.1) > 70
    assert np.abs(errors_deg(phasor, 250, times_s, 180)).mean() < 25


@pytest.mark.parametrize(("rate_hz", "band_hz"), [(250, (8, 13)), (5000, (8, 13)), (2000, (0.5, 2))])
def test_the_filter_gives_a_steady_rhythms_own_amplitude_and_phase(rate_hz, band_hz):
    time_s, sections = times_of(40, rate_hz), cleaning_sections(rate_hz, 1.0, (50,))
    phasor = 80 * np.exp(2j * np.pi * np.sqrt(np.prod(band_hz)) * time_s)
    clean = signal.sosfilt(sections, phasor.real + np.random.default_rng(0).normal(0, 5, len(time_s)))
    taps = fit_predictor(clean, sections, band_hz, rate_hz, 5 / rate_hz)[0]
    assert clean[-5 - len(taps) : -5] @ taps == pytest.approx(phasor[-1], abs=8)


def test_coupling_between_two_places():
    time_s, eeg = times_of(44), quiet_uv(44)
    turns = np.cumsum(10 + np.random.default_rng(1).normal(0, 1, (2, len(time_s))) * [[0], [40]], axis=1) / 250
    turns[1] = np.where((time_s > 22) & (time_s < 34), turns[0] + 0.25, turns[1])
    eeg += 30 * np.cos(2 * np.pi * turns).T @ [field_of("lh.precentral"), field_of("rh.lateraloccipital")]
    when = [{"measure": "wpli", "partner": {"region": "rh.lateraloccipital"}, "above": 0.85}]
    times_s = fired(eeg, mode="any", when=when, min_interval_s=0.3, band=[9.5, 10.5])[0]
    assert np.mean((times_s > 23) & (times_s < 37)) > 0.8
    assert len(times_s) > 20


def test_a_phase_only_during_a_seizure():
    when = [{"measure": "seizure", "above": 0}]
    times_s, _, summary = fired(seizure_uv(40), region="rh.middletemporal", band=[4, 9], when=when, strength_quantile=0)
    assert len(times_s) >= 3
    assert times_s.min() > summary.seizures[0].detected_s


@pytest.mark.parametrize("settings", [{"mode": "spike"}, {"mode": "any", "when": [{"measure": "spikes", "above": 0}]}])
def test_a_trigger_follows_each_spike(settings):
    eeg, spikes_s = quiet_uv(44), np.array([15.2, 23.7, 31.4, 38.9])
    eeg += 150 * np.outer(spike_train(times_of(44), spikes_s), field_of("lh.middletemporal", radius_mm=30))
    settings = {f"trigger.{name}": value for name, value in (settings | {"min_interval_s": 5}).items()}
    messages = run(eeg, settings=settings)[1]
    found_s, times_s = (
        np.array([each.time_s for each in of_type(messages, kind)]) for kind in ("spike", "dry_trigger")
    )
    assert len(found_s) >= 3
    assert times_s - found_s == pytest.approx(np.full(len(found_s), 1.4), abs=0.6)


def test_spikes_that_are_published_late_get_no_trigger():
    eeg = quiet_uv(50) + 150 * np.outer(
        spike_train(times_of(50), np.arange(12, 16, 0.5)), field_of("lh.middletemporal", radius_mm=30)
    )
    messages = run(eeg, settings={"trigger.mode": "spike"})[1]
    assert len(of_type(messages, "spike")) >= 5
    assert all(each.time_s < 19 for each in of_type(messages, "dry_trigger"))


class EverySecondTen(rtesi.Rule):
    def allows(self, view):
        self.value = view.time_s
        return view.time_s // 10 == 1


def test_a_users_rule_combines_with_the_phase():
    times_s = fired(rhythm_uv()[:7500], rule=f"{__name__}:EverySecondTen", strength_quantile=0.2)[0]
    assert 10.3 <= times_s.min() < times_s.max() < 20.41
    assert np.abs(errors_deg(RHYTHM, 250, times_s, 0)).mean() < 20


@pytest.mark.parametrize(
    "answer", [lambda: 1 / 0, lambda: time.sleep(0.11) or True, lambda: iter([False]), lambda: None]
)
def test_a_rule_that_raises_is_slow_or_gives_no_truth_value_fires_nothing(answer):
    class Faulty(rtesi.Rule):
        def allows(self, view):
            return answer()

    settings = {"trigger.mode": "any", "trigger.armed": True, "trigger.rule": Faulty}
    pipeline = rtesi.Pipeline(NAMES, 250, settings=settings, frames=True)
    messages = pipeline.push(quiet_uv(8)).messages
    assert not of_type(messages, "trigger")
    assert "The trigger rule Faulty failed" in of_type(messages, "fault")[0].text
    assert [event.cause for event in of_type(messages, "withheld")] == ["rule_failed"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"weights": {"C33": 1}}, "C33.*Did you mean C3"),
        ({"weights": {"C3": 0}}, "not all zero"),
        ({"position_mm": [0, 0, 900]}, "far from any cortex"),
        ({"rule": "json:JSONDecoder"}, "Subclass rtesi.Rule"),
        ({"rule": "nowhere:Rule"}, "cannot be loaded"),
        ({"when": [{}]}, r"trigger.when\[0\].*needs a limit"),
        ({"when": [{"above": 5, "below": 2}]}, "no value is above"),
        ({"when": [{"measure": "wpli", "above": 0.5}]}, "needs a partner"),
        ({"when": [{"above": 1, "band": [100, 130]}]}, "Nyquist"),
        ({"conditions": [{"name": "a"}]}, "missing required field count"),
        ({"conditions": [{"name": "=a/b", "count": 1}]}, "a condition's name"),
        ({"conditions": [{"name": "a", "count": 1}] * 2}, "different names"),
        ({"conditions": [{"name": "a", "count": 2000}]}, "max_count must be at least"),
    ],
)
def test_an_experiment_that_cannot_work_is_refused_at_start(settings, words):
    with pytest.raises(rtesi.InputError, match=words):
        rtesi.Pipeline(NAMES, 250, profile="closed-loop", settings={f"trigger.{k}": v for k, v in settings.items()})
