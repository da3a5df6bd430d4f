"""The same 24 bipolar derivations from any cap, so that one fitted scorer serves every montage.

A 10-20 site that the cap lacks, or whose electrode is bad, is interpolated from the good ones by kriging.
"""

from functools import cache
from itertools import pairwise

import numpy as np

from rtesi.anatomy.model import SubjectModel
from rtesi.anatomy.template import template
from rtesi.core.arrays import Floats
from rtesi.core.geometry import distances
from rtesi.sensors.space import SensorSpace

_LEFT = (*pairwise(("Fp1", "F7", "T7", "P7", "O1")), *pairwise(("Fp1", "F3", "C3", "P3", "O1")))
# Across the chains, for a temporal field so wide that it cancels along its own.
_LEFT_ACROSS = (("F7", "F3"), ("T7", "C3"), ("P7", "P3"))
_TWINS = {"Fp1": "Fp2", "F7": "F8", "T7": "T8", "P7": "P8", "O1": "O2", "F3": "F4", "C3": "C4", "P3": "P4"}
SITES = (*_TWINS, *_TWINS.values(), "Fz", "Cz", "Pz")
PAIRS = (
    *_LEFT,
    *_LEFT_ACROSS,
    *((_TWINS[first], _TWINS[second]) for first, second in (*_LEFT, *_LEFT_ACROSS)),
    ("Fz", "Cz"),
    ("Cz", "Pz"),
)
PER_SIDE = len(_LEFT) + len(_LEFT_ACROSS)
MIRRORS = np.array([*range(PER_SIDE, 2 * PER_SIDE), *range(PER_SIDE), 2 * PER_SIDE, 2 * PER_SIDE + 1])
WIRING = np.array([[(site == first) - (site == second) for first, second in PAIRS] for site in SITES], np.float32)
SHARED_SITES = np.abs(WIRING).T @ np.abs(WIRING)  # Of each two derivations.
NEIGHBOUR_MEANS = ((SHARED_SITES == 1) / (SHARED_SITES == 1).sum(axis=0)).astype(np.float32)
TO_MEAN = np.full((len(PAIRS), 1), 1 / len(PAIRS), np.float32)
_REACH_MM = 110.0  # Scalp potentials stay alike over about two 10-20 steps.
_OWN_NOISE = 1e-3


def standard_sites_mm() -> Floats:
    return np.array([template().electrodes_mm[site] for site in SITES])


def field_covariance(first_mm: Floats, second_mm: Floats) -> Floats:
    """How alike a brain's potentials are at two sets of places: a Matérn kernel of order 3/2."""
    reaches = np.sqrt(3) * distances(first_mm, second_mm) / _REACH_MM
    return (1 + reaches) * np.exp(-reaches)


@cache
def rough_fields() -> Floats:
    """(4, derivations), orthonormal: the fields that a brain makes least of, since neighbours differ most in them."""
    usual = WIRING.T @ field_covariance(standard_sites_mm(), standard_sites_mm()) @ WIRING
    variances, fields = np.linalg.eigh(usual + usual[MIRRORS][:, MIRRORS])
    return fields.T[variances > 1e-4][:4].astype(np.float32)  # Loops of derivations, which sum to zero, have none.


def interpolation(electrodes_mm: Floats, basis: Floats, sites_mm: Floats) -> Floats:
    """(electrodes, sites), from potentials that lie in `basis`."""
    among = basis.T @ field_covariance(electrodes_mm, electrodes_mm) @ basis + _OWN_NOISE * np.eye(basis.shape[1])
    return basis @ np.linalg.solve(among, basis.T @ field_covariance(electrodes_mm, sites_mm))


class Sites:
    """Where the 10-20 sites are on one head."""

    def __init__(self, model: SubjectModel) -> None:
        own, usual = model.cortex.positions_mm, template().cortex.positions_mm
        scaled_mm = (standard_sites_mm() - usual.min(axis=0)) * np.ptp(own, axis=0) / np.ptp(usual, axis=0)
        named = dict(zip(model.electrodes, model.electrodes_mm, strict=True))
        self._sites_mm = np.array([named.get(s, at) for s, at in zip(SITES, scaled_mm + own.min(axis=0), strict=True)])
        self._electrodes_mm = model.electrodes_mm
        self._for: SensorSpace | None = None

    def from_electrodes(self, sensors: SensorSpace) -> Floats:
        """(electrodes, sites): from referenced volts to µV."""
        if sensors is not self._for:
            to_sites = interpolation(self._electrodes_mm, sensors.basis, self._sites_mm)
            self._for, self._matrix = sensors, (1e6 * to_sites).astype(np.float32)
        return self._matrix

    def to_derivations(self, sensors: SensorSpace) -> Floats:
        return self.from_electrodes(sensors) @ WIRING
