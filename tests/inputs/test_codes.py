"""Trigger lines, and how a code is spelt."""

import signal
import struct

import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtesi import Pipeline
from rtesi.core.markers import TriggerLine, WantedMarkers, code_text
from rtesi.core.signals import Source
from rtesi.inputs import lsl
from rtesi.inputs.markers import MarkerStreams
from rtesi.pipeline.line_reader import LineReader
from tests.inputs import writers
from tests.inputs.reading import read
from tests.processes import events_in, until
from tests.recordings import NAMES, of_type, quiet_uv, run, write_edf


def source_of(label, kind="", unit=""):
    return Source("a", 250, (label,), (kind,), (unit,), (1.0,))


def pulses(count, *rows_and_codes):
    line = np.zeros(count)
    for row, code in rows_and_codes:
        line[row : row + 2] = code
    return line


@pytest.mark.parametrize(
    ("source", "values", "codes"),
    [
        *((source_of(name), [0, 5, 0], [5]) for name in ("TRIG", "DIG DTRIG", "EEG Trigger-Ref", "STIM", "Event")),
        (source_of("port", "TRIG"), [0, 1234567, 0, 1234568], [1234567, 1234568]),
        (source_of("Status"), [0, 1 << 16, (1 << 16) + 5], [5]),
        (source_of("Trig1"), [3 << 20, (3 << 20) + 5, 1 << 22], [5]),
        (source_of("STI101"), [0, -32768], [32768]),
        (source_of("Markers"), [-1, 5, -1, np.nan, np.inf, 3], [5, 3]),
        (source_of("TRIG", "eeg", "V"), [0, 5e-6, 0], [5]),
        (source_of("MKR+"), [0, 50, 0], []),
    ],
)
def test_a_line_gives_its_true_codes(source, values, codes):
    assert TriggerLine(source).steps(np.array(values, np.float32)[:, None])[1].tolist() == codes


@given(st.lists(st.sampled_from([0, 0, 0, 3, 5, 70_000]), min_size=1, max_size=120), st.integers(1, 50))
def test_a_lines_markers_do_not_depend_on_chunking(values, size):
    def taken(size):
        reader, rows = LineReader(source_of("TRIG")), np.arange(len(values), dtype=float)
        for at in range(0, len(values), size):
            reader.receive(np.array(values[at : at + size], float)[:, None])
        return reader.take(0, rows, rows), reader.warnings()

    assert taken(size) == taken(len(values))


@pytest.mark.parametrize("piece", [37, 2000])
def test_a_step_is_logged_at_its_very_sample_however_the_stamps_jitter(piece):
    samples = np.c_[quiet_uv(8), pulses(2000, (3, 1), (777, 2), (1204, 3), (1999, 4))]
    stamps_s = np.arange(2000) / 250 + np.random.default_rng(0).uniform(0, 0.003, 2000) * (piece == 37)
    pipeline = Pipeline((*NAMES, "TRIG"), 250)
    pushed = (pipeline.push(samples[at : at + piece], stamps_s[at : at + piece]) for at in range(0, 2000, piece))
    logged = of_type([message for each in pushed for message in each.messages] + pipeline.finish(), "marker")
    assert [(each.time_s, each.text) for each in logged] == [(0.012, "1"), (3.108, "2"), (4.816, "3"), (7.996, "4")]


def test_a_line_of_noise_gives_a_warning_and_no_flood():
    summary, messages = run(np.c_[quiet_uv(8), np.random.default_rng(0).normal(500, 20, 2000)], (*NAMES, "TRIG"))
    assert len(of_type(messages, "marker")) <= 8
    assert sum("TRIG changes as fast as noise" in text for text in summary.warnings) == 1


@pytest.mark.parametrize(("rate_hz", "gain"), [(1000, 1.0), (50, 0.266), (125, 3.5)])
def test_a_line_in_an_edf_file_may_have_any_rate_and_calibration(tmp_path, rate_hz, gain):
    eeg = [edfio.EdfSignal(np.array(trace), 250, label=name) for name, trace in zip(NAMES, quiet_uv(4).T, strict=True)]
    line = gain * pulses(4 * rate_hz, (rate_hz, 5), (3 * rate_hz, 6))
    ranges = {"physical_range": (-1000 * gain, 1000 * gain), "digital_range": (-1000, 1000)}
    edfio.Edf([*eeg, edfio.EdfSignal(line, rate_hz, label="TRIG", **ranges)]).write(tmp_path / "a.edf")
    assert [(marker.stamp_s, marker.text) for marker in read(tmp_path / "a.edf")[3]] == [(1, "5"), (3, "6")]


@given(st.integers(-(2**24), 2**24), st.sampled_from([np.float32, np.float64, np.int32, np.int64]))
def test_a_code_has_one_spelling_and_still_answers_to_its_old_ones(code, kind):
    assert code_text(kind(code)) == str(code)
    for old in (f"{kind(code):g}", str(kind(code))):
        assert WantedMarkers([old]).name_of(str(code)) == old
    assert WantedMarkers([str(code)]).name_of(str(code + 1)) is None


@pytest.mark.parametrize(("wanted", "text"), [("7", "007"), ("1.1", "1.10"), ("Seizure", "Seizure (possible)")])
def test_other_texts_stay_apart(wanted, text):
    assert WantedMarkers([wanted]).name_of(text) is None


def test_codes_are_spelt_alike_in_a_stream_an_xdf_file_and_a_table(tmp_path):
    codes, texts, pylsl = [1.0, 1234567.0, 1234568.0, 0.1], ["1", "1234567", "1234568", "0.1"], lsl.library()
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo("spelt", "Markers", 1, 0, "float32", "spelt"))
    streams, heard = MarkerStreams(["spelt"], source_of("Cz"), ""), []
    until(lambda: streams.connect() or outlet.have_consumers(), 20)
    outlet.push_chunk([[code] for code in codes])
    until(lambda: heard.extend(streams.pull()) or len(heard) == len(codes))
    assert [marker.text for marker in heard] == texts

    xdf = writers.xdf(tmp_path, quiet_uv(4), np.arange(1000) / 250)
    header = b"<info><channel_count>1</channel_count><nominal_srate>0</nominal_srate>"
    header += b"<channel_format>float32</channel_format></info>"
    rows = struct.pack("<BB", 1, 4) + b"".join(struct.pack("<Bdf", 8, *pair) for pair in enumerate(codes))
    chunks = (struct.pack("<BIHI", 4, len(body) + 6, tag, 3) + body for tag, body in ((2, header), (3, rows)))
    xdf.write_bytes(xdf.read_bytes() + b"".join(chunks))
    assert [marker.text for marker in read(xdf)[3]] == texts

    table = np.c_[np.arange(250) / 250, quiet_uv(1), np.r_[codes, np.zeros(246)]]
    np.savetxt(tmp_path / "a.csv", table, "%f", ",", header=",".join(["time", *NAMES, "marker"]), comments="")
    assert [marker.text for marker in read(tmp_path / "a.csv")[3]] == texts


def test_a_live_run_logs_a_line_and_names_a_bridge(processes, tmp_path):
    eeg_uv = quiet_uv(18).copy()
    eeg_uv[:, NAMES.index("C3")] = eeg_uv[:, NAMES.index("Cz")]
    path = write_edf(tmp_path / "a.edf", np.c_[eeg_uv, pulses(4500, (777, 5), (3001, 9))], (*NAMES, "TRIG"))
    replay = processes.rtesi("replay", path, "--speed=18", "--wait", "--name=lined")
    live = processes.rtesi("run", "--headless", "--bed=lined", "--stream=lined", "--out", tmp_path / "out")
    assert replay.wait(90) == 0
    live.send_signal(signal.SIGINT)
    assert live.wait(60) == 0
    logged = events_in(tmp_path / "out", "marker")
    assert [(event["time_s"], event["text"]) for event in logged] == [(3.108, "5"), (12.004, "9")]
    assert any("C3 and Cz are bridged" in event["text"] for event in events_in(tmp_path / "out", "warning"))
    assert not read(tmp_path / "out" / "recording")[3]  # The line is recorded, and a replay must not hear it twice.
