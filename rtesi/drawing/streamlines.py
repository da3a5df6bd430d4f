"""Phase flow as arrows on the views of the cortex, for the screen and the report alike."""

from collections.abc import Iterator, Sequence

import numpy as np

from rtesi.core.arrays import Floats, Ints
from rtesi.drawing.canvas import Canvas

_LEAST_PARCELS = 4  # In one view. A shorter piece shows only the parcels' scatter.
_SMOOTHING_PASSES = 3
_BARB_SHARE = 0.03  # Of a view's width, like the next.
_APART_SHARE = 0.045


def with_arrowhead(pixels: Floats, barb_px: float) -> Floats:
    """A (points, 2) line that goes on to draw its own head."""
    points = pixels[:, 0] + 1j * pixels[:, 1]
    if last := points[-1] - points[-2]:
        barbs = points[-1] - barb_px * last / abs(last) * np.exp([0.5j, -0.5j])
        points = np.array([*points, barbs[0], points[-1], barbs[1]])
    return np.column_stack([points.real, points.imag])


def arrows(canvas: Canvas, parcel_vertices: Ints, streamlines: Sequence[Sequence[int]]) -> list[Floats]:
    """Lines of pixels, longest first. Streamlines converge, so each stops where it would run into an earlier one."""
    taken, drawn, width_px = np.zeros((0, 2)), [], canvas.view_width_px
    for piece in sorted(_pieces(canvas, parcel_vertices, streamlines), key=len, reverse=True):
        gaps_px = np.linalg.norm(piece[:, None] - taken, axis=2).min(axis=1, initial=np.inf)
        if len(free := piece[np.logical_and.accumulate(gaps_px > _APART_SHARE * width_px)]) >= _LEAST_PARCELS:
            taken = np.vstack([taken, free])
            drawn.append(with_arrowhead(free, _BARB_SHARE * width_px))
    return drawn


def _pieces(canvas: Canvas, parcel_vertices: Ints, streamlines: Sequence[Sequence[int]]) -> Iterator[Floats]:
    """A line is cut where it passes over the edge into another view."""
    for line in streamlines:
        vertices = parcel_vertices[list(line)]
        for piece in np.split(canvas.pixels[vertices], 1 + np.flatnonzero(np.diff(canvas.views[vertices]))):
            for _ in range(_SMOOTHING_PASSES):
                piece[1:-1] = (piece[:-2] + 2 * piece[1:-1] + piece[2:]) / 4
            yield piece
