"""The same bipolar pairs over both hemispheres, so that the two can be compared."""

from itertools import pairwise

import numpy as np

from rtesi.core.arrays import Bools, Floats
from rtesi.messages.frames import Layout

_CHAINS = ("Fp1 F7 T7 P7 O1", "Fp1 F3 C3 P3 O1")


class MirroredPairs:
    """A site counts only if its twin is there too. Any common reference would mix the two sides."""

    def __init__(self, electrodes: tuple[str, ...], layout: Layout) -> None:
        rows = {site: electrodes.index(name) for site, name in layout.sites.items()}
        pairs: list[tuple[tuple[int, int], tuple[int, int]]] = []
        for chain in _CHAINS:
            twins = [(site, f"{site[:-1]}{int(site[-1]) + 1}") for site in chain.split()]
            pairs += pairwise((rows[left], rows[right]) for left, right in twins if left in rows and right in rows)
        ends, groups = np.array(list(dict.fromkeys(pairs)), np.intp).reshape(-1, 2, 2).T, np.array(layout.groups)
        # Bipolar input can leave sets of electrodes with no known voltage between them.
        self._ends = ends[:, :, (groups[ends[:, 0]] == groups[ends[:, 1]]).all(axis=0)]  # (sides, ends, pairs)
        picks = np.eye(len(electrodes), dtype=np.float32)[:, self._ends]
        self.to_uv: Floats = 1e6 * (picks[:, :, 0] - picks[:, :, 1])  # (electrodes, sides, pairs), from volts.

    def usable(self, good: Bools) -> Bools:
        """A bad electrode takes its pairs out on both sides."""
        return np.logical_and.reduce(good[self._ends], axis=(0, 1))
