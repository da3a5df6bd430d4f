import numpy as np
import pytest

from rtesi import Pipeline
from rtesi.pipeline.fast_lane import FastLane
from tests.recordings import NAMES, RATE_HZ, alpha_uv


@pytest.mark.parametrize("extra", [(), ("ECG",)])
def test_it_gives_what_the_lane_does_or_declines(extra):
    """Through a large offset, mains that is found, faults, a gap, and the blanking after each stimulus."""
    eeg = np.column_stack([np.zeros((30 * RATE_HZ, len(extra))), alpha_uv(30)]) + 4e4
    eeg += 90 * np.outer(np.sin(2 * np.pi * 50 * np.arange(len(eeg)) / RATE_HZ), np.linspace(0, 1, eeg.shape[1]))
    eeg[5000:5200, 4], eeg[5600, 7], eeg[5800, 9], eeg[6500:] = np.nan, np.inf, 3e13, eeg[6500:] + 500
    stamps_s = np.arange(len(eeg)) / RATE_HZ + 0.3 * (np.arange(len(eeg)) >= 6500)
    settings = {"trigger.mode": "phase", "trigger.region": "lh.lateraloccipital", "trigger.armed": True}
    slow = Pipeline((*extra, *NAMES), RATE_HZ, settings=settings)._lanes.slow
    fast, (early, late) = FastLane(slow.plan), np.full((2, len(eeg), 1, 68), np.nan, np.float32)
    for at, sample in enumerate(eeg.astype(np.float32)[:, None]):
        if shortcut := fast.shortcut():
            shortcut.apply(sample, stamps_s[at], early[at])
        could_fire = fast.may_trigger
        late[at], stimuli = fast.process(sample, stamps_s[at : at + 1])
        assert could_fire or not stimuli
        if not fast.room:
            fast.update(slow.push(fast.hand_over())[1])
    is_early = np.isfinite(early).all(axis=(1, 2))
    assert slow.summary.triggers.count > 3 and slow.summary.mains_hz == 50 and slow.summary.bad_channels
    assert is_early.mean() > 0.9 and not is_early[[5000, 5200, 5600, 5800, 6500]].any()
    np.testing.assert_allclose(early[is_early], late[is_early], atol=1e-5 * np.abs(late).max())
