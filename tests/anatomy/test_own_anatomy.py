import mne
import numpy as np
import pytest
from nibabel.freesurfer import write_geometry

import rtesi
from rtesi import InputError
from rtesi.anatomy.coregistration import apply_transform, snap_to_scalp
from rtesi.anatomy.freesurfer import read_surface
from rtesi.anatomy.positions import read_positions
from rtesi.anatomy.template import template
from rtesi.simulation.head import TrueHead, _conductor
from rtesi.simulation.sources import region_centre
from tests import processes as cli
from tests.recordings import NAMES, Amplifier, alpha_uv, quiet_uv, run, write_edf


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


def test_a_real_subject_goes_through_prepare_and_run(data, tmp_path):
    like, path = write_edf(tmp_path / "like.edf", quiet_uv(1)), tmp_path / "own.rtesi"
    made = cli.rtesi("prepare", "--like", like, "--subject", data / "subjects" / "sample_ecog", "-o", path)
    assert made.returncode == 0, made.stderr
    assert (tmp_path / "own.rtesi.png").stat().st_size > 20_000
    model = rtesi.load_model(path)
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
        path,
        "--out",
        tmp_path / "out",
    )
    amplifier.close()
    assert done.returncode == 0, done.stderr
    peak = rtesi.read_summary(tmp_path / "out").band_peaks["alpha"]
    assert (peak.side, peak.lobe) == ("left", "occipital")
    assert mne.read_source_estimate(tmp_path / "out" / "alpha").vertices[0].max() > 100_000
