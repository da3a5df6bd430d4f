import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtesi.drawing.words import describe_summary
from rtesi.messages.trends import unpack_rows
from rtesi.tracking.interictal.continuity import Balance, Continuity
from tests.recordings import NAMES, of_type, quiet_uv, run, times_of
from tools.evaluations.icu import CHANGE_S, built_background


@pytest.mark.parametrize(
    ("kind", "side", "flat_share"),
    [("suppression", "bilateral", 1), ("burst_suppression", "bilateral", 0.75), ("attenuation", "left", 0)],
)
def test_a_background_built_from_real_eeg_is_named_from_its_start_to_its_end(data, kind, side, flat_share):
    eeg_v, rate_hz, names = built_background("siena/PN06-quiet", kind, stop_s=100)
    summary, messages = run(eeg_v, names, rate_hz, unit="V", frames=True)
    start, end = of_type(messages, "background_start", "background_end")
    (found,) = summary.abnormal_background
    assert (found.kind, found.side, found.id) == (kind, side, start.id)
    assert start.time_s < CHANGE_S + 40
    assert (end.start_s, end.stop_s) == (found.start_s, found.stop_s) == pytest.approx((CHANGE_S, 100), abs=5)
    assert not summary.seizures
    assert not summary.spikes
    assert kind.replace("_", " ") in describe_summary(summary)
    rows = unpack_rows([message for message in messages if message.topic == "trends"][-1])
    during = (rows["start_s"] > CHANGE_S + 2) & (rows["start_s"] < 96)
    assert rows["suppressed"][during].mean() == pytest.approx(flat_share, abs=0.15)


@pytest.mark.parametrize(("hum_uv", "kinds"), [(0, ["suppression"]), (200, [])])
def test_a_brain_that_falls_silent_is_suppressed_though_it_shows_no_field_but_mains_alone_is_not(hum_uv, kinds):
    eeg, random, times_s = 3 * quiet_uv(60), np.random.default_rng(0), times_of(50)
    hum = hum_uv * np.outer(np.sin(2 * np.pi * 50 * times_s), random.normal(size=len(NAMES)))
    eeg[-len(times_s) :] = random.normal(size=hum.shape) + hum
    summary, _ = run(eeg)
    assert summary.monitored_s < 35
    assert [each.kind for each in summary.abnormal_background] == kinds


def test_a_suppression_that_follows_bursts_is_dated_from_the_last():
    times_s = times_of(100)[:, None]
    summary, _ = run(quiet_uv(100) * np.where((times_s % 8 < 2) & (times_s < 45), 4, 0.15))
    found = [(each.kind, round(each.start_s), round(each.stop_s)) for each in summary.abnormal_background]
    assert found == [("burst_suppression", pytest.approx(2, abs=1), found[1][1]), ("suppression", found[0][2], 100)]
    assert found[0][2] == pytest.approx(42, abs=1.5)


def names_given(sizes_uv):
    """In turn, to the amplitudes of half seconds."""
    judge, names = Continuity(), [None]
    for at in range(0, len(sizes_uv) - 3, 4):
        verdict = judge.judge([(at + hop) / 2 for hop in range(4)], sizes_uv[at : at + 4])
        names += [name] if (name := verdict and verdict.kind) != names[-1] else []
    return names[1:]


@given(st.integers(0, 9), st.sampled_from([(2, 6), (4, 12), (3, 30), (8, 14), (16, 6), (20, 8), (0, 9)]))
def test_a_steady_background_gets_one_name_whenever_it_begins_and_none_on_its_way_out(delay, hops):
    burst, flat = hops
    sizes_uv = [40.0] * (60 + delay) + ([3.0] * flat + [40.0] * burst) * (400 // (burst + flat)) + [40.0] * 80
    expected = "suppression" if not burst else "burst_suppression" if flat > burst else "discontinuous"
    assert names_given(sizes_uv) == [expected, None]


def test_a_low_voltage_or_one_flat_stretch_is_no_background():
    assert not names_given(np.random.default_rng(0).normal(10, 1.5, 2000).tolist())
    assert not names_given([40.0] * 40 + [3.0] * 30 + [40.0] * 100)


@pytest.mark.parametrize(
    ("before", "after", "side"),
    [((1, 1), (1, 0.45), "right"), ((1, 1), (0.4, 0.4), None), ((1, 1), (3, 1), None), ((3, 1), (1, 1), None)],
)
def test_only_a_side_that_falls_below_the_other_is_attenuated(before, after, side):
    judge, random = Balance(8), np.random.default_rng(0)
    for step in range(3600):
        levels = np.log(before if step < 100 else after)[:, None] + random.normal(0, 0.15, (2, 8))
        verdict = judge.judge(2.0 * step, levels)
    assert (verdict and verdict.side) == side
