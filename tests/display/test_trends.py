"""Measuring, storing, pooling and drawing the trends, and saying what was found."""

import re
import zlib
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import structs
from PIL.ImageColor import getrgb

from rtesi import InputError
from rtesi.display.bed_state import BedState
from rtesi.display.bed_trends import BedTrends
from rtesi.drawing.agreement import describe_agreement
from rtesi.drawing.colours import PATTERN_COLOURS, SCREEN, UNMONITORED
from rtesi.drawing.trend_strips import TrendPicture, with_patterns
from rtesi.drawing.words import describe_event, describe_summary
from rtesi.messages.base import Place, encode
from rtesi.messages.patterns import Pattern, PatternEvent
from rtesi.messages.seizures import Origin, Seizure, SeizureEvent
from rtesi.messages.spikes import SpikeFocus
from rtesi.messages.status import Status
from rtesi.messages.summary import Summary
from rtesi.messages.trends import FLOOR_DB, FREQUENCIES_HZ, Trend, TrendHistory, pack_rows, unpack_rows
from rtesi.outputs.trend_file import MORE_TRENDS_NAME, TRENDS_NAME, TrendFile, read_trends
from rtesi.tracking.viewing.trend_rows import alpha_delta_ratios, pooled, thinned
from tests.recordings import NAMES, alpha_uv, quiet_uv, run, times_of


@cache
def messages():
    """70 s with a 10 Hz rhythm of 100 µV from peak to peak at C4, and no samples from 40 s to 50 s."""
    eeg_uv, times_s = quiet_uv(60) / 2, times_of(60)
    eeg_uv += 50 * np.outer(
        np.sin(2 * np.pi * 10 * times_s), [{"C4": 1, "T8": 0.6, "F4": 0.6}.get(n, 0) for n in NAMES]
    )
    return run(eeg_uv, stamps_s=times_s + 10 * (times_s >= 40), frames=True)[1]


def stored(folder):
    TrendFile(folder).append(messages())
    return read_trends(folder)


def day_of(rows):
    day = rows[np.random.default_rng(0).integers(6, 18, 43_200)]
    day["start_s"] = np.arange(len(day)) * 2.0
    return day


def test_a_rhythm_shows_on_its_own_side_at_its_own_size(tmp_path):
    rows = stored(tmp_path)
    steady = pooled(rows[6:18], np.zeros(12))[0]
    left_db, right_db = steady["power"].astype(int) + FLOOR_DB
    at = np.argmax(right_db)
    assert FREQUENCIES_HZ[at] == 10 and right_db[at] > left_db[at] + 15 and steady["asymmetry"] > 0.1
    assert 85 < steady["lower_uv"][1] <= steady["upper_uv"][1] < 125 and steady["upper_uv"][0] < 40
    assert (np.diff(rows["start_s"]) > 1.9).all() and rows["duration_s"].sum() == pytest.approx(60, abs=0.01)


def test_alpha_over_delta_is_higher_on_the_rhythm_s_side(tmp_path):
    left, right = alpha_delta_ratios(stored(tmp_path)[6:18]).mean(axis=0)
    assert left < 1 and right > 5


def test_a_bad_electrode_does_not_shift_the_asymmetry():
    twins = [
        NAMES.index(re.sub(r"\d", lambda digit: str(int(digit[0]) - 1 + 2 * (int(digit[0]) % 2)), n)) for n in NAMES
    ]
    eeg_uv = alpha_uv(16) + alpha_uv(16)[:, twins]
    eeg_uv[:, NAMES.index("O1")] = 0
    trend = [message for message in run(eeg_uv, frames=True)[1] if isinstance(message, Trend)][-1]
    assert np.abs(unpack_rows(trend)["asymmetry"][2:]).max() < 0.01


def test_rows_of_release_0_2_are_read_and_sent_as_they_were(tmp_path):
    rows = stored(tmp_path)
    (tmp_path / MORE_TRENDS_NAME).unlink()
    old = read_trends(tmp_path)
    assert (rows["suppressed"][6:18] >= 0).all()
    assert np.isnan(old["suppressed"]).all()
    assert zlib.decompress(pack_rows(Trend, 0, old).rows) == (tmp_path / TRENDS_NAME).read_bytes().partition(b"\n")[2]


def test_a_pattern_on_each_side_is_drawn(tmp_path):
    facts = {"id": "p", "kind": "periodic", "start_s": 0, "stop_s": 30, "frequency_hz": 1}
    rows = with_patterns(stored(tmp_path), [Pattern(**facts, side=at, place=place(at)) for at in ("right", "left")])
    assert TrendPicture(rows, (0, 70), 70, [], SCREEN).strips(200)[2].captions[0][2] == "left LPDs and right LPDs"


def test_learning_and_a_gap_are_drawn_as_unmonitored_even_within_a_day(tmp_path):
    def lapses(rows, stop_s, width):
        strip = TrendPicture(rows, (0, stop_s), width, [], SCREEN).strips(200)[0]
        return (strip.pixels[0] == getrgb(UNMONITORED)).all(axis=1)

    rows = stored(tmp_path)
    seconds = lapses(rows, 70, 70)
    assert seconds[:4].all() and seconds[40:50].all() and not seconds[16:40].any() and not seconds[60:].any()
    day = day_of(rows)
    day["monitored"] = 1
    assert np.flatnonzero(lapses(np.delete(day, [20_010, 20_011]), 86_400, 864)).tolist() == [400]


def test_pooling_keeps_a_brief_seizure_a_brief_pattern_and_every_spike(tmp_path):
    day = day_of(stored(tmp_path))
    day["probability"], day["spikes"], day["pattern"] = 0, 0, 0
    day["probability"][100], day["pattern"][200], day["spikes"][::7, 1] = 1, 1, 1
    history = thinned(day)
    assert history["probability"].max() == 1 and history["spikes"].sum() == day["spikes"].sum()
    assert len(encode(pack_rows(TrendHistory, 0, history))) < 40_000
    strips = TrendPicture(history, (0, 86_400), 800, [], SCREEN).strips(200)
    assert (strips[2].pixels == getrgb(PATTERN_COLOURS["periodic"])).all(axis=2).any()


def test_a_viewer_that_joins_late_gets_the_past_with_no_hole(tmp_path):
    history = [message for message in messages() if isinstance(message, TrendHistory)]
    late, last = BedTrends(), [message for message in messages() if isinstance(message, Trend)][-1]
    late.take(history[-1])
    late.take(last)
    monitored_s = [np.sum(rows["monitored"] * rows["duration_s"]) for rows in (late.rows, stored(tmp_path))]
    assert late.rows["start_s"][0] < 0.1 and monitored_s[0] == pytest.approx(monitored_s[1], abs=0.2)
    assert not len(unpack_rows(history[0]))  # A new run wipes what the broker kept of the last.


@given(st.integers(0, 2000), st.binary(max_size=8), st.booleans())
def test_a_cut_or_damaged_file_gives_rows_that_draw_or_one_message(tmp_path_factory, at, junk, is_cut):
    folder = tmp_path_factory.mktemp("trends")
    whole, path = stored(folder), folder / TRENDS_NAME
    content = path.read_bytes()
    path.write_bytes(content[:at] if is_cut else content[:at] + junk + content[at + len(junk) :])
    try:
        rows = read_trends(folder)
    except InputError as error:
        assert not is_cut and TRENDS_NAME in str(error)
    else:
        assert not is_cut or rows.tobytes() == whole[: len(rows)].tobytes()
        with np.errstate(all="ignore"):
            assert len(TrendPicture(rows, (0, 70), 50, [], SCREEN).strips(200)) == 10


def place(side, lobe="temporal", y_mm=0.0):
    return Place(side=side, lobe=lobe, region="r", position_mm=(-50.0 if side == "left" else 50.0, y_mm, 0.0))


def seizure(side, lobe="temporal", y_mm=0.0, sure=0.9, **more):
    origin = Origin(**structs.asdict(place(side, lobe, y_mm)), side_probability={side: sure}, lobe_probability={})
    return Seizure(id="1", onset_s=20.2, detected_s=24, end_s=57.8, frequency_hz=5, origin=origin, **more)


@pytest.mark.parametrize(
    ("seizures", "spikes", "expected"),
    [
        (
            [seizure("left"), seizure("left", y_mm=12)],
            [place("left")],
            ["agree: each is left temporal, within 12 mm", "spikes agree:"],
        ),
        ([seizure("left"), seizure("left", "frontal")], [place("right")], ["not on the lobe", "spikes do not agree"]),
        ([seizure("left"), seizure("right")], [], ["do not agree on the side", "no spike focus"]),
        (
            [seizure("left"), seizure("right", sure=0.5), seizure("right", under_way=True)],
            [place("left", "occipital")],
            ["One seizure", "1 whose onset was not seen and 1 with an unclear side", "side only"],
        ),
    ],
)
def test_agreement_across_seizures_and_with_spikes(seizures, spikes, expected):
    foci = [SpikeFocus(cluster=1, count=9, rate_per_min=1, place=each) for each in spikes]
    said = " ".join(describe_agreement(Summary(seizures=seizures, spikes=foci)))
    assert [words for words in expected if words not in said] == []


def test_a_pattern_is_never_reported_as_nothing():
    facts = {"id": "p", "kind": "periodic", "side": "left", "start_s": 10.0, "stop_s": 50.0, "frequency_hz": 1.2}
    line = describe_summary(Summary(patterns=[Pattern(**facts, place=place("left"))]))
    assert line.startswith("left lateralized periodic discharges for 40 s") and "no seizure found" not in line
    state, event = BedState(), PatternEvent(time_s=50, type="pattern_update", **facts, place=place("left"))
    for message in (Status(time_s=50, state="monitoring"), event):
        state.take(message, 0.0)
    assert state.headline(0.0).title == "MONITORING: left LPDs" and state.is_monitored(0.0)
    state.take(structs.replace(event, type="pattern_end"), 0.0)
    assert state.headline(0.0).title == "MONITORING" and "ended after 40 s" in state.events[-1]


def test_status_epilepticus_alarms_again_and_a_seizure_has_one_duration():
    state, record = BedState(), seizure("left")
    facts = {name: getattr(record, name) for name in ("id", "onset_s", "detected_s", "frequency_hz", "origin")}
    state.take(Status(time_s=30, state="monitoring", seizure=SeizureEvent(time_s=24, type="onset", **facts)), 0.0)
    state.acknowledge()
    assert state.headline(0.0).mood == "seizure"
    state.take(SeizureEvent(time_s=40, type="update", status_epilepticus_s=40, **facts), 0.0)
    assert (state.headline(0.0).mood, state.headline(0.0).title) == ("alarm", "STATUS EPILEPTICUS: LEFT TEMPORAL")
    state.take(
        end := SeizureEvent(
            time_s=70, type="end", end_s=record.end_s, under_way=True, status_epilepticus_s=40, **facts
        ),
        0.0,
    )
    assert all("at least 38 s" in words for words in (state.headline(0.0).detail, describe_event(end)))
