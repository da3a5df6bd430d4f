"""What an input says of itself: the kind of its channels, projectors, BAD spans and BIDS sidecars."""

import shutil
from dataclasses import replace

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rtesi
from rtesi.config.profiles import load_settings
from rtesi.config.settings import InputSettings
from rtesi.core.markers import WantedMarkers
from rtesi.core.signals import Source
from rtesi.inputs.description import describe
from rtesi.inputs.formats.mne_raw import source_of
from rtesi.inputs.matching import identify, set_up
from rtesi.inputs.recordings import open_recording
from rtesi.sensors.space import sensor_space
from tests.inputs import writers
from tests.inputs.reading import analysed, fresh_files, read
from tests.recordings import NAMES, quiet_uv, write_edf

SETTINGS = load_settings("replay", None)


def declared(labels, kind="", unit="uV"):
    count = len(labels)
    return Source("a", 250, tuple(labels), (kind,) * count, (unit,) * count, (1.0,) * count)


def shafts(*stems, contacts=10):
    return [f"{stem}{number}" for stem in stems for number in range(1, contacts + 1)]


def stream_of(kind):
    channels = [{"channel": [{"label": [name]} for name in NAMES]}]
    facts = {"type": [kind], "channel_count": ["19"], "nominal_srate": ["250"], "desc": [{"channels": channels}]}
    return describe(facts)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        *((declared(NAMES, kind), "as intracranial") for kind in ("dbs", "sEEG", "ECoG", "iEEG")),
        (stream_of("ECoG"), "as intracranial"),
        (declared([f"SEEG {name}" for name in NAMES]), "as intracranial"),
        (declared(NAMES, unit="µV/cm²"), "Laplacian"),
        (declared(shafts("POL LAH", "POL A'", "POL RT")), "looks intracranial"),
        (declared([f"{stem}{n}-{stem}{n + 1}" for stem in "FPC" for n in range(1, 9)]), "looks intracranial"),
    ],
)
def test_what_is_no_scalp_potential_is_refused(source, cause):
    with pytest.raises(rtesi.InputError, match=cause):
        set_up(source, SETTINGS)


def test_a_model_does_not_make_depth_contacts_scalp_electrodes(model):
    with pytest.raises(rtesi.InputError, match="as intracranial"):
        set_up(declared(model.electrodes, "seeg"), SETTINGS, model)


def test_depth_contacts_beside_scalp_electrodes_are_left_out():
    source = replace(declared([*shafts("F"), *NAMES]), types=("SEEG",) * 10 + ("EEG",) * 19)
    channels, _ = identify(source, SETTINGS)
    assert channels.columns == tuple(range(10, 29))
    assert set(channels.left_out.values()) == {"intracranial"}


@pytest.mark.parametrize(
    ("labels", "is_doubtful"),
    [(shafts("F", "P"), True), ([*NAMES, *shafts("TP")], True), (shafts("FC", "C", "CP", contacts=6), False)],
)
def test_labels_that_may_be_shafts_get_a_warning(labels, is_doubtful):
    assert any("intracranial" in text for text in identify(declared(labels), SETTINGS)[0].warnings) == is_doubtful


def test_meg_beside_unusable_eeg_points_to_the_setting():
    source = replace(declared([f"{n}" for n in range(40)]), types=("mag",) * 20 + ("eeg",) * 20)
    with pytest.raises(rtesi.InputError, match=r"input\.sensors=meg"):
        set_up(source, SETTINGS)


@given(st.sets(st.integers(0, 18), max_size=4), st.integers(0, 99))
def test_projected_data_and_whole_fields_meet_whichever_channels_are_good(bad, seed):
    pattern, data = np.random.default_rng(seed).normal(size=(2, 1, 19))
    held = {"col_names": list(NAMES), "row_names": None, "data": pattern, "nrow": 1, "ncol": 19}
    evoked = mne.EvokedArray(data.T.copy(), mne.create_info(list(NAMES), 250, "eeg"), verbose="error")
    evoked.add_proj(mne.Projection(data=held), verbose="error")
    assert source_of(evoked.info, "a", list).projected_out is None  # It has not been applied.
    channels, _ = identify(source_of(evoked.apply_proj(verbose="error").info, "a", list), SETTINGS)
    sensors = sensor_space(channels, ~np.isin(np.arange(19), list(bad)))
    assert sensors.rank == 17 - len(bad)
    np.testing.assert_allclose(evoked.data.T @ sensors.to_electrodes, sensors.project(data.T).T, atol=1e-9)


def test_a_bad_span_rejects_trials_of_desynchronization(tmp_path):
    notes = [(3, 4, "BAD_move"), (5, None, "go"), (10, None, "go"), (10.5, 1, "badge")]
    path = write_edf(tmp_path / "a.edf", quiet_uv(16), annotations=notes)
    (result,) = analysed(path, tmp_path, {"erd.markers": ["go"]}).erd
    assert (result.trials, result.rejected) == (1, 1)


@pytest.fixture
def bids(tmp_path):
    return write_edf(tmp_path / "sub-1_task-a_eeg.edf", quiet_uv(2), annotations=[(1, None, "5"), (1.5, None, "own")])


def test_events_join_the_files_own_markers_and_answer_to_both_columns(bids):
    rows = ["onset\tduration\ttrial_type\tvalue", "1\tn/a\ttone\t5.0", "0.5\t1\tBAD_x\tn/a", "n/a\t0\tlost\t1"]
    bids.with_name("sub-1_task-a_events.tsv").write_text("\n".join(rows))
    recording, *_, markers = read(bids)
    assert [(each.text, each.duration_s) for each in markers] == [("BAD_x", 1), ("tone (5)", 0), ("own", 0)]
    assert [WantedMarkers([text]).name_of("tone (5)") for text in ("tone", "5")] == ["tone", "5"]
    assert "no onset" in recording.warnings[0]


@fresh_files
@given(st.lists(st.lists(st.sampled_from(["1", "-3", "nan", "1e999", "n/a", "", "Cz", '"', "é"]), max_size=5)))
def test_no_sidecar_table_stops_a_recording(bids, rows):
    for ending, heads in (("events", "onset\tduration\ttrial_type\tvalue"), ("channels", "name\ttype\tunits")):
        bids.with_name(f"sub-1_task-a_{ending}.tsv").write_text("\n".join([heads, *map("\t".join, rows)]), "utf-8")
    assert read(bids)[1].shape == (500, 19)


def test_a_sidecars_other_rate_is_named(bids):
    bids.with_name("task-a_eeg.json").write_text('{"SamplingFrequency": 500}')
    assert "task-a_eeg.json gives 500 Hz" in open_recording(bids, InputSettings()).warnings[0]


def test_a_bids_name_alone_says_intracranial(bids):
    source = open_recording(bids.rename(bids.with_name("sub-1_task-a_ieeg.edf")), InputSettings()).source
    assert set(source.types) == {"ieeg"}


@pytest.mark.parametrize("rows", ["", "45518.4 0.5", "nan 0 10", "45518.4 0 -5", "45518.4 0 5\n45518.5 0 5"])
def test_a_damaged_list_of_segments_is_named(tmp_path, rows):
    path = writers.ant(tmp_path, quiet_uv(1))
    path.with_suffix(".seg").write_text(f"NumberSegments= 2\n{rows}")
    with pytest.raises(rtesi.InputError, match=r"a\.seg is damaged"):
        read(path)


def test_segments_longer_than_their_recording_lose_no_sample(tmp_path):
    path = writers.ant(tmp_path, quiet_uv(1))
    path.with_suffix(".seg").write_text("NumberSegments= 2\n45518.4 0.5 9999\n")
    recording, samples, *_ = read(path)
    assert len(samples) == 250
    assert "does not fit" in recording.warnings[0]


@pytest.mark.parametrize(("note", "encoding"), [("Augen geöffnet", "cp1252"), ("開眼して", "cp932"), ("発作", "utf-8")])
def test_a_nihon_kohden_note_is_kept_whatever_its_encoding(data, tmp_path, note, encoding):
    for suffix in (".EEG", ".21E"):
        shutil.copyfile(data / f"formats/MB0400FU{suffix}", tmp_path / f"a{suffix}")
    log = bytearray((data / "formats/MB0400FU.LOG").read_bytes())
    at = int.from_bytes(log[0x92:0x96], "little") + 0x14
    log[at : at + 20] = note.encode(encoding).ljust(20, b"\0")
    (tmp_path / "a.LOG").write_bytes(log)
    assert read(tmp_path / "a.EEG")[3][0].text == note


def test_a_segmented_egi_file_holds_epochs(data, tmp_path):
    path = shutil.copytree(
        data / "reported/more/vendor/test_egi_evoked.mff", tmp_path / "a.mff", copy_function=shutil.copyfile
    )
    listing = path / "categories.xml"
    listing.write_text(listing.read_text().replace("<name>Average</name>", ""))
    with pytest.raises(rtesi.InputError, match="epochs, not a continuous"):
        open_recording(path, InputSettings())
