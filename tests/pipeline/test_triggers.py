import numpy as np
import pytest

from rtesi import InputError, Pipeline
from rtesi.simulation.sources import peaking_at, waxing_rhythm
from tests.recordings import NAMES, head, of_type, quiet_uv, run, seizure_uv, times_of
from tools.evaluations.phase import REAL, errors_deg, fire, offline_phasor, read_eeg

REGION = "lh.precentral"
RHYTHM = waxing_rhythm(times_of(50), 11, np.random.default_rng(0))


def rhythm_uv():
    field = head().fields(head().cortex.regions == head().cortex.region_index(REGION))
    return quiet_uv(50) + peaking_at(np.outer(RHYTHM.real, field), 50)


def fired(eeg, stamps_s=None, **trigger):
    settings = {"mode": "phase", "region": REGION, "armed": True} | trigger
    summary, messages = run(
        eeg, stamps_s=stamps_s, settings={f"trigger.{key}": value for key, value in settings.items()}
    )
    triggers = of_type(messages, "trigger", "dry_trigger")
    return np.array([trigger.time_s for trigger in triggers]), triggers, summary


@pytest.mark.parametrize(("phase_deg", "delay_s"), [(0, 0), (90, 0), (180, 0.03)])
def test_the_phase_is_hit_allowing_for_every_delay(phase_deg, delay_s):
    times_s, triggers, summary = fired(rhythm_uv(), phase_deg=phase_deg, hardware_delay_s=delay_s)
    errors = errors_deg(RHYTHM, 250, times_s, phase_deg)
    assert np.abs(errors).mean() <= 20 and abs(errors.mean()) <= 10 and len(times_s) >= 10
    assert all(trigger.time_s - trigger.decided_s >= delay_s + 0.005 - 1e-9 for trigger in triggers)
    assert abs((summary.triggers.mean_phase_deg - phase_deg + 180) % 360 - 180) < 12


@pytest.mark.parametrize(("name", "limit_deg"), [("alpha", 15), ("mu", 30)])
def test_real_rhythms(data, name, limit_deg):
    eeg, rate_hz, electrodes = read_eeg(data / "rest" / REAL[name][0])
    times_s, trace, own_figure_deg = fire(eeg, rate_hz, electrodes, REAL[name][1], 0)
    error_deg = np.abs(errors_deg(offline_phasor(trace, rate_hz), rate_hz, times_s, 0)).mean()
    assert len(times_s) > 15 and error_deg <= limit_deg and own_figure_deg == pytest.approx(error_deg, abs=3)


def test_unarmed_it_only_records_the_same_moments_under_another_type():
    (armed_s, armed, _), (dry_s, dry, _) = fired(rhythm_uv()), fired(rhythm_uv(), armed=False)
    assert {trigger.type for trigger in armed} == {"trigger"} and {trigger.type for trigger in dry} == {"dry_trigger"}
    np.testing.assert_array_equal(armed_s, dry_s)


def test_the_minimum_interval_and_the_cap():
    times_s = fired(rhythm_uv(), min_interval_s=2.5, max_count=6)[0]
    assert len(times_s) == 6 and np.diff(times_s).min() >= 2.5


def test_nothing_while_learning_degraded_or_just_after_a_gap():
    eeg = rhythm_uv()
    eeg[30 * 250 : 36 * 250, 7:] = 0
    times_s, _, summary = fired(eeg, times_of(50) + 0.5 * (times_of(50) >= 20), min_interval_s=0.2, strength_quantile=0)
    assert [stretch.state for stretch in summary.unmonitored] == ["learning", "stalled", "degraded", "learning"]
    for stretch in summary.unmonitored:
        assert not ((times_s > stretch.start_s + 0.5) & (times_s < stretch.stop_s + (stretch.state == "stalled"))).any()
    assert times_s[-1] > 45


def test_weak_moments_and_a_band_with_no_rhythm_are_skipped():
    times_s = fired(rhythm_uv(), min_interval_s=0.3)[0]
    assert np.abs(RHYTHM[(times_s * 250).astype(int)]).mean() > 1.15 * np.abs(RHYTHM).mean()
    assert not len(fired(rhythm_uv(), band=[40, 42])[0])


def test_the_artifact_is_blanked_and_cannot_cause_the_next_trigger():
    eeg = rhythm_uv()
    clean_s = fired(eeg, min_interval_s=0.3)[0]
    for time_s in clean_s:
        eeg[int(np.ceil(time_s * 250)) :][:11] += np.linspace(-2e4, 2e4, 19)
    spoilt_s, _, summary = fired(eeg, min_interval_s=0.3)
    np.testing.assert_allclose(spoilt_s, clean_s, atol=1e-6)
    assert not summary.bad_channels and summary.triggers.mean_error_deg < 25


def test_nothing_fires_once_the_slow_lane_falls_silent():
    eeg = rhythm_uv()
    pipeline = Pipeline(
        NAMES,
        250,
        settings={
            "trigger.mode": "phase",
            "trigger.region": REGION,
            "trigger.min_interval_s": 0.1,
            "trigger.strength_quantile": 0,
        },
    )
    pipeline.push(eeg[:5000])
    lane, blocks = pipeline._lanes._fast, []
    for start in range(5000, 7500, 25):
        blocks += [lane.process(eeg[start : start + 25], times_of(50)[start : start + 25])[1]]
        lane.hand_over()
    assert any(blocks[:4])
    assert not any(blocks[4:])


def test_seizure_mode_fires_once_on_the_onset_or_on_a_region():
    eeg = seizure_uv(front_mm_s=4, span_s=(16, 40))
    times_s, _, summary = fired(eeg, mode="seizure", region="")
    (seizure,) = summary.seizures
    assert len(times_s) == 1 and 0 < times_s[0] - seizure.detected_s < 0.5
    midway = seizure.recruitment[len(seizure.recruitment) // 2]  # The last ones are still in doubt when it ends.
    later_s = fired(eeg, mode="seizure", region=midway.region)[0]
    assert len(later_s) == 1 and later_s[0] > times_s[0] + 3
    assert not len(fired(eeg, mode="seizure", region="lh.cuneus")[0])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"trigger.region": "lh.precentrl"}, "Did you mean lh.precentral"),
        ({"trigger.band": [100, 130]}, "Nyquist"),
        ({"trigger.region": ""}, "need a region"),
        ({"network.measure": "dtf"}, "68 nodes.*rank"),
        ({"flow.band": [8, 200]}, "Nyquist"),
    ],
)
def test_what_cannot_work_is_refused_at_start(settings, words):
    with pytest.raises(InputError, match=words):
        Pipeline(NAMES, 250, profile="closed-loop", settings=settings)
