import json

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from rtesi.anatomy.connectome import Connectome, distance_connectome
from rtesi.cli import rtesi as command_line
from rtesi.offline.simulate import read_eeg
from rtesi.simulation import epileptor, scores
from rtesi.simulation.sources import nine_nodes
from tests.recordings import quiet_uv, write_edf

LINE_MM = np.column_stack([np.arange(20.0), np.zeros((20, 2))])


@pytest.mark.parametrize("kind", ["seizure", "patch", "spikes", "wave", "epileptor", "network"])
def test_each_kind_writes_a_recording_and_its_truth(tmp_path, kind):
    noise, path = (
        write_edf(tmp_path / "noise.edf", quiet_uv(4)),
        tmp_path / f"made{'.fif' if kind == 'wave' else '.edf'}",
    )
    result = CliRunner().invoke(
        command_line,
        ["simulate", kind, "--noise", str(noise), "--snr=10", "--moved=5", "-o", str(path)],
        catch_exceptions=False,
    )
    assert result.exit_code == 0, result.output
    eeg, rate_hz, names = read_eeg(path)
    assert (eeg.shape, rate_hz, len(names)) == ((1000, 19), 250, 19) and 1e-6 < eeg.std() < 1e-4
    assert json.loads((tmp_path / "made.truth.json").read_text())["kind"] == kind


def test_an_epileptor_seizure_spreads_only_with_coupling(model):
    connectome = distance_connectome(model.cortex)
    alone, coupled = (
        epileptor.seized(epileptor.epileptor(connectome, 100, g, 40, np.random.default_rng(0))) for g in (0, 15)
    )
    assert np.flatnonzero(alone).tolist() == [100] and coupled.sum() > 30


def test_strongly_coupled_epileptors_stay_at_the_size_of_a_seizure():
    random = np.random.default_rng(0)
    weights = random.random((40, 40)) * (random.random((40, 40)) < 0.12)
    moments = epileptor.epileptor(
        Connectome(np.arange(40), weights, 100 * weights), 0, 20, 120, np.random.default_rng(0)
    )
    assert epileptor.seized(moments).all() and np.abs(moments).max() < 6e-8


def test_the_nine_nodes_follow_equation_13():
    nodes = nine_nodes(40_000, 400, np.random.default_rng(0))
    weights = np.linalg.lstsq(np.column_stack([nodes[:-80, 0], nodes[75:-5, 6]]), nodes[80:, 6])[0]
    np.testing.assert_allclose(weights, [0.6, 0.1], atol=0.01)


@given(st.integers(0, 7), st.integers(10, 17), st.floats(0.1, 100))
def test_scores_of_a_shifted_block(start, other, scale):
    truth, moved = (np.roll(np.arange(20) < 3, at) * 1.0 for at in (start, other))
    perfect = (
        scores.cosine(scale * truth, truth),
        scores.variance_explained(scale * truth, truth),
        scores.auc(truth, truth),
        *scores.precision_and_recall(truth, truth),
    )
    assert perfect == pytest.approx([1] * 5)
    assert (
        scores.cosine(moved, truth),
        scores.nrss(scale * moved, truth),
        scores.precision_and_recall(moved, truth),
    ) == (0, 6, (0, 0))
    assert (
        scores.earth_movers_mm(scale * moved, truth, LINE_MM)
        == pytest.approx(other - start)
        == scores.peak_error_mm(moved, start, LINE_MM)
    )
    assert scores.region_error_mm(moved, truth, LINE_MM) == pytest.approx(other - start - 1)


def test_surrogates_stay_orthonormal_and_wilcoxon_tells_real_from_chance():
    random = np.random.default_rng(0)
    modes = np.linalg.qr(random.normal(size=(60, 20)))[0]
    for fake in (scores.rolled(modes, random), scores.rotated(modes, random)):
        np.testing.assert_allclose(fake.T @ fake, np.eye(20), atol=1e-9)
        assert not np.allclose(fake, modes)
    chance = random.normal(size=(30, 21))
    assert (
        scores.beats_surrogates(chance[:, 0] + 2, chance[:, 1:])
        < 0.001
        < scores.beats_surrogates(chance[:, 0], chance[:, 1:])
    )
