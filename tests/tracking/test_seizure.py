from itertools import pairwise

import numpy as np
import pytest
from scipy import signal

from rtesi.cleaning.artifacts import eye_patterns
from rtesi.config.settings import InputSettings
from rtesi.inputs.recordings import open_recording
from rtesi.offline.simulate import read_eeg
from rtesi.simulation.head import cap
from rtesi.simulation.sources import spike_train
from tests.cleaning.test_channels import BANANA, NEW_TO_OLD
from tests.inputs.test_files import analysed
from tests.recordings import NAMES, alpha_uv, field_of, of_type, quiet_uv, run, seizure_uv, times_of, write_edf
from tools.evaluations import seizures as evaluate
from tools.evaluations import simulated_seizures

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


def test_generalized_spike_and_wave_is_bilateral():
    field = field_of("lh.rostralmiddlefrontal", radius_mm=30) + field_of("rh.rostralmiddlefrontal", radius_mm=30)
    (seizure,) = run(quiet_uv(50) + 250 * np.outer(spike_train(TIMES_S, np.arange(20, 32, 1 / 3)), field))[0].seizures
    assert (seizure.origin.side, seizure.origin.lobe) == ("bilateral", "frontal")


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
        "blinks": lambda: (
            200 * np.outer(DURING * np.sin(np.pi * 3 * TIMES_S) ** 8, eye_patterns(model.pick(NAMES))[:, 0])
        ),
        "chewing": lambda: (
            (bites[:, None] * 40 * np.diff(random.normal(size=(12501, 19)), axis=0) + 30 * bites[:, None])
            * one[[2, 6, 7, 11]].sum(axis=0)
        ),
        "slow electrode": lambda: 400 * np.outer(chirp(3, 1.5), one[7]),
        "rhythmic electrode": lambda: 35 * np.outer(chirp(7, 4), one[7]),
    }[kind]()
    assert not run(quiet_uv(50) + added)[0].seizures


def test_the_baseline_follows_slow_change_but_never_learns_a_seizure():
    growing = quiet_uv(900, rate_hz=100) * np.geomspace(1, 4, 90_000)[:, None]
    assert not run(growing, rate_hz=100)[0].seizures
    eeg = quiet_uv(500, rate_hz=100)
    eeg += 80 * np.outer(
        np.sin(2 * np.pi * 5 * times_of(500, 100)) * np.isin(times_of(500, 100) // 20, [*range(1, 20), 22]),
        field_of("lh.middletemporal"),
    )
    spans_s = [(seizure.onset_s, seizure.end_s) for seizure in run(eeg, rate_hz=100)[0].seizures]
    np.testing.assert_allclose(spans_s, [(20, 400), (440, 460)], atol=2)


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


def test_siena(data):
    scores = [
        evaluate.run((case, (1.0,)))[1.0]
        for case in (evaluate.Case(c.path, c.seizures_s, c.side) for c in evaluate.cases_in(data / "siena"))
    ]
    one_sided = [score for score in scores if score.case.side in ("left", "right")]
    assert (
        sum(score.found for score in scores) >= 19 and np.median([d for score in scores for d in score.delays_s]) <= 12
    )
    assert sum(score.false_alarms for score in scores if not score.case.seizures_s) <= 1
    assert sum(score.side == score.case.side for score in one_sided) >= 16
    assert sum((score.side, score.lobe) == (score.case.side, "temporal") for score in one_sided) >= 12


def test_awake_people_raise_at_most_one_alarm_and_few_spikes(data):
    recordings = map(
        read_eeg, sorted((data / "awake").glob("*.edf"))[1::3]
    )  # tools.evaluations.seizures scores them all.
    results = [run(eeg, names, rate_hz, unit="V") for eeg, rate_hz, names in recordings]
    assert sum(len(summary.seizures) for summary, _ in results) <= 1
    assert (
        sum(len(of_type(messages, "spike")) for _, messages in results)
        < 0.5 * sum(summary.duration_s for summary, _ in results) / 60
    )


def test_simulated_origins_in_every_lobe_with_a_bad_electrode(data):
    _, _, right, false_alarms = np.sum([simulated_seizures.score_origin(index) for index in range(0, 40, 3)], axis=0)
    assert right >= 0.8 * 14 and false_alarms == 0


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
