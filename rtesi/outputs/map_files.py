"""A map of the cortex as NIfTI and as GIFTI, for viewers and navigation systems."""

import gzip
from pathlib import Path

import numpy as np

from rtesi.anatomy.cortex import Cortex
from rtesi.anatomy.model import SubjectModel
from rtesi.anatomy.mri import moved
from rtesi.anatomy.ribbon import REACH_MM, grey_matter_mm, vertices_at
from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError
from rtesi.system.files import replacing

# fsaverage's own grid, whose scanner coordinates are the model's, and MNI305.
_TEMPLATE_GRID = (256, 256, 256), np.array([[-1.0, 0, 0, 128], [0, 0, 1, -128], [0, -1, 0, 128], [0, 0, 0, 1]])
_LEAST_LEVEL = 1e-3
_FALL_PER_MM = 1e-4  # A parcel has one value. This is too little to see, and gives a map a single peak.


def check_nifti(path: Path, model: SubjectModel | None) -> None:
    if not path.name.endswith((".nii", ".nii.gz")):
        raise InputError(f"Cannot write {path} as NIfTI. Give a name that ends in .nii.gz or .nii.")
    if model is not None and model.mri is None and not model.cortex.is_template:
        raise InputError(
            "No NIfTI can be written: the model holds no MRI, so the scanner's coordinates are unknown. Make it "
            "again with `rtesi prepare --subject`, from a folder that has mri/T1.mgz."
        )


def _space_of(model: SubjectModel) -> str:
    if model.mri is not None:
        return "the scanner RAS of the subject's MRI"
    return "the template's space (MNI305), not the patient's" if model.cortex.is_template else "FreeSurfer surface RAS"


def describe_space(model: SubjectModel, vertex: int) -> str:
    position_mm = model.cortex.positions_mm[vertex].astype(float)
    position_mm = moved(position_mm, model.mri.model_to_scanner) if model.mri else position_mm
    return f"The files are in {_space_of(model)}, with the place at {position_mm.round(1).tolist()} mm."


def _levels(cortex: Cortex, strengths: Floats, vertex: int) -> Floats:
    """Against the stated place, and capped there, so that a file's peak is the place that the words name."""
    return (strengths / max(float(strengths[vertex]), 1e-300)).clip(0, 1) * cortex.is_cortex


def _falling(points_mm: Floats, peak_mm: Floats) -> Floats:
    return 1 - _FALL_PER_MM * np.linalg.norm(points_mm - peak_mm, axis=1)


def write_nifti(path: Path, model: SubjectModel, strengths: Floats, vertex: int) -> None:
    """`strengths` is of each vertex, and `vertex` the stated place. The volume has the MRI's own grid and affine."""
    import nibabel
    from scipy.ndimage import maximum_filter

    check_nifti(path, model)
    cortex, mri = model.cortex, model.mri
    shape, to_scanner = (mri.shape, mri.grid_to_scanner) if mri else _TEMPLATE_GRID
    to_model = np.linalg.inv(mri.model_to_scanner) @ to_scanner if mri else to_scanner
    levels, middles_mm = _levels(cortex, strengths, vertex), grey_matter_mm(cortex)
    seeds = moved(middles_mm[levels > _LEAST_LEVEL], np.linalg.inv(to_model)).round().astype(int)
    is_near, volume = np.zeros(shape, bool), np.zeros(shape, np.float32)
    is_near[tuple(seeds.clip(0, np.array(shape) - 1).T)] = True
    reach = np.ceil(REACH_MM / np.linalg.norm(to_model[:3, :3], axis=0)).astype(int)
    if len(voxels := np.argwhere(maximum_filter(is_near, 2 * reach + 1))):
        points_mm = moved(voxels, to_model)
        values = np.append(levels, 0)[vertices_at(cortex, points_mm)]
        volume[tuple(voxels.T)] = values * _falling(points_mm, middles_mm[vertex])
    image = nibabel.Nifti1Image(volume, to_scanner)
    for set_form in (image.set_qform, image.set_sform):  # Viewers differ in which of the two they believe.
        set_form(to_scanner, "scanner" if mri else "aligned")
    image.header.set_xyzt_units("mm")
    image.header["descrip"] = f"rtesi map in {_space_of(model)}"
    _write(path, gzip.compress(image.to_bytes(), 3) if path.suffix == ".gz" else image.to_bytes())


def write_gifti(stem: Path, model: SubjectModel, strengths: Floats, vertex: int) -> None:
    """STEM.L.func.gii with the map and STEM.L.surf.gii with its mesh, and the same for R."""
    from nibabel.gifti.gifti import GiftiCoordSystem, GiftiDataArray, GiftiImage, GiftiMetaData

    cortex, mri = model.cortex, model.mri
    levels = _levels(cortex, strengths, vertex) * _falling(cortex.positions_mm, cortex.positions_mm[vertex])
    positions_mm = moved(cortex.positions_mm, mri.model_to_scanner) if mri else cortex.positions_mm
    frame = GiftiCoordSystem(*[int(mri is not None)] * 2)  # 1 is the scanner's, and 0 unknown.
    for side, half in zip(("Left", "Right"), cortex.hemispheres, strict=True):
        meta = GiftiMetaData(AnatomicalStructurePrimary=f"Cortex{side}", Description=f"rtesi map in {_space_of(model)}")
        mesh = [
            GiftiDataArray(positions_mm[half].astype(np.float32), "pointset", coordsys=frame, meta=meta),
            GiftiDataArray(cortex.hemisphere_triangles(half).astype(np.int32), "triangle"),
        ]
        for kind, arrays in (("surf", mesh), ("func", [GiftiDataArray(levels[half].astype(np.float32))])):
            path = stem.with_name(f"{stem.name.removesuffix('.gii')}.{side[0]}.{kind}.gii")
            _write(path, GiftiImage(meta=meta, darrays=arrays).to_bytes())


def _write(path: Path, content: bytes) -> None:
    try:
        with replacing(path) as file:
            file.write(content)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error
