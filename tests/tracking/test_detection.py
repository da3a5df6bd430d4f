"""Properties of the detector's maths."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from rtesi.sensors.space import average_reference
from rtesi.tracking.detection.alarm import Alarm
from rtesi.tracking.detection.baseline import Baseline
from rtesi.tracking.detection.derivations import MIRRORS, SITES, WIRING, interpolation, standard_sites_mm
from rtesi.tracking.detection.features import NEW_SLOW_RHYTHM, RELATIVE, Features
from rtesi.tracking.detection.measures import measure
from rtesi.tracking.detection.scorer import shipped_scorer

TWINS = [*range(8, 16), *range(8), 16, 17, 18]


def features_of(derivations_uv, rate_hz=128):
    features, baseline, rows = Features(), Baseline(), []
    for stop in range(3 * rate_hz, derivations_uv.shape[-1] + 1, rate_hz // 2):
        window = measure(derivations_uv[..., stop - 3 * rate_hz : stop].astype(np.float32), rate_hz)
        rows.append(features.update(window, baseline))
        baseline.offer(window)
    return np.array(rows)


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
    batch = features_of(np.array([(each @ WIRING).T for each in (eeg, eeg[:, TWINS], -eeg)]))
    alone, fast = features_of((eeg @ WIRING).T), features_of((sites_uv(seed, 400) @ WIRING).T, 400)
    expected = scorer.log_odds(alone[-1])
    np.testing.assert_allclose([scorer.log_odds(each) for each in batch[-1]], expected, atol=0.02)
    assert abs(scorer.log_odds(fast[-1]) - expected) < 0.5
    assert not alone[0, :, -RELATIVE:].any() and alone[0, :, -RELATIVE - 1].all()
    rise = alone[-1, :, NEW_SLOW_RHYTHM][:, 1]
    assert WIRING[2, rise.argmax()] and rise.max() > 1.5 > rise[MIRRORS[rise.argmax()]]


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
