import shutil

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rtesi
from rtesi import InputError
from rtesi.anatomy.archive import read_archive
from rtesi.anatomy.head import even_directions
from rtesi.anatomy.template import template
from rtesi.cleaning.meg import parse_meg_unit
from rtesi.config.profiles import load_settings
from rtesi.inputs.formats.mne_raw import MneRecording
from rtesi.inputs.matching import identify, set_up
from rtesi.inputs.noise_file import noise_for
from rtesi.inputs.recordings import open_recording
from rtesi.offline.finding import find_recordings
from rtesi.sensors.meg import MegArray
from rtesi.sensors.space import meg_space, sensor_space
from tests.pipeline.test_source_output import assert_modes_give_vertices
from tools.evaluations.meg import AVERAGES, MEG, SYSTEMS, agreement_of, placed_responses, vectorview

SSS = "sample_audvis_trunc_raw_sss.fif"


@pytest.mark.parametrize("system", SYSTEMS)
def test_the_lead_field_and_dspm_are_mnes(data, system):
    fields, size, maps = agreement_of(system, step=60, skull_vertices=162)
    assert fields > 0.9999 and size == pytest.approx(1, abs=1e-3) and maps > 0.999


def test_a_given_covariance_whitens_as_in_mne(data):
    model, noise = vectorview(), mne.read_cov(data / "sample_head" / "test-cov.fif.gz", verbose="error")
    info, gains = mne.io.read_info(AVERAGES, verbose="error"), model.meg.gains[:, None]
    theirs = mne.cov.compute_whitener(noise, info, picks="meg", verbose="error")[0] @ (model.leadfield[:, ::99] / gains)
    ours = model.sensors.whitener(noise_for(noise, model, "given")).T @ model.leadfield[:, ::99]
    assert np.linalg.norm(ours.T @ ours - theirs.T @ theirs) < 1e-3 * np.linalg.norm(theirs.T @ theirs)


def test_modes_give_the_vertices(data):
    assert_modes_give_vertices(vectorview())


def test_real_responses_are_opposite_the_stimulus(data):
    found = placed_responses()
    assert found["Right Auditory"].region in ("lh.superiortemporal", "lh.transversetemporal", "lh.supramarginal")
    assert (found["Left visual"].side, found["Left visual"].lobe) == ("right", "occipital")
    assert (found["Right visual"].side, found["Right visual"].lobe) == ("left", "occipital")


@pytest.mark.parametrize(
    ("name", "sensors", "rank"), [(SSS, 306, 69), ("test_ctf_comp_raw.fif", 274, 274), ("test.sqd", 157, 157)]
)
def test_each_system_is_read_at_its_true_rank_and_size(data, name, sensors, rank):
    settings = load_settings(overrides=MEG)
    recording = open_recording(data / "meg" / name, settings.input)
    channels, _ = identify(recording.source, settings)
    space, values = sensor_space(channels), recording.read(0, 1).samples[:, channels.columns] * channels.meg.gains
    values -= values.mean(axis=0)
    assert (len(channels.names), space.rank) == (sensors, rank)
    assert np.linalg.norm(values @ space.to_electrodes - values) < 0.02 * np.linalg.norm(values)
    assert 2e-6 < np.median(values.std(axis=0)) < 50e-6


def test_a_file_with_both_is_eeg_and_kit_parts_are_not_recordings(data, tmp_path):
    settings = load_settings()
    assert identify(open_recording(data / "meg" / SSS, settings.input).source, settings)[0].meg is None
    found = find_recordings([data / "meg"], tmp_path, settings)
    assert [path.name for path in found.recordings] == [SSS, "test.sqd", "test_ctf_comp_raw.fif"] and not found.skipped


def test_what_cannot_be_placed_is_refused_with_the_remedy(data, model, tmp_path):
    with pytest.raises(InputError, match=r"no head position.*NAME_mrk\.sqd"):
        rtesi.localize(shutil.copy(data / "meg" / "test.sqd", tmp_path))
    unplaced = mne.io.RawArray(np.ones((20, 500)), mne.create_info(20, 500, "mag"), verbose="error")
    with pytest.raises(InputError, match="no sensor positions"):
        rtesi.localize(unplaced)
    ctf = mne.io.read_raw(data / "meg" / "test_ctf_comp_raw.fif", verbose="error")
    with pytest.raises(InputError, match="model is for EEG"):
        rtesi.localize(ctf, model=model)
    ctf.info["dev_head_t"]["trans"][2, 3] -= 0.08
    with pytest.raises(InputError, match="inside the skull"):
        rtesi.localize(ctf)


def test_opms_on_the_scalp_need_no_head_position():
    standard = template()
    to_head = mne.transforms.get_ras_to_neuromag_trans(*standard.fiducials_mm[[1, 0, 2]] / 1e3)
    centre_mm, directions = standard.cortex.positions_mm.mean(axis=0), even_directions(100)[:60]
    places_mm = centre_mm + directions * (standard.head.scalp.ray_lengths_mm(centre_mm, directions)[:, None] + 7)
    info = mne.create_info(60, 500, "mag")
    info["dev_head_t"] = mne.transforms.Transform("meg", "head")
    for channel, place_mm, outward in zip(info["chs"], places_mm, directions @ to_head[:3, :3].T, strict=True):
        axes = np.linalg.svd(outward[None])[2][1:]
        channel["loc"] = np.r_[mne.transforms.apply_trans(to_head, place_mm / 1e3), axes.ravel(), outward]
        channel["coil_type"] = mne.io.constants.FIFF.FIFFV_COIL_QUSPIN_ZFOPM_MAG2
    # The truth is MNE's, in a sphere.
    true_mm = standard.cortex.positions_mm[standard.cortex.regions == standard.cortex.region_index("rh.postcentral")]
    at_m = mne.transforms.apply_trans(to_head, true_mm.mean(axis=0) / 1e3)
    with mne.use_log_level("error"):
        sphere = mne.make_sphere_model(mne.transforms.apply_trans(to_head, centre_mm / 1e3), None)
        dipole = mne.Dipole([0], [at_m], [2e-8], [[0, 1, 0]], [100])
        field = mne.make_forward_dipole(dipole, sphere, info)[0]["sol"]["data"] * 2e-8
    found = rtesi.localize(mne.EvokedArray(field * np.hanning(20), info))
    assert np.linalg.norm(found.position_mm - true_mm.mean(axis=0)) < 15


def test_a_saved_model_has_the_new_version_and_notices_a_moved_head(data, model, tmp_path):
    for name, each in (("meg", vectorview()), ("eeg", model)):
        rtesi.save_model(each, tmp_path / name)
    assert [read_archive(tmp_path / name, "subject model", 2, "")["version"] for name in ("meg", "eeg")] == [2, 1]
    loaded = rtesi.load_model(tmp_path / "meg")
    assert (loaded.id, loaded.sensors.rank) == (vectorview().id, 303)  # Less the three projectors.
    raw = mne.io.read_raw(data / "meg" / SSS, verbose="error")
    raw.info["dev_head_t"]["trans"][0, 3] += 0.01
    setup = set_up(MneRecording(raw, "moved").source, load_settings(), loaded)
    assert setup.model.sensors.rank == 69 and "10 mm from where the model has it" in setup.channels.warnings[0]
    assert identify(MneRecording(raw, "").source, load_settings(overrides=MEG))[0].names == loaded.electrodes


@given(st.integers(0, 2**31), st.integers(0, 3), st.integers(0, 4), st.booleans())
def test_projectors_hold_with_bad_sensors_whether_or_not_they_were_applied(seed, count, bad, has_sss):
    random, size = np.random.default_rng(seed), 24
    span = random.normal(size=(size, 12 * has_sss))
    patterns = np.linalg.qr(span @ random.normal(size=(12, count)) if has_sss else random.normal(size=(size, count)))[0]
    array = MegArray(np.zeros(size, bool), np.zeros(size, int), np.zeros((size, 12)), np.eye(4), 0, span, patterns)
    space, field = meg_space(array, np.arange(size) >= bad), random.normal(size=size)
    assert space.rank == (12 if has_sss else size - bad) - count
    assert np.allclose(space.project(field - patterns @ (patterns.T @ field)), space.project(field))


@pytest.mark.parametrize(
    ("text", "field", "gradient"),
    [("T", 1, 1), ("fT", 1e-15, 1e-13), ("fT/cm", 1e-15, 1e-13), ("picoteslas", 1e-12, 1e-12)],
)
def test_units(text, field, gradient):
    assert parse_meg_unit("uV", False) is None
    assert [parse_meg_unit(text, is_planar) for is_planar in (False, True)] == pytest.approx(
        [field, gradient], abs=0, rel=1e-9
    )
