"""Properties of the detector's maths."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtesi.core.arrays import median
from rtesi.core.spectra import in_band, spectrum
from rtesi.sensors.space import average_reference
from rtesi.tracking.detection.alarm import Alarm
from rtesi.tracking.detection.baseline import Baseline
from rtesi.tracking.detection.derivations import SITES, WIRING, interpolation, standard_sites_mm
from rtesi.tracking.detection.features import RELATIVE, Features
from rtesi.tracking.detection.measures import BINS, measure
from rtesi.tracking.detection.scorer import shipped_scorer
from rtesi.tracking.view import History

TWINS = [*range(8, 16), *range(8), 16, 17, 18]


def features_of(derivations_uv, rate_hz=128):
    """From (samples, ..., derivations): every hop's features, and what made them."""
    features, baseline, rows = Features(), Baseline(), []
    for stop in range(2 * rate_hz, len(derivations_uv) + 1, rate_hz // 2):
        samples = derivations_uv[stop - 2 * rate_hz : stop].astype(np.float32).reshape(2 * rate_hz, -1)
        window = measure(spectrum(samples, rate_hz)[1][:BINS].reshape(BINS, *derivations_uv.shape[1:]))
        rows.append(features.update(window, baseline))
        baseline.offer(window)
    return np.array(rows), features


def sites_uv(seed, rate_hz=128):
    """The same 14 s at any rate, with a rhythm on one site in the last five."""
    random, times_s = np.random.default_rng(seed), np.arange(14 * rate_hz) / rate_hz
    waves = np.sin(2 * np.pi * np.outer(times_s, random.uniform(1, 38, 300)) + random.uniform(0, 7, 300))
    eeg = waves @ random.normal(size=(300, len(SITES)))
    eeg[:, 2] += 60 * np.sin(2 * np.pi * 5 * times_s) * (times_s > 9)
    return eeg


@settings(max_examples=5)
@given(st.integers(0, 1000))
def test_the_scorer_ignores_side_polarity_and_rate_and_a_batch_changes_nothing(seed):
    eeg, scorer = sites_uv(seed), shipped_scorer()
    batch, _ = features_of(np.stack([each @ WIRING for each in (eeg, eeg[:, TWINS], -eeg)], axis=1))
    (alone, features), (fast, _) = features_of(eeg @ WIRING), features_of(sites_uv(seed, 400) @ WIRING, 400)
    expected = scorer.log_odds(alone[-1])
    np.testing.assert_allclose([scorer.log_odds(batch[-1, :, clip]) for clip in range(3)], expected, atol=0.02)
    assert abs(scorer.log_odds(fast[-1]) - expected) < 0.5
    assert not alone[0, -RELATIVE:].any() and alone[0, -RELATIVE - 1].all() and alone[-1, -RELATIVE].all()
    height, on_one_electrode = features.new_slow_rhythm()
    assert height > 1.5 and on_one_electrode > 0.6


@given(st.integers(0, 1000), st.integers(50, 900), st.floats(0, 60), st.floats(0, 30))
def test_one_band_is_that_part_of_the_whole_spectrum(seed, count, low_hz, width_hz):
    samples = np.random.default_rng(seed).normal(size=(count, 3)).astype(np.float32)
    all_hz, whole = spectrum(samples, 100.0)
    band_hz, part = in_band(samples, 100.0, (low_hz, low_hz + width_hz))
    assert len(band_hz) >= max(1, np.count_nonzero((all_hz >= low_hz) & (all_hz <= low_hz + width_hz)))
    np.testing.assert_allclose(part, whole[np.round(band_hz * count / 100).astype(int)], atol=1e-5)
    assert median(samples) == pytest.approx(np.median(samples), abs=1e-6)


@given(st.integers(20, 170), st.integers(1, 8))
def test_the_shared_spectrum_keeps_a_rhythms_phase_across_a_short_gap(start, lost):
    times_s, history, same = np.delete(np.arange(260), np.arange(lost) + 60 + start) / 100, History(100, 1), np.eye(1)
    history.append(np.sin(2 * np.pi * 3 * times_s)[:, None], times_s)
    power = np.abs(history.spectrum(same)[:, 0]) ** 2
    assert history.spectrum(same) is history.spectrum(same) and power[5:8].sum() > 0.97 * power.sum()


@given(st.permutations(range(len(SITES))), st.integers(0, 1000))
def test_a_full_cap_in_any_order_gives_its_own_derivations(order, seed):
    sites_mm = standard_sites_mm()
    potentials = np.random.default_rng(seed).normal(size=len(SITES))
    to_sites = interpolation(sites_mm[order], average_reference(len(SITES)).basis, sites_mm)
    np.testing.assert_allclose(potentials[order] @ to_sites @ WIRING, potentials @ WIRING, atol=0.15)


@given(st.lists(st.floats(-10, 30), min_size=1, max_size=60), st.floats(0.25, 2))
def test_a_higher_sensitivity_never_alarms_later(log_odds, sensitivity):
    def first_hop(alarm):
        return next((hop for hop, value in enumerate(log_odds) if alarm.update(value) or alarm.is_on), np.inf)

    assert first_hop(Alarm(2 * sensitivity)) <= first_hop(Alarm(sensitivity))
