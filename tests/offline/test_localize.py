import json

import mne
import nibabel
import numpy as np
import pytest

import rtesi
from rtesi import InputError
from rtesi.inverse.localizer import ALL_METHODS
from rtesi.simulation.sources import region_centre, spike_train
from tests import processes as cli
from tests.recordings import field_of, quiet_uv, times_of, write_edf

REGION = "rh.caudalmiddlefrontal"


@pytest.fixture(scope="module")
def raw(model):
    eeg = quiet_uv(8, model.electrodes) + 150 * np.outer(
        spike_train(times_of(8), [4.0]), field_of(REGION, model.electrodes, 15)
    )
    return mne.io.RawArray(1e-6 * eeg.T, mne.create_info(list(model.electrodes), 250, "eeg"), verbose="error")


def error_mm(model, position_mm):
    return np.linalg.norm(model.cortex.positions_mm[region_centre(model.cortex, REGION)] - position_mm)


@pytest.mark.parametrize("method", ALL_METHODS)
def test_every_method_lands_near_a_clear_spike(model, raw, method):
    found = rtesi.localize(raw, method, start_s=3.98, stop_s=4.02, model=model)
    assert found.side == "right" and error_mm(model, found.position_mm) < (12 if method == "patch" else 40)


def test_the_command_finds_a_spike_in_a_whole_file(model, raw, tmp_path):
    path = write_edf(tmp_path / "spike.edf", 1e6 * raw.get_data().T, model.electrodes)
    stem, volume = tmp_path / "map", tmp_path / "map.nii.gz"
    files = ("--stc", stem, "--picture", tmp_path / "map.png", "--nifti", volume, "--gifti", stem)
    done = cli.rtesi("localize", path, "--json", *files)
    place = json.loads(done.stdout)
    assert (place["side"], place["lobe"]) == ("right", "frontal") and error_mm(model, place["position_mm"]) < 12
    assert place["goodness_of_fit"] > 0.6 and 1 < place["uncertain_area_cm2"] < 60
    assert mne.read_source_estimate(tmp_path / "map").shape == (20484, 2000)
    assert (tmp_path / "map.png").stat().st_size > 20_000
    image = nibabel.load(volume)
    peak = np.unravel_index(np.argmax(image.dataobj), image.shape)
    assert nibabel.affines.apply_affine(image.affine, peak) == pytest.approx(place["position_mm"], abs=1.5)
    assert "not the patient's" in " ".join(done.stderr.split())
    assert nibabel.load(tmp_path / "map.R.func.gii").agg_data().max() == 1


def test_mne_objects_in_and_a_source_estimate_out(model, raw):
    epochs = mne.Epochs(raw, np.array([[1000, 0, 1]]), tmin=-0.2, tmax=0.1, verbose="error")
    for data in (epochs, epochs.average()):
        estimate = rtesi.source_estimate(data, "auto", start_s=-0.05, model=model)
        assert isinstance(estimate, mne.SourceEstimate) and estimate.get_peak()[1] == pytest.approx(0, abs=0.01)


def test_real_visual_responses_are_posterior(data):
    noise = mne.read_cov(data / "sample_head" / "test-cov.fif.gz", verbose="error")
    for evoked in mne.read_evokeds(data / "sample_head" / "test-ave.fif.gz", proj=False, verbose="error")[2:]:
        assert rtesi.localize(evoked, noise_cov=noise, start_s=0.07, stop_s=0.2).position_mm[1] < -35


def test_refusals(model, raw):
    small = mne.Covariance(np.eye(3), list(model.electrodes[:3]), [], [], 100)
    for words, options in {
        "patch, dipole": {"method": "loreta"},
        "no samples": {"start_s": 20},
        "3 channels.* 64": {"noise_cov": small},
    }.items():
        with pytest.raises(InputError, match=words):
            rtesi.localize(raw, model=model, **options)
