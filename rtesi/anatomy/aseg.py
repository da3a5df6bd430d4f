"""Closed meshes of the deep structures, from FreeSurfer's segmentation."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtesi.anatomy.cortex import edge_lengths, triangle_normals, vertex_normals
from rtesi.anatomy.isosurface import isosurface
from rtesi.anatomy.mri import SEGMENTATIONS, read_volume
from rtesi.core.arrays import Bools, Floats, Ints
from rtesi.core.errors import InputError

# FreeSurfer's labels, the left ones first.
STRUCTURES = {
    "lh.hippocampus": 17,
    "lh.amygdala": 18,
    "lh.thalamus": 10,
    "rh.hippocampus": 53,
    "rh.amygdala": 54,
    "rh.thalamus": 49,
}
_GRID_MM = 3.0  # Gives each vertex about the area that it has on the cortex.
_BLUR_MM = 1.2
_LEAST_MM3 = 300.0  # A sclerotic hippocampus, or an infant's amygdala, is still twice this.


@dataclass(frozen=True, eq=False)
class Subcortex:
    """All the structures as one mesh in MRI coordinates, in the order of STRUCTURES."""

    positions_mm: Floats
    triangles: Ints
    structures: Ints  # Of each vertex.

    @property
    def normals(self) -> Floats:
        return vertex_normals(self.positions_mm, self.triangles).astype(np.float32)


def aseg_of(subject: Path) -> Path:
    paths = [subject / "mri" / name for name in SEGMENTATIONS]
    return next((path for path in paths if path.is_file()), paths[0])


def read_subcortex(path: Path) -> Subcortex:
    try:
        labels, _, to_mri = read_volume(path)
    except InputError as error:
        raise InputError(f"{error} Give a folder that recon-all has finished, or leave out --subcortex.") from error
    positions: list[Floats] = []
    triangles = []
    for name, label in STRUCTURES.items():
        inside = labels == label
        if (volume_mm3 := inside.sum() * abs(np.linalg.det(to_mri[:3, :3]))) < _LEAST_MM3:
            raise InputError(
                f"{path} has only {volume_mm3:.0f} mm³ of {name}. Mend the segmentation, or leave out --subcortex."
            )
        own_mm, faces = _mesh(inside, to_mri)
        triangles.append(faces + sum(map(len, positions)))
        positions.append(own_mm)
    structures = np.repeat(np.arange(len(positions)), [len(each) for each in positions])
    return Subcortex(np.concatenate(positions).astype(np.float32), np.concatenate(triangles), structures)


def _mesh(inside: Bools, to_mri: Floats) -> tuple[Floats, Ints]:
    """The outward-facing surface of the largest piece."""
    from scipy import ndimage

    voxel_mm = np.linalg.norm(to_mri[:3, :3], axis=0)
    (box,) = ndimage.find_objects(inside.astype(np.uint8))
    margin, step = int(np.ceil(2 * _GRID_MM / voxel_mm.min())), _GRID_MM / voxel_mm
    smooth = ndimage.gaussian_filter(np.pad(inside[box], margin).astype(float), _BLUR_MM / voxel_mm)
    coarse = ndimage.affine_transform(smooth, np.diag(step), output_shape=(smooth.shape / step).astype(int), order=1)
    pieces = ndimage.label(coarse > 0.5)[0]
    largest = ndimage.binary_fill_holes(pieces == 1 + np.bincount(pieces.ravel())[1:].argmax())
    levels = np.where(largest, coarse.clip(0.51), coarse.clip(max=0.49))
    corners, triangles = isosurface(levels, 0.5)
    positions_mm = (corners * step - margin + [axis.start for axis in box]) @ to_mri[:3, :3].T + to_mri[:3, 3]
    links = (edge_lengths(positions_mm, triangles) > 0).astype(float)
    for share in (0.5, -0.53) * 5:  # Taubin's smoothing, which evens out the triangles and does not shrink.
        positions_mm = positions_mm + share * (links @ positions_mm / links.sum(axis=1)[:, None] - positions_mm)
    is_outward = np.sum(triangle_normals(positions_mm, triangles) * positions_mm[triangles[:, 0]]) > 0
    return positions_mm, (triangles if is_outward else triangles[:, ::-1]).astype(np.int64)
