import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtesi.tracking.detection.cycles import RATE_HZ, delta_runs, local_peaks


@given(st.lists(st.integers(0, 6), min_size=2, max_size=60), st.integers(0, 3), st.integers(1, 12))
def test_a_peak_has_no_higher_one_nearby(values, least, apart):
    crests = [at for at in range(1, len(values) - 1) if max(values[at - 1], least) < values[at] >= values[at + 1]]
    kept = [at for at in crests if not any(abs(at - near) < apart and values[near] > values[at] for near in crests)]
    assert local_peaks(np.array(values, float), least, apart).tolist() == kept


@given(st.lists(st.sampled_from([None, 0.0, 1.0, 1.5, 3.0]), min_size=1, max_size=5))
def test_slow_waves_are_found_in_each_stretch_whatever_shares_its_batch(frequencies_hz):
    """None is a flat line, and 0 is noise alone."""
    random, times_s = np.random.default_rng(0), np.arange(16 * RATE_HZ)[:, None] / RATE_HZ
    noise, field = random.normal(size=(len(times_s), 24)), random.normal(size=24)
    stretches = [0 * noise if hz is None else noise + np.sin(2 * np.pi * hz * times_s) * field for hz in frequencies_hz]
    stretches = np.array(stretches, np.float32)
    for hz, stretch, run in zip(frequencies_hz, stretches, delta_runs(stretches), strict=True):
        (alone,) = delta_runs(stretch[None])
        assert (run and run.peaks.tolist()) == (alone and alone.peaks.tolist())
        if hz:
            assert RATE_HZ / run.period == pytest.approx(hz, rel=0.05) and run.clarity > 0.9
        elif hz is None:
            assert run is None
