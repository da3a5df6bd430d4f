"""Marching cubes, with each cube's polygons traced along its faces in place of a table of cases."""

import numpy as np

from rtesi.core.arrays import Floats, Ints

# Each face's corners, all in the same sense when seen from outside the cube.
_FACES = ((0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3))


def isosurface(levels: Floats, level: float) -> tuple[Floats, Ints]:
    """Vertices in voxels, and triangles that all face one way. It is closed if the volume's rim is below `level`."""
    windows = np.lib.stride_tricks.sliding_window_view(np.arange(levels.size).reshape(levels.shape), (2, 2, 2))
    cubes, values = windows.reshape(-1, 8), levels.ravel()
    is_above = values > level
    numbers: dict[tuple[int, int], int] = {}  # Of the vertex on each edge from a voxel below to one above.
    triangles = []
    for cube in cubes[is_above[cubes].any(axis=1) & ~is_above[cubes].all(axis=1)]:
        following = {}
        for face in _FACES:
            ring = cube[list(face)].tolist() * 2
            for at in range(4):
                if is_above[ring[at + 1]] and not is_above[ring[at]]:
                    out = next(later for later in range(at + 2, at + 5) if not is_above[ring[later]])
                    following[ring[at], ring[at + 1]] = ring[out], ring[out - 1]
        while following:
            edge, polygon = next(iter(following)), []
            while edge in following:
                polygon.append(numbers.setdefault(edge, len(numbers)))
                edge = following.pop(edge)
            triangles += [(polygon[0], *polygon[n : n + 2]) for n in range(1, len(polygon) - 1)]
    below, above = np.array(list(numbers)).T
    first, second = (np.column_stack(np.unravel_index(voxels, levels.shape)) for voxels in (below, above))
    shares = (level - values[below]) / (values[above] - values[below])
    return first + shares[:, None] * (second - first), np.array(triangles)
