"""Laplace-Beltrami eigenmodes of each hemisphere (Siu et al., Eq. 1)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from rtesi.anatomy.cortex import Cortex
from rtesi.core.arrays import Floats, Ints
from rtesi.system.terminal import progress

MODE_COUNT = 500
# Lanczos costs the square of the modes asked for, so the spectrum is solved in slices of this many.
_SLICE_MODES = 70
_BATCH_MODES = 20  # So that a batch stays in the processor's cache.
_TOLERANCE = 1e-5  # About the rounding of values that are known to 16 bits.
_MOST_STEPS = 200  # The template's finest modes take 40.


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


def complete_eigenmodes(cortex: Cortex, known: Floats, eigenvalues_per_m2: Floats) -> Eigenmodes:
    """The modes whose values are `known` on each hemisphere's first vertices, as (hemispheres, vertices, modes).

    The eigenvalue equation then gives the other vertices, in far less time than it takes to find the modes.
    """
    from lapy import Solver, TriaMesh

    _, first, count = known.shape
    shapes = np.empty((len(cortex.positions_mm), count), np.float32)
    with progress("Unpacking the cortex's eigenmodes, once", 2 * count) as advance:
        for side, half in enumerate(cortex.hemispheres):
            solver = Solver(TriaMesh(cortex.positions_mm[half].astype(float) / 1e3, cortex.hemisphere_triangles(half)))
            stiffness, mass = (matrix.tocsr()[first:].astype(np.float32) for matrix in (solver.stiffness, solver.mass))
            for start in range(0, count, _BATCH_MODES):
                batch = slice(start, start + _BATCH_MODES)
                given, values = known[side, :, batch].astype(np.float32), eigenvalues_per_m2[side, batch].astype("f4")
                load = mass[:, :first] @ given * values - stiffness[:, :first] @ given
                shapes[half, batch] = np.vstack([given, _solve(stiffness[:, first:], mass[:, first:], values, load)])
                advance(len(values))
            shapes[half] /= np.sqrt(np.einsum("vm,vm->m", shapes[half], shapes[half], dtype=float))
    return Eigenmodes(shapes, eigenvalues_per_m2)


def _solve(stiffness: Any, mass: Any, values: Floats, load: Floats) -> Floats:
    """(stiffness - value * mass) x = load for every column at once, by conjugate gradients; SciPy's takes only one.

    The matrix is positive definite as long as the known vertices are dense enough to resolve the mode.
    """
    dot = partial(np.einsum, "vm,vm->m")
    scale = 1 / stiffness.diagonal()[:, None]
    solution, residual, direction = np.zeros_like(load), load.copy(), load * scale
    size = initial = dot(residual, direction)
    for _ in range(_MOST_STEPS):
        change = stiffness @ direction - mass @ direction * values
        step = size / dot(direction, change)
        solution += step * direction
        residual -= step * change
        size, previous = dot(residual, scaled := residual * scale), size
        if (size < _TOLERANCE**2 * initial).all():
            return solution
        direction = scaled + size / previous * direction
    raise ArithmeticError("The known vertices are too few for these modes.")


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
