from typing import get_args

import nibabel
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rtesi
from rtesi.anatomy.archive import read_archive
from rtesi.anatomy.aseg import STRUCTURES, aseg_of, read_subcortex
from rtesi.anatomy.cortex import triangle_normals
from rtesi.anatomy.isosurface import isosurface
from rtesi.anatomy.template import template, template_subcortex
from rtesi.inverse.linear import Inverter
from rtesi.inverse.methods import InverseParameters, LinearMethod
from rtesi.messages.cautions import DEEP_CAUTION
from rtesi.outputs.stc import source_estimate
from tests.recordings import NAMES, run, seizure_uv
from tools.evaluations.deep import confusion, deep_template, median_nerve
from tools.evaluations.known_sources import QUICK


@pytest.fixture(scope="module")
def deep():
    return deep_template(NAMES)


@pytest.mark.parametrize("own", [False, True])
def test_each_mesh_encloses_its_label(data, own):
    path = aseg_of(data / "subjects" / "sample_ecog") if own else data / "subcortex" / "fsaverage_aseg.mgz"
    mesh, image = read_subcortex(path) if own else template_subcortex(), nibabel.MGHImage.from_filename(path)
    labels = np.asarray(image.dataobj)
    voxels = np.argwhere(labels >= min(STRUCTURES.values()))
    for structure, label in enumerate(STRUCTURES.values()):
        voxels_mm = nibabel.affines.apply_affine(image.header.get_vox2ras_tkr(), voxels[labels[*voxels.T] == label])
        triangles = mesh.triangles[mesh.structures[mesh.triangles[:, 0]] == structure]
        normals = triangle_normals(mesh.positions_mm.astype(float), triangles)
        assert np.abs(normals.sum(axis=0)).max() < 1e-3  # It is closed.
        assert 0.7 < np.sum(normals * mesh.positions_mm[triangles[:, 0]]) / 3 / len(voxels_mm) < 1.05
        assert np.linalg.norm(mesh.positions_mm[mesh.structures == structure].mean(0) - voxels_mm.mean(0)) < 4


@given(st.integers(0, 999))
def test_any_isosurface_is_closed_faces_one_way_and_lies_on_its_level(seed):
    from scipy.ndimage import map_coordinates

    levels = np.pad(np.random.default_rng(seed).random((4, 3, 5)), 1)
    vertices, triangles = isosurface(levels, 0.5)
    edges = np.stack([triangles, np.roll(triangles, 1, axis=1)], axis=2).reshape(-1, 2).tolist()
    assert sorted(edges) == sorted(edge[::-1] for edge in edges)
    np.testing.assert_allclose(map_coordinates(levels, vertices.T, order=1), 0.5)


def test_the_cortex_is_unchanged_and_the_file_has_the_new_version(deep, tmp_path):
    cortex, standard = deep.cortex, template().cortex
    assert cortex.region_names == (*standard.region_names, *STRUCTURES)
    assert np.array_equal(cortex.parcels[~cortex.is_deep], standard.parcels)
    assert {cortex.place(vertex).region[0] + cortex.place(vertex).side[0] for vertex in cortex.parcel_centres} == {
        "ll",
        "rr",
    }
    assert source_estimate(cortex, np.ones((1, len(cortex.parcels)))).data.shape == (20_484, 1)
    rtesi.save_model(deep, tmp_path / "deep")
    assert read_archive(tmp_path / "deep", "subject model", 2, "")["version"] == 2
    assert rtesi.load_model(tmp_path / "deep").id == deep.id


@pytest.mark.parametrize("method", get_args(LinearMethod))
def test_every_method_gives_each_structure_a_signal(deep, method):
    kernel = Inverter(deep).build(InverseParameters(method=method), deep.sensors.whitener()).regions.kernel
    sizes = np.linalg.norm(kernel, axis=0)
    assert len(sizes) == 74 and (sizes[68:] > 0.01 * np.median(sizes)).all() and np.isfinite(sizes).all()


def test_a_lateral_seizure_stays_on_the_cortex_and_carries_the_caution(deep):
    summary, _ = run(seizure_uv(36), model=deep, frames=True)
    origin = summary.seizures[0].origin
    assert (origin.side, origin.lobe) == ("right", "temporal") and origin.lobe_probability["subcortical"] < 0.5
    assert DEEP_CAUTION in origin.warnings and DEEP_CAUTION in summary.warnings


def test_the_median_nerve_is_deep_and_then_in_the_hand_area(data):
    early, late = median_nerve(((13, 14.5), (28, 33)))
    assert np.linalg.norm(template().head.scalp.positions_mm - early.position_mm, axis=1).min() > 50
    assert late.region in ("lh.precentral", "lh.postcentral") and DEEP_CAUTION in late.warnings


def test_hippocampal_and_lateral_sources_are_seldom_taken_for_each_other(data):
    hippocampal, lateral, _ = ([int(cell[:-1]) for cell in row[2:]] for row in confusion(QUICK, (19,), 20))
    assert hippocampal[0] >= 50 and lateral[1] >= 50 and hippocampal[1] <= 15 and lateral[0] <= 15


def test_a_subject_with_no_segmentation_is_refused(tmp_path):
    with pytest.raises(rtesi.InputError, match=r"aseg\.mgz.*leave out --subcortex"):
        rtesi.prepare(montage="biosemi32", subject=tmp_path, subcortex=True)
