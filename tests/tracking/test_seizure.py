from itertools import pairwise

import numpy as np
import pytest
from scipy import signal

from rtesi.config.settings import InputSettings
from rtesi.inputs.recordings import open_recording
from rtesi.offline.simulate import read_eeg
from rtesi.simulation.head import cap
from rtesi.simulation.sources import spike_train
from rtesi.tracking.detection.burden import Burden
from tests.cleaning.test_channels import BANANA, NEW_TO_OLD
from tests.inputs.test_files import analysed
from tests.recordings import NAMES, alpha_uv, field_of, of_type, quiet_uv, run, seizure_uv, times_of, write_edf
from tools.detector import corpus, evaluate, runs

TIMES_S = times_of(50)
DURING = (TIMES_S > 20) & (TIMES_S < 36)


def chirp(start_hz, stop_hz):
    return DURING * np.sin(2 * np.pi * np.cumsum(np.interp(TIMES_S, [20, 36], [start_hz, stop_hz])) / 250)


@pytest.mark.parametrize(("count", "rate_hz"), [(8, 250), (19, 100), (64, 2000), (256, 250)])
def test_one_seizure_is_one_event_with_an_end(count, rate_hz):
    summary, messages = run(seizure_uv(50, cap(count), rate_hz, "rh.inferiorparietal"), cap(count), rate_hz)
    (seizure,) = summary.seizures
    assert (
        seizure.onset_s == pytest.approx(16.5, abs=2)
        and seizure.detected_s < 28
        and seizure.end_s == pytest.approx(32, abs=2.5)
    )
    assert seizure.origin.side == "right" and seizure.recruitment[0].region == seizure.origin.region
    assert (
        sum(seizure.origin.side_probability.values())
        == pytest.approx(1, abs=0.01)
        == sum(seizure.origin.lobe_probability.values())
    )
    kinds = [event.type for event in of_type(messages, "onset", "update", "end")]
    assert kinds[0] == "onset" and set(kinds[1:-1]) == {"update"} and kinds[-1] == "end"


def test_a_low_voltage_fast_onset():
    (seizure,) = run(quiet_uv(50) + 15 * np.outer(chirp(28, 16), field_of("lh.caudalmiddlefrontal")))[0].seizures
    assert (seizure.origin.side, seizure.origin.lobe) == ("left", "frontal") and seizure.frequency_hz > 15


def test_generalized_spike_and_wave_is_a_seizure():
    field = field_of("lh.rostralmiddlefrontal", radius_mm=30) + field_of("rh.rostralmiddlefrontal", radius_mm=30)
    (seizure,) = run(quiet_uv(50) + 250 * np.outer(spike_train(TIMES_S, np.arange(20, 32, 1 / 3)), field))[0].seizures
    assert seizure.onset_s == pytest.approx(20, abs=2)
    assert seizure.frequency_hz == pytest.approx(3, abs=0.5)


@pytest.mark.parametrize("kind", ["alpha", "mu", "drowsy", "blinks", "chewing", "slow electrode", "rhythmic electrode"])
def test_what_is_not_a_seizure(model, kind):
    random, one = np.random.default_rng(0), np.eye(19)
    bites = DURING * (np.sin(2 * np.pi * 1.5 * TIMES_S) > 0.3)
    added = {
        "alpha": lambda: (alpha_uv(50) - quiet_uv(50)) * (TIMES_S > 20)[:, None],
        "mu": lambda: 40 * np.outer(chirp(10.5, 10), field_of("rh.postcentral")),
        "drowsy": lambda: (
            40
            * np.outer(
                chirp(6, 5.5) * (TIMES_S % 10 < 3), field_of("lh.superiorfrontal") + field_of("rh.superiorfrontal")
            )
        ),
        "blinks": lambda: 200 * np.outer(DURING * np.sin(np.pi * 3 * TIMES_S) ** 8, model.pick(NAMES).eye_fields[:, 0]),
        "chewing": lambda: (
            (bites[:, None] * 40 * np.diff(random.normal(size=(12501, 19)), axis=0) + 30 * bites[:, None])
            * one[[2, 6, 7, 11]].sum(axis=0)
        ),
        "slow electrode": lambda: 400 * np.outer(chirp(3, 1.5), one[7]),
        "rhythmic electrode": lambda: 35 * np.outer(chirp(7, 4), one[7]),
    }[kind]()
    assert not run(quiet_uv(50) + added)[0].seizures


def test_a_background_that_grows_or_steps_is_no_seizure():
    gains = np.concatenate([np.geomspace(1, 2, 9_000), np.full(5_000, 5)])
    assert not run(quiet_uv(140, rate_hz=100) * gains[:, None], rate_hz=100)[0].seizures


@pytest.mark.parametrize("region", ["lh.middletemporal", "rh.inferiorparietal", "lh.superiorfrontal"])
def test_a_pure_rhythm_with_a_wide_field_is_a_seizure_and_no_test_tone(region):
    times_s = times_of(45, 100)
    rhythm = 80 * np.outer(np.sin(2 * np.pi * 5 * times_s) * (times_s > 20), field_of(region, radius_mm=35))
    summary = run(quiet_uv(45, rate_hz=100) + rhythm, rate_hz=100)[0]
    assert len(summary.seizures) == 1 and summary.monitored_s > 40


def test_a_long_seizure_never_becomes_the_baseline():
    is_on = np.isin(times_of(270, 100) // 20, [*range(1, 9), 11])
    rhythm = 80 * np.outer(np.sin(2 * np.pi * 5 * times_of(270, 100)) * is_on, field_of("lh.middletemporal"))
    seizures = run(quiet_uv(270, rate_hz=100) + rhythm, rate_hz=100)[0].seizures
    np.testing.assert_allclose([each.end_s for each in seizures], [180, 240], atol=4)
    assert not any(each.under_way or each.status_epilepticus_s for each in seizures)
    np.testing.assert_allclose([each.onset_s for each in seizures], [20, 220], atol=4)


def test_no_seizure_stays_open_on_a_changed_background(data):
    eeg, rate_hz, names = read_eeg(data / "siena" / "PN00-1.edf")
    child, child_hz, own = read_eeg(data / "quiet" / "child-120.edf")
    after = np.resize(child[:, [own.index(name) for name in names]], (round(200 * child_hz), len(names)))
    eeg = np.concatenate([signal.resample_poly(eeg[: round(100 * rate_hz)], 32, 125), after])
    (seizure,) = run(eeg, names, child_hz, unit="V")[0].seizures
    assert 98 < seizure.end_s < 225


def test_a_looped_seizure_stays_open_and_is_status_epilepticus(data):
    eeg, _, names = read_eeg(data / "siena" / "PN00-1.edf")
    ictal = signal.resample_poly(eeg[60 * 500 :], 1, 5)
    settings = {"network.enabled": False, "spikes.enabled": False}
    summary, messages = run(np.resize(ictal, (90_000, len(names))), names, 100, unit="V", settings=settings)
    (seizure,) = summary.seizures
    assert seizure.end_s is None and 600 <= seizure.status_epilepticus_s < 640
    assert sum("Status epilepticus" in notice.text for notice in of_type(messages, "warning")) == 1
    frames = [message for message in messages if message.topic == "probability"]
    assert len(frames) == pytest.approx(1800, abs=8) and frames[-1].burden == pytest.approx(0.245, abs=0.01)
    assert np.median([frame.probability for frame in frames]) > 0.5


def test_a_fifth_of_an_hour_is_status_epilepticus_too():
    burden = Burden()
    for onset_s in range(0, 3000, 600):
        assert not burden.why_status_epilepticus(onset_s)
        burden.note(onset_s, onset_s + 100)
        burden.note(onset_s, onset_s + 150)
    assert "fifth" in burden.why_status_epilepticus(2550) and burden.share(2550) == pytest.approx(750 / 3600)
    assert burden.share(3700) == pytest.approx(650 / 3600) and not burden.why_status_epilepticus(3700)


def test_sensitivity_trades_delay_and_the_prior_can_be_turned_off():
    eeg = seizure_uv(region="rh.insula")
    eager, wary = (
        run(eeg, settings={"seizure.sensitivity": value, "seizure.temporal_prior": prior})[0].seizures[0]
        for value, prior in ((2, 4), (0.5, 1))
    )
    assert (
        eager.detected_s < wary.detected_s
        and eager.origin.lobe_probability["temporal"] > wary.origin.lobe_probability["temporal"]
    )


def test_an_origin_outside_the_cap_is_said_to_be():
    assert run(seizure_uv(region="lh.inferiortemporal", front_mm_s=0))[0].seizures[0].origin.warnings


def test_a_sample_of_real_seizures_with_each_person_left_out(data):
    """tools.detector.evaluate scores them all."""
    cases = [case for case in corpus.all_cases() if case.seizures_s and case.path.stem.endswith("-2")]
    done = [runs.run(case) for case in cases + runs.joined_late(cases)]
    score = evaluate.score(done)
    whole = score.delays_s["siena"] + score.delays_s["chbmit"]
    assert len(whole) >= 0.75 * (score.counts["siena"] + score.counts["chbmit"]) and np.median(whole) <= 11
    assert len(score.delays_s["late"]) >= 0.7 * score.counts["late"] and len(score.false_alarms) <= 2
    marks = [(each.case.label == "late", s["under_way"]) for each in done for s in each.summary["seizures"][:1]]
    assert np.mean([is_late == under_way for is_late, under_way in marks]) >= 0.85


def test_a_sample_of_healthy_people_gives_no_alarm_and_few_other_findings(data):
    healthy = [case for case in corpus.all_cases() if case.group in corpus.HEALTHY]
    done = [runs.run(case) for case in healthy[::-14]]
    hours = sum(each.summary["duration_s"] for each in done) / 3600
    assert not any(each.summary["seizures"] for each in done)
    assert sum(len(each.summary["patterns"]) for each in done) <= 1
    assert sum(each.spikes for each in done) < 0.5 * 60 * hours
    assert sum(each.summary["monitored_s"] for each in done) > 0.9 * 3600 * hours


def test_shaking_the_head_is_no_seizure(data):
    assert not runs.run(corpus.Case(data / "reported" / "more" / "movement.edf", "")).summary["seizures"]


def test_the_bipolar_seizure_from_its_first_second(data, tmp_path):
    (seizure,) = analysed(data / "clinical" / "bipolar_seizure.edf", tmp_path).seizures
    assert seizure.detected_s < 21


def test_the_bipolar_seizure_after_its_quiet_stretch(data):
    recordings = [
        open_recording(data / "clinical" / f"bipolar_{name}.edf", InputSettings()) for name in ("quiet", "seizure")
    ]
    samples = np.concatenate([chunk.samples for recording in recordings for chunk in recording.chunks()])
    (seizure,) = run(samples, recordings[0].source.labels, 256)[0].seizures
    assert 41 < seizure.detected_s < 60


@pytest.mark.parametrize(
    "change", ["reordered", "relabelled", "mV", "no unit", "128 Hz", "to Cz", "bipolar", "ECG", "cut off"]
)
def test_a_real_seizure_survives_how_it_was_saved(data, tmp_path, change):
    eeg, _, names = read_eeg(data / "siena" / "PN00-1.edf")
    eeg, pairs = (
        1e6 * eeg,
        [(a, b) for chain in map(str.split, BANANA) for a, b in pairwise(chain) if a in names and b in names],
    )
    options = {"samples": eeg, "labels": names, "rate_hz": 500} | {
        "reordered": lambda: {"samples": eeg[:, ::-1], "labels": names[::-1]},
        "relabelled": lambda: {"labels": [f"EEG {NEW_TO_OLD.get(name, name).upper()}-REF" for name in names]},
        "mV": lambda: {"samples": eeg / 1e3, "unit": "mV"},
        "no unit": lambda: {"samples": eeg / 1e3, "unit": ""},
        "128 Hz": lambda: {"samples": signal.resample_poly(eeg, 32, 125), "rate_hz": 128},
        "to Cz": lambda: {"samples": eeg - eeg[:, [names.index("Cz")]]},
        "bipolar": lambda: {
            "samples": np.column_stack([eeg[:, names.index(a)] - eeg[:, names.index(b)] for a, b in pairs]),
            "labels": [f"{a}-{b}" for a, b in pairs],
        },
        "ECG": lambda: {
            "samples": np.column_stack([2000 * (np.arange(len(eeg)) % 400 < 20), eeg]),
            "labels": ["EEG EKG", *names],
        },
        "cut off": dict,
    }[change]()
    path = write_edf(tmp_path / "changed.edf", **options)
    path.write_bytes(path.read_bytes()[: -250_001 if change == "cut off" else None])
    (seizure,) = analysed(path, tmp_path).seizures
    assert seizure.origin.side == "right" and seizure.onset_s == pytest.approx(70, abs=3)
