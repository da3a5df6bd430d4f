"""One reference for data and lead field, whatever the montage.

Channels become electrode potentials, each connected set of electrodes with its mean removed. A bipolar chain loses
nothing that way and gains nothing: the lead field is confined to the same space, at the same rank. MEG has no
reference, and its space is what SSS and the projectors leave.
"""

from dataclasses import dataclass

import numpy as np

from rtesi.core.arrays import Bools, Floats
from rtesi.core.geometry import components, null_space
from rtesi.sensors.channels import Channels
from rtesi.sensors.meg import MegArray

WHITE_NOISE_V = 1e-6
_LEAST_PATTERN = 1e-4  # Projectors are stored in single precision.


@dataclass(frozen=True, eq=False)
class SensorSpace:
    """The reference, the good sensors, the rank and the whitening. No other code assumes what they are."""

    to_electrodes: Floats  # (channels, electrodes): referenced potentials, zero on bad electrodes.
    basis: Floats  # (electrodes, rank), orthonormal: all that those potentials can be.
    good: Bools  # Of each electrode.
    has_reference: bool = True

    @property
    def rank(self) -> int:
        return self.basis.shape[1]

    def referenced(self, fields: Floats) -> Floats:
        """(electrodes, ...) fields in the reference of the whole array, whichever electrodes are good."""
        if self.has_reference:
            return fields - fields.mean(axis=0)
        return fields if self.rank == len(fields) else self.to_electrodes.astype(fields.dtype) @ fields

    def project(self, fields: Floats) -> Floats:
        """What the good electrodes can see of (electrodes, k) fields."""
        return self.basis @ (self.basis.T @ fields)

    def whitener(self, covariance: Floats | None = None, shrinkage: float = 0.0) -> Floats:
        """(electrodes, rank): makes noise white within this space, and drops directions in which there is none."""
        if covariance is None:
            return self.basis / WHITE_NOISE_V
        powers, rotation = np.linalg.eigh(self.basis.T @ covariance @ self.basis)
        # Where a projection or an interpolation left no noise, it left no signal either.
        alive = powers > 1e-9 * powers[-1]
        if not alive.any():
            return self.basis / WHITE_NOISE_V
        powers = (1 - shrinkage) * powers[alive] + shrinkage * powers[alive].mean()
        return self.basis @ rotation[:, alive] / np.sqrt(powers)

    def without(self, patterns: Floats) -> "SensorSpace":
        """The same space with (electrodes, k) patterns projected out."""
        basis = self.basis @ null_space(patterns.T @ self.basis)
        return SensorSpace(self.to_electrodes @ basis @ basis.T, basis, self.good, self.has_reference)


def average_reference(count: int) -> SensorSpace:
    """For data that has one column for each electrode."""
    basis = null_space(np.ones((1, count)))
    return SensorSpace(basis @ basis.T, basis, np.ones(count, bool))


def meg_space(array: MegArray, good: Bools | None = None) -> SensorSpace:
    good = np.ones(len(array.is_planar), bool) if good is None else good
    basis = array.basis(good) * good[:, None]
    return SensorSpace(basis @ basis.T, basis, good, has_reference=False)


def sensor_space(
    channels: Channels, good_channels: Bools | None = None, good_electrodes: Bools | None = None
) -> SensorSpace:
    if channels.meg is not None:
        masks = [mask for mask in (good_channels, good_electrodes) if mask is not None]
        return meg_space(channels.meg, np.logical_and.reduce(masks) if masks else None)
    nodes = list(dict.fromkeys([*channels.electrodes, *(reference for _, reference in channels.pairs)]))
    count = len(channels.electrodes)
    wiring = np.zeros((len(channels.pairs), len(nodes)))
    for row, (electrode, reference) in enumerate(channels.pairs):
        if good_channels is None or good_channels[row]:
            wiring[row, [nodes.index(electrode), nodes.index(reference)]] = 1, -1
    islands = components(wiring.T @ wiring != 0)[:count]
    good = np.ones(count, bool) if good_electrodes is None else good_electrodes.copy()
    good &= np.bincount(islands, good)[islands] > 1  # A potential needs another to be measured against.
    fixed = np.vstack([islands == np.unique(islands)[:, None], np.eye(count)[~good]])
    basis = null_space(fixed.astype(float)) * good[:, None]
    potentials = np.linalg.pinv(wiring, rcond=1e-8)[:count].T * wiring.any(axis=1, keepdims=True)
    space = SensorSpace(potentials @ basis @ basis.T, basis, good)
    if channels.projected_out is None:
        return space
    # What a projector took from the data must leave the lead field too. An average reference has left it already.
    directions, sizes, _ = np.linalg.svd(space.to_electrodes.T @ channels.projected_out, full_matrices=False)
    return space.without(directions[:, sizes > _LEAST_PATTERN]) if sizes[0] > _LEAST_PATTERN else space
