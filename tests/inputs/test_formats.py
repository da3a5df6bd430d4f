"""Each format gives its samples, its start and its pauses, in order or from any point."""

import csv
import shutil
import struct
import tracemalloc
from contextlib import suppress
from datetime import datetime
from functools import partial
from types import SimpleNamespace

import mffpy
import mne
import numpy as np
import pytest
import pyxdf
from hypothesis import given
from hypothesis import strategies as st
from mffpy.bin_writer import BinWriter

import rtesi
from rtesi import InputError
from rtesi.cleaning.units import Units
from rtesi.config.profiles import load_settings
from rtesi.config.settings import InputSettings
from rtesi.inputs.matching import identify, set_up
from rtesi.inputs.recordings import open_recording
from rtesi.outputs.recorder import Recorder
from tests.inputs import writers
from tests.inputs.reading import analysed, command, fresh_files, read
from tests.recordings import NAMES, quiet_uv, write_edf

EEG = quiet_uv(4)
WALL_TIME = "2020-01-02T03:04:05"


def channels_of(recording, **overrides):
    return identify(recording.source, load_settings("replay", overrides))[0]


@pytest.mark.parametrize(
    ("write", "start"),
    [
        (writers.persyst, WALL_TIME),
        (writers.nicolet, WALL_TIME),
        (writers.micromed, WALL_TIME),
        (writers.gdf, WALL_TIME),
        (writers.fif, f"{WALL_TIME}+00:00"),
        (writers.brainvision, None),
        (writers.neuroscan, None),
        (partial(writers.neuroscan, dtype="<i4"), None),
        (writers.ant, None),
        (writers.curry, None),
        (writers.bci2000, None),
        (writers.eeglab, None),
    ],
)
def test_a_format_gives_its_electrodes_in_microvolts(tmp_path, write, start):
    recording, samples, times_s, _ = read(write(tmp_path, EEG))
    channels = channels_of(recording)
    assert (channels.names, recording.start_utc, recording.warnings) == (NAMES, start, [])
    np.testing.assert_allclose(samples * Units(recording.source, channels.columns, "").volts * 1e6, EEG, atol=0.06)
    np.testing.assert_array_equal(recording.read(1, 2.5).samples, samples[250:625])
    np.testing.assert_allclose(times_s, np.arange(1000) / 250)


def test_our_own_readers_agree_with_mne(data, tmp_path):
    pairs = [(data / "formats" / name, mne.io.read_raw) for name in ("test.bdf", "MB0400FU.EDF", "test.edf")]
    pairs += [(data / "reported/mixed_folder/persyst.lay", mne.io.read_raw)]
    pairs += [(writers.nicolet(tmp_path, EEG), partial(mne.io.read_raw_nicolet, ch_type="eeg"))]
    for path, other in pairs:
        (recording, samples, *_), raw = read(path), other(path, verbose="error")
        np.testing.assert_allclose(samples[:, :8], raw.get_data()[:8].T * 1e6, atol=1e-3)
        assert recording.start_utc[:19] == raw.info["meas_date"].isoformat()[:19]


def test_xdf_agrees_with_pyxdf_across_a_clock_reset(data):
    recording, samples, _, markers = read(data / "formats/clock_resets.xdf")
    texts, eeg = pyxdf.load_xdf(data / "formats/clock_resets.xdf", dejitter_timestamps=False)[0]
    np.testing.assert_array_equal(samples, eeg["time_series"])
    np.testing.assert_allclose(recording._stamps_s(0, len(samples)), eeg["time_stamps"], atol=0.005, rtol=0)
    assert [marker.text for marker in markers] == [text for (text,) in texts["time_series"]]


def paused_brainvision(folder, second="20200102030507000000"):
    marks = ["New Segment,,1,1,0,20200102030405000000", f"New Segment,,501,1,0,{second}", "Comment,here,751,1,0"]
    return writers.brainvision(folder, EEG, marks)


def paused_fif(folder):
    padded = np.concatenate([EEG[:500], np.zeros((60 * 250, 19)), EEG[500:]])
    return writers.fif(folder, padded, mne.Annotations([2, 63], [60, 0], ["BAD_ACQ_SKIP", "here"]))


def paused_table(folder):
    times_s = np.arange(1000) / 250 + 60 * (np.arange(1000) >= 500)
    rows = [[time_s, *row, "here" if time_s == 63 else ""] for time_s, row in zip(times_s, EEG, strict=True)]
    with (folder / "a.csv").open("w") as file:
        csv.writer(file).writerows([["time", *NAMES, "marker"], *rows])
    return folder / "a.csv"


PAUSED = {
    "BrainVision": paused_brainvision,
    "EEGLAB": lambda folder: writers.eeglab(folder, EEG, [("boundary", 500.5, 15000.0), ("here", 751.0, 0.0)]),
    "FIF": paused_fif,
    "Persyst, over midnight": lambda folder: writers.persyst(
        folder, EEG, "[SampleTimes]\n0=86390\n250=86391.01\n500=52.01\n[Comments]\n3.0,0,0,0,here\nnonsense\n"
    ),
    "Micromed": lambda folder: writers.micromed(folder, EEG, [(100, 0), (15600, 500)], (750, b"here")),
    "EDF from EEGLAB": lambda folder: write_edf(
        folder / "a.edf", EEG, annotations=[(2, 60, "boundary"), (3, 0, "here")]
    ),
    "XDF": lambda folder: writers.xdf(folder, EEG, 7 + np.r_[0:500, 15500:16000] / 250, [(70, "here")]),
    "table": paused_table,
}


@pytest.mark.parametrize("kind", PAUSED)
def test_a_pause_is_a_gap_and_later_markers_move_with_it(tmp_path, kind):
    recording, samples, times_s, markers = read(PAUSED[kind](tmp_path))
    np.testing.assert_allclose(times_s, np.r_[0:500, 15500:16000] / 250)
    assert np.corrcoef(samples.ravel(), EEG.ravel())[0, 1] > 0.9999 and recording.duration_s == 64
    assert [marker.stamp_s for marker in markers if "here" in marker.text] == [pytest.approx(63)]
    assert not len(recording.read(10, 20).stamps_s) and not len(recording.read(64, 70).stamps_s)
    across = recording.read(1, 63.5)
    np.testing.assert_array_equal(across.samples, samples[250:875])
    assert "here" in across.markers[-1].text


def test_a_pause_of_days_or_of_unknown_length(tmp_path):
    assert analysed(paused_brainvision(tmp_path, "20200104030407000000"), tmp_path).samples_lost == 2 * 86400 * 250
    recording, _, times_s, _ = read(paused_brainvision(tmp_path, "0" * 20))
    assert times_s[500] == 501 / 250 and "no usable length" in recording.warnings[0]


def test_an_mff_keeps_its_pause(tmp_path):
    writer, blocks = mffpy.Writer(str(tmp_path / "a.mff")), BinWriter(sampling_rate=250)
    writer.addxml("fileInfo", recordTime=datetime.fromisoformat(f"{WALL_TIME}+00:00"))
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 128 1.0")
    half = np.tile(EEG[:500].T, (7, 1))[:129].astype("f4")
    blocks.add_block(half)
    blocks.add_block(half, offset_us=60_000_000)
    writer.addbin(blocks)
    writer.write()
    recording, samples, times_s, _ = read(tmp_path / "a.mff")
    assert (times_s[500], recording.start_utc) == (62, f"{WALL_TIME}+00:00")
    np.testing.assert_allclose(samples[500:], half.T, atol=1e-3)


def test_a_recorded_gap_survives_without_rtesis_side_files(tmp_path):
    setup = set_up(read(writers.persyst(tmp_path, EEG))[0].source, load_settings("replay", {}))
    recorder = Recorder(tmp_path / "run", setup, (datetime.fromisoformat(f"{WALL_TIME}+00:00"), 7.0), None)
    stamps_s = 7 + np.r_[0:500, 15500:16000] / 250
    recorder.write(SimpleNamespace(raw=EEG, stamps_s=stamps_s, markers=[]))
    recorder.close()
    (tmp_path / "run/raw-00001.stamps").unlink()
    np.testing.assert_allclose(read(tmp_path / "run/raw-00001.vhdr")[2], stamps_s - 7)


def test_nihon_kohden_blocks(data, tmp_path):
    """The real file's one block is stored again, stamped an hour later, beside a patient file that is damaged."""
    content, once = bytearray((data / "formats/MB0400FU.EEG").read_bytes()), read(data / "formats/MB0400FU.EEG")
    (control,) = struct.unpack_from("<I", content, 0x92)
    (first,) = struct.unpack_from("<I", content, control + 18)
    again = content[first:]
    again[0x17] += 1
    content[control + 17] = 2
    struct.pack_into("<I", content, control + 38, len(content))
    (tmp_path / "a.eeg").write_bytes(content + again)
    (tmp_path / "a.PNT").write_bytes(b"nonsense" * 20)
    shutil.copyfile(data / "formats/MB0400FU.21E", tmp_path / "a.21e")
    recording, samples, times_s, _ = read(tmp_path / "a.eeg")
    assert (recording.source.labels, times_s[len(once[1])]) == (once[0].source.labels, 3600)
    assert recording.start_utc == read(data / "formats/MB0400FU.EDF")[0].start_utc
    np.testing.assert_array_equal(samples, np.tile(once[1], (2, 1)))
    np.testing.assert_array_equal(recording.read(1, 3601).samples, samples[(times_s >= 1) & (times_s < 3601)])


def test_rtesis_own_recording_from_any_point(request):
    recording, samples, stamps_s, _ = read(request.config.rootpath / "tests/released/0.1.0/out")
    rate_hz = round(recording.source.rate_hz)
    np.testing.assert_array_equal(recording.read(3, 5).samples, samples[3 * rate_hz : 5 * rate_hz])
    assert recording.duration_s == pytest.approx(stamps_s[-1] - stamps_s[0], abs=0.02)


def test_a_longer_xdf_takes_no_more_memory(tmp_path):
    peaks = []
    for minutes in (12, 36):
        count = minutes * 60 * 250
        path = writers.xdf(tmp_path, np.broadcast_to(EEG[0], (count, 19)), np.arange(count) / 250, size=500)
        tracemalloc.start()
        assert sum(len(chunk.stamps_s) for chunk in open_recording(path, InputSettings()).chunks()) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize(
    ("at", "junk"),
    [(8, "Zoë=a=b".encode()), (88, b"\xff\x00"), (168, b"99.99.99 25:61:"), (184, b"nonsense"), (236, b"many    ")],
)
def test_a_field_that_is_not_needed_never_refuses_an_edf(tmp_path, at, junk):
    content = write_edf(tmp_path / "a.edf", EEG).read_bytes()
    (tmp_path / "a.edf").write_bytes(content[:at] + junk + content[at + len(junk) :])
    np.testing.assert_allclose(read(tmp_path / "a.edf")[1], EEG, atol=0.01)


def test_a_signal_with_no_range_is_left_out(tmp_path):
    content, at = write_edf(tmp_path / "a.edf", EEG).read_bytes(), 256 + 19 * 104
    (tmp_path / "a.edf").write_bytes(content[:at] + b" " * 8 + content[at + 8 :])
    assert channels_of(read(tmp_path / "a.edf")[0]).left_out == {NAMES[0]: "its header gives no range"}


@pytest.mark.parametrize("suffix", ["-CS2", "_Mastoid", " (avg)", "/X7", "Ref", "-EOG"])
def test_a_suffix_that_all_labels_share_is_the_reference(tmp_path, suffix):
    labels = [f"EEG {name}{suffix}" for name in NAMES[:-1]] + ["ECG"]
    recording = read(write_edf(tmp_path / "a.edf", EEG, labels))[0]
    assert channels_of(recording, **{"cleaning.bad_channels": ["ECG"]}).names == NAMES[:-1]


def test_brainvision_keeps_bipolar_references_and_names_its_epochs(tmp_path):
    chained = read(writers.brainvision(tmp_path, EEG, references=(*NAMES[1:], "")))[0]
    assert channels_of(chained).pairs[:2] == (NAMES[:2], NAMES[1:3])
    path = writers.brainvision(tmp_path, EEG, more="SegmentationType=MARKERBASED\nSegmentDataPoints=250\n")
    assert "holds 4 epochs" in analysed(path, tmp_path)
    mne.make_fixed_length_epochs(writers.raw_of(EEG), verbose="error").save(tmp_path / "a-epo.fif", verbose="error")
    assert "holds 4 epochs" in analysed(tmp_path / "a-epo.fif", tmp_path)


def test_a_label_count_that_differs_is_named(tmp_path):
    assert "18 labels for 19 columns" in analysed(
        writers.xdf(tmp_path, EEG, np.arange(1000) / 250, (), NAMES[1:]), tmp_path
    )
    for path, entry in ((writers.persyst(tmp_path, EEG), "Cz-Ref="), (writers.brainvision(tmp_path, EEG), "=Cz,")):
        path.write_text("".join(line for line in path.read_text().splitlines(True) if entry not in line))
        assert "18 labels for 19 columns" in analysed(path, tmp_path)


def test_bids_sidecars_are_inherited_and_faulty_positions_yield_to_names(tmp_path):
    (folder := tmp_path / "sub-01/eeg").mkdir(parents=True)
    path = write_edf(folder / "sub-01_task-rest_run-1_eeg.edf", EEG)
    (tmp_path / "task-rest_channels.tsv").write_text("name\ttype\tstatus\nCz\tEEG\tbad\nFp1\tVEOG\tn/a\n")
    (folder / "sub-01_task-other_channels.tsv").write_text("name\ttype\tstatus\nPz\tEEG\tbad\n")
    for mirror, words in ((1, "placed by sub-01_space-CapTrak"), (-1, "placed by their names")):
        points = rtesi.prepare(montage="biosemi32").pick(NAMES).electrodes_mm * [mirror, 1, 1]
        rows = "".join(f"{name.upper()}\t{x}\t{y}\t{z}\n" for name, (x, y, z) in zip(NAMES, points, strict=True))
        (folder / "sub-01_space-CapTrak_electrodes.tsv").write_text("name\tx\ty\tz\n" + rows)
        channels = channels_of(read(path)[0])
        assert channels.left_out == {"Cz": "marked bad in the file", "Fp1": "an eye channel"}
        assert words in channels.warnings[0] and "Fp2" in channels.names


def test_a_folder_names_every_file_that_may_be_a_recording(tmp_path, capsys):
    (folder := tmp_path / "in" / "sourcedata").mkdir(parents=True)
    writers.brainvision(folder := folder.parent, EEG)
    for name in ("ward.e", "orphan.fdt", "trial.mat", "mystery.bin", "photo.png", "letter.pdf"):
        (folder / name).write_bytes(bytes(range(256)) * 50)
    (folder / "notes.txt").write_text("Slept well.\n")
    np.savetxt(folder / "no_rate.csv", EEG, "%.1f", ",", header=",".join(NAMES))
    assert command("analyze", folder, "--out", tmp_path / "out") == 2
    rows = {row["file"].rpartition("/")[2]: row for row in csv.DictReader((tmp_path / "out/index.csv").open())}
    expected = {"a.vhdr": "done"} | dict.fromkeys(["ward.e", "orphan.fdt", "no_rate.csv"], "failed")
    expected |= dict.fromkeys(["trial.mat", "mystery.bin", "sourcedata"], "skipped")
    assert {name: row["status"] for name, row in rows.items()} == expected
    assert "Nicolet" in rows["ward.e"]["warnings"] and "EDF+" in rows["ward.e"]["warnings"]
    terminal = "".join(capsys.readouterr().err.split())
    assert all(name in terminal for name in expected if name != "a.vhdr")


@fresh_files
@given(
    st.sampled_from([kind for kind in PAUSED if kind not in ("FIF", "EEGLAB")]),
    st.floats(0, 1),
    st.binary(min_size=1, max_size=8) | st.sampled_from([b"-1", b"nan", b"1e99", b"\xff" * 8]),
)
def test_a_mangled_file_is_read_or_cleanly_refused(tmp_path, kind, where, junk):
    content = (path := PAUSED[kind](tmp_path)).read_bytes()
    at = int(where * min(len(content), 6000))
    path.write_bytes(content[:at] + junk + content[at + len(junk) :])
    with suppress(InputError):
        recording, samples, times_s, _ = read(path)
        assert samples.shape == (len(times_s), len(recording.source.labels)) and (np.diff(times_s) > 0).all()
