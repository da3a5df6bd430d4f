from functools import cache

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtesi import InputError, Pipeline
from rtesi.config.profiles import load_settings
from rtesi.inputs.matching import set_up
from rtesi.inputs.recordings import open_recording
from rtesi.pipeline.lanes import Lanes
from tests.recordings import NAMES, alpha_uv, quiet_uv, seizure_uv, times_of

SETTINGS = {"trigger.mode": "phase", "trigger.region": "lh.lateraloccipital"}


@cache
def outcome(sizes):
    """A seizure, triggers, NaN and a gap, so that every stage has state to get wrong."""
    eeg = seizure_uv(26) + alpha_uv(26) - quiet_uv(26)
    eeg[3000:3300, 4] = np.nan
    stamps_s = np.arange(len(eeg)) / 250 + 1.3 * (np.arange(len(eeg)) > 2811)
    return pushed_in_chunks(Pipeline(NAMES, 250, settings=SETTINGS), eeg, stamps_s, sizes)


def pushed_in_chunks(pipeline, eeg, stamps_s, sizes):
    regions, messages = [], []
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


@cache
def eventful(rate_hz, has_jitter):
    """All that can spoil work done ahead: faults that come and go, a gap, mains that appears late, and a seizure."""
    times_s, random = times_of(110, rate_hz), np.random.default_rng(1)
    eeg = seizure_uv(110, rate_hz=rate_hz, span_s=(70, 90))
    eeg += 200 * np.outer(np.sin(2 * np.pi * 50 * times_s) * (times_s > 20), np.linspace(0.5, 1.5, 19))
    eeg[(times_s > 13.3) & (times_s < 15), 4] = np.nan
    eeg[:, 9] += 900 * random.normal(size=len(eeg)) * (np.abs(times_s - 41) < 2)
    return eeg, times_s + 0.9 * (times_s > 27.33) + has_jitter * random.exponential(0.3 / rate_hz, len(eeg))


@cache
def batched(rate_hz, has_jitter, sizes):
    return pushed_in_chunks(Pipeline(NAMES, rate_hz), *eventful(rate_hz, has_jitter), sizes)


@pytest.mark.parametrize(("rate_hz", "has_jitter"), [(250, True), (500, False)])
@settings(max_examples=3)
@given(sizes=st.lists(st.integers(300, 9000), min_size=1, max_size=4).map(tuple) | st.just((10**6,)))
def test_work_in_batches_gives_the_results_of_one_block_at_a_time(rate_hz, has_jitter, sizes):
    (regions, results), (live_regions, live) = batched(rate_hz, has_jitter, sizes), batched(rate_hz, has_jitter, (23,))
    summary = live[1]
    assert len(summary["seizures"]) == 1 and summary["mains_hz"] == 50 and len(summary["bad_channels"]) == 2
    assert summary["samples_lost"] == pytest.approx(0.9 * rate_hz, abs=1)
    np.testing.assert_allclose(regions, live_regions, atol=1e-4 * np.abs(live_regions).max())
    assert leaves(results) == pytest.approx(leaves(live), abs=2e-3)


@pytest.mark.parametrize("name", ["icu/lpd-1.edf", "siena/PN00-1.edf"])
def test_so_it_does_on_real_eeg_with_spikes_patterns_and_markers(data, name):
    def analysed(size):
        recording = open_recording(data / name, load_settings().input)
        lanes, messages = Lanes(set_up(recording.source, load_settings(), None)), []
        for chunk in recording.chunks():
            for at in range(0, len(chunk.stamps_s), size):
                part, markers = slice(at, at + size), () if at else chunk.markers
                messages += lanes.push(chunk.samples[part], chunk.stamps_s[part], markers).messages
        return msgspec.to_builtins([messages + lanes.finish(), lanes.findings.summary])

    live = analysed(19)
    assert live[1]["seizures"] or (live[1]["spikes"] and live[1]["patterns"])
    assert leaves(analysed(10**6)) == pytest.approx(leaves(live), abs=2e-3)


def test_a_chunk_the_wrong_way_round_is_refused():
    with pytest.raises(InputError, match="Transpose"):
        Pipeline(NAMES, 250).push(np.zeros((19, 100)))
