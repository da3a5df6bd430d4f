"""Properties of the detector's maths."""

from itertools import cycle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtesi.core.arrays import framed, median, medians
from rtesi.core.errors import InputError
from rtesi.core.history import History
from rtesi.core.spectra import in_band, spectrum
from rtesi.sensors.space import average_reference
from rtesi.tracking.detection import features as features_module
from rtesi.tracking.detection import measures, ridges, scorer
from rtesi.tracking.detection.alarm import Alarm
from rtesi.tracking.detection.baseline import NO_BASELINE
from rtesi.tracking.detection.derivations import SITES, WIRING, interpolation, standard_sites_mm
from rtesi.tracking.detection.features import RELATIVE, Features, describe
from rtesi.tracking.detection.measures import BINS, measure
from rtesi.tracking.detection.scorer import SCORER_PATH, load_scorer, shipped_scorer

TWINS = [*range(8, 16), *range(8), 16, 17, 18]


def sites_uv(seed, rate_hz=128):
    """The same 14 s at any rate, with a rhythm on one site in the last five."""
    random, times_s = np.random.default_rng(seed), np.arange(14 * rate_hz) / rate_hz
    waves = np.sin(2 * np.pi * np.outer(times_s, random.uniform(1, 38, 300)) + random.uniform(0, 7, 300))
    eeg = waves @ random.normal(size=(300, len(SITES)))
    eeg[:, 2] += 60 * np.sin(2 * np.pi * 5 * times_s) * (times_s > 9)
    return eeg


@settings(max_examples=5)
@given(st.integers(0, 1000))
def test_the_scorer_ignores_side_polarity_and_rate(seed):
    eeg, shipped = sites_uv(seed), shipped_scorer()
    own, mirrored, inverted = (describe(each @ WIRING, 128).features for each in (eeg, eeg[:, TWINS], -eeg))
    fast = describe(sites_uv(seed, 400) @ WIRING, 400).features
    expected, *alike, resampled = shipped.log_odds(np.array([each[-1] for each in (own, mirrored, inverted, fast)]))
    np.testing.assert_allclose(alike, expected, atol=0.02)
    assert abs(resampled - expected) < 0.5
    assert not own[0, -RELATIVE:].any() and own[0, -RELATIVE - 1].all() and own[-1, -RELATIVE].all()


@settings(max_examples=15)
@given(st.lists(st.tuples(st.integers(1, 9), st.integers(0, 8)), min_size=1, max_size=5))
def test_features_are_the_same_in_any_batches_and_after_hops_are_taken_back(batches):
    derivations_uv = (sites_uv(0) @ WIRING).astype(np.float32)
    windows = measure(spectrum(framed(derivations_uv[128:], 256, 64), 128)[1][:, :BINS])
    features, baselines, rows = Features(), [NO_BASELINE, *NO_BASELINE.after_each(windows)[:-1]], []
    for wanted, extra in cycle(batches):
        batch = slice(features.hops, features.hops + wanted + extra)
        description = features.update(windows.part(batch), baselines[batch])
        rows += list(description.features[:wanted])
        features.take_back(features.hops - len(rows))
        if len(rows) == len(baselines):
            break
    np.testing.assert_allclose(rows, describe(derivations_uv, 128).features, atol=1e-5)
    assert description.slow_heights[-1] > 1.5
    assert description.slow_trusts[-1] < 0.5  # It is on one site.


@pytest.mark.parametrize(
    ("module", "name", "value"),
    [
        (features_module, "_LONGER_S", 5.0),
        (features_module, "_SLOW", slice(3, 6)),
        (ridges, "_STEP_COST", 0.4),
        (measures, "_TO_BANDS", measures.band_sums((1, 3, 4.5, 8, 13, 20, 30, 40.5))),
    ],
)
def test_the_scorers_file_refuses_features_that_it_was_not_fitted_on(monkeypatch, module, name, value):
    monkeypatch.setattr(module, name, value)
    with pytest.raises(InputError, match="other features"):
        load_scorer(SCORER_PATH)


@pytest.mark.parametrize("seed", range(5))
def test_the_scorers_file_allows_for_another_machines_rounding(monkeypatch, seed):
    def rounded_otherwise(samples, rate_hz):
        return describe(samples * np.random.default_rng(seed).normal(1, 1e-5, samples.shape), rate_hz)

    monkeypatch.setattr(scorer, "describe", rounded_otherwise)
    assert load_scorer(SCORER_PATH)[1]["chb01"] in range(6)


@given(st.integers(0, 1000), st.integers(50, 900), st.floats(0, 60), st.floats(0, 30))
def test_one_band_is_that_part_of_the_whole_spectrum(seed, count, low_hz, width_hz):
    samples = np.random.default_rng(seed).normal(size=(count, 3)).astype(np.float32)
    all_hz, whole = spectrum(samples, 100.0)
    band_hz, part = in_band(samples, 100.0, (low_hz, low_hz + width_hz))
    assert len(band_hz) >= max(1, np.count_nonzero((all_hz >= low_hz) & (all_hz <= low_hz + width_hz)))
    np.testing.assert_allclose(part, whole[np.round(band_hz * count / 100).astype(int)], atol=1e-5)
    assert median(samples) == pytest.approx(np.median(samples), abs=1e-6)
    np.testing.assert_allclose(medians(samples, 0), np.median(samples, 0), atol=1e-6)


@given(st.integers(20, 170), st.integers(1, 8))
def test_the_shared_spectrum_keeps_a_rhythms_phase_across_a_short_gap(start, lost):
    times_s, history, same = np.delete(np.arange(260), np.arange(lost) + 60 + start) / 100, History(100, 1), np.eye(1)
    rhythm = np.sin(2 * np.pi * 3 * times_s)[:, None]
    history.load(rhythm, rhythm)
    history.load_times(times_s)
    history.advance(len(rhythm))
    power = np.abs(history.spectra(same)[0, :, 0]) ** 2
    assert history.spectra(same) is history.spectra(same) and power[5:8].sum() > 0.97 * power.sum()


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
