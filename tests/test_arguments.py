"""What the Python interface takes from NumPy and MNE, and what it refuses."""

import inspect
import json

import mne
import numpy as np
import pytest

import rtesi
from rtesi.messages.summary import Summary
from rtesi.outputs.folder import encode_summary
from tests.recordings import NAMES, quiet_uv

_OWN_CHECKS = {"frames", "samples", "subcortex"}  # Any object is true or false.


def raw():
    return mne.io.RawArray(quiet_uv(6).T * 1e-6, mne.create_info(list(NAMES), 250, "eeg"), verbose="error")


def test_numpy_numbers_and_arrays_are_settings():
    settings = {"trigger.band": np.array([8, 12]), "trigger.max_count": np.int32(9), "trigger.armed": np.True_}
    settings |= {"trigger.mode": np.str_("phase"), "trigger.weights": {np.str_("C3"): np.float32(1)}}
    settings |= {"trigger.conditions": [{"name": "a", "count": np.int64(3), "phase_deg": np.float64(90)}]}
    pipeline = rtesi.Pipeline(np.array(NAMES), np.float32(250), settings=settings)
    stored = json.loads(encode_summary(pipeline.summary))["settings"]
    assert (stored["trigger.band"], stored["trigger.max_count"], stored["trigger.armed"]) == ([8, 12], 9, True)
    assert stored["trigger.conditions"][0]["phase_deg"] == 90


def test_a_covariance_is_as_good_as_its_file(tmp_path):
    covariance = mne.compute_raw_covariance(raw(), verbose="error")
    covariance.save(tmp_path / "noise-cov.fif", verbose="error")
    given, read, none = (
        rtesi.Pipeline(NAMES, 250, settings={"inverse.method": "dspm", "inverse.noise": noise})
        .push(quiet_uv(1))
        .regions
        for noise in (covariance, tmp_path / "noise-cov.fif", "")
    )
    np.testing.assert_array_equal(given, read)
    assert not np.allclose(given, none)


@pytest.mark.parametrize(
    "name", [name for name in rtesi.__all__ if name == "Pipeline" or inspect.isfunction(getattr(rtesi, name))]
)
def test_a_wrong_kind_of_object_is_an_input_error(name, tmp_path):
    signals = np.random.default_rng(0).normal(size=(500, 3))
    sound = {"channels": NAMES, "rate_hz": 250, "signals": signals, "measure": "pcc", "band_hz": (8, 13), "data": raw()}
    sound |= {"bed": "a", "command": "pause", "topic": "a/status", "payload": b"", "path": tmp_path, "folder": tmp_path}
    sound |= {"evoked": mne.EvokedArray(raw().get_data(), raw().info), "modes": ["lh.mode.1"]}
    sound |= {"model": rtesi.prepare(montage="standard_1020")} if name == "save_model" else {}
    parameters = inspect.signature(function := getattr(rtesi, name)).parameters
    required = {key: sound[key] for key, each in parameters.items() if each.default is each.empty}
    for key in parameters.keys() - _OWN_CHECKS:
        for wrong in (object(), Summary, [{}]):
            with pytest.raises(rtesi.InputError):
                function(**required | {key: wrong})


@pytest.mark.parametrize("wrong", [{"samples": [["a"] * 19]}, {"stamps_s": "now"}, {"markers": ["flash"]}])
def test_a_wrong_chunk_is_an_input_error_and_loses_nothing(wrong):
    pipeline = rtesi.Pipeline(NAMES, 250)
    with pytest.raises(rtesi.InputError):
        pipeline.push(**{"samples": quiet_uv(1)} | wrong)
    assert len(pipeline.push(quiet_uv(1)).regions) == 250
