import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtesi.offline.simulate import read_eeg
from rtesi.simulation.noise import muscle
from rtesi.simulation.sources import spike_train
from rtesi.tracking.detection.cycles import unbroken_stretch
from rtesi.tracking.detection.detector import Detector
from tests.recordings import NAMES, field_of, of_type, quiet_uv, run, times_of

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


def test_each_side_has_a_pattern_of_its_own():
    left, right = (spike_train(TIMES_S, np.arange(0.3, 45, period_s)) for period_s in (0.8, 1.3))
    fields = np.array([LEFT, field_of("rh.middletemporal", radius_mm=30)])
    summary, _ = run(quiet_uv(45) + 150 * np.column_stack([left, right]) @ fields)
    found = {(pattern.kind, pattern.side, pattern.place.side): pattern for pattern in summary.patterns}
    assert sorted(found) == [("periodic", "left", "left"), ("periodic", "right", "right")]
    assert [found[key].frequency_hz for key in sorted(found)] == pytest.approx([1 / 0.8, 1 / 1.3], abs=0.1)
    assert min(pattern.stop_s - pattern.start_s for pattern in summary.patterns) > 35


def spike_and_wave_uv(frequency_hz, spikes=1):
    """80 µV over the left temple. The spikes of a polyspike fall at other moments in each cycle."""
    random, wave = np.random.default_rng(0), np.zeros(len(TIMES_S))
    for start_s in np.arange(0, 45, 1 / frequency_hz):
        delays_s = np.cumsum([0, *random.uniform(0.045, 0.07, spikes)])
        wave -= np.exp(-0.5 * ((TIMES_S[:, None] - start_s - delays_s[:-1]) / 0.011).clip(-9, 9) ** 2).sum(axis=1)
        wave -= np.sin(np.pi * ((TIMES_S - start_s - delays_s[-1]) / (1 / frequency_hz - delays_s[-1])).clip(0, 1))
    return quiet_uv(45) + 80 * np.outer(wave, LEFT)


@pytest.mark.parametrize(("frequency_hz", "is_seizure"), [(2.3, False), (2.8, True), (3.5, True)])
def test_discharges_faster_than_two_and_a_half_hertz_are_a_seizure_whatever_the_scorer_says(
    monkeypatch, frequency_hz, is_seizure
):
    listen = Detector.listen
    monkeypatch.setattr(Detector, "listen", lambda *arguments: min(-3.0, listen(*arguments)))
    summary, _ = run(spike_and_wave_uv(frequency_hz))
    assert [(each.under_way, each.detected_s < 18, each.end_s) for each in summary.seizures] == [
        (True, True, None)
    ] * is_seizure
    # Its discharges are spikes only if it is no seizure.
    assert sum(focus.count for focus in summary.spikes) == pytest.approx(0 if is_seizure else 85, rel=0.25)


def test_polyspike_and_wave_is_not_rhythmic_delta():
    summary, _ = run(spike_and_wave_uv(1.8, spikes=3), settings={"seizure.sensitivity": 0.25})
    assert [(pattern.kind, pattern.side) for pattern in summary.patterns] == [("spike_wave", "left")]


def test_chewing_gives_no_pattern_and_no_spike():
    bites = np.sin(2 * np.pi * 1.3 * TIMES_S).clip(0)[:, None] ** 4 * (TIMES_S[:, None] > 12)
    summary, messages = run(quiet_uv(45) + 150 * bites * muscle(NAMES, len(TIMES_S), 250, np.random.default_rng(0)))
    assert not summary.patterns
    assert not of_type(messages, "spike")


def test_real_jaw_clenches_give_no_spike_focus(data):
    eeg, rate_hz, names = read_eeg(data / "reported" / "more" / "movement.edf")
    assert not run(eeg, names, rate_hz, unit="V", settings={"seizure.sensitivity": 0.25})[0].spikes
