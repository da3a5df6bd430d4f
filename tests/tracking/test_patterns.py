import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtesi.offline.simulate import read_eeg
from rtesi.simulation.sources import spike_train
from rtesi.tracking.detection.cycles import unbroken_stretch
from tests.recordings import NAMES, field_of, quiet_uv, run, times_of

TIMES_S = times_of(45)
LEFT = field_of("lh.middletemporal", radius_mm=30)


def on_clip(data, name):
    eeg, rate_hz, names = read_eeg(data / "icu" / f"{name}.edf")
    return run(eeg, names, rate_hz, unit="V")


@pytest.mark.parametrize(
    ("name", "kind", "side", "frequency_hz"),
    [
        ("gpd-1", "periodic", "bilateral", 0.8),
        ("lpd-1", "periodic", "right", 0.8),
        ("grda-1", "rhythmic_delta", "bilateral", 2.0),
        ("lrda-1", "rhythmic_delta", "left", 1.7),
    ],
)
def test_the_plain_intensive_care_clips(data, name, kind, side, frequency_hz):
    summary, messages = on_clip(data, name)
    pattern = summary.patterns[0]
    assert (pattern.kind, pattern.side) == (kind, side) and not summary.seizures
    assert pattern.frequency_hz == pytest.approx(frequency_hz, rel=0.2) and side in ("bilateral", pattern.place.side)
    news = [message.type for message in messages if message.topic == "pattern" and message.id == pattern.id]
    assert (news[0], news[-1]) == ("pattern_start", "pattern_end")
    if name == "lpd-1":
        assert summary.spikes[0].count >= 20 and summary.spikes[0].place.side == "right"


@pytest.mark.parametrize("name", ["other-1", "other-4"])
def test_the_other_clips_give_nothing(data, name):
    summary, _ = on_clip(data, name)
    assert not summary.patterns and not summary.seizures


def test_a_run_of_spike_and_wave_from_the_start_is_seen_and_its_spikes_are_counted():
    peaks_s = np.arange(0.3, 45, 0.5)
    summary, messages = run(
        quiet_uv(45) + 150 * np.outer(spike_train(TIMES_S, peaks_s), LEFT), settings={"seizure.sensitivity": 0.25}
    )
    (pattern,) = summary.patterns
    # A reader of events.jsonl must not take its events for a seizure's.
    kinds = {message.type for message in messages if message.topic == "pattern"}
    assert kinds - {"pattern_update"} == {"pattern_start", "pattern_end"} and pattern.id.endswith("p1")
    assert pattern.kind != "rhythmic_delta" and pattern.side == pattern.place.side == "left"
    assert pattern.frequency_hz == pytest.approx(2, abs=0.1) and pattern.stop_s - pattern.start_s > 30
    assert summary.spikes[0].count > 0.7 * len(peaks_s)


def test_a_polyspike_counts_once():
    starts_s = np.arange(8, 43, 3.5)
    train = spike_train(TIMES_S, (starts_s[:, None] + [0, 0.07, 0.14]).ravel())
    assert run(quiet_uv(45) + 150 * np.outer(train, LEFT))[0].spikes[0].count == pytest.approx(len(starts_s), abs=2)


@pytest.mark.parametrize("kind", ["blinks", "flutter", "gaze", "heartbeat", "pulse", "five discharges"])
def test_what_is_no_pattern(model, kind):
    own = model.pick(NAMES)
    eyes, beats = own.eye_fields, TIMES_S % 0.83
    heart = np.exp(-(((beats - 0.2) / 0.018) ** 2)) + 0.2 * np.exp(-(((beats - 0.48) / 0.06) ** 2))
    wave, field = {
        "blinks": (250 * np.sin(np.pi * TIMES_S) ** 20, eyes[:, 0]),
        "flutter": (80 * np.sin(2 * np.pi * 2.5 * TIMES_S), eyes[:, 0]),
        "gaze": (80 * np.tanh(5 * np.sin(2 * np.pi * 0.7 * TIMES_S)), eyes[:, 1]),
        "heartbeat": (70 * heart, (own.electrodes_mm - own.electrodes_mm.mean(axis=0)) @ [-1, -0.7, -0.3] / 100),
        "pulse": (30 * np.sin(2 * np.pi * 1.2 * TIMES_S), np.eye(19)[8]),
        "five discharges": (150 * spike_train(TIMES_S, np.arange(20, 25)), LEFT),
    }[kind]
    summary, _ = run(quiet_uv(45) + np.outer(wave, field))
    assert not summary.patterns and not summary.seizures and bool(summary.spikes) == (kind == "five discharges")


@given(st.lists(st.integers(16, 400), max_size=30))
def test_an_unbroken_stretch_is_the_longest_of_six_peaks_or_more(lengths):
    peaks = np.cumsum([0, *lengths])
    longest = max(np.split(peaks, 1 + np.flatnonzero(np.array(lengths) > 256)), key=len)
    assert unbroken_stretch(peaks).tolist() == (longest.tolist() if len(longest) >= 6 else [])
