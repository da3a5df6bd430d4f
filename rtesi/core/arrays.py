"""Names for array types, and a quick median. Signals are time-major throughout: (samples, channels)."""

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
