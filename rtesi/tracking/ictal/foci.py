"""A second focus: a hidden Markov model of where, if anywhere, something new in the field comes from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtesi.anatomy.cortex import Cortex
from rtesi.core.arrays import Bools, Complexes, Floats
from rtesi.tracking.ictal.change import covariance_of, new_and_explained, unit_columns
from rtesi.tracking.ictal.topography import Epoch

_RADIUS_MM = 22.0
_PARCELS_PER_SITE = 3
_LEAST_APART_MM = 35.0  # Through space, so that no error of place can make one focus into two.
# These were chosen on the tuning half of tools/evaluations/spread.py.
_MISFIT = 0.04  # The share of a field that is always left over.
_TRUST = 5.0  # The independent numbers that an epoch of weight 1 is worth.
_JUMP = 0.02  # The chance in one epoch of a change of state.
_WIDE_SHARE = 0.5  # The power of activity all over a hemisphere, against the first field's.
_UNPLACED_SHARE = 0.35  # Of what is new. If no place explains more, the hemisphere is a toss-up.
# What a state pays in every epoch, since a freer one fits anything better.
_SITE_COST = 0.1
_UNPLACED_COST = 0.2
_HOME_COST = 0.22
_AWAY_COST = 0.25
_BOTH_COST = 0.4
# The states: these five, then each site, then each site across together with activity all over the home side.
_NOTHING, _WIDE_HOME, _UNPLACED_HOME, _UNPLACED_AWAY, _WIDE_AWAY, _SITES = range(6)
_PRIORS = (1.0, 0.1, 0.15, 0.15, 0.1, 0.5)


@dataclass(frozen=True, eq=False)
class Focus:
    probability: float
    time_s: float  # These two hold if there is one.
    parcels: Bools


@dataclass(frozen=True, eq=False)
class Foci:
    same_side: Focus
    across: Focus
    absent: Floats  # In each epoch, the probability that neither can be placed.
    unplaced: Floats  # The share of each epoch that no front and no one site accounts for.


class Sites:
    """Small discs all over the cortex, away from the origin."""

    def __init__(self, cortex: Cortex, parcel_fields: Floats, origin: int, fronts: Complexes) -> None:
        """`fronts` is the covariance of the fields that a front could make, none of which counts as new."""
        centres = slice(None, None, _PARCELS_PER_SITE)
        discs = cortex.parcel_distances_mm[centres] <= _RADIUS_MM
        fields = unit_columns(parcel_fields @ discs.T.astype(np.float32))
        is_left, positions_mm = cortex.parcel_centres < cortex.left_vertices, cortex.parcel_positions_mm
        across = is_left[centres] != is_left[origin]
        far = np.linalg.norm(positions_mm[centres] - positions_mm[origin], axis=1) >= _LEAST_APART_MM
        self._fronts = fronts
        self._home, self._away = (_WIDE_SHARE * covariance_of(fields[:, side]) for side in (~across, across))
        self._fields, self._fields_across = fields[:, far], fields[:, far & across]
        self._discs = np.vstack([discs[far], discs[far & across]])
        states, sites_across = np.arange(_SITES), np.concatenate([across[far], across[far & across]])
        self._sides = np.array(
            [
                np.concatenate([states == _UNPLACED_HOME, ~sites_across]),
                np.concatenate([states >= _UNPLACED_AWAY, sites_across]),
            ]
        )
        each = np.full(len(self._discs), _PRIORS[_SITES] / len(self._discs))
        self._jumps = _JUMP * np.concatenate([_PRIORS[:_SITES], each])

    def foci(self, epochs: Sequence[Epoch], first: Complexes) -> Foci:
        """`first` is the field at the start."""
        known = first + self._fronts
        new, by_sites = new_and_explained(epochs, known, self._fields)
        not_home, by_sites_across = new_and_explained(epochs, known + self._home, self._fields_across)
        not_away = new_and_explained(epochs, known + self._away, self._fields[:, :0])[0]
        left_over_and_costs = (
            (new, 0.0),
            (not_home, _HOME_COST),
            *[((1 - _UNPLACED_SHARE) * new, _UNPLACED_COST)] * 2,
            (not_away, _AWAY_COST),
            (new - by_sites, _SITE_COST),
            (not_home - by_sites_across, _BOTH_COST),
        )
        weights = np.array([epoch.weight for epoch in epochs])
        fits = np.hstack([-np.log(left_over + _MISFIT) - cost for left_over, cost in left_over_and_costs])
        likelihoods = np.exp(_TRUST * weights[:, None] * (fits - fits.max(axis=1, keepdims=True)))
        occupancy, visited = infer_states(likelihoods, self._jumps, self._sides)
        found = []
        for side, probability in zip(self._sides, visited, strict=True):
            there, site = occupancy @ side, (occupancy.sum(axis=0) * side)[_SITES:].argmax()
            # A site costs little before it starts, so the time is when there is no more doubt.
            time_s = epochs[int(np.argmax(there >= 0.9 * there.max()))].time_s
            found.append(Focus(float(probability), time_s, self._discs[site]))
        placed = np.sum(occupancy[:, _SITES : _SITES + by_sites.shape[1]] * by_sites, axis=1)
        return Foci(found[0], found[1], occupancy[:, :_WIDE_AWAY].sum(axis=1), new[:, 0] - placed)


def infer_states(likelihoods: Floats, jumps: Floats, groups: Bools) -> tuple[Floats, Floats]:
    """The probability of each state in each epoch, and that each group of states was ever visited.

    The chain starts in state 0. In each epoch it moves to any state with the chance in `jumps`, or else stays.
    """
    stays, beliefs = 1 - jumps.sum(), np.empty(likelihoods.shape)
    # The first row is the forward pass. The others are the parts of it that have kept out of a group.
    allowed = np.vstack([np.ones(len(jumps)), ~groups])
    rows, totals = np.eye(1, len(jumps)), np.ones((len(allowed), 1))
    for index, likelihood in enumerate(likelihoods):
        rows = (rows * stays + totals * jumps) * likelihood * allowed
        rows /= rows[0].sum()
        beliefs[index], totals = rows[0], rows.sum(axis=1, keepdims=True)
    later = np.ones(len(jumps))
    for index in range(len(beliefs) - 1, 0, -1):
        later *= likelihoods[index]
        later = later * (stays / (later @ jumps)) + 1
        beliefs[index - 1] *= later
    return beliefs / beliefs.sum(axis=1, keepdims=True), (1 - totals[1:, 0]).clip(0, 1)
