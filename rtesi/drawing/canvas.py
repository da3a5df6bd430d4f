"""Four views of the inflated cortex, with no GPU: the mesh is rasterized once, and a frame is a table look-up."""

from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from rtesi.anatomy.cortex import Cortex, vertex_normals
from rtesi.core.arrays import Bools, Floats, Ints
from rtesi.system.cache import cached_array

# A title, the hemisphere, and which way along x the viewer stands.
VIEWS = (("Left lateral", 0, -1), ("Right lateral", 1, 1), ("Left medial", 0, 1), ("Right medial", 1, -1))
# Both rise steadily in lightness, so they read without colour vision.
ACTIVITY_COLOURS, TIME_COLOURS = "inferno", "viridis"
CHANGE_COLOURS = "RdBu_r"
_MARGIN = 0.06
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
        """With `keep` the raster is cached on disk, which suits a size that is used again and again."""
        self.size, self.cell = size, (size[0] // columns, size[1] * columns // 4)
        inflated_mm = inflated_mm.astype(np.float32)
        normals, count = vertex_normals(inflated_mm, triangles), len(inflated_mm)
        self.is_right = np.arange(count) >= left_vertices
        self.corners = [(view % columns * self.cell[0], view // columns * self.cell[1]) for view in range(4)]
        self.pixels = np.zeros((count, 2), np.float32)  # Where each vertex is, in the view that it faces.
        self.views = np.zeros(count, int)
        placed = []
        for view, (_, hemisphere, facing) in enumerate(VIEWS):
            own = self.is_right == hemisphere
            flat = inflated_mm[:, 1:] * [facing, -1]
            low, high = flat[own].min(axis=0), flat[own].max(axis=0)
            scale = np.min(np.array(self.cell) * [1 - _MARGIN, 1 - 2.5 * _MARGIN] / (high - low).clip(1e-3))
            pixels = (
                (flat - (low + high) / 2) * scale + self.corners[view] + np.array(self.cell) * [0.5, 0.5 + _MARGIN / 2]
            )
            seen = own & ((normals[:, 0] * facing > 0) | ((view < 2) & (normals[:, 0] == 0)))
            self.pixels[seen], self.views[seen] = pixels[seen], view
            placed.append((own, facing, pixels))

        def raster() -> Ints:
            from PIL import Image, ImageDraw

            image = Image.new("I", size, count)
            draw = ImageDraw.Draw(image)
            for own, facing, pixels in placed:
                faces = triangles[own[triangles[:, 0]] & (normals[triangles, 0].sum(axis=1) * facing > -0.3)]
                faces = faces[np.argsort(inflated_mm[faces[:, 0], 0] * facing)]
                for outline, vertex in zip(pixels[faces].reshape(-1, 6).tolist(), faces[:, 0].tolist(), strict=True):
                    draw.polygon(outline, vertex)
            return np.asarray(image, np.intp)

        # Of each pixel; `count` for the background.
        self.vertices = (
            cached_array("raster", (inflated_mm, triangles, self.pixels, size), raster) if keep else raster()
        )
        self._light = (0.55 + 0.45 * np.abs(normals[:, 0]))[:, None].astype(np.float32)
        self._grey = (175 - 38 * np.tanh(4 * sulcal_depth.astype(np.float32)))[:, None]

    @classmethod
    def of(cls, cortex: Cortex, size: tuple[int, int], columns: int = 4) -> "Canvas":
        mesh = (cortex.inflated_mm, cortex.triangles, cortex.left_vertices, cortex.sulcal_depth)
        return cls(*mesh, size, columns, keep=True)

    @cached_property
    def _hatched_vertices(self) -> Ints:
        """`vertices`, with the pixels on diagonal stripes pointing into a second table."""
        rows, columns = np.indices(self.vertices.shape)
        return self.vertices + (len(self.views) + 1) * ((rows + columns) % _HATCH_PX < 2)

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
        tables = np.full((2, len(levels) + 1, 4), 255, np.uint8)
        tables[:, :-1, :3] = (self._grey + (tints - self._grey) * alpha) * self._light
        tables[:, -1, :3] = background
        tables[1, :-1][np.broadcast_to(unknown, len(levels)), :3] = _HATCH
        return tables.view(np.uint32).ravel().take(self._hatched_vertices)[:, :, None].view(np.uint8)


def fading_in(levels: Floats) -> Floats:
    """The opacity for an activity map: its weak third lets the folds show through."""
    return (np.nan_to_num(levels) * 4 - 1.2).clip(0, 1)
