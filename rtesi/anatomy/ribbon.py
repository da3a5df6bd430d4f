"""From the cortex's vertices to points in space. The mesh is the white surface, and the grey matter lies outside it."""

import numpy as np

from rtesi.anatomy.cortex import Cortex
from rtesi.core.arrays import Floats, Ints

REACH_MM = 3.0  # About the spacing of the vertices, so that no holes are left between them.
_OUTWARD_MM, _INTO_DEEP_MM = 0.8, 2.0  # Much further out lies beyond the thinnest cortex.


def grey_matter_mm(cortex: Cortex) -> Floats:
    """Each vertex, moved into the grey matter that it stands for."""
    return cortex.positions_mm + cortex.normals * np.where(cortex.is_deep, -_INTO_DEEP_MM, _OUTWARD_MM)[:, None]


def vertices_at(cortex: Cortex, points_mm: Floats) -> Ints:
    """The vertex whose grey matter each of (points, 3) lies in, or -1."""
    from scipy.spatial import KDTree

    middles_mm = grey_matter_mm(cortex)
    in_box = (middles_mm > points_mm.min(axis=0) - REACH_MM) & (middles_mm < points_mm.max(axis=0) + REACH_MM)
    near = np.flatnonzero(in_box.all(axis=1) & cortex.is_cortex)
    return np.append(near, -1)[KDTree(middles_mm[near]).query(points_mm, distance_upper_bound=REACH_MM)[1]]
