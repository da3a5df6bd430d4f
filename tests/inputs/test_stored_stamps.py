"""Stored stamps give the true rate and the true gaps, however they were spoilt."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtesi import InputError
from rtesi.inputs.formats.jitter import measure_rate, survey
from tests.inputs.reading import read
from tests.recordings import NAMES, quiet_uv


def spoilt(kind, times_s, rate_hz, rng):
    packets = np.arange(len(times_s)) // 16
    last_s, count = times_s[packets * 16 + 15], packets[-1] + 1
    match kind:
        case "whole seconds":
            return np.floor(times_s + rng.random())
        case "milliseconds":
            return times_s.round(3)
        case "one for a packet":
            return last_s + rng.exponential(0.01, count)[packets]
        case "dated back":
            return times_s + rng.normal(0, 0.03, count)[packets]
        case "jumbled":
            return times_s + (rng.uniform(-2, 2, count) * (rng.random(count) < 0.05))[packets]
        case "stalled":
            return np.where((times_s > 8) & (times_s < 13), 13, times_s)
    return times_s


KINDS = ["exact", "whole seconds", "milliseconds", "one for a packet", "dated back", "jumbled", "stalled"]


@settings(max_examples=100)
@given(
    st.sampled_from(KINDS),
    st.sampled_from([128, 250, 256, 500, 1000]),
    st.sampled_from([0, 7, 900]),
    st.integers(0, 999),
)
def test_the_rate_is_true_and_only_a_real_gap_loses_anything(kind, rate_hz, gap_s, seed):
    indices = np.arange(48 * rate_hz)
    times_s = indices / rate_hz + gap_s * (indices >= 32 * rate_hz)
    stamps_s = 1.6e9 + spoilt(kind, times_s, rate_hz, np.random.default_rng(seed))
    assert measure_rate(stamps_s) == rate_hz
    found = survey(lambda start, stop: stamps_s[start:stop], len(stamps_s), rate_hz)
    assert (found.moved, found.warnings) == ({}, [])
    # A packet that is misdated just before the gap may split it in two.
    assert all(pause.at / rate_hz == pytest.approx(32, abs=0.5) for pause in found.pauses)
    assert bool(found.pauses) == bool(gap_s)
    assert sum(pause.length_s for pause in found.pauses) == pytest.approx(gap_s, abs=0.1)


def write_table(path, times, values, heads=("time", *NAMES)):
    rows = [heads, *([time, *row] for time, row in zip(times, values, strict=True))]
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return path


EEG = quiet_uv(8).round(1)
INDICES = np.arange(len(EEG))


@pytest.mark.parametrize(
    "order",
    [
        INDICES[::-1],
        np.r_[0:100, 132:164, 100:132, 164:2000],
        np.r_[1000:2000, 0:1000],
        np.delete(INDICES, np.r_[300, 700:703, 710:720, 1995]),
    ],
)
def test_rows_out_of_order_are_sorted_and_missing_ones_are_counted(tmp_path, order):
    recording, samples, times_s, _ = read(write_table(tmp_path / "a.csv", order / 250, EEG[order]))
    assert recording.source.rate_hz == 250
    np.testing.assert_array_equal(samples, EEG[np.sort(order)])
    np.testing.assert_allclose(times_s, np.sort(order) / 250)


@pytest.mark.parametrize(
    "times",
    [
        [f"23:59:{56 + n // 250}" if n < 1000 else f"00:00:0{n // 250 - 4}" for n in INDICES],
        [f"2020-01-02 03:04:0{(n + 100) // 250}" for n in INDICES],
        ["" if n % 10 else n * 4 for n in INDICES],
    ],
)
def test_coarse_and_sparse_time_columns(tmp_path, times):
    recording, _, times_s, _ = read(write_table(tmp_path / "a.csv", times, EEG))
    assert (recording.source.rate_hz, recording.warnings) == (250, [])
    np.testing.assert_allclose(times_s, INDICES / 250)


def test_an_accountants_numbers_are_read_or_named(tmp_path):
    for spelling in ("({})", "{}-"):
        cells = [[spelling.format(-value) if value < 0 else value for value in row] for row in EEG]
        np.testing.assert_array_equal(read(write_table(tmp_path / "a.csv", INDICES / 250, cells))[1], EEG)
    with pytest.raises(InputError, match=r"line 2: '\$.*no currency"):
        read(write_table(tmp_path / "a.csv", INDICES / 250, [[f"${value}" for value in row] for row in EEG]))


def test_labels_must_match_the_columns(tmp_path):
    for heads in (("time", *NAMES[1:]), ("time", *NAMES, "Oz"), ("time", *NAMES[:8])):
        with pytest.raises(InputError, match=f"{len(heads)} labels for 20 columns"):
            read(write_table(tmp_path / "a.csv", INDICES / 250, EEG, heads))
    recording, samples, *_ = read(write_table(tmp_path / "a.csv", INDICES + 1, EEG, NAMES), rate_hz=250)
    assert recording.source.labels == NAMES and np.array_equal(samples, EEG)  # R gives its row numbers no heading.
