import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from rtesi.cleaning.cleaner import Cleaner
from rtesi.cleaning.filters import Decimator, butterworth, cleaning_sections, notch
from tests.recordings import quiet_uv, run, times_of

SECTIONS = cleaning_sections(500, 1.0, (50, 60))


@given(st.floats(100, 25000), st.floats(0.001, 0.4), st.booleans(), st.sampled_from([2, 6]))
def test_the_designs_are_scipys(rate_hz, share, high, order):
    theirs = signal.butter(order, share * rate_hz, "highpass" if high else "lowpass", fs=rate_hz, output="sos")
    np.testing.assert_allclose(
        signal.sosfreqz(butterworth(order, share * rate_hz, rate_hz, high))[1], signal.sosfreqz(theirs)[1], atol=1e-7
    )
    np.testing.assert_allclose(notch(50, 2 * rate_hz), np.concatenate(signal.iirnotch(50, 50 / 3, 2 * rate_hz)))


@given(st.lists(st.integers(1, 399), unique=True), st.lists(st.integers(0, 399)))
def test_chunks_and_nan_runs(cuts, holes):
    samples = np.random.default_rng(0).normal(size=(400, 2)) + 5e4
    samples[holes, 0] = np.nan
    cleaner = Cleaner(SECTIONS, 2)
    pieces = np.concatenate([cleaner.process(piece) for piece in np.split(samples, sorted(cuts))])
    np.testing.assert_allclose(pieces, Cleaner(SECTIONS, 2).process(samples), atol=1e-7)
    np.testing.assert_allclose(pieces[:, 1], signal.sosfilt(SECTIONS, samples[:, 1] - samples[0, 1]), atol=1e-7)
    assert np.abs(pieces).max() < 30


@given(st.sampled_from([400, 500, 1000, 2048, 25000]), st.lists(st.integers(1, 899), unique=True, max_size=5))
def test_decimation_is_scipys_in_pieces_of_any_length(rate_hz, cuts):
    decimator = Decimator(rate_hz, 70)
    factor = decimator.factor
    samples = np.random.default_rng(0).normal(size=(900 * factor, 70))
    stored = np.concatenate(
        [decimator.process(piece) for piece in np.split(samples, factor * np.sort(cuts).astype(int))]
    )
    lowpass = butterworth(6, 0.36 * decimator.rate_hz, rate_hz, high=False)
    np.testing.assert_allclose(stored, signal.sosfilt(lowpass, samples, axis=0)[factor - 1 :: factor], atol=1e-7)


def test_an_offset_never_rings_at_the_start_or_after_a_break():
    cleaner = Cleaner(SECTIONS, 1)
    first = cleaner.process(np.full((200, 1), 6e4))
    cleaner.mark_break()
    assert np.abs([first, cleaner.process(np.full((200, 1), -3e4))]).max() < 1e-6


@pytest.mark.parametrize("mains_hz", [50, 60, None])
def test_mains_is_found_and_removed(mains_hz):
    hum = 300 * np.outer(np.sin(2 * np.pi * (mains_hz or 0) * times_of(5)), np.linspace(0.5, 1.5, 19))
    summary, messages = run(quiet_uv(5) + hum + 4e4, frames=True)
    assert summary.mains_hz == mains_hz
    assert np.frombuffer([m for m in messages if m.topic == "eeg"][-1].samples_uv, "<f2").astype(float).std() < 20
