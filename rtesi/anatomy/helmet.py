"""Placing a head in an MEG array, and the model that follows."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rtesi.anatomy.coregistration import read_transform
from rtesi.anatomy.cortex import Cortex
from rtesi.anatomy.eigenmodes import Eigenmodes
from rtesi.anatomy.head import Head, Surface
from rtesi.anatomy.magnetic import Coils, magnetic_leadfield
from rtesi.anatomy.model import SubjectModel
from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError
from rtesi.sensors.channels import Channels
from rtesi.system.terminal import progress

_SCALES = (0.6, 1.25)  # Of a head against the template: an infant's to the largest adult's.
_FIDUCIAL_SHARE = 0.15  # Of the fit's weight. The scalp is nearly round, so they alone hold the rotation.
_LEAST_SHAPE_POINTS = 20
_FITTED_POINTS = 200
_SHAPE_LIMIT_MM = 12.0
_NEAREST_MM = 2.0  # To the inner skull. Even an OPM has skull, scalp and its own case in between.
_FARTHEST_MM = 70.0  # For the typical sensor, from the scalp. In an adult's helmet a child's is about 50.


@dataclass(frozen=True, eq=False)
class Placement:
    head_to_mri: Floats  # (4, 4), in metres. It also scales, if the head is the template.
    warnings: tuple[str, ...] = ()

    def in_mri_mm(self, points_mm: Floats) -> Floats:
        return points_mm @ self.head_to_mri[:3, :3].T + 1e3 * self.head_to_mri[:3, 3]


def place_by_transform(path: Path) -> Placement:
    return Placement(read_transform(path)["trans"])


def place_by_landmarks(info: Any, scalp: Surface, fiducials_mm: Floats, same_head: bool) -> Placement:
    """By the recording's fiducials, and then its head shape. The template is scaled; a subject's own head is not."""
    from mne import transforms
    from mne.io.constants import FIFF

    points = [point for point in info["dig"] or () if point["coord_frame"] == FIFF.FIFFV_COORD_HEAD]
    cardinal = {point["ident"]: point["r"] for point in points if point["kind"] == FIFF.FIFFV_POINT_CARDINAL}
    idents = (FIFF.FIFFV_POINT_LPA, FIFF.FIFFV_POINT_NASION, FIFF.FIFFV_POINT_RPA)
    if not all(ident in cardinal for ident in idents):
        left, nasion, right = fiducials_mm / 1e3  # They define the head's frame, even where they are not stored.
        note = "The recording has no fiducials, so the head was placed by its coordinate frame, and not fitted."
        return Placement(np.linalg.inv(transforms.get_ras_to_neuromag_trans(nasion, left, right)), (note,))
    own_mm = 1e3 * np.array([cardinal[ident] for ident in idents], float)
    shape_mm = 1e3 * np.array([p["r"] for p in points if p["kind"] != FIFF.FIFFV_POINT_CARDINAL]).reshape(-1, 3)
    shape_mm = shape_mm[shape_mm[:, 2] > 0]  # The face and the neck are not in a head model.
    placement = Placement(_similarity(own_mm, fiducials_mm, np.ones(3), same_head))
    if len(shape_mm) < _LEAST_SHAPE_POINTS:
        return Placement(placement.head_to_mri, ("The recording has no head shape, so only fiducials were fitted.",))
    shape_mm = shape_mm[:: 1 + len(shape_mm) // _FITTED_POINTS]
    for _ in range(30):
        moved_mm = placement.in_mri_mm(shape_mm)
        nearest_mm = scalp.project(moved_mm)
        distances_mm = np.linalg.norm(nearest_mm - moved_mm, axis=1)
        fitting = distances_mm <= 3 * np.median(distances_mm)
        weights = np.r_[np.full(3, _FIDUCIAL_SHARE / 3), fitting * (1 - _FIDUCIAL_SHARE) / fitting.sum()]
        anchors_mm, targets_mm = np.vstack([own_mm, shape_mm]), np.vstack([fiducials_mm, nearest_mm])
        placement = Placement(_similarity(anchors_mm, targets_mm, weights, same_head))
    if (typical_mm := np.median(distances_mm)) > _SHAPE_LIMIT_MM:
        raise InputError(
            f"The digitised head shape is typically {typical_mm:.0f} mm from the scalp. Check that it is this "
            "person's, or coregister with `mne coreg` and give --subject and --trans."
        )
    return placement


def _similarity(anchors_mm: Floats, targets_mm: Floats, weights: Floats, rigid: bool) -> Floats:
    weights = weights / weights.sum()
    own, wanted = anchors_mm - weights @ anchors_mm, targets_mm - weights @ targets_mm
    left, _, right = np.linalg.svd((wanted.T * weights) @ own)
    rotation = left @ np.diag([1, 1, np.sign(np.linalg.det(left @ right))]) @ right
    size = 1.0 if rigid else np.sqrt(weights @ (own**2).sum(axis=1) / (weights @ (wanted**2).sum(axis=1)))
    if not _SCALES[0] < size < _SCALES[1]:
        raise InputError(
            f"By its digitised points this head is {size:.2g} times an adult's size. Check their unit in the recording."
        )
    transform = np.eye(4)
    transform[:3, :3] = rotation / size
    transform[:3, 3] = (weights @ targets_mm - transform[:3, :3] @ (weights @ anchors_mm)) / 1e3
    return transform


def _check_sensors(sensors_mm: Floats, head: Head) -> None:
    """They must lie outside the skull, and about the head."""
    centre_mm = head.inner_skull.positions_mm.mean(axis=0)
    radii_mm = np.linalg.norm(sensors_mm - centre_mm, axis=1)
    directions = (sensors_mm - centre_mm) / radii_mm[:, None].clip(1e-9)
    inside = np.sum(radii_mm < head.inner_skull.ray_lengths_mm(centre_mm, directions) + _NEAREST_MM)
    typical_mm = np.median(radii_mm - head.scalp.ray_lengths_mm(centre_mm, directions))
    if inside or typical_mm > _FARTHEST_MM:
        fault = f"{inside} lie inside the skull" if inside else f"they are typically {typical_mm:.0f} mm from the scalp"
        raise InputError(
            f"The MEG sensors do not fit the head: {fault}. Check the recording's head position (`dev_head_t`), and "
            "that any transform belongs to this head."
        )


class Helmet:
    """The sensors in use about one head, for any dipoles in it. `info` has a channel for each column."""

    def __init__(self, info: Any, channels: Channels, placement: Placement, head: Head) -> None:
        import mne

        assert channels.meg is not None
        self._array, self._names, self._skull = channels.meg, channels.electrodes, head.inner_skull
        self._sensors_mm, self.warnings = placement.in_mri_mm(channels.meg.positions_mm), placement.warnings
        _check_sensors(self._sensors_mm, head)
        references = mne.pick_types(info, meg=False, ref_meg=True, exclude=[]) if channels.meg.compensation else []
        info = mne.pick_info(info, [*channels.columns, *references], verbose="error")
        info["bads"] = []
        self._coils = Coils(info, placement.head_to_mri)

    def leadfield(self, positions_mm: Floats, normals: Floats) -> Floats:
        """(sensors, dipoles), on the array's common scale."""
        with progress("Solving the head model", None):
            leadfield = magnetic_leadfield(self._coils, self._skull, positions_mm, normals)
        return (leadfield * self._array.gains[:, None]).astype(np.float32)

    def model(self, cortex: Cortex, modes: Eigenmodes, dipoles_mm: Floats) -> SubjectModel:
        leadfield = self.leadfield(dipoles_mm, cortex.normals)
        return SubjectModel(cortex, modes, self._names, self._sensors_mm, leadfield, meg=self._array)
