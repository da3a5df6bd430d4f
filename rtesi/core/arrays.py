"""Names for array types, and quick forms of two NumPy calls. Signals are time-major: (samples, channels)."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Complexes: TypeAlias = NDArray[np.complexfloating[Any, Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]


def median(values: Floats | Ints) -> float:
    """Of a few finite values, in a sixth of the time that `np.median` takes to check its arguments."""
    ranked = values.flatten()
    ranked.sort()
    return (ranked.item((ranked.size - 1) // 2) + ranked.item(ranked.size // 2)) / 2


def medians(values: Floats, axis: int = -1) -> Floats:
    """The same along one axis."""
    ranked, count = np.sort(values, axis), values.shape[axis]
    return (ranked.take((count - 1) // 2, axis) + ranked.take(count // 2, axis)) / 2


def framed(rows: Floats, count: int, step: int) -> Floats:
    """(windows, count, ...): a view of contiguous rows, whose windows begin `step` apart and may overlap."""
    shape = ((len(rows) - count) // step + 1, count, *rows.shape[1:])
    return np.ndarray(shape, rows.dtype, rows, strides=(step * rows.strides[0], *rows.strides))
