import json
import pickle

import numpy as np
import pytest

import rtesi
from rtesi import InputError
from tests.recordings import NAMES, quiet_uv, run


@pytest.fixture(scope="module")
def saved(tmp_path_factory, model):
    path = tmp_path_factory.mktemp("model") / "template.rtesi"
    rtesi.save_model(model, path)
    return path


def rewritten(saved, path, **changes):
    with np.load(saved) as archive, path.open("wb") as file:
        np.savez(file, **(dict(archive) | changes))
    return path


def test_it_comes_back_whole_and_numpy_alone_can_use_it(saved, model):
    loaded = rtesi.load_model(saved)
    assert loaded.id == model.id and loaded.cortex.region_names == model.cortex.region_names
    with np.load(saved, allow_pickle=False) as archive:
        assert (np.ones((1, 64)) @ archive["operators/gem/spatial"] @ archive["operators/gem/sources"]).shape == (
            1,
            20484,
        )


def test_a_pickle_inside_is_refused_and_never_run(saved, tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    (tmp_path / "bare").write_bytes(pickle.dumps(Trap()))
    for path in (tmp_path / "bare", rewritten(saved, tmp_path / "inner", leadfield=np.array([Trap()]))):
        with pytest.raises(InputError, match="not an rtesi subject model"):
            rtesi.load_model(path)
    assert not (tmp_path / "ran").exists()


def test_damaged_and_newer_files_are_refused(saved, tmp_path):
    (tmp_path / "cut").write_bytes(saved.read_bytes()[:1_000_000])
    newer = np.frombuffer(json.dumps({"format": "rtesi subject model", "version": 99}).encode(), np.uint8)
    cases = {
        "damaged": tmp_path / "cut",
        "do not fit": rewritten(saved, tmp_path / "misfit", leadfield=np.zeros((3, 3))),
        "newer rtesi": rewritten(saved, tmp_path / "newer", header=newer),
        "No such file": tmp_path / "missing",
    }
    for words, path in cases.items():
        with pytest.raises(InputError, match=words):
            rtesi.load_model(path)


def test_a_model_serves_a_subset_of_its_channels_but_not_others(model):
    assert run(quiet_uv(1), model=model)[0].channels_used == list(NAMES)
    with pytest.raises(InputError, match="made for other channels"):
        rtesi.Pipeline(model.electrodes, 250, model=model.pick(NAMES))
