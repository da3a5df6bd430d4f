"""Laplace-Beltrami eigenmodes of each hemisphere (Siu et al., Eq. 1)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rtesi.anatomy.cortex import Cortex
from rtesi.core.arrays import Floats, Ints
from rtesi.system.terminal import progress

MODE_COUNT = 500
# Lanczos costs the square of the modes asked for, so the spectrum is solved in slices of this many.
_SLICE_MODES = 70


@dataclass(frozen=True, eq=False)
class Eigenmodes:
    """Unit-norm modes, (vertices, modes): the left hemisphere's in its rows, the right one's in its own.

    Those of a deep structure are zero elsewhere, and scaled by its prior strength.
    """

    shapes: Floats
    eigenvalues_per_m2: Floats  # (hemispheres, modes), ascending.


def compute_eigenmodes(cortex: Cortex, count: int = MODE_COUNT) -> Eigenmodes:
    with progress("Computing the cortex's eigenmodes, once", 2 * count) as advance:
        values, shapes = zip(
            *(
                surface_modes(cortex.positions_mm[half] / 1e3, cortex.hemisphere_triangles(half), count, advance)
                for half in cortex.hemispheres
            ),
            strict=True,
        )
    return Eigenmodes(np.concatenate(shapes), np.array(values))


def surface_modes(
    positions_m: Floats, triangles: Ints, count: int, advance: Callable[[float], None] = lambda _: None
) -> tuple[Floats, Floats]:
    """The lowest eigenvalues of a surface and their unit-norm modes, (vertices, count)."""
    from lapy import Solver, TriaMesh
    from scipy.sparse.linalg import eigsh

    solver = Solver(TriaMesh(positions_m.astype(float), triangles.astype(int)))
    spacing = 4 * np.pi / solver.mass.sum()  # Weyl's law: the mean step between eigenvalues.
    start = np.random.default_rng(0).standard_normal(len(positions_m))
    values: list[float] = []
    shapes: list[Floats] = []
    covered, reach = -spacing / 2, 0.4 * _SLICE_MODES * spacing
    while len(values) < count:
        centre = covered + reach
        found, vectors = eigsh(solver.stiffness, _SLICE_MODES, solver.mass, centre, v0=start, tol=1e-7)
        if centre - np.abs(found - centre).max() > covered:  # It may have skipped some: move closer.
            reach /= 2
            continue
        order = np.argsort(found)
        order = order[found[order] > covered]
        # Cut in a wide gap near the top, so that a group of equal eigenvalues is never split.
        top = len(order) * 3 // 4
        cut = top + 1 + int(np.argmax(np.diff(found[order[top:]])))
        covered = (found[order[cut - 1]] + found[order[cut]]) / 2
        advance(min(cut, count - len(values)))
        values.extend(found[order[:cut]])
        shapes.append(vectors[:, order[:cut]].astype(np.float32))
    modes = np.concatenate(shapes, axis=1)[:, :count]
    return np.maximum(values[:count], 0), modes / np.linalg.norm(modes, axis=0)
