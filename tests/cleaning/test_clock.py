import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtesi.cleaning.clock import Clock
from rtesi.inputs.stamps import LocalStamps

RATE_HZ = 500


def timed(stamps_s):
    clock = Clock(RATE_HZ)
    timings = [
        timing for block in np.split(stamps_s, range(50, len(stamps_s), 50)) for timing in clock.push(block)
    ] + clock.finish()
    lost = sum(count for timing in timings for _, count in timing.gaps)
    return (
        np.concatenate([timing.times_s for timing in timings]),
        lost,
        [text for timing in timings for text in timing.warnings],
    )


def stamped(style, count, drift_ppm, seed):
    true_s, random = np.arange(count) / RATE_HZ * (1 + drift_ppm / 1e6), np.random.default_rng(seed)
    packet = np.arange(count) // 18
    delays_s = random.exponential(0.003, packet[-1] + 1)[packet]
    arrivals_s = true_s[np.minimum(packet * 18 + 17, count - 1)] + delays_s
    styles = {
        "exact": true_s,
        "jitter": true_s + random.normal(0, 0.002, count),
        "backdated": true_s + delays_s,
        "bursts": arrivals_s + np.arange(count) % 18 * 1e-6,
    }
    return styles[style]


STYLES = st.sampled_from(["exact", "jitter", "backdated", "bursts"])


@given(STYLES, st.floats(-300, 300), st.integers(0, 99), st.sampled_from([0, 1.8e9]))
def test_jitter_drift_and_unix_time_lose_nothing(style, drift_ppm, seed, epoch_s):
    times_s, lost, warnings = timed(epoch_s + stamped(style, 15_000, drift_ppm, seed))
    assert (lost, warnings) == (0, []) and times_s[-1] == pytest.approx(14_999 / RATE_HZ)


@given(STYLES, st.integers(70, 400), st.integers(5, 200), st.integers(0, 99))
def test_a_true_gap_is_counted(style, packet, packets, seed):
    stamps_s = np.delete(stamped(style, 15_000, 50, seed), slice(18 * packet, 18 * (packet + packets)))
    assert timed(stamps_s)[1] == pytest.approx(18 * packets, abs=0 if style == "exact" else 8)


@given(STYLES, st.integers(0, 7000), st.integers(0, 900), st.integers(0, 99))
def test_plain_blocks_taken_together_get_the_times_that_each_would(style, at, missing, seed):
    stamps_s = np.delete(stamped(style, 8000 + missing, 200, seed), slice(at, at + missing))
    blocks, clock, timings, plain_count = stamps_s.reshape(-1, 50), Clock(RATE_HZ), [], 0
    while len(blocks):
        plain = clock.push_plain(blocks)
        timings += [plain] if plain else clock.push(blocks[0])
        blocks, plain_count = blocks[len(plain.times_s) // 50 if plain else 1 :], plain_count + bool(plain)
    assert plain_count
    np.testing.assert_array_equal(
        np.concatenate([each.times_s for each in timings + clock.finish()]), timed(stamps_s)[0]
    )


@given(st.sets(st.integers(1, 4998), max_size=3))
def test_exact_stamps_show_even_one_lost_sample(missing):
    stamps_s = np.delete(np.arange(5000), list(missing)) / RATE_HZ
    times_s, lost, _ = timed(stamps_s + 77)
    assert lost == len(missing)
    np.testing.assert_allclose(times_s, stamps_s, atol=1e-9)


def test_samples_that_were_only_held_up_are_not_lost():
    stamps_s = np.arange(10_000) / RATE_HZ
    stamps_s[4000:5500] = stamps_s[5500]
    assert timed(stamps_s)[1] == 0


@pytest.mark.parametrize("jump_s", [-3600, -2, 3 * 86400])
def test_a_jump_of_the_clock_moves_no_sample(jump_s):
    stamps_s = np.arange(5000) / RATE_HZ
    times_s, lost, warnings = timed(stamps_s + jump_s * (stamps_s > 4.01))
    assert lost == 0 and "jumped" in warnings[0]
    np.testing.assert_allclose(times_s, stamps_s)


@pytest.mark.parametrize("true_hz", [250, 470, 600])
def test_a_rate_far_from_the_declared_one_is_named(true_hz):
    _, lost, warnings = timed(np.arange(8000) / true_hz)
    assert lost == 0 and f"about {true_hz} Hz" in warnings[0]


def test_live_stamps_tell_a_jump_from_a_gap_by_the_time_that_passed():
    stamps = LocalStamps(RATE_HZ)
    sent_and_now = [(1.8e9, 100.0), (1.8e9 + 0.002, 100.002), (1.8e9 + 30.004, 100.004), (1.8e9 + 50.004, 120.004)]
    converted = [stamps.convert(np.array([sent]), now)[0] for sent, now in sent_and_now]
    np.testing.assert_allclose(converted, [now for _, now in sent_and_now], atol=1e-5)
    assert stamps.jumps_s == [pytest.approx(30, abs=0.01)]


def followed(stamps_s, arrivals_s, rate_hz=RATE_HZ, chunk=50):
    """The live path: each chunk's last stamp on the local clock, the samples counted as lost, and the jumps."""
    local, clock, converted_s, lost = LocalStamps(rate_hz), Clock(rate_hz, has_own_clock=True), [], 0
    for stop in range(chunk, len(stamps_s) + 1, chunk):
        block_s = local.convert(stamps_s[stop - chunk : stop], arrivals_s[stop - 1])
        local.follow()
        lost += sum(count for timing in clock.push(block_s) for _, count in timing.gaps)
        converted_s.append(block_s[-1])
    return np.array(converted_s), lost, local.jumps_s


def arrivals(true_s):
    return true_s + 0.0003 + np.random.default_rng(0).exponential(0.002, len(true_s))


@pytest.mark.parametrize(
    ("epoch_s", "drift_ppm", "rate_hz", "duration_s"),
    [(1.8e9, 100, 250, 3600), (0, -100, 500, 600), (0, 300, 5000, 200)],
)
def test_live_stamps_follow_a_drifting_sender_and_invent_no_gap(epoch_s, drift_ppm, rate_hz, duration_s):
    counted_s, chunk = np.arange(duration_s * rate_hz) / rate_hz, rate_hz // 10
    true_s = 100 + counted_s / (1 + drift_ppm / 1e6)
    converted_s, lost, jumps_s = followed(epoch_s + 100 + counted_s, arrivals(true_s), rate_hz, chunk)
    assert np.abs(converted_s - true_s[chunk - 1 :: chunk]).max() < 0.005 and not lost and not jumps_s


@given(st.sampled_from([0, 1.8e9]), st.floats(0.04, 1e5), st.sampled_from([-1, 1]), st.integers(2000, 4000))
def test_a_step_of_the_senders_clock_is_taken_out_at_once(epoch_s, step_s, sign, at):
    true_s = 100 + np.arange(6000) / RATE_HZ
    converted_s, lost, jumps_s = followed(epoch_s + true_s + sign * step_s * (np.arange(6000) >= at), arrivals(true_s))
    assert np.abs(converted_s - true_s[49::50]).max() < 0.005 and not lost
    assert jumps_s == [pytest.approx(sign * step_s, abs=1e-3)]


def test_true_stamps_are_left_exactly_as_they_are_even_when_they_come_late():
    true_s = 100 + np.arange(30_000) / RATE_HZ
    converted_s, _, jumps_s = followed(true_s, arrivals(true_s) + 0.03 + 0.01 * (true_s > 120) + 0.2 * (true_s > 140))
    assert (converted_s == true_s[49::50]).all() and not jumps_s


def test_stamps_that_jitter_are_no_jumps_and_a_steady_lead_is_taken_out():
    true_s = 100 + np.arange(30_000) / RATE_HZ
    delays_s = np.repeat(np.random.default_rng(0).exponential(0.015, 600), 50)
    assert not followed(true_s + delays_s, true_s + delays_s + 0.0003)[2]
    converted_s = followed(true_s + 7, arrivals(true_s))[0]
    assert np.abs(converted_s - true_s[49::50])[50:].max() < 0.005


@given(st.sampled_from(["uniform", "normal", "exponential"]), st.sampled_from([1, 10, 50]), st.integers(0, 99))
def test_jitter_that_runs_ahead_of_the_clock_is_no_jump_but_a_step_beyond_it_is(kind, chunk, seed):
    true_s = 100 + np.arange(10_000) / RATE_HZ
    stamps_s = true_s + np.repeat(0.03 * getattr(np.random.default_rng(seed), kind)(size=10_000 // chunk), chunk)
    assert followed(stamps_s + 2 * (true_s > 115), arrivals(true_s))[2] == [pytest.approx(2, abs=0.3)]
