from functools import cache

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import signal

from rtesi.offline.simulate import read_eeg
from rtesi.simulation.head import cap
from tests.inputs.test_files import analysed
from tests.recordings import alpha_uv, of_type, quiet_uv, run, times_of
from tools.common import DATA
from tools.detector.corpus import Case, read

REASONS = {
    "white noise": "cap is not worn",
    "drifting noise": "cap is not worn",
    "identical": "calibration",
    "square wave": "calibration",
    "10 Hz calibration": "calibration",
    "mains": "mains",
    "tone": "impedance",
    "slow tone": "impedance",
}


def no_eeg_uv(kind, count, channels, rate_hz, random):
    times_s, noise = np.arange(count)[:, None] / rate_hz, random.normal(size=(count, channels))
    sizes = random.uniform(0.5, 1.5, channels)
    return {
        "white noise": lambda: 40 * noise * sizes,
        "drifting noise": lambda: 8 * signal.lfilter([1], [1, -0.98], noise, axis=0) * sizes,
        "identical": lambda: np.tile(20 * noise[:, :1], channels),
        "square wave": lambda: 100 * signal.square(2 * np.pi * times_s) + 0.5 * noise,
        "10 Hz calibration": lambda: 50 * np.sin(2 * np.pi * 10 * times_s) * (1 + 0.01 * sizes) + 0.3 * noise,
        "mains": lambda: 300 * np.sin(2 * np.pi * 50 * times_s) * sizes + noise,
        "tone": lambda: 200 * np.sin(2 * np.pi * 31.2 * times_s) * sizes + noise,
        "slow tone": lambda: 200 * np.sin(2 * np.pi * 7.8 * times_s) * sizes + noise,
    }[kind]()


@cache
def recording(name):
    setup, samples = read(Case(DATA / name, ""))
    return (samples * setup.source.scales).astype(np.float32), setup.source.labels, setup.source.rate_hz


def unmonitored_share(summary, start_s, stop_s):
    overlaps_s = [min(each.stop_s, stop_s) - max(each.start_s, start_s) for each in summary.unmonitored]
    return np.clip(overlaps_s, 0, None).sum() / (stop_s - start_s)


@pytest.mark.parametrize("kind", REASONS)
def test_what_is_no_eeg_is_degraded_with_its_reason_and_never_triggers(kind):
    closed_loop = {"trigger.mode": "phase", "trigger.region": "lh.precentral"}
    summary, messages = run(no_eeg_uv(kind, 3000, 19, 250, np.random.default_rng(0)), settings=closed_loop)
    assert not summary.monitored_s and not summary.seizures and not summary.triggers.count
    assert of_type(messages, "state")[-1].text == "degraded" and REASONS[kind] in summary.unmonitored[-1].reason


@pytest.mark.parametrize("count", [8, 64])
def test_noise_is_no_eeg_on_any_cap(count):
    assert not run(no_eeg_uv("white noise", 4000, count, 250, np.random.default_rng(0)), cap(count))[0].monitored_s


@pytest.mark.parametrize("kind", ["low voltage", "burst suppression", "convulsion"])
def test_what_is_still_eeg(kind):
    times_s, noise = times_of(40)[:, None], np.random.default_rng(0).normal(size=(10_000, 19))
    muscle = signal.sosfilt(signal.butter(2, (20, 100), "bandpass", fs=250, output="sos"), noise, axis=0)
    eeg = {
        "low voltage": 0.15 * quiet_uv(40) + 0.5 * noise,
        "burst suppression": 5 * quiet_uv(40) * (times_s % 14 < 4) + noise,
        "convulsion": alpha_uv(40) + 300 * muscle * (times_s > 10),
    }[kind]
    assert run(eeg, settings={"input.unit": "uV"})[0].monitored_s > 36


@settings(max_examples=10, phases=[Phase.generate])
@given(
    st.sampled_from([("siena/PN00-2.edf", 59), ("chbmit/chb01-2.edf", 30)]),
    st.lists(st.tuples(st.sampled_from([*REASONS, "gap"]), st.integers(8, 25)), min_size=2, max_size=2),
    st.integers(8, 16),
    st.integers(0, 1000),
)
def test_spells_of_no_eeg_are_listed_raise_no_alarm_and_hide_no_seizure(data, file, spells, cut_s, seed):
    (samples, labels, rate_hz), random = recording(file[0]), np.random.default_rng(seed)
    parts, stamps_s, spans_s, now_s = [], [], [], 0.0
    pieces = np.split(
        samples[round((file[1] - 30) * rate_hz) : round((file[1] + 25) * rate_hz)], [round(cut_s * rate_hz)]
    )
    for (kind, duration_s), piece in zip(spells, pieces, strict=True):
        if kind != "gap":
            parts.append(no_eeg_uv(kind, round(duration_s * rate_hz), len(labels), rate_hz, random))
            stamps_s.append(now_s + np.arange(len(parts[-1])) / rate_hz)
        if parts:
            spans_s.append((now_s, now_s + duration_s))
            now_s += duration_s
        parts.append(piece)
        stamps_s.append(now_s + np.arange(len(piece)) / rate_hz)
        now_s += len(piece) / rate_hz
    summary, _ = run(np.concatenate(parts), labels, rate_hz, np.concatenate(stamps_s))
    assert all(unmonitored_share(summary, start_s + 2, stop_s) > 0.95 for start_s, stop_s in spans_s)
    assert [seizure.detected_s > now_s - 25 for seizure in summary.seizures] == [True]


@pytest.mark.parametrize(("lost_s", "is_seen"), [(0.12, True), (0.4, False), (0.8, False)])
def test_short_gaps_are_ridden_over_and_long_ones_are_not_called_monitored(data, lost_s, is_seen):
    samples, labels, rate_hz = recording("siena/PN00-2.edf")
    stamps_s = np.arange(len(samples)) / rate_hz
    kept = (stamps_s > 30) & (stamps_s < 95) & ((stamps_s < 33) | (stamps_s % 2 < 2 - lost_s))
    summary, _ = run(samples[kept], labels, rate_hz, stamps_s[kept])
    assert len(summary.seizures) == is_seen and (summary.monitored_s > 40 if is_seen else summary.monitored_s < 5)


def test_one_long_gap_costs_three_seconds_and_no_more():
    summary, _ = run(quiet_uv(20), stamps_s=times_of(20) + 5 * (times_of(20) >= 10))
    assert [stretch.state for stretch in summary.unmonitored] == ["learning", "stalled", "learning"]
    assert summary.monitored_s == pytest.approx(14, abs=0.7)


def test_a_seizure_that_is_lost_from_sight_is_closed(data):
    eeg, rate_hz, names = read_eeg(data / "siena" / "PN00-2.edf")
    noise = no_eeg_uv("tone", round(40 * rate_hz), len(names), rate_hz, np.random.default_rng(0))
    _, messages = run(np.concatenate([1e6 * eeg[round(40 * rate_hz) : round(90 * rate_hz)], noise]), names, rate_hz)
    (end,) = [message for message in messages if message.topic == "seizure" and message.type == "end"]
    assert end.interrupted and end.end_s == pytest.approx(50, abs=5)


def test_the_reported_calibration_and_impedance_files(data, tmp_path):
    quiet, seizure, tone = (
        analysed(data / "reported" / f"{name}.edf", tmp_path)
        for name in ("calibration_then_quiet", "calibration_then_seizure", "impedance_tone")
    )
    assert (
        not quiet.seizures and unmonitored_share(quiet, 0, 20) > 0.99 and "calibration" in quiet.unmonitored[1].reason
    )
    (found,) = seizure.seizures
    assert (found.origin.side, found.origin.lobe) == ("left", "temporal") and found.onset_s == pytest.approx(82, abs=3)
    assert not tone.seizures and any("impedance" in stretch.reason for stretch in tone.unmonitored)
