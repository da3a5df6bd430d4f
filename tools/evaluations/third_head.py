"""Colin27, a head from another solver. It is for final figures only."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from rtesi.anatomy.cortex import edge_lengths, vertex_areas
from rtesi.anatomy.template import template
from rtesi.core.arrays import Floats
from tools.common import DATA


@dataclass(frozen=True, eq=False)
class ThirdHead:
    electrodes: tuple[str, ...]  # Those that have 10-05 names.
    gain: Floats
    positions_mm: Floats  # On the template.
    areas_mm2: Floats
    edges_mm: sparse.csr_array
    cortex: Floats  # The vertices that lie in a named region.

    def patch(self, electrodes: tuple[str, ...], random: np.random.Generator) -> tuple[Floats, Floats]:
        """The field of an uneven patch of 10 to 25 mm radius, anywhere, and its centre."""
        centre = random.choice(self.cortex)
        is_inside = np.isfinite(sparse.csgraph.dijkstra(self.edges_mm, indices=centre, limit=random.uniform(10, 25)))
        currents = is_inside * self.areas_mm2 * random.lognormal(0, 0.4, len(is_inside))
        field = self.gain[[self.electrodes.index(name) for name in electrodes]] @ currents
        return field - field.mean(), self.positions_mm[centre]


def _fitted(points: Floats, anchors: Floats, targets: Floats) -> Floats:
    """The points, by the affine map that takes the anchors nearest to the targets."""
    anchors, points = (np.column_stack([each, np.ones(len(each))]) for each in (anchors, points))
    return points @ np.linalg.lstsq(anchors, targets, rcond=None)[0]


@cache
def colin27() -> ThirdHead:
    stored, standard = np.load(DATA / "heads" / "colin27.npz"), template()
    is_named = np.isin(stored["names"], list(standard.electrodes_mm))
    names, own_mm, faces = (
        tuple(stored["names"][is_named].tolist()),
        1e3 * stored["vertices"],
        stored["faces"].astype(int),
    )
    placed_mm = _fitted(own_mm, 1e3 * stored["electrodes"][is_named], standard.positions_mm(names))
    surface = KDTree(standard.cortex.positions_mm)
    for _ in range(10):
        placed_mm = _fitted(own_mm, own_mm, surface.data[surface.query(placed_mm)[1]])
    areas_mm2, edges_mm = vertex_areas(own_mm, faces), edge_lengths(own_mm, faces)
    return ThirdHead(names, stored["gain"][is_named], placed_mm, areas_mm2, edges_mm, np.flatnonzero(stored["region"]))
