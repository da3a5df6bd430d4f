"""`rtesi learn`, and the detector with its file. tools.detector.taught scores all the patients."""

import json
import shutil
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import edfio
import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from rtesi import Pipeline
from rtesi.cli import rtesi
from rtesi.core.errors import InputError
from rtesi.inputs.bids import marked_seizures
from rtesi.offline.review.case import ReviewOptions, open_case
from rtesi.pipeline.lanes import Lanes
from rtesi.simulation.sources import spike_train
from rtesi.tracking.detection.learned import load_learned
from tests.recordings import NAMES, field_of, of_type, quiet_uv, run, times_of, write_edf
from tools.detector import corpus, runs, taught
from tools.detector.evaluate import score
from tools.detector.examples import examples_of_fold

RATE_HZ = 100


def command(*arguments):
    return CliRunner().invoke(rtesi, list(map(str, arguments)), catch_exceptions=False).output


def rhythm_uv(duration_s, start_s, hz, region="rh.inferiorparietal", size_uv=80):
    """For 14 s."""
    times_s = times_of(duration_s, RATE_HZ)
    wave = np.sin(2 * np.pi * hz * times_s) * (times_s > start_s) * (times_s < start_s + 14)
    return size_uv * np.outer(wave, field_of(region))


def alarms(*added_uv, learned=""):
    eeg = quiet_uv(36, rate_hz=RATE_HZ) + sum(added_uv)
    return run(eeg, rate_hz=RATE_HZ, settings={"seizure.learned": str(learned)})[0].seizures


@pytest.fixture(scope="module")
def reviewed(tmp_path_factory):
    """A folder with two rejected alarms, what `rtesi learn` said of it, and its file."""
    folder = tmp_path_factory.mktemp("learn")
    eeg = quiet_uv(135, rate_hz=RATE_HZ) + rhythm_uv(135, 35, 4.6) + rhythm_uv(135, 115, 5.2, size_uv=70)
    case = open_case(write_edf(folder / "night.edf", eeg, rate_hz=RATE_HZ), ReviewOptions(out=folder))
    shutil.copytree(case.results.folder, folder / "unjudged")
    for event in [event for event in case.events if event.kind == "seizure"]:
        case.judge(event, "false", "")
    return case.results.folder, command("learn", case.results.folder, "-o", folder / "bed.npz"), folder / "bed.npz"


def test_it_says_what_it_learnt_and_how_each_event_does_when_left_out(reviewed):
    assert "seizures: 0; rejected events: 2" in reviewed[1]
    assert reviewed[1].count("most at 4 to 5.5 Hz") >= 1
    assert reviewed[1].count("s, then no alarm") == 2


def test_an_artifact_rejected_twice_does_not_alarm_a_third_time(reviewed):
    third = rhythm_uv(36, 20, 5.5, size_uv=100)
    assert alarms(third)
    assert not alarms(third, learned=reviewed[2])


@pytest.mark.parametrize(
    "parts",
    [
        [(5, "lh.middletemporal")],
        [(3, "rh.inferiorparietal")],
        [(5, "rh.inferiorparietal", 400)],
        [(5,), (3, "lh.middletemporal")],
    ],
    ids=["elsewhere", "slower", "far larger", "during it"],
)
def test_a_seizure_that_differs_from_the_artifact_is_found(reviewed, parts):
    assert alarms(*(rhythm_uv(36, 20, *part) for part in parts), learned=reviewed[2])


def test_rejected_discharges_faster_than_the_acns_limit_alarm_no_more(tmp_path):
    def with_discharges(hz):
        train = spike_train(times_of(45, RATE_HZ), np.arange(20, 45, 1 / hz))
        return quiet_uv(45, rate_hz=RATE_HZ) + 150 * np.outer(train, field_of("rh.inferiorparietal"))

    edf = edfio.read_edf(write_edf(tmp_path / "unmarked.edf", with_discharges(3), rate_hz=RATE_HZ))
    assert "rejected events: 1" in command("learn", taught.write_marked(tmp_path / "x", edf), "-o", tmp_path / "x.npz")
    summary = run(with_discharges(3.2), rate_hz=RATE_HZ, settings={"seizure.learned": str(tmp_path / "x.npz")})[0]
    assert not summary.seizures


def test_a_corrected_onset_is_taught_and_a_rejection_gives_way_to_a_seizure_like_it(reviewed, tmp_path):
    case = open_case(shutil.copytree(reviewed[0], tmp_path / "copy"), ReviewOptions())
    case.judge(first := next(event for event in case.events if event.kind == "seizure"), "confirmed", "")
    case.correct(first, start_s=38.0)
    said = command("learn", tmp_path / "copy", "-o", tmp_path / "bed.npz")
    assert "Seizure at 0:38" in said
    assert "too like" in said
    assert alarms(rhythm_uv(36, 20, 4.6), learned=tmp_path / "bed.npz")


def test_a_childs_frontal_seizures_are_found_once_one_is_taught(data):
    quiet, seizures = next(each for each in taught.patients() if each[0].person == "chb14")
    result = score(taught.after_lessons((quiet, seizures), 1))
    assert len(result.delays_s["chbmit"]) >= 4  # Of five, of which the untaught detector finds two.
    assert not result.false_alarms
    assert not runs.run(seizures[3]).summary["seizures"]


def test_results_with_a_learned_file_do_not_depend_on_chunks(reviewed, tmp_path):
    learned = load_learned(reviewed[2], tuple(name.upper() for name in NAMES))
    replace(learned, seizures=1, weights=learned.weights + 0.01, bias=2.0).save(tmp_path / "both.npz")
    eeg, found = quiet_uv(24, rate_hz=RATE_HZ) + rhythm_uv(24, 14, 5), []
    for pieces in (1, 77):
        pipeline = Pipeline(NAMES, RATE_HZ, settings={"seizure.learned": str(tmp_path / "both.npz")})
        messages = [m for piece in np.array_split(eeg, pieces) for m in pipeline.push(piece).messages]
        found.append([m.probability for m in messages if m.topic == "probability"])
    np.testing.assert_allclose(*found, atol=1e-4)


def test_a_running_bed_takes_up_a_new_file_and_outlives_a_bad_one(reviewed, tmp_path):
    path = tmp_path / "bed.npz"
    setup = corpus.opened(corpus.Case(reviewed[0].parent / "night.edf", ""), {"seizure.learned": str(path)})[0]
    lanes, quiet, sent = Lanes(setup, live=True), quiet_uv(200, rate_hz=RATE_HZ), []

    def push(count, added=0):
        rows = sum(sent) + np.arange(count)
        sent.append(count)
        return lanes.push(quiet[rows] + added, rows / RATE_HZ).messages

    def next_warning():
        while not (warnings := of_type(push(50), "warning")):
            time.sleep(0.02)
        return warnings[0].text

    assert "untaught until" in next_warning()
    shutil.copy(reviewed[2], tmp_path / "whole")
    (tmp_path / "whole").replace(path)
    assert "has taken up" in next_warning()
    path.write_bytes(b"torn")
    assert "goes on as it was" in next_warning()
    assert not of_type(push(2600, rhythm_uv(26, 12, 5)), "onset")


def test_a_file_for_another_cap_is_refused_but_a_bad_electrode_makes_no_other_cap(reviewed):
    chosen = {"seizure.learned": str(reviewed[2])}
    with pytest.raises(InputError, match="another cap, which has O1 O2"):
        Pipeline([name for name in NAMES if name not in ("O1", "O2")], RATE_HZ, settings=chosen)
    old_names = [{"T7": "T3", "T8": "T4"}.get(name, name) for name in NAMES[::-1]]
    pipeline = Pipeline(old_names, 256, settings=chosen | {"cleaning.bad_channels": ["T3"]})
    assert len(pipeline.summary.channels_used) == 18


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weights": np.zeros(3)}, "damaged"),
        ({"quiet_power": np.full((81, 24), np.nan)}, "damaged"),
        ({"weights": np.array([{}], object)}, "damaged"),
        ({"header": np.frombuffer(json.dumps({"format": "rtesi learned file", "version": 2}).encode(), "u1")}, "newer"),
    ],
)
def test_a_file_that_is_damaged_pickled_or_newer_is_refused(reviewed, tmp_path, change, message):
    with np.load(reviewed[2]) as stored:
        np.savez(tmp_path / "changed.npz", **(dict(stored) | change))
    with pytest.raises(InputError, match=message):
        Pipeline(NAMES, RATE_HZ, settings={"seizure.learned": str(tmp_path / "changed.npz")})


@pytest.mark.parametrize(("name", "message"), [("unjudged", "nothing to learn"), ("night.edf", "X_events.tsv")])
def test_an_input_with_no_judgement_is_refused(reviewed, tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        command("learn", reviewed[0].parent / name, "-o", tmp_path / "bed.npz")
    assert not (tmp_path / "bed.npz").exists()


@settings(max_examples=60)
@given(
    st.lists(st.lists(st.sampled_from(["3", "-1", "1e999", "nan", "n/a", "sz", "bckg", "", '"', "2,5"]), max_size=4))
)
def test_any_table_of_events_gives_stretches_of_the_recording_or_a_message(tmp_path_factory, rows):
    folder = tmp_path_factory.getbasetemp()
    (folder / "x_events.tsv").write_text("\n".join(map("\t".join, [["onset", "duration", "eventType"], *rows])))
    with suppress(InputError):
        assert all(0 <= onset_s < end_s <= 60 for onset_s, end_s in marked_seizures(folder / "x_eeg.edf", 60))


def test_a_bids_tree_gives_people_excerpts_and_examples(data, tmp_path):
    (folder := tmp_path / "sub-01" / "ses-01" / "eeg").mkdir(parents=True)
    edf = edfio.read_edf(data / "chbmit" / "chb01-quiet.edf")
    taught.write_marked(folder / "sub-01_ses-01_task-szMonitoring_run-00", edf, [(70, 80), (200, 230)])
    (case,) = cases = corpus.all_cases([tmp_path])
    assert (Path(case.person).name, case.seizures_s) == ("sub-01", ((70, 80), (200, 230)))
    assert [(each.span_s, each.seizures_s) for each in corpus.excerpts(cases)] == [
        ((10, 80), ((60, 70),)),
        ((140, 230), ((60, 90),)),
        ((0, 40), ()),
        ((110, 170), ()),
    ]
    labels = np.concatenate([row[1] for row in examples_of_fold(0, cases, corpus.folds_of(cases), rounds=1)])
    assert 0.1 < labels.mean() < 0.5
