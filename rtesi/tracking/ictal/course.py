"""A seizure's course: (windows, 2) rows of when a window with a clear rhythm ended, and that rhythm in Hz."""

from collections.abc import Sequence

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.tracking.ictal.origin import Rhythm

NO_COURSE = np.zeros((0, 2))
MEMORY_S = 6.0  # Shorter, and the map follows artifacts; longer, and it is late to show a move.
_MOST_WINDOWS = 36  # Three memories of them.
_OLDEST_S = 50.0  # The history holds no more for certain.


def revised(course: Floats, path: Sequence[Rhythm]) -> Floats:
    """With a path in place of what was heard over its span."""
    steps = [(step.time_s, step.frequency_hz) for step in [s for s in path if s.clarity > 0] or path[-1:]]
    return np.vstack([course[course[:, 0] < path[0].time_s], steps, course[course[:, 0] > path[-1].time_s]])


def mapped_at(course: Floats, time_s: float) -> tuple[Floats, Floats]:
    """The rows that the map of a moment is summed over, and their weights. While no rhythm is clear, it holds."""
    first, stop = np.searchsorted(course[:, 0], [time_s - _OLDEST_S, time_s + 1e-3])
    rows = course[max(first, stop - _MOST_WINDOWS) : stop]
    return rows, np.exp((rows[:, 0] - time_s) / MEMORY_S)
