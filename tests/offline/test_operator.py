from dataclasses import replace

import mne
import numpy as np
import pytest
from click.testing import CliRunner

import rtesi
from rtesi.anatomy.model_file import write_model
from rtesi.cleaning.cleaner import Cleaner
from rtesi.cleaning.filters import cleaning_sections
from rtesi.cli.models import prepare
from tests.recordings import NAMES, RATE_HZ, alpha_uv, write_edf

EEG_UV = alpha_uv(20)
FROZEN = {"inverse.freeze_after_s": 0, "cleaning.mains_hz": 0}


def raw_of(eeg_uv=EEG_UV):
    return mne.io.RawArray(1e-6 * eeg_uv.T, mne.create_info(list(NAMES), RATE_HZ, "eeg"), verbose="error")


def assert_close(found, wanted):
    np.testing.assert_allclose(found, wanted, atol=2e-3 * np.abs(wanted).max())


@pytest.fixture(scope="module")
def operator():
    return rtesi.inverse_operator(raw_of())


def test_a_stored_operator_gives_the_same_stream_from_the_first_sample(tmp_path):
    path = write_edf(tmp_path / "rest.edf", EEG_UV)
    assert CliRunner().invoke(prepare, ["--like", path, "--learn", "-o", tmp_path / "anna.rtesi"]).exit_code == 0
    pipeline = rtesi.Pipeline(NAMES[::-1], RATE_HZ, model=rtesi.load_model(tmp_path / "anna.rtesi"), settings=FROZEN)
    clean_v = 1e-6 * Cleaner(cleaning_sections(RATE_HZ, 1.0, (0,)), len(NAMES)).process(EEG_UV)
    assert_close(pipeline.push(EEG_UV[:, ::-1]).regions, clean_v @ rtesi.inverse_operator(path).matrix("regions"))


def test_a_model_with_a_damaged_covariance_is_refused(operator, tmp_path):
    learnt = operator.model.learnt
    write_model(replace(operator.model, learnt=replace(learnt, muscle=-learnt.background)), tmp_path / "bad.rtesi", {})
    with pytest.raises(rtesi.InputError, match="damaged"):
        rtesi.load_model(tmp_path / "bad.rtesi")


def test_its_vertices_are_a_sum_of_the_streams_modes_with_the_level_of_the_precomputed_operator(operator):
    pipeline = rtesi.Pipeline(NAMES, RATE_HZ, model=operator.model, settings=FROZEN | {"output.sources": "modes"})
    assert len(pipeline.source_names) == 1000
    assert_close(operator.matrix("modes") @ rtesi.mode_basis(pipeline.source_names), operator.matrix())
    start = rtesi.Pipeline(NAMES, RATE_HZ).operator
    found, wanted = (
        np.std(EEG_UV[::10] @ each.matrix()[:, operator.model.cortex.is_cortex], axis=0) for each in (operator, start)
    )
    assert np.median(np.abs(np.log(found / wanted))) < 0.15


@pytest.mark.parametrize("method", ["adaptive", "lcmv"])
def test_single_trials_average_to_the_estimate_of_their_average(method):
    epochs = mne.make_fixed_length_epochs(raw_of(), 2.0, preload=True, verbose="error")
    operator = rtesi.inverse_operator(epochs, settings={"inverse.method": method})
    trials = operator.apply(epochs[:3].reorder_channels(list(NAMES[::-1])).crop(0.5, 0.6))
    average = operator.apply(epochs[:3].average().crop(0.5, 0.6))
    assert [trial.tmin for trial in trials] == [0.5] * 3
    assert_close(np.mean([trial.data for trial in trials], axis=0), average.data)
    assert (operator.model.learnt is not None) == (method == "adaptive")


def test_a_dead_electrode_is_left_out_but_not_those_that_fail_at_the_very_end():
    eeg_uv = EEG_UV * (np.arange(len(NAMES)) != NAMES.index("C3"))
    eeg_uv[-2 * RATE_HZ :] = 0
    weights = np.abs(rtesi.inverse_operator(raw_of(eeg_uv)).matrix("regions")).max(axis=1)
    assert [name for name, weight in zip(NAMES, weights, strict=True) if weight < 1e-9 * weights.max()] == ["C3"]


def test_what_cannot_be_mapped_is_refused(operator):
    with pytest.raises(rtesi.InputError, match="uses Cz"):
        operator.apply(raw_of().drop_channels(["Cz"]))
    with pytest.raises(rtesi.InputError, match="Choose from vertices"):
        operator.matrix("voxels")
    with pytest.raises(rtesi.InputError, match="Too few electrodes"):
        rtesi.inverse_operator(raw_of(0 * EEG_UV))
