"""The cortical sheet, divided into parcels inside named regions."""

from dataclasses import dataclass
from functools import cached_property
from itertools import permutations

import numpy as np
from scipy import sparse

from rtesi.core.arrays import Bools, Floats, Ints
from rtesi.core.errors import InputError, did_you_mean
from rtesi.core.geometry import nearest
from rtesi.messages.base import Lobe, Place
from rtesi.system.cache import cached_array

MAX_VERTICES = 44_000  # So that the mesh fits in one MQTT message.


def triangle_normals(positions: Floats, triangles: Ints) -> Floats:
    """Outward normals whose length is the triangle's area."""
    a, b, c = positions[triangles.T]
    return np.cross(b - a, c - a) / 2


def vertex_normals(positions: Floats, triangles: Ints) -> Floats:
    parts = np.repeat(triangle_normals(positions, triangles), 3, axis=0).T
    normals = np.column_stack([np.bincount(triangles.ravel(), part, len(positions)) for part in parts])
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def vertex_areas(positions: Floats, triangles: Ints) -> Floats:
    areas = np.linalg.norm(triangle_normals(positions, triangles), axis=1)
    return np.bincount(triangles.ravel(), np.repeat(areas / 3, 3), len(positions)).astype(float)


def edge_lengths(positions: Floats, triangles: Ints) -> sparse.csr_array:
    """The mesh as a symmetric graph weighted by distance. Corners numbered -1 are left out."""
    ends = np.concatenate([triangles[:, pair] for pair in permutations(range(3), 2)]).astype(np.int64)
    codes = np.unique(ends[(ends.min(axis=1) >= 0) & (ends[:, 0] != ends[:, 1])] @ [len(positions), 1])
    start, stop = np.array(np.divmod(codes, len(positions)), np.int32)
    lengths = np.linalg.norm(positions[start] - positions[stop], axis=1).astype(float)
    return sparse.csr_array((lengths, (start, stop)), shape=(len(positions),) * 2)


def averaging_matrix(groups: Ints, count: int) -> sparse.csr_array:
    """(groups, members): the mean over each group. Members of group -1 are left out."""
    members = np.flatnonzero(groups >= 0)
    weights = 1 / np.bincount(groups[members], minlength=count)[groups[members]]
    return sparse.csr_array((weights, (groups[members], members)), shape=(count, len(groups)))


@dataclass(frozen=True, eq=False)
class Cortex:
    """Both hemispheres as one mesh in MRI coordinates, left vertices first. Any deep structures end each half."""

    subject: str
    left_vertices: int
    positions_mm: Floats
    normals: Floats  # Outward: the direction of each vertex's dipole.
    triangles: Ints
    inflated_mm: Floats
    sphere: Floats  # Unit vectors, registered to fsaverage.
    sulcal_depth: Floats
    vertex_numbers: Ints  # In the subject's full FreeSurfer surfaces, as .stc files need them; -1 if deep.
    parcels: Ints  # Of each vertex; -1 on the medial wall, which is not cortex.
    parcel_regions: Ints
    region_names: tuple[str, ...]
    region_lobes: tuple[Lobe, ...]

    @property
    def hemispheres(self) -> tuple[slice, slice]:
        return slice(0, self.left_vertices), slice(self.left_vertices, len(self.positions_mm))

    def hemisphere_triangles(self, hemisphere: slice) -> Ints:
        """One hemisphere's triangles, numbered within it."""
        first = self.triangles[:, 0]
        return self.triangles[(first >= hemisphere.start) & (first < hemisphere.stop)] - hemisphere.start

    @cached_property
    def is_cortex(self) -> Bools:
        return self.parcels >= 0

    @cached_property
    def is_deep(self) -> Bools:
        return self.vertex_numbers < 0

    @property
    def is_template(self) -> bool:
        return self.subject == "fsaverage"

    @property
    def has_subcortex(self) -> bool:
        return "subcortical" in self.region_lobes

    @cached_property
    def regions(self) -> Ints:
        """Of each vertex; -1 on the medial wall."""
        return np.where(self.is_cortex, self.parcel_regions[self.parcels], -1)

    @cached_property
    def vertex_areas_mm2(self) -> Floats:
        return vertex_areas(self.positions_mm, self.triangles)

    @cached_property
    def edges_mm(self) -> sparse.csr_array:
        return edge_lengths(self.positions_mm, self.triangles)

    @cached_property
    def parcel_mean(self) -> sparse.csr_array:
        """(parcels, vertices)."""
        return averaging_matrix(self.parcels, len(self.parcel_regions))

    @cached_property
    def parcel_links(self) -> sparse.csr_array:
        """(parcels, parcels): the distance in mm between the centres of those that touch."""
        return edge_lengths(self.parcel_positions_mm, self.parcels[self.triangles])

    @cached_property
    def parcel_distances_mm(self) -> Floats:
        """(parcels, parcels) along the cortex; 10,000 across hemispheres."""
        mesh = (self.positions_mm, self.inflated_mm, self.triangles, self.parcels)
        return cached_array(
            "distances", mesh, lambda: sparse.csgraph.dijkstra(self.parcel_links).clip(max=1e4).astype(np.float32)
        )

    @cached_property
    def parcel_centres(self) -> Ints:
        """The vertex nearest to the middle of each parcel."""
        middles = self.parcel_mean @ self.inflated_mm
        distances = np.linalg.norm(self.inflated_mm - middles[self.parcels], axis=1)
        nearest_first = np.lexsort((distances, self.parcels))
        return nearest_first[np.searchsorted(self.parcels[nearest_first], np.arange(len(middles)))]

    @cached_property
    def parcel_positions_mm(self) -> Floats:
        return self.positions_mm[self.parcel_centres]

    @cached_property
    def parcel_areas_mm2(self) -> Floats:
        return np.bincount(self.parcels[self.is_cortex], self.vertex_areas_mm2[self.is_cortex]).astype(float)

    @cached_property
    def parcel_names(self) -> list[str]:
        seen = [0] * len(self.region_names)
        names = []
        for region in self.parcel_regions:
            seen[region] += 1
            names.append(f"{self.region_names[region]}.{seen[region]}")
        return names

    def geodesic_mm(self, vertices: int | Ints, limit_mm: float = np.inf) -> Floats:
        """Distances along the mesh to every vertex; infinite past the limit and across hemispheres."""
        return sparse.csgraph.dijkstra(self.edges_mm, indices=vertices, limit=limit_mm)

    def mirror_pairs(self, points_mm: Floats, within_mm: float = np.inf) -> tuple[Ints, Ints]:
        """The points left of the midline that have a mirror image among the others, and those images."""
        across_mm = points_mm[:, 0] - (self.positions_mm[:, 0].min() + self.positions_mm[:, 0].max()) / 2
        left, right = np.flatnonzero(across_mm < -8), np.flatnonzero(across_mm > 0)
        if not len(right):
            return right, right
        folded_mm = np.column_stack([np.abs(across_mm), points_mm[:, 1:]])
        images = right[nearest(folded_mm[left], folded_mm[right], 1)[:, 0]]
        is_near = np.linalg.norm(folded_mm[left] - folded_mm[images], axis=1) < within_mm
        return left[is_near], images[is_near]

    def region_index(self, name: str) -> int:
        if name not in self.region_names:
            raise InputError(f"There is no region {name!r}. {did_you_mean(name, self.region_names)}")
        return self.region_names.index(name)

    def place(self, vertex: int) -> Place:
        region = self.regions[vertex]
        x, y, z = (round(float(value), 1) for value in self.positions_mm[vertex])
        return Place(
            side="left" if vertex < self.left_vertices else "right",
            lobe=self.region_lobes[region],
            region=self.region_names[region],
            position_mm=(x, y, z),
        )

    def at_vertices(self, by_parcel: Floats, wall: float = 0.0) -> Floats:
        """Each parcel's value at its vertices, and `wall` on the medial wall."""
        return np.append(by_parcel, wall)[self.parcels]

    def peak(self, vertex_map: Floats) -> int:
        """The vertex with the largest value, the medial wall aside."""
        return int(np.argmax(np.where(self.is_cortex, vertex_map, -np.inf)))
