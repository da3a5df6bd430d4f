from typing import get_args

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

from rtesi.anatomy.template import template
from rtesi.core.covariance import covariance_of, shrunk
from rtesi.inverse import priors
from rtesi.inverse.linear import Inverter
from rtesi.inverse.methods import InverseParameters, LinearMethod
from rtesi.inverse.operator import solve
from rtesi.sensors.space import SensorSpace, average_reference
from tests.recordings import alpha_uv, quiet_uv, run
from tools.benchmarks.mne_peer import info_and_forward

SENSORS = average_reference(64)
BASIS = SENSORS.basis


def error_of(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.fixture(scope="module")
def parts(model):
    """In float64: the modes, their eigenvalues, their average-referenced fields, and some data."""
    modes = (
        block_diag(*(model.modes.shapes[half].astype(float) for half in model.cortex.hemispheres))
        * model.cortex.is_cortex[:, None]
    )
    eeg = 1e-6 * quiet_uv(0.1, model.electrodes) @ BASIS @ BASIS.T
    return modes, model.modes.eigenvalues_per_m2.ravel(), BASIS @ BASIS.T @ model.leadfield @ modes, eeg


def applied(model, eeg, **settings):
    operator = Inverter(model).build(InverseParameters(**settings), SENSORS.whitener()).vertices
    assert operator.spatial.dtype == operator.sources.dtype == np.float32
    return operator.apply(eeg)


@pytest.mark.parametrize("snr_db", [3, 10, 20])
def test_gem_is_sius_equations_5_to_9(model, parts, snr_db):
    modes, eigenvalues, fields, eeg = parts
    weights = 1 / (2 * np.pi + np.sqrt(eigenvalues))
    expected = (modes * weights) @ np.linalg.pinv(fields * weights, rcond=10 ** (-snr_db / 10)) @ eeg.T
    assert error_of(applied(model, eeg, method="gem", snr_db=snr_db), expected.T) < 1e-4


@pytest.mark.parametrize("method", ["gem", "gbf"])
def test_the_regularized_forms_are_the_papers_normal_equations(model, parts, method):
    modes, _, fields, eeg = parts
    eigenvalues = model.modes.eigenvalues_per_m2
    variances = (
        (2 * np.pi + np.sqrt(eigenvalues)) ** -2
        if method == "gem"
        else -np.log(eigenvalues.clip(eigenvalues[:, 1:2]) / 1e6)
    )
    used = np.tile(np.arange(500) < (500 if method == "gem" else 300), 2)
    fields, variances = fields[:, used], variances.ravel()[used]
    alpha = 0.1 * np.sum(fields**2 * variances) / 63
    expected = modes[:, used] @ np.linalg.solve(fields.T @ fields + alpha * np.diag(1 / variances), fields.T @ eeg.T)
    assert error_of(applied(model, eeg, method=method, solver="regularized"), expected.T) < 0.01


def test_the_standardized_operator_divides_by_the_deviation_under_the_prior(model, parts):
    modes, _, fields, eeg = parts
    variances = priors.sloped_variances(model.modes.eigenvalues_per_m2).ravel()
    gram, cross = (fields * variances) @ fields.T, (modes * variances)[model.cortex.is_cortex] @ fields.T
    kernel = cross @ np.linalg.inv(gram + 0.1 * np.trace(gram) / 63 * np.eye(64))
    expected = (kernel @ eeg.T).T / np.sqrt(np.sum(kernel * cross, axis=1))
    found = applied(model, eeg, method="auto")[:, model.cortex.is_cortex]
    assert error_of(found / found.std(), expected / expected.std()) < 0.01


@pytest.fixture(scope="module")
def peer(model):
    info, forward = info_and_forward(model, 250)
    eeg, noise = (
        1e-6 * alpha_uv(8, model.electrodes),
        shrunk(covariance_of(1e-6 * quiet_uv(20, model.electrodes)), 500),
    )
    return info, forward, eeg @ BASIS @ BASIS.T, noise


@pytest.mark.parametrize("method", ["MNE", "dSPM", "sLORETA", "eLORETA", "LCMV"])
def test_agreement_with_mne_python(model, peer, method):
    info, forward, eeg, noise = peer
    data = covariance_of(eeg)
    with mne.use_log_level("error"):
        noise_cov, data_cov = (
            mne.Covariance(matrix, info.ch_names, [], info["projs"], 2000) for matrix in (noise, data)
        )
        evoked = mne.EvokedArray(eeg[:20].T, info)
        if method == "LCMV":
            theirs = mne.beamformer.apply_lcmv(
                evoked, mne.beamformer.make_lcmv(info, forward, data_cov, 0.05, noise_cov)
            )
        else:
            inverse = mne.minimum_norm.make_inverse_operator(info, forward, noise_cov, fixed=True, depth=None)
            theirs = mne.minimum_norm.apply_inverse(evoked, inverse, 0.1, method)
    ours = (
        Inverter(model)
        .build(InverseParameters(method=method.lower()), SENSORS.whitener(noise), data)
        .vertices.apply(eeg[:20])
    )
    assert np.corrcoef(ours.ravel(), theirs.data.T.ravel())[0, 1] > 0.999


@pytest.mark.parametrize(("ratio", "expected"), [(1e-4, 0.05), (0.25, 0.25), (2.0, 2.0)])
def test_marginal_likelihood_recovers_the_noise_down_to_the_heads_error(model, ratio, expected):
    gram = BASIS.T @ priors.mode_gram(model, priors.sloped_variances(model.modes.eigenvalues_per_m2)) @ BASIS
    covariance = BASIS @ (gram / gram.diagonal().mean() + ratio * np.eye(63)) @ BASIS.T
    assert priors.likeliest_noise_ratio(model, BASIS, covariance) == pytest.approx(expected, rel=0.05)


@given(st.integers(0, 2**31), st.integers(4, 12), st.floats(1e-4, 10))
def test_sloreta_places_any_single_source_exactly(seed, count, ratio):
    leadfield = np.random.default_rng(seed).normal(size=(count, 30))
    prior = priors.vertex_prior(leadfield)
    maps = solve(prior.gram, np.eye(count), ratio, "prior").operator(prior.cross).apply(leadfield.T)
    assert np.array_equal(np.abs(maps).argmax(axis=1), np.arange(30))


@given(st.integers(0, 2**31), st.integers(1, 9))
def test_whitening_is_at_the_true_rank(seed, rank):
    mixing = np.random.default_rng(seed).normal(size=(10, rank))
    covariance = shrunk(mixing @ mixing.T, 1e4)
    white = SensorSpace(np.eye(10), np.eye(10), np.ones(10, bool)).whitener(covariance)
    np.testing.assert_allclose(white.T @ covariance @ white, np.eye(rank), atol=1e-6)


@pytest.mark.parametrize("method", get_args(LinearMethod))
def test_every_method_runs_live_and_finds_the_side(method):
    settings = {"inverse.method": method, "inverse.noise": "baseline" if method in ("dspm", "lcmv") else ""}
    eeg = np.concatenate([quiet_uv(11), 2 * alpha_uv(3) - quiet_uv(3)])
    _, messages = run(eeg, settings=settings, frames=True)
    frames = [np.frombuffer(message.activity, "<f4") for message in messages if message.topic == "sources"]
    assert len(frames) == 140 and np.isfinite(frames).all()
    x, y, _ = template().cortex.parcel_positions_mm[
        np.argmax(np.mean(frames[-20:], axis=0) - np.mean(frames[100:110], axis=0))
    ]
    assert x < 5 and y < -40
