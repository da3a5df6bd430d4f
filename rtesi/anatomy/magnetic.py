"""The fields of cortical dipoles at MEG sensors, by MNE's coil models and its one-shell boundary-element solution."""

import hashlib
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from rtesi.anatomy.archive import read_archive, write_archive
from rtesi.anatomy.cortex import triangle_normals
from rtesi.anatomy.head import Surface, bem_solution, unbounded_potentials
from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError
from rtesi.system.files import cached

_MU_0_OVER_4_PI = 1e-7
_BLOCK = 256  # Dipoles at a time, which keeps the work in the processor's cache.


class Coils:
    """Each sensor's integration points, and the weighted sum that gives its output, CTF's compensation included."""

    def __init__(self, info: Any, head_to_mri: Floats) -> None:
        from mne.forward._make_forward import _prep_meg_channels

        try:
            # Only CTF's reference sensors enter the output.
            prepared = _prep_meg_channels(info, ignore_ref=not info.compensation_grade, verbose="error")
        except (RuntimeError, ValueError, KeyError) as error:
            raise InputError(
                f"MNE has no model of these MEG sensors ({error}). Give the recording with its own coil types and, "
                "if it is compensated, its reference channels."
            ) from error
        coils, turn = prepared["defs"], head_to_mri[:3, :3]
        self._scale = float(np.cbrt(np.linalg.det(turn)))
        self._points_m = np.concatenate([coil["rmag"] for coil in coils]) @ turn.T + head_to_mri[:3, 3]
        self._axes = np.concatenate([coil["cosmag"] * coil["w"][:, None] for coil in coils]) @ turn.T / self._scale
        self._firsts = np.cumsum([0, *(len(coil["w"]) for coil in coils[:-1])])
        mixing = np.eye(len(coils)) if prepared["compensator"] is None else prepared["compensator"]
        self._mixing = mixing if prepared["post_picks"] is None else mixing[prepared["post_picks"]]

    def fields(self, positions_m: Floats, moments: Floats) -> Floats:
        """(sensors, dipoles): the law of Biot and Savart, in a head of its true size."""
        points, blocks = self._points_m, []
        ones = np.ones((len(points), 1))
        for_squares = np.hstack([points, (points**2).sum(axis=1, keepdims=True), ones])
        for_products = np.hstack([np.cross(points, self._axes), self._axes])
        for start in range(0, len(positions_m), _BLOCK):
            at, along = positions_m[start : start + _BLOCK], moments[start : start + _BLOCK]
            squares = np.column_stack([-2 * at, np.ones(len(at)), (at**2).sum(axis=1)]) @ for_squares.T
            at_points = np.hstack([along, np.cross(at, along)]) @ for_products.T / (squares * np.sqrt(squares))
            blocks.append(np.add.reduceat(at_points, self._firsts, axis=1))
        return _MU_0_OVER_4_PI * self._scale**2 * self._mixing @ np.concatenate(blocks).T


def magnetic_leadfield(coils: Coils, inner_skull: Surface, positions_mm: Floats, normals: Floats) -> Floats:
    """(sensors, dipoles) in T or T/m per A·m.

    The sums are MNE's, done for one orientation in place of three. The volume currents act as dipoles on the skull,
    each as strong as the potential there. The conductivity cancels.
    """
    nodes_m, positions_m = inner_skull.positions_mm.astype(float) / 1e3, positions_mm.astype(float) / 1e3
    areas = np.zeros(nodes_m.shape)
    np.add.at(areas, inner_skull.triangles, triangle_normals(nodes_m, inner_skull.triangles)[:, None] / 3)
    through_skull = -coils.fields(nodes_m, areas) @ _potentials_of(inner_skull)
    secondary = [through_skull @ block for block in unbounded_potentials(nodes_m, positions_mm, normals)]
    return (coils.fields(positions_m, normals.astype(float)) + np.concatenate(secondary, axis=1)).astype(np.float32)


def _potentials_of(inner_skull: Surface) -> Floats:
    """(nodes, nodes): from potentials in an unbounded medium to those on the skull. It takes seconds, so it is kept."""

    def write(file: BinaryIO) -> None:
        bem = bem_solution([inner_skull], [1.0])
        solution = (bem["solution"] * bem["source_mult"] / (4 * np.pi)).astype(np.float32)
        write_archive(file, "skull solution", 1, {"solution": solution})

    def read(path: Path) -> Floats:
        solution: Floats = read_archive(path, "skull solution", 1, "")["solution"]
        return solution

    return cached(f"skull-{hashlib.sha256(inner_skull.positions_mm.tobytes()).hexdigest()[:12]}.npz", read, write)
