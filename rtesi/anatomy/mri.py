"""A subject's MRI, and how its voxels, the scanner's coordinates and the model's lie to one another."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtesi.anatomy.cortex import Cortex
from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError

SEGMENTATIONS = ("aseg.mgz", "aparc+aseg.mgz")
_SCANS = ("T1.mgz", "orig.mgz", "brain.mgz")
_MARGIN_MM = 20.0  # Kept around the cortex. The rest would only show more of the face.
# FreeSurfer's labels, for shading a segmentation as a T1 would show it.
_WHITE_MATTER = (2, 7, 16, 41, 46, 77, 251, 252, 253, 254, 255)
_FLUID = (0, 4, 5, 14, 15, 24, 43, 44)


@dataclass(frozen=True, eq=False)
class Mri:
    """The affines are (4, 4). The model's coordinates are FreeSurfer's surface RAS, in mm."""

    voxels: NDArray[np.uint8]  # Only those around the brain.
    voxels_to_model: Floats
    picture: str  # The file that they are from; empty if all were blank.
    shape: tuple[int, ...]  # Of the whole scan, on whose grid maps are written.
    grid_to_scanner: Floats
    model_to_scanner: Floats


def moved(points: NDArray[Any], affine: Floats) -> Floats:
    return points @ affine[:3, :3].T + affine[:3, 3]


def read_volume(path: Path) -> tuple[NDArray[Any], Floats, Floats]:
    """A volume in a subject's mri/: its voxels, and the affines from them to the scanner and to the model."""
    import nibabel

    try:
        image = nibabel.MGHImage.from_filename(path)
        voxels = np.asarray(image.dataobj).reshape(image.shape[:3])
        own = image.header
        # Surface RAS is defined by the grid that the surfaces were made on, which a resliced volume no longer has.
        made_on = _grid_of_surfaces(path.parents[1] / "surf" / "lh.white")
        if made_on is None and nibabel.aff2axcodes(image.affine) != tuple("LIA"):
            raise ValueError("it is not in FreeSurfer's orientation, and lh.white does not say where it lies")
        if made_on is None or _grid(made_on) == _grid(own):
            return voxels, image.affine, own.get_vox2ras_tkr().astype(float)
        return voxels, image.affine, made_on.get_vox2ras_tkr() @ np.linalg.inv(made_on.get_affine()) @ image.affine
    except Exception as error:  # nibabel raises all kinds on a malformed file.
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}.") from error


def _grid(header: Any) -> tuple[Any, ...]:
    from nibabel import aff2axcodes

    return *header.get_data_shape()[:3], *header["delta"].round(3), aff2axcodes(header.get_affine())


def _grid_of_surfaces(path: Path) -> Any:
    """As an MGH header, or None if the surface does not record it."""
    from nibabel.freesurfer.io import read_geometry
    from nibabel.freesurfer.mghformat import MGHHeader

    with warnings.catch_warnings(action="ignore"):
        stated = read_geometry(path, read_metadata=True)[2] if path.is_file() else {}
    if not stated.get("valid", "").startswith("1"):
        return None
    header = MGHHeader()
    header.set_data_shape(stated["volume"])
    header["delta"], header["Pxyz_c"] = stated["voxelsize"], stated["cras"]
    header["Mdc"] = [stated[axis] for axis in ("xras", "yras", "zras")]
    return header


def read_mri(subject: Path, cortex: Cortex) -> Mri:
    """The grid is the first scan's. The picture is of the first that is not blank, or else of the segmentation."""
    paths = [path for name in (*_SCANS, *SEGMENTATIONS) if (path := subject / "mri" / name).is_file()]
    if not paths:
        raise InputError(f"There is no {subject / 'mri' / _SCANS[0]}.")
    grid = None
    for path in paths:
        voxels, to_scanner, to_model = read_volume(path)
        grid = grid or (voxels.shape, to_scanner, to_scanner @ np.linalg.inv(to_model))
        indices = moved(cortex.positions_mm, np.linalg.inv(to_model))
        if np.mean(((indices < -1) | (indices > voxels.shape)).any(axis=1)) > 0.02:
            raise InputError(f"The cortex does not lie within {path}.")
        margin = _MARGIN_MM / np.linalg.norm(to_model[:3, :3], axis=0)
        first, stop = (indices.min(axis=0) - margin).clip(0).astype(int), (indices.max(axis=0) + margin).astype(int)
        kept = np.nan_to_num(voxels[tuple(map(slice, first, stop))], posinf=0)
        to_model[:3, 3] = moved(first, to_model)
        if kept.max() > 0:
            return Mri(_shades(kept, path.name in SEGMENTATIONS), to_model, path.name, *grid)
    assert grid is not None
    return Mri(np.zeros((1, 1, 1), np.uint8), np.eye(4), "", *grid)


def _shades(voxels: NDArray[Any], is_segmentation: bool) -> NDArray[np.uint8]:
    if is_segmentation:
        return np.select([np.isin(voxels, _FLUID), np.isin(voxels, _WHITE_MATTER)], [0, 190], 115).astype(np.uint8)
    return (voxels * (235 / np.percentile(voxels[voxels > 0], 99))).clip(0, 255).astype(np.uint8)
