import shutil
import struct
import time
from contextlib import suppress

import edfio
import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtesi import InputError
from rtesi.config.settings import InputSettings
from rtesi.inputs.recordings import open_recording
from rtesi.offline.simulate import read_eeg
from tests.inputs.reading import OPENBCI, analysed, fresh_files, read
from tests.processes import events_in
from tests.recordings import NAMES, quiet_uv, write_edf

# How many channels each real file gives, or why it is refused.
OUTCOMES = {
    "formats/MB0400FU.EDF": 21,
    "formats/MB0400FU.EEG": 21,
    "formats/bv_dig_test.vhdr": 64,
    "formats/chtypes_edf.edf": 29,
    "formats/clock_resets.xdf": "No known electrodes",
    "formats/duplicate_channel_labels.edf": "Too few known electrodes",
    "formats/empty_streams.xdf": "no EEG stream",
    "formats/labels_siena.edf": 29,
    "formats/labels_tuh.edf": 24,
    "formats/minimal.xdf": "a rate of 10 Hz",
    "formats/test.bdf": 66,
    "formats/test.edf": "No known electrodes",
    "formats/test.vhdr": 26,
    "formats/test_NO.vhdr": "No known electrodes",
    "formats/test_egi.raw": 256,
    "formats/test_old_layout_latin1_software_filter.vhdr": 25,
    "formats/test_raw.set": "No known electrodes",
    "formats/test_reduced.edf": "No known electrodes",
    "formats/test_uneven_samp.edf": "No known electrodes",
    "clinical/bipolar_quiet.edf": 22,
    "clinical/bipolar_seizure.edf": 22,
    "clinical/seizure_200hz.edf": 22,
    "rest/eyes_closed.edf": 64,
    "rest/eyes_open.edf": 64,
    "rest/openbci_blinks_jaw_alpha.txt": "No known electrodes",
}


@pytest.mark.parametrize("name", OUTCOMES)
def test_every_real_file_runs_or_is_refused_for_a_true_reason(data, tmp_path, name):
    result, expected = analysed(data / name, tmp_path), OUTCOMES[name]
    if isinstance(expected, str):
        assert expected in result
    else:
        assert len(result.channels_used) == expected and result.samples_lost == 0
        assert not any("assumed" in warning for warning in result.warnings)
        assert len(result.seizures) == ("200hz" in name) or "bipolar_seizure" in name


def test_unnamed_files_run_once_they_are_named(data, tmp_path):
    openbci = analysed(data / "rest/openbci_blinks_jaw_alpha.txt", tmp_path, {"input.channels": OPENBCI})
    assert (openbci.samples, openbci.samples_lost, openbci.seizures, openbci.mains_hz) == (22490, 0, [], 60)
    assert openbci.band_peaks["alpha"].position_mm[1] < -35 and {"blink", "muscle"} <= set(openbci.artifacts_s)
    eeglab = analysed(
        data / "formats/test_raw.set", tmp_path, {"input.montage": str(data / "positions/test_chans.locs")}
    )
    assert eeglab.band_peaks["alpha"].lobe in ("occipital", "parietal") and len(eeglab.channels_used) == 30
    xdf = analysed(data / "formats/clock_resets.xdf", tmp_path, {"input.channels": OPENBCI})
    assert xdf.samples == 27815 and events_in(tmp_path / "clock_resets", "marker")


def test_two_formats_of_one_recording_agree(data):
    first, second = (read_eeg(data / "formats" / name)[0] for name in ("MB0400FU.EDF", "MB0400FU.EEG"))
    np.testing.assert_allclose(first, second, atol=2e-6)


def test_a_discontinuous_edf_keeps_its_gap_and_its_annotations(tmp_path):
    path = write_edf(tmp_path / "gap.edf", quiet_uv(8), annotations=[(1.5, 2.0, "eyes open")])
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    for second in (7, 6, 5):
        content = content.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 2))
    path.write_bytes(content)
    summary = analysed(path, tmp_path)
    assert (summary.samples, summary.samples_lost, summary.duration_s) == (2000, 500, 10)
    assert [(e["type"], e["time_s"], e["duration_s"]) for e in events_in(tmp_path / "gap", "marker", "gap")] == [
        ("marker", 1.5, 2),
        ("gap", 5, 2),
    ]


def test_a_channel_at_another_rate_is_left_out_and_the_rest_is_exact(tmp_path):
    eeg = quiet_uv(2)
    signals = [
        edfio.EdfSignal(x.copy(), 250, label=name, physical_dimension="uv")
        for name, x in zip(NAMES, eeg.T, strict=True)
    ]
    edfio.Edf([edfio.EdfSignal(np.arange(2000.0), 1000, label="ECG"), *signals]).write(tmp_path / "mixed.edf")
    recording, samples, *_ = read(tmp_path / "mixed.edf")
    np.testing.assert_allclose(samples, eeg, atol=0.01)
    assert recording.source.left_out == {"ECG": "sampled at 1000 Hz, not 250"}


@pytest.mark.parametrize(
    "name", ["test.bdf", "chtypes_edf.edf", "test_egi.raw", "clock_resets.xdf", "test.vhdr", "test_raw.set", "fif"]
)
def test_a_cut_off_file_gives_what_it_holds_with_a_warning(data, tmp_path, name):
    path = tmp_path / ("whole_raw.fif" if name == "fif" else name)
    if name == "fif":
        mne.io.RawArray(quiet_uv(10).T / 1e6, mne.create_info(list(NAMES), 250, "eeg"), verbose="error").save(
            path, verbose="error"
        )
    for part in (data / "formats").glob(f"{path.stem}.*"):
        shutil.copyfile(part, tmp_path / part.name)
    whole = read(path)[1]
    bulk = path.with_suffix({".vhdr": ".eeg", ".set": ".fdt"}.get(path.suffix, path.suffix))
    bulk.write_bytes(bulk.read_bytes()[: int(0.7 * bulk.stat().st_size) | 1])
    if name == "test.bdf":  # It has a single record.
        with pytest.raises(InputError, match="before its first data record"):
            read(path)
        return
    recording, samples, *_ = read(path)
    assert 0.5 * len(whole) <= len(samples) < len(whole) and "cut off" in recording.warnings[0]
    np.testing.assert_array_equal(samples[:, :8], whole[: len(samples), :8])


def test_brainvision_with_renamed_and_missing_side_files(data, tmp_path):
    for suffix in (".vhdr", ".eeg"):
        shutil.copyfile(data / "formats" / f"test{suffix}", tmp_path / f"renamed{suffix}")
    recording, samples, *_ = read(tmp_path / "renamed.vhdr")
    assert len(samples) == 7900 and len(recording.warnings) == 2
    (tmp_path / "renamed.eeg").unlink()
    with pytest.raises(InputError, match="that is missing"):
        read(tmp_path / "renamed.vhdr")


def test_a_header_that_lies_about_its_size_costs_nothing(data, tmp_path):
    edf, egi = (
        bytearray(write_edf(tmp_path / "a.edf", quiet_uv(2)).read_bytes()),
        bytearray((data / "formats/test_egi.raw").read_bytes()),
    )
    edf[236:244] = b"99999999"
    struct.pack_into(">i", egi, 30, 2**31 - 1)
    started = time.monotonic()
    for name, content, count in (("a.edf", edf, 500), ("a.raw", egi, 77)):
        (tmp_path / name).write_bytes(content)
        assert len(read(tmp_path / name)[1]) == count
    (tmp_path / "a.edf").write_bytes(edf[:252] + b"9999" + edf[256:])
    with pytest.raises(InputError, match="the limit is 1024"):
        read(tmp_path / "a.edf")
    assert time.monotonic() - started < 30


@fresh_files
@given(
    st.integers(0, 5200), st.binary(min_size=1, max_size=8) | st.sampled_from([b"-1", b"0       ", b"1e99", b"nan "])
)
def test_a_mangled_edf_header_is_read_or_cleanly_refused(tmp_path, at, junk):
    content = write_edf(tmp_path / "a.edf", quiet_uv(2)).read_bytes()
    (tmp_path / "a.edf").write_bytes(content[:at] + junk + content[at + len(junk) :])
    with suppress(InputError):
        recording, samples, *_ = read(tmp_path / "a.edf")
        assert samples.shape[1] == len(recording.source.labels)


def table(delimiter=",", decimal=".", time="time", scale=1.0):
    rows = [
        [f"{index / 250 * scale:.4f}", *(f"{value:.3f}" for value in row)] for index, row in enumerate(quiet_uv(0.4))
    ]
    quote = '"{}"' if delimiter == decimal else "{}"
    return "".join(
        delimiter.join(quote.format(cell.replace(".", decimal)) for cell in row) + "\n"
        for row in [[time, *NAMES], *rows]
    )


@fresh_files
@given(
    st.sampled_from(",;\t"),
    st.sampled_from(".,"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["", "EEG of bed 4, Müller\n", "sep=;\n\n"]),
    st.sampled_from([("time", 1), ("Time (ms)", 1e3), ("timestamp", 1e3)]),
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, delimiter, decimal, encoding, newline, title, time):
    (tmp_path / "a.csv").write_text(title + table(delimiter, decimal, *time), encoding, newline=newline)
    recording, samples, stamps_s, _ = read(tmp_path / "a.csv")
    assert (recording.source.labels, recording.source.rate_hz) == (NAMES, 250)
    np.testing.assert_allclose(samples, quiet_uv(0.4), atol=1e-3)
    np.testing.assert_allclose(stamps_s, np.arange(100) / 250)


def test_a_table_with_no_times_needs_a_rate(tmp_path):
    body = "".join(line.partition(",")[2] + "\n" for line in table().splitlines())
    (path := tmp_path / "a.csv").write_text(body)
    with pytest.raises(InputError, match=r"input\.rate_hz"):
        read(path)
    assert read(path, rate_hz=128)[0].source.rate_hz == 128
    path.write_text("# Sampling rate: 256 Hz\n" + body[:-40])
    recording, samples, *_ = read(path)
    assert (recording.source.rate_hz, len(samples)) == (256, 99) and "cut off" in recording.warnings[0]


@fresh_files
@given(
    st.integers(0, 3000), st.binary(max_size=20) | st.text(',;"\n\t.e-0', max_size=20).map(str.encode), st.booleans()
)
def test_a_mangled_table_is_read_or_cleanly_refused(tmp_path, at, junk, cut):
    content = table().encode()
    (tmp_path / "a.csv").write_bytes(content[:at] + junk + (b"" if cut else content[at + 3 :]))
    with suppress(InputError):
        recording = open_recording(tmp_path / "a.csv", InputSettings())
        assert all(
            chunk.samples.shape[1] == len(recording.source.labels) and np.isfinite(chunk.stamps_s).all()
            for chunk in recording.chunks()
        )


@pytest.mark.parametrize("unit", ["mV", "-"])
def test_a_row_of_units_is_neither_names_nor_data(tmp_path, unit):
    heads, _, body = table().partition("\n")
    (tmp_path / "a.csv").write_text(f"{heads}\ns{f',{unit}' * 19}\n{body}")
    recording, samples, *_ = read(tmp_path / "a.csv")
    assert (recording.source.labels, recording.source.units[0], len(samples)) == (NAMES, unit, 100)
