import mne
import numpy as np
import pytest

import rtesi
from rtesi.inputs.noise_file import BAD_IN_NOISE
from rtesi.offline.analyze import analyze
from rtesi.offline.ledger import plan_jobs
from rtesi.offline.review.case import ReviewOptions, open_case
from tests.recordings import NAMES, RATE_HZ, quiet_uv, write_edf
from tools.evaluations.meg import dspm_agreement

OTHERS = [name for name in NAMES if name != "C3"]


def covariance(names=NAMES, bads=("C3",)):
    samples_v = 1e-6 * quiet_uv(8)[:, [NAMES.index(name) for name in names]]
    return mne.Covariance(np.cov(samples_v.T), list(names), list(bads), [], len(samples_v))


@pytest.mark.parametrize("kind", ["eeg", "meg"])
def test_dspm_is_mnes_with_a_real_covariance_that_has_bad_channels(data, kind):
    assert dspm_agreement(kind, step=60) > 0.999


@pytest.mark.parametrize("names", [NAMES, OTHERS], ids=["with its row", "without"])
def test_a_stretch_is_localized_as_if_the_channel_were_not_there(names):
    raw = mne.io.RawArray(1e-6 * quiet_uv(2).T, mne.create_info(list(NAMES), RATE_HZ, "eeg"), verbose="error")
    found = rtesi.localize(raw, "dspm", noise_cov=covariance(names))
    without = rtesi.localize(raw.pick(OTHERS), "dspm", noise_cov=covariance(OTHERS, ()))
    assert (found.position_mm, found.goodness_of_fit) == (without.position_mm, without.goodness_of_fit)
    assert f"C3 was left out: {BAD_IN_NOISE}." in found.warnings


def test_the_stream_and_the_averages_go_without_the_channel(tmp_path):
    covariance().save(path := tmp_path / "noise-cov.fif")
    settings = {"inverse.method": "dspm", "inverse.noise": str(path), "evoked.markers": ["x"]}
    results = []
    for gain in (1, -1.5):
        pipeline = rtesi.Pipeline(NAMES, RATE_HZ, settings=settings)
        regions = pipeline.push(quiet_uv(3) * np.where(np.array(NAMES) == "C3", gain, 1), markers=[(1, "x")]).regions
        pipeline.finish()
        results.append((regions.tolist(), pipeline.summary.evoked[0]))
    assert results[0] == results[1]
    assert pipeline.summary.channels_left_out == {"C3": BAD_IN_NOISE}


def test_a_review_has_the_runs_channels_though_the_covariance_has_gone(tmp_path):
    covariance().save(path := tmp_path / "noise-cov.fif")
    (job,) = plan_jobs([write_edf(tmp_path / "a.edf", quiet_uv(3))], tmp_path, None, {"inverse.noise": str(path)}, None)
    assert analyze(job) == ""
    path.unlink()
    assert open_case(job.folder, ReviewOptions()).signal.setup.model.id == rtesi.read_summary(job.folder).model_id


def test_a_matrix_is_refused():
    with pytest.raises(rtesi.InputError, match="noise_cov cannot be ndarray"):
        rtesi.localize("a.edf", noise_cov=np.eye(19))
