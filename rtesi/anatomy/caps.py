"""How a cap really sits: lower or higher on the head than its names say, tilted and turned."""

import numpy as np

from rtesi.anatomy.head import Surface
from rtesi.anatomy.model import SubjectModel
from rtesi.anatomy.template import template, template_leadfield
from rtesi.core.arrays import Floats
from rtesi.core.geometry import rotated

_CROWN_MM = 130.0  # From the vertex down to about the ears, below which a head is not round.
# Caps reach from 8% short of their named places to 16% past them. These two have the mean and the spread of that.
_NAMED_STRETCHES = (-0.03, 0.11)
_PLACED_STRETCHES = (-0.04, 0.04)  # Positions from a file are still fitted to a scalp that is not the same.


def moved_cap(
    electrodes_mm: Floats,
    scalp: Surface,
    vertex_mm: Floats,
    stretch: float,
    rotation_deg: tuple[float, float, float] = (0.0, 0.0, 0.0),
) -> Floats:
    """The electrodes with each one's angle from the vertex grown by the share `stretch`, then rotated as a whole.

    `rotation_deg` is about the right, front and up axes. The result lies on the scalp.
    """
    centre_mm = _centre_mm(scalp, vertex_mm)
    offsets_mm = electrodes_mm - centre_mm
    directions = offsets_mm / np.linalg.norm(offsets_mm, axis=1, keepdims=True)
    up = (vertex_mm - centre_mm) / np.linalg.norm(vertex_mm - centre_mm)
    axes = np.cross(up, directions)
    axes /= np.linalg.norm(axes, axis=1, keepdims=True).clip(1e-9)
    lowered = rotated(directions, axes * stretch * np.arccos((directions @ up).clip(-1, 1))[:, None])
    directions = rotated(lowered, np.radians(rotation_deg))
    return centre_mm + directions * scalp.ray_lengths_mm(centre_mm, directions)[:, None]


def _centre_mm(scalp: Surface, vertex_mm: Floats) -> Floats:
    """Of the sphere that best fits the top of the head."""
    points = scalp.positions_mm[np.linalg.norm(scalp.positions_mm - vertex_mm, axis=1) < _CROWN_MM].astype(float)
    return np.linalg.lstsq(np.column_stack([2 * points, np.ones(len(points))]), (points**2).sum(axis=1))[0][:3]


def likely_leadfields(model: SubjectModel) -> list[Floats]:
    """The model's lead field for each way in which its cap may sit, all equally likely.

    Only the template's can be had at other places on the scalp. Any other model is taken at its word.
    """
    fsaverage, count = template(), len(model.electrodes)
    is_deep = model.cortex.is_deep
    if model.meg or not np.array_equal(model.cortex.positions_mm[~is_deep], fsaverage.cortex.positions_mm):
        return [model.leadfield]
    standard_mm = np.array([fsaverage.electrodes_mm.get(name, np.full(3, np.inf)) for name in model.electrodes])
    by_name = np.median(np.linalg.norm(standard_mm - model.electrodes_mm, axis=1)) < 1
    caps_mm = [
        moved_cap(model.electrodes_mm, fsaverage.head.scalp, fsaverage.electrodes_mm["Cz"], stretch)
        for stretch in (_NAMED_STRETCHES if by_name else _PLACED_STRETCHES)
    ]
    places_mm = np.vstack([model.electrodes_mm[:1], *caps_mm])
    leadfields = template_leadfield(places_mm)
    if is_deep.any():
        in_turn = np.hstack([leadfields, template_leadfield(places_mm, deep=True)])
        leadfields = in_turn[:, np.argsort(np.argsort(is_deep, kind="stable"))]
    if np.linalg.norm(leadfields[0] - model.leadfield[0]) > 0.01 * np.linalg.norm(model.leadfield[0]):
        return [model.leadfield]
    return list(leadfields[1:].reshape(len(caps_mm), count, -1))
