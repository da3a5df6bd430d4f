"""Electrodes that gel or sweat has joined, so that they carry one signal.

The measure is the electrical distance of Tenke and Kayser (2001): the power of the difference between two electrodes.
"""

import numpy as np

from rtesi.cleaning.quality import nearest_electrodes
from rtesi.core.arrays import Bools, Floats, median
from rtesi.core.geometry import components
from rtesi.core.history import History

_NEIGHBOURS = 4
_MOST_SHARE = 0.01  # Of the median distance between neighbours.
_MOST_V = 2e-6  # RMS. An artifact on other electrodes raises the median, but leaves this alone.
_NEEDED_S = 10  # In a row.
_IDLE_S = 5.0  # Between looks, while no pair is suspect.


class Bridges:
    """Each is named once. Its electrodes stay in use, since their shared signal is still the brain's."""

    def __init__(self, names: tuple[str, ...], positions_mm: Floats) -> None:
        near = nearest_electrodes(positions_mm, _NEIGHBOURS)
        pairs = np.column_stack([np.arange(len(near)).repeat(near.shape[1]), near.ravel()])
        self._names, (self._first, self._second) = names, np.unique(np.sort(pairs), axis=0).T
        self._close_s = np.zeros(len(self._first), int)
        self._named = np.zeros(len(self._first), bool)
        self._period_s = _IDLE_S

    def update(self, history: History, to_electrodes: Floats, good: Bools) -> list[str]:
        """A warning for each group that is new, or has grown."""
        if not history.every(self._period_s):
            return []
        traces_v = to_electrodes.T @ history.stored(history.samples_in(1.0)).T
        differences_v = traces_v[self._first] - traces_v[self._second]
        powers = np.einsum("pt,pt->p", differences_v, differences_v) / traces_v.shape[1]
        usable = good[self._first] & good[self._second]
        limit = min(_MOST_V**2, _MOST_SHARE * median(powers[usable])) if usable.any() else 0.0
        self._close_s = (self._close_s + 1) * (usable & (powers < limit) & ~self._named)
        fresh = self._close_s >= _NEEDED_S
        self._period_s = 1.0 if self._close_s.any() else _IDLE_S
        if not fresh.any():
            return []
        self._named |= fresh
        links = np.eye(len(good), dtype=bool)
        links[self._first, self._second] = links[self._second, self._first] = self._named
        groups = components(links)
        return [self._warning(groups == group) for group in np.unique(groups[self._first[fresh]])]

    def _warning(self, members: Bools) -> str:
        *others, last = (self._names[member] for member in np.flatnonzero(members))
        return (
            f"{', '.join(others)} and {last} are bridged: they carry one signal, so sources near them may be "
            "misplaced. Dry the scalp between them, or list them in cleaning.bad_channels."
        )
