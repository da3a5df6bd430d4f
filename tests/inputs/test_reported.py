"""The inputs in reported/README.md. A seizure is judged against the same EEG without the oddity."""

import csv
import shutil

import numpy as np
import pytest

import rtesi
from tests.inputs.reading import OPENBCI, analysed, command, read


@pytest.fixture(scope="module")
def reported(data):
    return data / "reported"


@pytest.fixture(scope="module")
def control(reported, tmp_path_factory):
    (seizure,) = analysed(reported / "controls/right_seizure.edf", tmp_path_factory.mktemp("control")).seizures
    assert seizure.origin.side == "right"
    return seizure


def assert_the_seizure(summary, onset_s, side="right", lobe="temporal"):
    (seizure,) = summary.seizures
    assert (seizure.origin.side, seizure.origin.lobe) == (side, lobe)
    assert onset_s is None or seizure.onset_s == pytest.approx(onset_s, abs=4)


@pytest.mark.parametrize("name", ["comma_record.edf", "patient_equals.edf", "mixed_folder/old_edf.rec"])
def test_an_odd_header_gives_the_samples_of_the_control(reported, name):
    (odd, *values), (plain, *expected) = read(reported / name), read(reported / "controls/right_seizure.edf")
    assert odd.source.labels == plain.source.labels
    np.testing.assert_equal(values, expected)


@pytest.mark.parametrize(
    ("name", "montage", "left_out"),
    [
        ("reference_cs2.edf", "", ""),
        ("sleep_study.edf", "", "Thor"),
        ("controls/right_seizure.edf", "eeglab.xyz", ""),
        ("bids_bad_ecg/sub-01/eeg/sub-01_task-rest_eeg.edf", "", "ECG"),
        ("bids_bad_socket/sub-01/eeg/sub-01_task-rest_eeg.edf", "", "A7"),
    ],
)
def test_the_seizure_is_found(reported, control, tmp_path, name, montage, left_out):
    summary = analysed(reported / name, tmp_path, {"input.montage": str(reported / montage)} if montage else {})
    assert_the_seizure(summary, None if "socket" in name else control.onset_s)
    assert left_out in summary.channels_left_out if left_out else not summary.channels_left_out


def test_a_sidecar_says_where_the_nose_is(reported, tmp_path):
    folder = tmp_path / "sub-01" / "eeg"
    folder.mkdir(parents=True)
    shutil.copyfile(reported / "nose_on_x.edf", folder / "sub-01_task-rest_eeg.edf")
    for ending in ("electrodes.tsv", "coordsystem.json"):
        shutil.copyfile(reported / f"multimodal_{ending}", folder / f"sub-01_{ending}")
    asked = analysed(
        reported / "nose_on_x.edf", tmp_path, {"input.montage": str(reported / "multimodal_electrodes.tsv")}
    )
    assert_the_seizure(asked, None, "left", "frontal")
    unasked = rtesi.prepare(like=folder / "sub-01_task-rest_eeg.edf")
    assert unasked.id == asked.model_id


def test_sockets_say_where_the_nose_is(reported):
    model = rtesi.prepare(montage=reported / "face13_electrodes.tsv")
    # On a BioSemi cap of 128, these sockets are at Fpz, Oz, T7 and T8.
    front, back, left, right = (model.electrodes_mm[model.electrodes.index(s)] for s in ("C17", "A23", "D23", "B26"))
    assert front[1] > 60 and back[1] < -90 and left[0] < -60 and right[0] > 60


def test_a_folder_accounts_for_every_recording(reported, control, tmp_path, capsys):
    status = command("analyze", reported / "mixed_folder", "--out", tmp_path)
    rows = {row["file"].rpartition("/")[2]: row for row in csv.DictReader((tmp_path / "index.csv").open())}
    assert status == 2 and len(rows) == 4 and rows["quiet.edf"]["seizures"] == "0"
    for name in ("persyst.lay", "old_edf.rec"):
        assert rows[name]["side"] == "right"
        assert float(rows[name]["first_onset_s"]) == pytest.approx(control.onset_s, abs=1)
    assert rows["BrainFlow-RAW_0.csv"]["status"] == "failed"
    assert "input.channels" in rows["BrainFlow-RAW_0.csv"]["warnings"]
    assert "BrainFlow-RAW_0.csv" in capsys.readouterr().err


def test_a_pause_is_a_gap(reported, tmp_path):
    summary = analysed(reported / "paused.vhdr", tmp_path)
    assert (summary.samples_lost, summary.start_utc) == (1800 * 128, "2020-01-01T10:00:00")
    assert [seizure.onset_s for seizure in summary.seizures] == [pytest.approx(1849, abs=5)]


def test_stamps_in_packets_give_the_true_rate(reported):
    (odd, *values), (_, *expected) = read(reported / "packet_stamps.csv"), read(reported / "controls/even_stamps.csv")
    assert (odd.source.rate_hz, odd.warnings) == (256, [])
    np.testing.assert_equal(values, expected)


def test_jumbled_stamps_lose_nothing(reported, tmp_path):
    summary = analysed(reported / "jumbled.xdf", tmp_path)
    assert (summary.samples, summary.samples_lost) == (11520, 0)
    assert [seizure.onset_s for seizure in summary.seizures] == [pytest.approx(49, abs=4)]


def test_a_zero_for_an_o(reported, tmp_path):
    summary = analysed(reported / "zero_for_o.edf", tmp_path)
    assert "O1" in summary.channels_used and any("01" in warning for warning in summary.warnings)


def test_openbci_and_brainflow_tables(reported, tmp_path):
    summary = analysed(reported / "openbci_sd.txt", tmp_path, {"input.channels": OPENBCI})
    assert (summary.channels_used, summary.rate_hz, summary.samples_lost) == (OPENBCI, 250, 0)
    (brainflow, samples, *_), expected = (
        read(reported / "mixed_folder/BrainFlow-RAW_0.csv"),
        read(reported / "openbci_sd.txt")[1],
    )
    assert (brainflow.source.rate_hz, brainflow.start_utc) == (250, "2020-09-13T12:26:40+00:00")
    np.testing.assert_array_equal(samples[:2000], expected[:2000])


def test_epochs_are_averaged_or_named(reported, tmp_path, capsys):
    assert "epochs, not a continuous recording" in analysed(reported / "epoched.set", tmp_path)
    assert command("localize", reported / "epoched.set") == 0 and "were averaged" in capsys.readouterr().err
