"""A subject model from an MNE forward solution, whichever solver made it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from rtesi.anatomy.atlas import SIDES, nearest_on_template, with_regions
from rtesi.anatomy.cortex import MAX_VERTICES, edge_lengths
from rtesi.anatomy.eigenmodes import MODE_COUNT, compute_eigenmodes
from rtesi.anatomy.freesurfer import registered_sphere
from rtesi.anatomy.model import SubjectModel
from rtesi.anatomy.template import template
from rtesi.core.arrays import Floats, Ints
from rtesi.core.errors import InputError

_LEAST_VERTICES = 250  # Of a hemisphere.


def read_forward(given: Any, meg: bool | None) -> Any:
    """Its MEG or its EEG channels, by default EEG if it has any, with one dipole along each vertex's normal.

    It is `given` as a path or as an MNE Forward.
    """
    import mne

    is_read = isinstance(given, mne.Forward)
    try:
        forward = given.copy() if is_read else mne.read_forward_solution(Path(given), verbose="error")
        meg = "eeg" not in forward["info"].get_channel_types() if meg is None else meg
        forward = mne.pick_types_forward(forward, meg=meg, eeg=not meg, ref_meg=False)
        spaces = forward["src"]
        if (
            spaces.kind != "surface"
            or len(spaces) != 2
            or any(s["use_tris"] is None and s["nuse"] < 0.9 * s["np"] for s in spaces)
        ):
            raise ValueError("its sources are not a mesh on each hemisphere")
        return mne.convert_forward_solution(forward, force_fixed=True, use_cps=True, verbose="error")
    except Exception as error:  # MNE raises all kinds on a file of another sort.
        raise InputError(
            f"Cannot use {'that Forward' if is_read else given}: {error}. Give a forward solution of these "
            "sensors, on an ico or oct surface source space."
        ) from error


def model_from_forward(forward: Any, electrodes: tuple[str, ...], subject: Path | None) -> SubjectModel:
    """Regions come through the subject's registration if its folder is given, else from the nearest template cortex."""
    import mne

    to_mri = mne.transforms.invert_transform(forward["mri_head_t"])
    standard = template().cortex
    numbers: list[Ints] = []
    positions, normals, triangles, spheres, has_source = [], [], [], [], []
    for side, space, half in zip(SIDES, forward["src"], standard.hemispheres, strict=True):
        faces = space["tris"] if space["use_tris"] is None else space["use_tris"]
        used, local = np.unique(faces, return_inverse=True)
        if not _LEAST_VERTICES <= len(used) <= MAX_VERTICES // 2:
            raise InputError(
                f"The forward solution has {len(used)} sources a hemisphere; rtesi takes {_LEAST_VERTICES} to "
                f"{MAX_VERTICES // 2}. Use oct6 or ico5."
            )
        triangles.append(local.reshape(-1, 3) + sum(len(earlier) for earlier in numbers))
        numbers.append(used)
        positions.append(mne.transforms.apply_trans(to_mri, space["rr"][used]) * 1e3)
        normals.append(mne.transforms.apply_trans(to_mri, space["nn"][used], move=False))
        has_source.append(np.isin(used, space["vertno"]))
        if subject is None:
            nearest = KDTree(_in_unit_box(standard.positions_mm[half])).query(_in_unit_box(positions[-1]))[1]
            spheres.append(standard.sphere[half][nearest])
        elif len(sphere := registered_sphere(subject, side)) == space["np"]:
            spheres.append(sphere[used])
        else:
            raise InputError(
                f"The forward solution's {side} surface has {space['np']} vertices, but {subject} has "
                f"{len(sphere)}. Give its own subject."
            )
    positions_mm, mesh, is_source = (
        np.concatenate(positions).astype(np.float32),
        np.concatenate(triangles),
        np.concatenate(has_source),
    )
    cortex = replace(
        standard,
        subject=forward["src"][0].get("subject_his_id") or "subject",
        left_vertices=len(numbers[0]),
        positions_mm=positions_mm,
        normals=np.concatenate(normals).astype(np.float32),
        triangles=mesh,
        inflated_mm=_smoothed(positions_mm, mesh),
        sphere=np.concatenate(spheres),
        vertex_numbers=np.concatenate(numbers),
        parcels=np.zeros(len(positions_mm), int),
    )
    beneath = nearest_on_template(cortex)
    cortex = replace(cortex, sulcal_depth=standard.sulcal_depth[beneath])
    cortex = with_regions(cortex, np.where(is_source, standard.regions[beneath], -1), list(standard.region_names))
    leadfield = np.zeros((len(electrodes), len(is_source)), np.float32)
    leadfield[:, is_source] = forward["sol"]["data"]
    electrodes_mm = mne.transforms.apply_trans(to_mri, [channel["loc"][:3] for channel in forward["info"]["chs"]]) * 1e3
    modes = compute_eigenmodes(cortex, min(MODE_COUNT, *(len(used) // 4 for used in numbers)))
    return SubjectModel(cortex, modes, electrodes, electrodes_mm, leadfield)


def _in_unit_box(points: Floats) -> Floats:
    return (points - points.min(axis=0)) / np.ptp(points, axis=0) * [0.4, 1, 0.7]  # A hemisphere's proportions.


def _smoothed(positions_mm: Floats, triangles: Ints) -> Floats:
    """An inflated surface to draw on."""
    links = (edge_lengths(positions_mm, triangles) > 0).astype(np.float32)
    smooth, degrees = positions_mm, links.sum(axis=1)[:, None]
    for _ in range(len(positions_mm) // 400 + 2):
        smooth = links @ smooth / degrees
    return (smooth * np.ptp(positions_mm[:, 1]) * 1.2 / np.ptp(smooth[:, 1])).astype(np.float32)
