"""One reference for data and lead field, whatever the montage.

Channels become electrode potentials, each connected set of electrodes with its mean removed. A bipolar chain loses
nothing that way and gains nothing: the lead field is confined to the same space, at the same rank.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space
from scipy.sparse.csgraph import connected_components

from rtesi.arrays import Bools, Floats
from rtesi.cleaning.channels import Channels


@dataclass(frozen=True, eq=False)
class SensorSpace:
    to_electrodes: Floats  # (channels, electrodes): referenced potentials, zero on bad electrodes.
    basis: Floats  # (electrodes, rank), orthonormal: all that those potentials can be.
    good: Bools  # Of each electrode.

    @property
    def rank(self) -> int:
        return self.basis.shape[1]

    def without(self, patterns: Floats) -> "SensorSpace":
        """The same space with (electrodes, k) patterns projected out."""
        basis = self.basis @ null_space(patterns.T @ self.basis)
        return SensorSpace(self.to_electrodes @ basis @ basis.T, basis, self.good)


def average_reference(count: int) -> SensorSpace:
    """For data that has one column for each electrode."""
    basis = null_space(np.ones((1, count)))
    return SensorSpace(basis @ basis.T, basis, np.ones(count, bool))


def sensor_space(
    channels: Channels, good_channels: Bools | None = None, good_electrodes: Bools | None = None
) -> SensorSpace:
    nodes = list(dict.fromkeys([*channels.electrodes, *(reference for _, reference in channels.pairs)]))
    count = len(channels.electrodes)
    wiring = np.zeros((len(channels.pairs), len(nodes)))
    for row, (electrode, reference) in enumerate(channels.pairs):
        if good_channels is None or good_channels[row]:
            wiring[row, [nodes.index(electrode), nodes.index(reference)]] = 1, -1
    islands = connected_components(wiring.T @ wiring != 0)[1][:count]
    good = np.ones(count, bool) if good_electrodes is None else good_electrodes.copy()
    good &= np.bincount(islands, good)[islands] > 1  # A potential needs another to be measured against.
    fixed = np.vstack([islands == np.unique(islands)[:, None], np.eye(count)[~good]])
    basis = null_space(fixed.astype(float)) * good[:, None]
    potentials = np.linalg.pinv(wiring, rcond=1e-8)[:count].T * wiring.any(axis=1, keepdims=True)
    return SensorSpace(potentials @ basis @ basis.T, basis, good)
