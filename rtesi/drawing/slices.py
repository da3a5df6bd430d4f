"""A source and its uncertainty on three slices, as a radiologist hangs them: the patient's left is on the right.

The sides are written into the pixels, so that no copy of the picture is without them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtesi.anatomy.head import Surface
from rtesi.anatomy.model import SubjectModel
from rtesi.anatomy.mri import SEGMENTATIONS, moved
from rtesi.anatomy.ribbon import vertices_at
from rtesi.anatomy.template import template
from rtesi.core.arrays import Floats
from rtesi.drawing.canvas import palette
from rtesi.drawing.maps import CortexMap
from rtesi.inverse.localizer import CONFIDENCE

# A title, the axis that is cut, those that run right to left and bottom to top, and the letters at the two edges.
_PLANES = (("Axial", 2, 0, 1, "RL"), ("Coronal", 1, 0, 2, "RL"), ("Sagittal", 0, 1, 2, "AP"))
_MARGIN_MM = 20.0
_FINER = 2  # Lines are drawn so much larger and then reduced, which smooths them.
_MOST_OPACITY = 0.8
_MARK, _OUTLINE = "#5ce1ff", "#9aa3ad"


def describe_anatomy(model: SubjectModel) -> str:
    """What the slices are of, and what is lacking."""
    if model.mri is None and model.cortex.is_template:
        return "No MRI: these are the template's outlines, not the patient's"
    if model.mri is None:
        return "Own cortex in outline: the model holds no MRI. `rtesi prepare --subject` stores one"
    if model.mri.picture in SEGMENTATIONS:
        return f"Own segmentation ({model.mri.picture}), since the T1 is missing or blank"
    return f"Own MRI ({model.mri.picture})" if model.mri.picture else "Own cortex in outline, since the MRI is blank"


def slices_caption(model: SubjectModel, radius_mm: float | None = None) -> str:
    ring = f" Ring: {radius_mm:.0f} mm, which holds {CONFIDENCE:.0%} of the evidence." if radius_mm else ""
    return f"{describe_anatomy(model)}. The patient's left is on the right.{ring}"


def draw_slices(
    model: SubjectModel,
    shown: CortexMap,
    position_mm: Sequence[float],
    radius_mm: float | None = None,
    side_px: int = 400,
) -> NDArray[np.uint8]:
    """(side, 3 × side, 3) RGB, through the position. The map is by parcel or by vertex."""
    at_mm = np.array(position_mm, float)
    return np.hstack([_slice(model, shown, at_mm, radius_mm, side_px, plane) for plane in _PLANES])


def _slice(
    model: SubjectModel, shown: CortexMap, at_mm: Floats, radius_mm: float | None, side_px: int, plane: tuple[Any, ...]
) -> NDArray[np.uint8]:
    from PIL import Image, ImageDraw, ImageFont

    (title, cut, across, up, letters), cortex, size = plane, model.cortex, _FINER * side_px
    low_mm, high_mm = cortex.positions_mm.min(axis=0), cortex.positions_mm.max(axis=0)
    middle_mm, width_mm = (low_mm + high_mm) / 2, round(float(np.max(high_mm - low_mm)) + 2 * _MARGIN_MM)
    points_mm, steps_mm = np.full((width_mm, width_mm, 3), at_mm[cut]), (width_mm - 1) / 2 - np.arange(width_mm)
    points_mm[..., across], points_mm[..., up] = middle_mm[across] + steps_mm, middle_mm[up] + steps_mm[:, None]
    pixels = _painted(model, shown, points_mm.reshape(-1, 3)).reshape(points_mm.shape)
    image = Image.fromarray(pixels).resize((size, size), Image.Resampling.BILINEAR)
    draw, line_px = ImageDraw.Draw(image), max(_FINER, size // 250)

    def to_pixels(places_mm: Floats) -> Floats:
        return (0.5 - (places_mm - middle_mm)[..., [across, up]] / width_mm) * size

    if not (model.mri and model.mri.picture):
        head = [template().head.inner_skull, template().head.scalp] if cortex.is_template else []
        for surface in (Surface(cortex.positions_mm, cortex.triangles), *head):
            for segment in to_pixels(_outline(surface, cut, at_mm[cut])).reshape(-1, 4).tolist():
                draw.line(segment, _OUTLINE, _FINER)
    if not shown.is_vague:
        centre = to_pixels(at_mm)
        for way in np.array([[1, 0], [-1, 0], [0, 1], [0, -1]]) * size / width_mm:  # Open, to leave the place in view.
            draw.line([*(centre + 3 * way), *(centre + 10 * way)], _MARK, line_px)
        if radius_mm:
            reach_px = radius_mm * size / width_mm
            draw.ellipse([*(centre - reach_px), *(centre + reach_px)], outline=_MARK, width=line_px)
    if cut == 0:  # By the nearest cortex, since a head's midline need not be at x = 0.
        is_left = np.linalg.norm(cortex.positions_mm - at_mm, axis=1).argmin() < cortex.left_vertices
        title += ", LEFT" if is_left else ", RIGHT"
    text_px = max(11 * _FINER, size // 20)
    for words, place, anchor, scale in (
        (title, (size / 2, 2), "ma", 1.0),
        (letters[0], (0.06 * size, size - 4), "ld", 1.5),
        (letters[1], (0.94 * size, size - 4), "rd", 1.5),
    ):
        font = ImageFont.load_default(scale * text_px)
        draw.text(place, words, "#ffffff", font, anchor, stroke_width=2 * _FINER, stroke_fill="#000000")
    draw.line([size - 1, 0, size - 1, size], "#777777", 2 * _FINER)  # So that each letter is seen to be this slice's.
    return np.asarray(image.reduce(_FINER))


def _painted(model: SubjectModel, shown: CortexMap, points_mm: Floats) -> NDArray[np.uint8]:
    """(points, 3): the map over the MRI."""
    from scipy.ndimage import map_coordinates

    cortex, mri, grey = model.cortex, model.mri, np.zeros((len(points_mm), 1))
    if mri is not None:
        grey[:, 0] = map_coordinates(mri.voxels, moved(points_mm, np.linalg.inv(mri.voxels_to_model)).T, order=1)
    vertices = vertices_at(cortex, points_mm)
    levels, opacity = (
        np.append(values if len(values) == len(cortex.parcels) else cortex.at_vertices(values), 0)[vertices]
        for values in (shown.levels, shown.opacity)
    )
    tints = palette(shown.colours)[(np.nan_to_num(levels).clip(0, 1) * 255).astype(np.intp)]
    return (grey + (tints - grey) * _MOST_OPACITY * opacity[:, None]).astype(np.uint8)


def _outline(surface: Surface, axis: int, at_mm: float) -> Floats:
    """(segments, 2, 3): where the plane cuts the triangles."""
    starts_mm = surface.positions_mm[surface.triangles]
    ends_mm = np.roll(starts_mm, 1, axis=1)
    is_cut = (starts_mm[..., axis] > at_mm) != (ends_mm[..., axis] > at_mm)  # Two edges of a triangle, or none.
    starts_mm, edges_mm = starts_mm[is_cut], ends_mm[is_cut] - starts_mm[is_cut]
    return (starts_mm + edges_mm * ((at_mm - starts_mm[:, [axis]]) / edges_mm[:, [axis]])).reshape(-1, 2, 3)
