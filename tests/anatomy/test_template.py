import subprocess
import sys

import numpy as np
import pytest
from lapy import Solver, TriaMesh

from rtesi.anatomy.eigenmodes import surface_modes
from rtesi.anatomy.head import even_directions, sphere_triangles
from rtesi.anatomy.template import DATA_FOLDER
from rtesi.inverse.patches import patch_fields
from rtesi.outputs.stc import source_estimate, write_map
from rtesi.simulation.head import TrueHead, different_head
from rtesi.system.cache import cached_array
from tests.processes import until


def test_it_ships_in_fifteen_megabytes():
    assert sum(path.stat().st_size for path in DATA_FOLDER.iterdir()) < 15e6


def test_a_thousand_parcels_lie_inside_named_regions(model):
    cortex = model.cortex
    assert len(cortex.positions_mm) == 20484 and len(cortex.region_names) == 68
    assert 950 < len(cortex.parcel_regions) < 1050
    assert np.array_equal(cortex.parcels[cortex.parcel_centres], np.arange(len(cortex.parcel_regions)))
    left_temporal = cortex.positions_mm[cortex.regions == cortex.region_index("lh.middletemporal")].mean(axis=0)
    assert left_temporal[0] < -45 and left_temporal[2] < 0


def test_the_eigenvalues_are_in_metres(model):
    assert model.modes.shapes.shape == (20484, 500)
    np.testing.assert_allclose(model.modes.eigenvalues_per_m2[:, [1, 499]], [[230, 1e5]] * 2, rtol=0.02)


def test_the_shipped_modes_are_those_of_the_mesh(model):
    cortex, right = model.cortex, model.cortex.hemispheres[1]
    solver = Solver(TriaMesh(cortex.positions_mm[right].astype(float) / 1e3, cortex.hemisphere_triangles(right)))
    shapes, values = model.modes.shapes[right].astype(float), model.modes.eigenvalues_per_m2[1]
    masses = shapes.T @ (solver.mass @ shapes)
    scales = np.sqrt(np.outer(masses.diagonal(), masses.diagonal()))
    np.testing.assert_allclose(masses / scales, np.eye(500), atol=1e-4)
    np.testing.assert_allclose(shapes.T @ (solver.stiffness @ shapes) / scales, np.diag(values), atol=1e-4 * values[-1])


def test_slicing_the_spectrum_skips_and_repeats_no_mode():
    points = even_directions(1200)  # A sphere, whose groups of equal eigenvalues are the hardest case.
    triangles = sphere_triangles(points)
    values, modes = surface_modes(points, triangles, 150)
    np.testing.assert_allclose(values, Solver(TriaMesh(points, triangles)).eigs(150)[0], atol=1e-5)
    assert np.linalg.matrix_rank(modes, tol=0.1) == 150


def test_the_shipped_leadfield_matches_a_bem_solved_afresh(model):
    fresh = different_head(model.electrodes, skull_s_m=0.0066, moved_mm=0)
    ours, theirs = (head.patch_fields(model.cortex.parcel_centres[::20], 12.0) for head in (TrueHead.of(model), fresh))
    assert np.median([np.corrcoef(a, b)[0, 1] for a, b in zip(ours, theirs, strict=True)]) > 0.99
    assert 0.7 < np.linalg.norm(ours) / np.linalg.norm(theirs) < 1.3


def test_eigenmode_discs_match_geodesic_ones(model):
    centres = model.cortex.parcel_centres[::40]
    filtered, walked = (patch_fields(model, [18.0], centres)[0].T, TrueHead.of(model).patch_fields(centres, 20.0))
    assert np.median([np.corrcoef(a, b)[0, 1] for a, b in zip(filtered, walked, strict=True)]) > 0.97


BUILD = """
import sys, time
from rtesi.anatomy.archive import read_archive, write_archive
from rtesi.system.files import cached
def write(file):
    print("building", flush=True)
    file.write(b"")
    time.sleep(float(sys.argv[1]))
    write_archive(file, "thing", 1, {"value": 7})
print(cached("thing.npz", lambda path: read_archive(path, "thing", 1, ""), write)["value"])
"""


@pytest.mark.parametrize("mishap", ["killed", "damaged"])
def test_the_cache_survives_and_two_processes_build_once(tmp_path, monkeypatch, mishap):
    monkeypatch.setenv("RTESI_CACHE", str(tmp_path))
    if mishap == "killed":
        doomed = subprocess.Popen([sys.executable, "-c", BUILD, "60"])
        until(lambda: list(tmp_path.glob("*.partial")))
        doomed.kill()
        doomed.wait()
        assert not (tmp_path / "thing.npz").exists()
    else:
        (tmp_path / "thing.npz").write_bytes(b"PK\x03\x04 cut off")
    rivals = [subprocess.Popen([sys.executable, "-c", BUILD, "1"], stdout=subprocess.PIPE, text=True) for _ in range(2)]
    assert sorted(rival.communicate()[0].split() for rival in rivals) == [["7"], ["building", "7"]]
    assert not list(tmp_path.glob("*.partial"))


@pytest.mark.parametrize("where", [3, 20, 500, -1, None])
def test_a_cached_array_is_computed_again_if_damaged_or_stale_or_if_there_is_no_cache(tmp_path, monkeypatch, where):
    monkeypatch.setenv("RTESI_CACHE", str(tmp_path))
    calls, wanted = [], np.arange(300.0).reshape(3, 100).T

    def get(*inputs):
        return cached_array("thing", inputs, lambda: calls.append(inputs) or wanted)

    assert np.array_equal(get(1), wanted) and np.array_equal(get(1), wanted) and len(calls) == 1
    (path,) = tmp_path.glob("*.npy")
    content = bytearray(path.read_bytes()[: 200 if where is None else None])
    content[where or 150] ^= 0x55
    path.write_bytes(content)
    assert np.array_equal(get(1), wanted) and np.array_equal(get(2), wanted) and len(calls) == 3
    monkeypatch.setenv("RTESI_CACHE", str(path / "no folder"))
    assert np.array_equal(get(1), wanted)


def test_a_map_is_written_as_mne_writes_it(model, tmp_path):
    values = np.random.default_rng(0).random(20484)
    write_map(tmp_path / "ours", model.cortex, values)
    source_estimate(model.cortex, values[None]).save(tmp_path / "mnes", verbose="error")
    for side in ("lh", "rh"):
        assert (tmp_path / f"ours-{side}.stc").read_bytes() == (tmp_path / f"mnes-{side}.stc").read_bytes()
