"""Putting electrodes from a frame of their own onto a scalp, and refusing those that do not fit."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rtesi.anatomy.frames import REMEDY, angle_deg, fiducial_axes, fit_sphere
from rtesi.anatomy.head import Surface
from rtesi.anatomy.positions import Positions
from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError

_TYPICAL_LIMIT_MM = 12.0
_WORST_LIMIT_MM = 45.0  # Nets reach the cheeks and the neck, where a head model is cut off.


def fit_to_scalp(
    positions: Positions, scalp: Surface, fiducials_mm: Floats, standard_mm: Mapping[str, Floats], same_head: bool
) -> Floats:
    """Electrodes in MRI coordinates, near the scalp. `standard_mm` holds this head's 10-05 places.

    Landmarks or known names set the rotation, which a round scalp cannot. The scalp sets the shift, and the size
    too unless the electrodes were measured on this very head.
    """
    by_capitals = {name.upper(): point for name, point in standard_mm.items()}
    named = [row for row, name in enumerate(positions.names) if name.upper() in by_capitals]
    if positions.fiducials_mm is not None and (positions.measured or len(named) < 0.8 * len(positions.names)):
        points = _align(positions.points_mm, positions.fiducials_mm, fiducials_mm, same_head)
    elif len(named) >= max(4, len(positions.names) / 2):
        targets = np.array([by_capitals[positions.names[row].upper()] for row in named])
        points = _align(positions.points_mm, positions.points_mm[named], targets, same_head)
    else:
        points = _upright(positions, fiducials_mm, np.array(list(standard_mm.values())))
    for _ in range(20):
        nearest = scalp.project(points)
        distances = np.linalg.norm(nearest - points, axis=1)
        fitting = distances <= 2.5 * np.median(distances)
        centre, target = points[fitting].mean(axis=0), nearest[fitting].mean(axis=0)
        own, wanted = points[fitting] - centre, nearest[fitting] - target
        stretch = 1.0 if same_head else (own * wanted).sum(axis=0) / (own**2).sum(axis=0).clip(1e-9)
        points = target + (points - centre) * stretch
    return points


def snap_to_scalp(names: tuple[str, ...], points_mm: Floats, scalp: Surface) -> Floats:
    on_scalp = scalp.project(points_mm)
    distances = np.linalg.norm(on_scalp - points_mm, axis=1)
    if np.median(distances) > _TYPICAL_LIMIT_MM or distances.max() > _WORST_LIMIT_MM:
        raise InputError(
            f"The electrodes are far from the scalp: {np.median(distances):.0f} mm typically, and "
            f"{distances.max():.0f} mm for {names[int(distances.argmax())]}. Check that the positions, their unit "
            "and the transform belong to this head, or remove that electrode."
        )
    return on_scalp


def _align(points: Floats, anchors: Floats, targets: Floats, rigid: bool) -> Floats:
    """Move `points` by the rotation, shift and perhaps scale that best take `anchors` to `targets`."""
    own, wanted = anchors - anchors.mean(axis=0), targets - targets.mean(axis=0)
    left, strengths, right = np.linalg.svd(own.T @ wanted)
    mirrored = np.linalg.det(left @ right) < 0
    if mirrored and strengths[2] > 0.05 * strengths[0]:
        raise InputError("The electrode positions are mirrored. Make x point right, y forward and z up.")
    rotation = left @ np.diag([1, 1, -1 if mirrored else 1]) @ right
    scale = 1.0 if rigid else np.linalg.norm(wanted) / np.linalg.norm(own)
    return (points - anchors.mean(axis=0)) @ rotation * scale + targets.mean(axis=0)


def _upright(positions: Positions, fiducials_mm: Floats, cap_mm: Floats) -> Floats:
    """With no points to match, turn the positions' own axes onto the head's."""
    if positions.axes is None:
        raise InputError(
            f"Left and right are in doubt in {positions.origin}: it has no fiducials, known names or declared frame, "
            f"and the cap's shape does not show where the nose is. {REMEDY}"
        )
    (centre, radius), (head_centre, head_radius) = fit_sphere(positions.points_mm), fit_sphere(cap_mm)
    upright = (positions.points_mm - centre) @ positions.axes.T
    return head_centre + upright * head_radius / radius @ fiducial_axes(fiducials_mm)


def read_transform(path: Path) -> Any:
    """From the head to the MRI, whichever way it was saved."""
    from mne import read_trans, transforms

    try:
        transform = read_trans(path, verbose="error")
        if transform.from_str != "head":
            transform = transforms.invert_transform(transform)
    except Exception as error:  # MNE raises all kinds on a file of another sort.
        raise InputError(
            f"Cannot read the transform {path}: {error}. Give the -trans.fif file that `mne coreg` saved."
        ) from error
    return transform


def apply_transform(positions: Positions, path: Path) -> Floats:
    """Through an MNE head-to-MRI transform. The fiducials, if there are any, define the head's frame."""
    from mne import transforms

    transform = read_transform(path)
    points_m = positions.points_mm / 1e3
    if positions.fiducials_mm is None and positions.axes is not None and angle_deg(positions.axes, np.eye(3)) > 45:
        points_m = points_m @ positions.axes.T  # MNE's head frame has x to the right.
    if positions.fiducials_mm is not None:
        left, nasion, right = positions.fiducials_mm / 1e3
        points_m = transforms.apply_trans(transforms.get_ras_to_neuromag_trans(nasion, left, right), points_m)
    return transforms.apply_trans(transform, points_m) * 1e3
