from dataclasses import replace

import mne
import nibabel
import numpy as np
import pytest
from nibabel.freesurfer import write_geometry

import rtesi
from rtesi import InputError
from rtesi.anatomy.coregistration import apply_transform, snap_to_scalp
from rtesi.anatomy.freesurfer import read_surface
from rtesi.anatomy.mri import read_mri
from rtesi.anatomy.positions import read_positions
from rtesi.anatomy.template import template
from rtesi.drawing.maps import focus_map
from rtesi.drawing.slices import describe_anatomy, draw_slices
from rtesi.outputs.map_files import write_gifti
from rtesi.simulation.head import TrueHead, _conductor, cap
from rtesi.simulation.sources import region_centre
from tests import processes as cli
from tests.recordings import NAMES, Amplifier, alpha_uv, quiet_uv, run, write_edf
from tools.evaluations.own_head import SUBJECT, label_at, label_of, nifti_of_spike


@pytest.fixture(scope="module")
def forward_file(tmp_path_factory):
    """MNE's own forward solution on the template's surfaces."""
    folder, fsaverage = tmp_path_factory.mktemp("subjects"), template()
    (folder / "head" / "surf").mkdir(parents=True)
    for side, half in zip(("lh", "rh"), fsaverage.cortex.hemispheres, strict=True):
        for name, points in (("white", fsaverage.cortex.positions_mm), ("sphere", 100 * fsaverage.cortex.sphere)):
            write_geometry(
                folder / "head" / "surf" / f"{side}.{name}", points[half], fsaverage.cortex.hemisphere_triangles(half)
            )
    with mne.use_log_level("error"):
        info = mne.create_info(list(NAMES), 250, "eeg")
        info.set_montage(
            mne.channels.make_dig_montage(
                dict(zip(NAMES, fsaverage.positions_mm(NAMES) / 1e3, strict=True)), coord_frame="head"
            )
        )
        sources = mne.setup_source_space("head", "ico3", subjects_dir=folder, add_dist=False)
        mne.make_forward_solution(info, None, sources, _conductor(0.0066).bem, mindist=3).save(folder / "head-fwd.fif")
    return folder / "head-fwd.fif"


def test_a_forward_solution_comes_in_and_our_bem_agrees_with_it(forward_file):
    model = rtesi.prepare(forward=forward_file)
    cortex = model.cortex
    ours = _conductor(0.0066).leadfield(model.electrodes_mm, cortex.positions_mm, cortex.normals)[:, cortex.is_cortex]
    assert np.linalg.norm(ours - model.leadfield[:, cortex.is_cortex]) < 0.03 * np.linalg.norm(ours)
    peak = run(alpha_uv(14), model=model)[0].band_peaks["alpha"]
    assert (peak.side, peak.lobe) == ("left", "occipital")


def test_a_forward_object_is_as_good_as_its_file(forward_file):
    given = rtesi.prepare(forward=mne.read_forward_solution(forward_file, verbose="error"))
    assert given.id == rtesi.prepare(forward=forward_file).id


def test_a_forward_solution_for_other_channels_names_both_sizes(forward_file):
    with pytest.raises(InputError, match=r"19 EEG channels and the recording 64"):
        rtesi.prepare(forward=forward_file, montage="biosemi64")


def test_an_atlas_and_its_connectome(data):
    connectome = data / "connectomes" / "strucMatrix_ctx_schaefer_400.csv"
    model = rtesi.prepare(montage="biosemi32", annot=data / "atlases" / "lh.schaefer400.annot", connectome=connectome)
    cortex = model.cortex
    assert len(cortex.region_names) == 400 == len(model.connectome.weights)
    assert cortex.region_lobes[cortex.region_index("rh.7Networks_RH_Vis_20")] == "occipital"
    summary, _ = run(alpha_uv(6, model.electrodes), model.electrodes, model=model, settings={"inverse.method": "cem"})
    assert "Vis" in summary.band_peaks["alpha"].region and not any(
        "assumed from distances" in w for w in summary.warnings
    )
    with pytest.raises(InputError, match=r"400 by 400.* 68 regions"):
        rtesi.prepare(montage="biosemi32", connectome=connectome)


def test_a_transform_puts_digitised_electrodes_on_their_own_scalp(data):
    folder = data / "sample_head"
    positions, scalp = (read_positions(str(folder / "test-ave.fif.gz")), read_surface(folder / "outer_skin.surf"))
    placed = apply_transform(positions, folder / "sample_audvis_trunc-trans.fif")
    assert np.median(np.linalg.norm(snap_to_scalp(positions.names, placed, scalp) - placed, axis=1)) < 6
    with pytest.raises(InputError, match="far from the scalp"):
        snap_to_scalp(positions.names, positions.points_mm, scalp)


@pytest.fixture(scope="module")
def own_file(data, tmp_path_factory):
    path = tmp_path_factory.mktemp("own") / "own.rtesi"
    like = write_edf(path.with_name("like.edf"), quiet_uv(1, cap(64)), cap(64))
    made = cli.rtesi("prepare", "--like", like, "--subject", data / "subjects" / "sample_ecog", "-o", path)
    assert made.returncode == 0, made.stderr
    return path


def test_a_real_subject_goes_through_prepare_and_run(own_file, tmp_path):
    assert own_file.with_name("own.rtesi.png").stat().st_size > 20_000
    model = rtesi.load_model(own_file).pick(NAMES)
    assert model.cortex.region_names == template().cortex.region_names and model.cortex.subject == "sample_ecog"
    field = TrueHead.of(model).patch_fields(region_centre(model.cortex, "lh.lateraloccipital"), 20.0)
    rhythm = np.sin(2 * np.pi * 10 * np.arange(2500) / 250)
    amplifier = Amplifier("own", quiet_uv(10) + 50 * np.outer(rhythm, field / np.abs(field).max())).start()
    done = cli.rtesi(
        "run",
        "--headless",
        "--mqtt=off",
        "--stream=own",
        "--bed=own",
        "--duration=2",
        "--model",
        own_file,
        "--out",
        tmp_path / "out",
    )
    amplifier.close()
    assert done.returncode == 0, done.stderr
    peak = rtesi.read_summary(tmp_path / "out").band_peaks["alpha"]
    assert (peak.side, peak.lobe) == ("left", "occipital")
    assert mne.read_source_estimate(tmp_path / "out" / "alpha").vertices[0].max() > 100_000


def resliced_subject(folder, axes):
    """The same head in the same place in the scanner, stored in another order. Its T1 shows the left brighter."""
    (folder / "mri").mkdir()
    (folder / "surf").symlink_to(SUBJECT / "surf")
    image = nibabel.load(SUBJECT / "mri" / "aparc+aseg.mgz").slicer[30:230, 50:210, 20:240]
    turn = nibabel.orientations.ornt_transform(*map(nibabel.orientations.axcodes2ornt, ("LIA", axes)))
    image = image.as_reoriented(turn)
    labels = np.asarray(image.dataobj)
    nibabel.MGHImage(np.uint8(60 * (labels > 0) + 100 * (labels == 2)), image.affine).to_filename(folder / "mri/T1.mgz")
    return folder


@pytest.mark.parametrize("axes", ["as it came", "RAS", "LPS", "PIR"])
def test_a_niftis_peak_lies_in_the_sources_structure(own_file, tmp_path, axes):
    model, folder = rtesi.load_model(own_file), SUBJECT
    if axes != "as it came":
        model = replace(model, mri=read_mri(folder := resliced_subject(tmp_path, axes), model.cortex))
    scan = nibabel.load(folder / "mri" / "T1.mgz")
    region = {"RAS": "superiorfrontal", "LPS": "lateraloccipital", "PIR": "supramarginal"}.get(axes, "middletemporal")
    for name in (f"lh.{region}", f"rh.{region}"):
        image = nifti_of_spike(model, name, tmp_path / "map.nii")
        assert label_at(image) == label_of(name)
        assert image.shape == scan.shape
        np.testing.assert_allclose(image.get_qform(), scan.affine, atol=1e-3)


@pytest.mark.parametrize("axes", ["LIA", "RAS"])
def test_the_left_of_the_mri_and_of_the_map_is_on_the_right_of_a_slice(own_file, tmp_path, axes):
    model = rtesi.load_model(own_file)
    model = replace(model, mri=read_mri(resliced_subject(tmp_path, axes), model.cortex))
    cortex, vertex = model.cortex, region_centre(model.cortex, "lh.supramarginal")
    shown = focus_map(1.0 * (cortex.regions == cortex.regions[vertex]), 10, "")
    pixels = draw_slices(model, shown, cortex.positions_mm[vertex], side_px=200).astype(int)
    assert describe_anatomy(model) == "Own MRI (T1.mgz)"
    for plane in (pixels[30:170, :200], pixels[30:170, 200:400]):
        assert np.argwhere(plane.min(axis=2) > 200)[:, 1].mean() > 115
        assert np.argwhere(plane[..., 0] > plane[..., 2] + 40)[:, 1].min() > 115


def test_the_gifti_lies_on_the_segmentation_too(own_file, tmp_path):
    model, segmentation = rtesi.load_model(own_file), nibabel.load(SUBJECT / "mri" / "aparc+aseg.mgz")
    vertex = region_centre(model.cortex, "rh.precuneus")
    write_gifti(tmp_path / "map", model, 1.0 * (model.cortex.regions == model.cortex.regions[vertex]), vertex)
    surface, values = (nibabel.load(tmp_path / f"map.R.{kind}.gii") for kind in ("surf", "func"))
    lit_mm = surface.agg_data("pointset")[values.agg_data() > 0]
    voxels = nibabel.affines.apply_affine(np.linalg.inv(segmentation.affine), lit_mm).round().astype(int)
    assert values.meta["AnatomicalStructurePrimary"] == "CortexRight"
    assert np.isin(np.asarray(segmentation.dataobj)[tuple(voxels.T)], [41, label_of("rh.precuneus")]).mean() > 0.85
    assert not nibabel.load(tmp_path / "map.L.func.gii").agg_data().any()


def test_a_model_with_no_mri_says_so_and_writes_no_nifti(own_file, tmp_path):
    model = replace(rtesi.load_model(own_file), mri=None)
    assert "holds no MRI" in describe_anatomy(model)
    with pytest.raises(InputError, match="rtesi prepare --subject"):
        nifti_of_spike(model, "lh.precentral", tmp_path / "map.nii")


def test_an_mri_that_cannot_be_used_is_named(data, tmp_path):
    cortex, path = template().cortex, tmp_path / "mri" / "T1.mgz"
    with pytest.raises(InputError, match=r"no .*T1.mgz"):
        read_mri(tmp_path, cortex)
    path.parent.mkdir()
    path.write_bytes(b"no volume")
    with pytest.raises(InputError, match=r"Cannot read .*T1.mgz"):
        read_mri(tmp_path, cortex)
    for affine, cause in ((np.eye(4), "orientation"), (nibabel.load(SUBJECT / "mri/T1.mgz").affine, "not lie within")):
        nibabel.MGHImage(np.ones((9, 9, 9), np.uint8), affine).to_filename(path)
        with pytest.raises(InputError, match=cause):
            read_mri(tmp_path, cortex)
