from functools import cache

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtesi import InputError, Pipeline
from tests.recordings import NAMES, alpha_uv, quiet_uv, seizure_uv

SETTINGS = {"trigger.mode": "phase", "trigger.region": "lh.lateraloccipital"}


@cache
def outcome(sizes):
    """A seizure, triggers, NaN and a gap, so that every stage has state to get wrong."""
    eeg = seizure_uv(26) + alpha_uv(26) - quiet_uv(26)
    eeg[3000:3300, 4] = np.nan
    stamps_s = np.arange(len(eeg)) / 250 + 1.3 * (np.arange(len(eeg)) > 2811)
    pipeline, regions, messages = Pipeline(NAMES, 250, settings=SETTINGS), [], []
    cuts = np.cumsum(np.resize(sizes, len(eeg)))
    for piece in np.split(np.arange(len(eeg)), cuts[cuts < len(eeg)]):
        results = pipeline.push(eeg[piece], stamps_s[piece])
        regions.append(results.regions)
        messages += results.messages
    messages += pipeline.finish()
    return np.concatenate(regions), msgspec.to_builtins([messages, pipeline.summary])


def leaves(value):
    if isinstance(value, dict | list | tuple):
        return [leaf for part in (value.values() if isinstance(value, dict) else value) for leaf in leaves(part)]
    return [value]


@settings(max_examples=8)
@given(st.lists(st.integers(0, 3) | st.integers(0, 700), min_size=1, max_size=6).filter(any).map(tuple))
def test_results_do_not_depend_on_chunk_sizes(sizes):
    (regions, results), (whole_regions, whole) = outcome(sizes), outcome((10**6,))
    assert len(whole[1]["seizures"]) == 1 and whole[1]["triggers"]["count"] > 2 and whole[1]["samples_lost"] == 325
    np.testing.assert_allclose(regions, whole_regions, atol=1e-4 * np.abs(whole_regions).max())
    assert leaves(results) == pytest.approx(leaves(whole), abs=2e-3)


def test_a_chunk_the_wrong_way_round_is_refused():
    with pytest.raises(InputError, match="Transpose"):
        Pipeline(NAMES, 250).push(np.zeros((19, 100)))
