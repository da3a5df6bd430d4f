"""The three-shell boundary-element head, and the potentials that cortical dipoles make on it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from rtesi.core.arrays import Floats, Ints
from rtesi.core.geometry import nearest

CONDUCTIVITIES_S_M = (0.3, 0.006, 0.3)  # Brain, skull, scalp.


def even_directions(count: int) -> Floats:
    heights = 1 - (2 * np.arange(count) + 1) / count
    turns = np.pi * (1 + np.sqrt(5)) * np.arange(count)
    return np.column_stack([np.sqrt(1 - heights**2) * np.cos(turns), np.sqrt(1 - heights**2) * np.sin(turns), heights])


def sphere_triangles(directions: Floats) -> Ints:
    """The outward-facing triangles that join unit vectors into a sphere."""
    triangles = scipy.spatial.ConvexHull(directions).simplices
    inward = np.linalg.det(directions[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    return triangles


@dataclass(frozen=True, eq=False)
class Surface:
    positions_mm: Floats
    triangles: Ints

    def locate(self, points_mm: Floats) -> Floats:
        """(points, vertices): weights that interpolate the surface at the spot nearest to each point."""
        corners = self.positions_mm[self.triangles].astype(float)
        near = nearest(points_mm, corners.mean(axis=1), 12)
        origin, sides = corners[near, 0], corners[near, 1:] - corners[near, :1]
        along = np.einsum("pkdi,pkd->pki", np.linalg.pinv(sides), points_mm[:, None] - origin)
        shares = np.concatenate([1 - along.sum(axis=2, keepdims=True), along], axis=2).clip(0)
        shares /= shares.sum(axis=2, keepdims=True)
        spots = np.einsum("pki,pkid->pkd", shares, corners[near])
        best = np.linalg.norm(spots - points_mm[:, None], axis=2).argmin(axis=1)
        rows = np.arange(len(points_mm))
        weights = np.zeros((len(points_mm), len(self.positions_mm)))
        weights[rows[:, None], self.triangles[near[rows, best]]] = shares[rows, best]
        return weights

    def ray_lengths_mm(self, centre_mm: Floats, directions: Floats) -> Floats:
        """How far each ray from a point inside travels to its first crossing."""
        corners = (self.positions_mm - centre_mm)[self.triangles]
        middles = corners.mean(axis=1)
        near = nearest(directions, middles / np.linalg.norm(middles, axis=1, keepdims=True), min(60, len(middles)))
        used, among_used = np.unique(near, return_inverse=True)
        shares = np.einsum("rd,rtdk->rtk", directions, np.linalg.pinv(corners[used])[among_used.reshape(near.shape)])
        # Where a surface is open, as under the neck, the triangle that is missed by least stands in.
        misses = np.minimum(shares.min(axis=2) / shares.sum(axis=2).clip(1e-12), -1e-9)
        return 1 / np.where(misses >= misses.max(axis=1, keepdims=True), shares.sum(axis=2), 0).max(axis=1)

    def project(self, points_mm: Floats) -> Floats:
        return self.locate(points_mm) @ self.positions_mm


@dataclass(frozen=True, eq=False)
class Head:
    inner_skull: Surface
    outer_skull: Surface
    scalp: Surface


def bem_solution(shells: Sequence[Surface], conductivities_s_m: Sequence[float]) -> Any:
    """MNE's linear collocation, for shells from the inside out."""
    import mne
    from mne.io.constants import FIFF

    kinds = (FIFF.FIFFV_BEM_SURF_ID_BRAIN, FIFF.FIFFV_BEM_SURF_ID_SKULL, FIFF.FIFFV_BEM_SURF_ID_HEAD)
    surfaces = [
        {
            "rr": shell.positions_mm.astype(float) / 1e3,
            "tris": shell.triangles.astype(int),
            "id": kind,
            "sigma": sigma,
            "coord_frame": FIFF.FIFFV_COORD_MRI,
        }
        for shell, kind, sigma in zip(shells, kinds[: len(shells)], conductivities_s_m, strict=True)
    ][::-1]  # MNE lists the scalp first.
    for surface in surfaces:
        mne.surface.complete_surface_info(surface, copy=False, verbose="error")
    return mne.make_bem_solution(surfaces, verbose="error")


def unbounded_potentials(nodes_m: Floats, positions_mm: Floats, normals: Floats) -> Iterator[Floats]:
    """(nodes, dipoles), a block of dipoles at a time, in a medium of conductivity 1 / 4π with no edge."""
    for start in range(0, len(positions_mm), 512):
        at_m, along = positions_mm[start : start + 512].astype(float) / 1e3, normals[start : start + 512]
        squares = (nodes_m**2).sum(axis=1)[:, None] - 2 * nodes_m @ at_m.T + (at_m**2).sum(axis=1)
        yield (nodes_m @ along.T - (at_m * along).sum(axis=1)) / (squares * np.sqrt(squares))


class Conductor:
    """A head solved by MNE's linear collocation, for any electrodes and any dipoles."""

    def __init__(self, head: Head, conductivities_s_m: tuple[float, float, float] = CONDUCTIVITIES_S_M) -> None:
        self.scalp = head.scalp
        self.bem = bem_solution((head.inner_skull, head.outer_skull, head.scalp), conductivities_s_m)

    def leadfield(self, electrodes_mm: Floats, positions_mm: Floats, normals: Floats) -> Floats:
        """(electrodes, dipoles) in V per A·m, with no reference.

        The sum is MNE's, done for one orientation in place of three, which makes it many times faster.
        """
        surfaces = self.bem["surfs"]
        nodes_m = np.concatenate([surface["rr"] for surface in surfaces])
        gains = np.repeat(self.bem["source_mult"], [len(surface["rr"]) for surface in surfaces]) / (4 * np.pi)
        rows = self.scalp.locate(electrodes_mm) @ self.bem["solution"][: len(self.scalp.positions_mm)] * gains
        blocks = unbounded_potentials(nodes_m, positions_mm, normals)
        return np.concatenate([(rows @ block).astype(np.float32) for block in blocks], axis=1)
