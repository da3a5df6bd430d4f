"""Faults that once let a stimulus through, or kept one back without a word."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtesi import Pipeline
from rtesi.cleaning.repeats import is_repeat
from rtesi.stimulation.silences import Silences
from tests.pipeline.test_triggers import REGION, RHYTHM, rhythm_uv
from tests.recordings import NAMES, of_type, quiet_uv, run, seizure_uv, times_of
from tools.evaluations.phase import errors_deg

EAGER = {"trigger.mode": "phase", "trigger.region": REGION, "trigger.armed": True, "trigger.strength_quantile": 0}


def stuck(eeg, at, loop):
    return np.vstack([eeg[:at], np.resize(eeg[at - loop : at], (len(eeg) - at, eeg.shape[1]))])


@pytest.mark.parametrize("loop", [32, 75, 500])
def test_a_stuck_sender_is_degraded_and_gives_no_alarm_pattern_or_stimulus(loop):
    eeg = stuck(rhythm_uv()[: 36 * 250], 12 * 250 + 7, loop)
    summary, messages = run(eeg, settings=EAGER | {"trigger.min_interval_s": 0.1, "trigger.blank_s": 0})
    decided_s = [trigger.decided_s for trigger in of_type(messages, "trigger")]
    assert 11.5 < max(decided_s) < 12.028 + 0.012
    assert (summary.unmonitored[-1].state, summary.unmonitored[-1].stop_s) == ("degraded", 36)
    assert "repeat" in summary.unmonitored[-1].reason
    assert of_type(messages, "state")[-1].time_s < 12.8
    assert not (summary.seizures or summary.patterns)


def test_a_loop_of_large_rhythmic_waves_raises_no_alarm_and_monitoring_comes_back():
    eeg, loop = quiet_uv(60), seizure_uv()[20 * 250 :][:160]
    eeg[15 * 250 : 45 * 250] = np.resize(loop, (30 * 250, 19))
    summary, messages = run(eeg)
    assert not summary.seizures
    assert [event.text for event in of_type(messages, "state")][2::2] == ["degraded", "monitoring"]


@given(
    seed=st.integers(0, 99), loop=st.integers(2, 300), since=st.integers(4, 400), dead=st.sampled_from([0.0, np.nan])
)
def test_a_repeat_is_found_from_its_fourth_sample_and_coarse_fresh_samples_are_none(seed, loop, since, dead):
    raw = np.random.default_rng(seed).normal(0, 3, (300 + since, 8)).round().astype(np.float32)
    raw[:, 0] = dead
    assert not is_repeat(raw, 4)
    assert is_repeat(stuck(raw, 300, loop), 4)


@pytest.fixture(scope="module")
def flickering():
    """Electrodes with large offsets, of which one and then another is flat for a second in every eight."""
    eeg = rhythm_uv() + np.linspace(-3e3, 3e3, 19)
    for number, start_s in enumerate(range(9, 50, 8)):
        eeg[start_s * 250 : (start_s + 1) * 250, NAMES.index(("C3", "F3", "P3", "Cz", "T7", "C4")[number])] = 0
    settings = EAGER | {"trigger.min_interval_s": 0.2, "trigger.hardware_delay_s": 0.02, "trigger.blank_s": 0}
    messages = run(eeg, settings=settings | {"trigger.strength_quantile": 0.3})[1]
    return of_type(messages, "trigger"), np.array([e.time_s for e in of_type(messages, "bad_channel", "good_channel")])


def test_the_first_trigger_after_an_interlock_is_as_accurate_as_any(flickering):
    times_s = np.array([trigger.time_s for trigger in flickering[0]])
    after = np.unique(np.searchsorted(times_s, flickering[1][flickering[1] < times_s[-1]]))
    errors = np.abs(errors_deg(RHYTHM, 250, times_s, 0))
    assert len(after) >= 5
    assert errors[after].max() < 45
    assert errors[after].mean() < errors.mean() + 8


def test_nothing_is_decided_or_lands_for_1_5_s_from_the_moment_in_an_electrodes_event(flickering):
    triggers, changes_s = flickering
    since_s = np.array([[trigger.decided_s, trigger.time_s] for trigger in triggers]).reshape(-1, 1) - changes_s
    assert len(changes_s) >= 10
    assert ((since_s > -0.3) & (since_s < 0)).any(), "No trigger was near enough to show anything."
    assert not ((since_s >= 0) & (since_s < 1.5)).any()


@pytest.mark.parametrize(
    ("settings", "causes"),
    [
        ({"band": [40, 42]}, ["no_rhythm"]),
        ({"when": [{"above": 1e9}]}, ["weak"]),
        ({"mode": "any", "when": [{"measure": "seizure", "above": 0}]}, ["rule"]),
        ({"max_count": 0}, ["count"]),
        ({"weights": {"C3": 1, "Fp2": -1}}, ["signal"]),
        ({"strength_quantile": 0}, []),
    ],
)
def test_every_silence_has_its_cause_logged_once(settings, causes):
    eeg = rhythm_uv()[: 23 * 250]
    eeg[:, NAMES.index("Fp2")] = np.nan
    summary, messages = run(eeg, settings=EAGER | {f"trigger.{name}": value for name, value in settings.items()})
    assert [event.cause for event in of_type(messages, "withheld")] == causes
    assert bool(summary.triggers.count) != bool(causes)


def test_a_long_obstacle_is_not_followed_at_once_by_a_word_on_the_amplitude():
    silences = Silences()
    told = [
        (second, silences.account(second, False, False, "paused" if second < 30 else "weak")) for second in range(60)
    ]
    assert [each for each in told if each[1]] == [(0, "paused"), (40, "weak")]


@pytest.mark.parametrize("as_code", [False, True])
def test_the_rigs_own_pulses_count_for_the_interval_and_the_blanking(as_code):
    pulses, eeg, line = np.array([2001, 3333, 4750]), rhythm_uv()[:6000], np.zeros((6000, 1))
    line[pulses], line[2900] = 8, 9
    spoilt = eeg.copy()
    for at in pulses:
        spoilt[at : at + 11] += np.linspace(-2e4, 2e4, 19)
    markers = [] if as_code else [*((at / 250, "TMS") for at in pulses), (2900 / 250, "cue")]

    def through(samples, chunk):
        settings = EAGER | {"trigger.min_interval_s": 2, "trigger.markers": [8] if as_code else ["TMS"]}
        pipeline = Pipeline([*NAMES, "TRIGGER"], 250, settings=settings)
        results = [
            pipeline.push(
                np.hstack([samples, line])[at : at + chunk],
                markers=[each for each in markers if at <= round(each[0] * 250) < at + chunk],
            )
            for at in range(0, 6000, chunk)
        ]
        triggers = of_type([message for each in results for message in each.messages], "trigger")
        return np.array([each.time_s for each in triggers]), np.vstack([each.regions for each in results])

    (times_s, regions), (spoilt_s, spoilt_regions) = through(eeg, 6000), through(spoilt, 37)
    since_s = times_s[:, None] - pulses / 250
    assert not ((since_s > 0.02) & (since_s < 2)).any()
    assert ((since_s >= 2) & (since_s < 2.3)).any(axis=0).all()
    np.testing.assert_allclose(spoilt_s, times_s, atol=1e-5)
    np.testing.assert_allclose(spoilt_regions, regions, atol=1e-3 * np.abs(regions).max())


def test_a_signal_with_no_peak_brings_a_warning():
    settings = EAGER | {"trigger.weights": {"C3": 1, "Cz": -1}, "trigger.max_count": 0, "network.enabled": False}
    eeg = quiet_uv(70)
    rhythm = np.outer(np.sin(2 * np.pi * 23 * times_of(70)), np.eye(19)[NAMES.index("C3")])
    assert any(
        "shows no rhythm" in text for text in run(eeg, settings=settings | {"trigger.band": [20, 26]})[0].warnings
    )
    assert not run(eeg + 3 * rhythm, settings=settings | {"trigger.band": [20, 26]})[0].warnings
