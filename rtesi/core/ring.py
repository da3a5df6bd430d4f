"""The recent past of a signal, in constant memory."""

import numpy as np
from numpy.typing import DTypeLike

from rtesi.core.arrays import Floats


class Ring:
    """Keeps the last `capacity` rows, always contiguous."""

    def __init__(self, capacity: int, shape: tuple[int, ...] = (), dtype: DTypeLike = np.float32) -> None:
        self._capacity = capacity
        self._rows = np.zeros((capacity + capacity // 2 + 1, *shape), dtype)
        self._end = 0

    def __len__(self) -> int:
        return min(self._end, self._capacity)

    def extend(self, rows: Floats) -> None:
        rows = rows[-self._capacity :]
        if self._end + len(rows) > len(self._rows):
            kept = self._capacity - len(rows)
            self._rows[:kept] = self._rows[self._end - kept : self._end]
            self._end = kept
        self._rows[self._end : self._end + len(rows)] = rows
        self._end += len(rows)

    def last(self, count: int | None = None) -> Floats:
        """A view of up to `count` rows, valid until the next `extend`."""
        return self._rows[self._end - min(len(self), self._capacity if count is None else count) : self._end]
