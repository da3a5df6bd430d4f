"""Five views of the inflated cortex, with no GPU: the mesh is rasterized once, and a frame is a table look-up."""

from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from rtesi.anatomy.cortex import Cortex, vertex_normals
from rtesi.core.arrays import Bools, Floats, Ints
from rtesi.system.cache import cached_array

# A title, the hemispheres, the axis along which the viewer stands, and at which end of it.
VIEWS = (
    ("Left lateral", [0], 0, -1),
    ("Right lateral", [1], 0, 1),
    ("Left medial", [0], 0, 1),
    ("Right medial", [1], 0, -1),
    ("R · below · L", [0, 1], 2, -1),  # Nose up, so the patient's left is on the right, as on an MRI.
)
# Both rise steadily in lightness, so they read without colour vision.
ACTIVITY_COLOURS, TIME_COLOURS = "inferno", "viridis"
CHANGE_COLOURS = "RdBu_r"
_MARGIN, _TITLE_PX = 0.06, 14
_BELOW_SHARE = 0.28  # Of the width, beside two rows.
_GAP_MM = 4.0  # Between the hemispheres.
_BASAL = 1.2  # A vertex is marked in the view from below if it faces so many times more down than sideways.
_SEEN_MM = 8.0  # A vertex this near to what its pixel shows is not hidden.
_HATCH, _HATCH_PX = (72, 80, 94), 7


@cache
def palette(name: str) -> NDArray[np.uint8]:
    """(256, 3). Near-black ends are cut off, since they would be lost against the sulci."""
    levels = np.linspace(*{ACTIVITY_COLOURS: (0.25, 1.0), CHANGE_COLOURS: (0.08, 0.92)}.get(name, (0.0, 1.0)), 256)

    def look_up() -> NDArray[np.uint8]:
        from matplotlib import colormaps  # Slow to import.

        return colormaps[name](levels, bytes=True)[:, :3]

    return cached_array(name, [levels], look_up)


class Canvas:
    def __init__(
        self,
        inflated_mm: Floats,
        triangles: Ints,
        left_vertices: int,
        sulcal_depth: Floats,
        size: tuple[int, int],
        columns: int = 2,
        keep: bool = False,
    ) -> None:
        """`columns` is 2 or 5. With `keep` the raster is cached on disk, which suits a size that is used again."""
        self.size, inflated_mm, count = size, inflated_mm.astype(np.float32), len(inflated_mm)
        normals, is_right = vertex_normals(inflated_mm, triangles), np.arange(count) >= left_vertices
        inflated_mm[is_right, 0] += inflated_mm[~is_right, 0].max() - inflated_mm[is_right, 0].min() + _GAP_MM
        cells = _cells(size, columns)
        self.view_width_px, self._below_from_px = float(cells[0, 2]), cells[-1, 0]
        self.title_places: list[tuple[float, float]] = []  # The middle of each one's baseline.
        placed = np.zeros((len(VIEWS), count, 2), np.float32)
        owners = [np.isin(is_right, hemispheres) for _, hemispheres, *_ in VIEWS]
        for (*_, axis, end), own, cell, pixels in zip(VIEWS, owners, cells, placed, strict=True):
            flat = np.delete(inflated_mm, axis, axis=1) * [end, -1]
            low, high = flat[own].min(axis=0), flat[own].max(axis=0)
            scale = np.min((cell[2:] * (1 - _MARGIN) - [0, _TITLE_PX]) / (high - low).clip(1e-3))
            middle = cell[:2] + (cell[2:] + np.array([0, _TITLE_PX])) / 2
            pixels[:] = (flat - (low + high) / 2) * scale + middle
            self.title_places.append((float(middle[0]), float(pixels[own, 1].min()) - 4))

        def raster() -> Ints:
            from PIL import Image, ImageDraw

            image = Image.new("I", size, count)
            draw = ImageDraw.Draw(image)
            for (*_, axis, end), own, pixels in zip(VIEWS, owners, placed, strict=True):
                faces = triangles[own[triangles[:, 0]] & (normals[triangles, axis].sum(axis=1) * end > -0.3)]
                faces = faces[np.argsort(inflated_mm[faces[:, 0], axis] * end)]
                for outline, vertex in zip(pixels[faces].reshape(-1, 6).tolist(), faces[:, 0].tolist(), strict=True):
                    draw.polygon(outline, vertex)
            return np.asarray(image, np.intp)

        # Of each pixel; `count` for the background.
        self.vertices = cached_array("raster", (inflated_mm, triangles, placed, size), raster) if keep else raster()
        x, y = placed[-1].astype(int).clip(0, np.array(size) - 1).T
        is_seen = np.abs(np.append(inflated_mm[:, 2], np.inf)[self.vertices[y, x]] - inflated_mm[:, 2]) < _SEEN_MM
        is_medial = normals[:, 0] * np.where(is_right, -1, 1) > 0
        is_basal = is_seen & (-normals[:, 2] > _BASAL * np.abs(normals[:, 0]))
        self.views = np.where(is_basal, len(VIEWS) - 1, is_right + 2 * is_medial)  # That each vertex faces.
        self.pixels = placed[self.views, np.arange(count)]  # Where it is in that view.
        self._light = (0.55 + 0.45 * np.abs(normals.T[[0, 2]]))[:, :, None].astype(np.float32)  # Side, and below.
        self._grey = (175 - 38 * np.tanh(4 * sulcal_depth.astype(np.float32)))[:, None]

    @classmethod
    def of(cls, cortex: Cortex, size: tuple[int, int], columns: int = 5) -> "Canvas":
        mesh = (cortex.inflated_mm, cortex.triangles, cortex.left_vertices, cortex.sulcal_depth)
        return cls(*mesh, size, columns, keep=True)

    @cached_property
    def _entries(self) -> Ints:
        """Each pixel's, in four tables: lit from the side or from below, and off or on the diagonal stripes."""
        rows, columns = np.arange(self.size[1])[:, None], np.arange(self.size[0])
        table = 2 * ((rows + columns) % _HATCH_PX < 2) + (columns >= self._below_from_px)
        return self.vertices + (len(self.views) + 1) * table

    def paint(
        self,
        levels: Floats,
        opacity: Floats,
        colours: str,
        background: tuple[int, int, int],
        unknown: Bools | bool = False,
    ) -> NDArray[np.uint8]:
        """(height, width, 4) RGBA, from each vertex's place on the colour scale and its opacity, both 0 to 1.

        The `unknown` vertices are hatched.
        """
        tints = palette(colours)[(np.nan_to_num(levels).clip(0, 1) * 255).astype(np.intp)]
        alpha = opacity.astype(np.float32)[:, None]
        tables = np.full((2, 2, len(levels) + 1, 4), 255, np.uint8)
        tables[0, :, :-1, :3] = (self._grey + (tints - self._grey) * alpha) * self._light
        tables[0, :, -1, :3] = background
        tables[1] = tables[0]
        tables[1, :, :-1][:, np.broadcast_to(unknown, len(levels)), :3] = _HATCH
        return tables.view(np.uint32).ravel().take(self._entries)[:, :, None].view(np.uint8)


def _cells(size: tuple[int, int], columns: int) -> Floats:
    """Each view's left, top, width and height."""
    if columns == len(VIEWS):
        return np.array([[view / columns, 0, 1 / columns, 1] for view in range(columns)]) * [*size, *size]
    width = (1 - _BELOW_SHARE) / 2
    sideways = [[view % 2 * width, view // 2 / 2, width, 0.5] for view in range(4)]
    return np.array([*sideways, [2 * width, 0, _BELOW_SHARE, 1]]) * [*size, *size]


def fading_in(levels: Floats) -> Floats:
    """The opacity for an activity map: its weak third lets the folds show through."""
    return (np.nan_to_num(levels) * 4 - 1.2).clip(0, 1)
