"""A voltage map of the scalp, seen from above with the nose up. Negative is blue."""

import numpy as np
from numpy.typing import NDArray

from rtesi.anatomy.model import SubjectModel
from rtesi.core.arrays import Bools, Floats
from rtesi.drawing.canvas import CHANGE_COLOURS, palette

_GRID = 64
_HEAD_SHARE = 0.42  # Its radius, against the picture's side.
_STEPS = 5  # Of colour on each side of zero. Their edges are the contours.
_MOST_DOTS = 70
_INK = "#8a919c"  # Legible on a dark screen and on paper.


def _flattened(model: SubjectModel) -> Floats:
    """(electrodes, 2) in a unit disc: the angle from the vertex is the radius."""
    cortex_mm = model.cortex.positions_mm
    x, y, z = (model.electrodes_mm - (cortex_mm.min(axis=0) + cortex_mm.max(axis=0)) / 2).T
    angles = np.arctan2(np.hypot(x, y), z)
    flat = angles / max(np.pi / 2, 1.06 * angles.max()) * np.exp(1j * np.arctan2(y, x))
    return np.column_stack([flat.real, flat.imag])


def draw_scalp(model: SubjectModel, voltages: Floats, good: Bools, top: float, side_px: int) -> NDArray[np.uint8]:
    """(side, side, 4) RGBA. The colours end at ±`top`, and the `good` electrodes have dots."""
    from PIL import Image, ImageDraw, ImageFont
    from scipy.interpolate import RBFInterpolator

    places, size = _flattened(model), 2 * side_px
    # Planar gradiometers measure slopes, which have no common sign.
    used = ~model.meg.is_planar if model.meg and not model.meg.is_planar.all() else np.ones(len(places), bool)
    steps = (np.arange(_GRID) + 0.5 - _GRID / 2) / _GRID / _HEAD_SHARE
    spline = RBFInterpolator(places[used], voltages[used] / max(top, 1e-30), smoothing=1e-3)
    coarse = spline(np.stack(np.meshgrid(steps, -steps), axis=2).reshape(-1, 2)).reshape(_GRID, _GRID)
    levels = np.asarray(Image.fromarray(coarse.astype(np.float32)).resize((size, size), Image.Resampling.BICUBIC))
    levels = np.round(levels.clip(-1, 1) * _STEPS) / _STEPS
    middle, radius = size / 2, _HEAD_SHARE * size
    image, disc = (
        Image.fromarray(palette(CHANGE_COLOURS)[(127.5 * (1 + levels)).astype(int)]),
        Image.new("L", (size,) * 2),
    )
    ImageDraw.Draw(disc).ellipse([middle - radius] * 2 + [middle + radius] * 2, 255)
    image.putalpha(disc)
    draw = ImageDraw.Draw(image)
    draw.ellipse([middle - radius] * 2 + [middle + radius] * 2, outline=_INK, width=2)
    draw.line((middle + radius * np.array([-0.14, -0.99, 0, -1.15, 0.14, -0.99])).tolist(), _INK, 3)
    for x, y in (middle + radius * places[used & good] * [1, -1]).tolist() if used.sum() <= _MOST_DOTS else ():
        draw.ellipse([x - 1.5, y - 1.5, x + 1.5, y + 1.5], "#222222")
    font = ImageFont.load_default(max(24, size / 9))
    draw.text((2, 2), "L", _INK, font, "la")
    draw.text((size - 2, 2), "R", _INK, font, "ra")
    return np.asarray(image.resize((side_px, side_px), Image.Resampling.BOX))
