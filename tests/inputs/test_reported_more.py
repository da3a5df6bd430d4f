"""The inputs in reported/more/README.md, row by row."""

import re
import sys

import mne
import numpy as np
import pytest

import rtesi
from rtesi.config.settings import InputSettings
from rtesi.inputs.recordings import open_recording, read_evoked
from tests.inputs.reading import analysed, read
from tests.processes import events_in


@pytest.fixture(scope="module")
def more(data):
    return data / "reported/more"


def found(more, name):
    return next(more.glob(f"{name}/**/*.edf")) if (more / name).is_dir() else more / name


def markers_in(out):
    (folder,) = {path.parent for path in out.rglob("summary.json")}
    return [(event["time_s"], event["text"]) for event in events_in(folder, "marker")]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("seeg_bids", "channels as intracranial"),
        ("ecog_bids", "channels as intracranial"),
        ("seeg_untyped.edf", "looks intracranial.*FC1 to FC10.*midline"),
        ("csd_right_raw.fif", "current source density"),
        ("nihon_1200a.EEG", "EEG-1200A"),
    ],
)
def test_a_refusal_names_its_cause(more, tmp_path, name, cause):
    assert re.search(cause, str(analysed(found(more, name), tmp_path)))


def test_an_older_nihon_kohden_layout_is_still_read(more):
    assert len(read(more / "controls/control_nihon.EEG")[0].source.labels) >= 17


def test_a_sidecar_names_the_columns(more, tmp_path):
    (seizure,) = analysed(found(more, "bids_numbered"), tmp_path).seizures
    assert (seizure.origin.side, seizure.origin.lobe) == ("right", "temporal")
    assert seizure.onset_s == pytest.approx(20, abs=4)


@pytest.mark.parametrize(
    ("name", "montage", "warning"),
    [
        ("bids_swapped", "", "channels.tsv disagrees.*F7 in place of F8.*T3 in place of T4"),
        ("bridged.edf", "", "F8, C4, T8 and P8 are bridged"),
        ("controls/control_right.edf", "positions_lacking.tsv", "no position for F8, T4, T6"),
        ("controls/control_right.edf", "positions_total_row.csv", "puts Total far off the head"),
        ("controls/control_right.edf", "controls/control_positions.tsv", None),
    ],
)
def test_a_warning_names_what_is_wrong(more, tmp_path, name, montage, warning):
    summary = analysed(found(more, name), tmp_path, {"input.montage": str(more / montage)} if montage else {})
    said = [text for text in summary.warnings if re.search("disagrees|bridged|no position|far off", text)]
    assert [bool(re.search(warning or "", text)) for text in said] == [True] * bool(warning)


@pytest.mark.parametrize("lobe", ["frontal", "temporal"])
def test_applied_projectors_do_not_move_a_source(more, lobe):
    projected, control = (
        rtesi.localize(more / name, start_s=0.09, stop_s=0.11).position_mm
        for name in (f"ssp_{lobe}-ave.fif", f"controls/control_{lobe}-ave.fif")
    )
    assert np.linalg.norm(np.subtract(projected, control)) < 6


@pytest.mark.parametrize(
    ("name", "trials"),
    [
        ("bad_span_raw.fif", 18),
        ("status_calibrated.bdf", 36),
        ("status_natus_trig.edf", 36),
        ("bids_events", 36),
    ],
)
def test_trials_are_counted(more, tmp_path, name, trials):
    (response,) = analysed(found(more, name), tmp_path, {"evoked.markers": ["5"]}).evoked
    assert (response.trials, response.rejected) == (trials, 36 - trials)


def test_localize_says_that_a_stretch_is_marked_bad(more):
    warnings = rtesi.localize(more / "bad_span_raw.fif", start_s=18.7, stop_s=20.7).warnings
    assert any("marks 50% of this stretch as BAD" in text for text in warnings)


def test_a_status_line_is_logged_as_annotations_are(more, tmp_path):
    analysed(more / "controls/control_status.bdf", tmp_path)
    assert markers_in(tmp_path) == [(float(at_s), "5") for at_s in range(2, 38)]


def test_a_line_named_dig_dtrig_gives_its_codes(more, tmp_path):
    analysed(more / "vendor/test_edf_stim_channel.edf", tmp_path)
    assert [text for _, text in markers_in(tmp_path)] == ["100"] * 12


def test_a_neuroelectrics_code_is_not_scaled(more, tmp_path):
    analysed(more / "vendor/testdata.nedf", tmp_path)
    assert {text for _, text in markers_in(tmp_path)} == {"1"}


def test_a_neuroelectrics_file_is_read_from_any_sample(more):
    recording, samples, *_ = read(more / "vendor/testdata.nedf")
    for start in (*range(6), *range(len(samples) - 6, len(samples))):
        np.testing.assert_equal(recording.read(start / 500, (start + 49) / 500).samples, samples[start : start + 49])


@pytest.mark.parametrize(("name", "duration_s", "gaps"), [("start_stop", 29.10, 2), ("amp_disconnection", 15.92, 1)])
def test_an_ant_file_keeps_its_pauses(more, name, duration_s, gaps):
    recording, _, stamps_s, _ = read(more / f"vendor/test_CA_208_{name}.cnt")
    assert recording.duration_s == pytest.approx(duration_s, abs=0.01)
    assert np.sum(np.diff(stamps_s) > 0.0015) == gaps


def test_curry_epochs_are_averaged_without_pandas(more, monkeypatch):
    path = more / "vendor/Legacy.dap"
    expected = mne.io.read_raw_curry(path, verbose="error").get_data(verbose="error")
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(rtesi.InputError, match="holds 16 epochs") as refusal:
        open_recording(path, InputSettings())
    np.testing.assert_allclose(refusal.value.epochs.get_data(), expected)
    assert refusal.value.epochs.tmin == -0.5
    assert any("16 were averaged" in text for text in rtesi.localize(path).warnings)


def test_egi_averages_are_treated_as_averages(more, tmp_path):
    path = more / "vendor/test_egi_evoked.mff"
    first, _ = read_evoked(path)
    assert "holds averages" in str(analysed(path, tmp_path))
    assert (first.comment, first.nave, first.tmin) == ("Category 1", 3, -0.012)
    assert any("Category 1, Category 2" in text for text in rtesi.localize(path).warnings)
