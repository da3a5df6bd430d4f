"""A patient's own cortex and head, from a FreeSurfer subject."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from rtesi.anatomy.atlas import SIDES, with_annotation, with_regions
from rtesi.anatomy.cortex import Cortex, triangle_normals
from rtesi.anatomy.head import Head, Surface, even_directions, sphere_triangles
from rtesi.anatomy.template import template
from rtesi.core.arrays import Floats, Ints
from rtesi.core.errors import InputError

_BEM_VERTICES = 1500  # Of each shell. The solution's cost grows with the cube of this.
_LEAST_GAP_MM = 2.0


@dataclass(frozen=True, eq=False)
class Subject:
    cortex: Cortex
    head: Head

    def from_template(self, points_mm: Floats) -> Floats:
        """Where points of the template's head fall in this one, by the affine map between the two cortices."""
        standard_mm = template().cortex.positions_mm
        affine = np.linalg.lstsq(np.column_stack([standard_mm, np.ones(len(standard_mm))]), self.cortex.positions_mm)[0]
        return points_mm @ affine[:3] + affine[3]

    @property
    def dipoles_mm(self) -> Floats:
        """The vertices, kept clear of the inner skull, near which a BEM is not accurate."""
        skull_mm = self.head.inner_skull.positions_mm
        centre_mm = skull_mm.mean(axis=0)
        offsets_mm, radii_mm = (self.cortex.positions_mm - centre_mm, np.linalg.norm(skull_mm - centre_mm, axis=1))
        lengths_mm = np.linalg.norm(offsets_mm, axis=1)
        around = KDTree((skull_mm - centre_mm) / radii_mm[:, None]).query(offsets_mm / lengths_mm[:, None], k=3)[1]
        room_mm = radii_mm[around].mean(axis=1)
        if (outside := np.mean(lengths_mm > room_mm)) > 0.02:
            raise InputError(
                f"{outside:.0%} of the cortex lies outside the inner skull. Check that the BEM surfaces are this "
                "subject's."
            )
        return centre_mm + offsets_mm * np.minimum(1, (room_mm - _LEAST_GAP_MM) / lengths_mm)[:, None]


def read_surface(path: Path) -> Surface:
    from nibabel.freesurfer.io import read_geometry

    try:
        return Surface(*read_geometry(path))
    except Exception as error:  # nibabel raises all kinds on a malformed file.
        remedy = (
            "Make it with `mne watershed_bem`."
            if path.parent.name == "bem"
            else "Give a folder that recon-all has finished."
        )
        raise InputError(
            f"Cannot read the surface {path}: {getattr(error, 'strerror', None) or error}. {remedy}"
        ) from error


def registered_sphere(folder: Path, side: str) -> Floats:
    sphere = read_surface(folder / "surf" / f"{side}.sphere.reg").positions_mm
    return sphere / np.linalg.norm(sphere, axis=1, keepdims=True)


def read_subject(folder: Path) -> Subject:
    return Subject(_read_cortex(folder), _read_head(folder))


def _read_cortex(folder: Path) -> Cortex:
    """Sampled at the template's vertices through FreeSurfer's registration, so it has the template's mesh and names."""
    standard = template().cortex
    numbers, positions, normals = [], [], []
    for side, half in zip(SIDES, standard.hemispheres, strict=True):
        white, sphere = read_surface(folder / "surf" / f"{side}.white"), registered_sphere(folder, side)
        if len(sphere) != len(white.positions_mm) or len(sphere) < half.stop - half.start:
            raise InputError(
                f"{side}.white has {len(white.positions_mm)} vertices and {side}.sphere.reg {len(sphere)}. Give a "
                "subject's full surfaces."
            )
        numbers.append(_distinct(KDTree(sphere).query(standard.sphere[half], k=12)[1]))
        positions.append(white.positions_mm[numbers[-1]])
        # Each dipole points along the mean normal of all the cortex that it stands for.
        owners = KDTree(sphere[numbers[-1]]).query(sphere)[1]
        summed = np.zeros((len(numbers[-1]), 3))
        np.add.at(summed, owners[white.triangles], triangle_normals(white.positions_mm, white.triangles)[:, None])
        normals.append(summed / np.linalg.norm(summed, axis=1, keepdims=True).clip(1e-12))
    cortex = replace(
        standard,
        subject=folder.resolve().name,
        positions_mm=np.concatenate(positions).astype(np.float32),
        normals=np.concatenate(normals).astype(np.float32),
        vertex_numbers=np.concatenate(numbers),
    )
    own = folder / "label" / "lh.aparc.annot"
    return (
        with_annotation(cortex, own)
        if own.exists()
        else with_regions(cortex, standard.regions, list(standard.region_names))
    )


def _distinct(candidates: Ints) -> Ints:
    """Each row's first candidate that no earlier row took."""
    taken: dict[int, None] = {}
    for row in candidates.tolist():
        taken[next(vertex for vertex in row if vertex not in taken)] = None
    return np.array(list(taken))


def _read_head(folder: Path) -> Head:
    shells = [read_surface(folder / "bem" / f"{name}.surf") for name in ("inner_skull", "outer_skull", "outer_skin")]
    centre_mm, directions = shells[0].positions_mm.mean(axis=0), even_directions(_BEM_VERTICES)
    radii_mm = [shell.ray_lengths_mm(centre_mm, directions) for shell in shells]
    for outer in (1, 2):
        if np.mean(radii_mm[outer] < radii_mm[outer - 1]) > 0.1:
            raise InputError(f"The BEM surfaces in {folder / 'bem'} cross each other. Make them again, or mend them.")
        radii_mm[outer] = np.maximum(radii_mm[outer], radii_mm[outer - 1] + _LEAST_GAP_MM)
    return Head(*(Surface(centre_mm + directions * radii[:, None], sphere_triangles(directions)) for radii in radii_mm))
