"""Where one stretch or one average comes from, by any method, and how sure that is."""

from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from rtesi.anatomy.model import SubjectModel
from rtesi.core.arrays import Bools, Floats
from rtesi.core.covariance import covariance_of
from rtesi.core.errors import InputError
from rtesi.inverse import focal
from rtesi.inverse.linear import METHODS, Inverter
from rtesi.inverse.methods import FocalMethod, InverseParameters, LinearMethod
from rtesi.inverse.operator import Operator
from rtesi.inverse.posterior import focal_posterior
from rtesi.sensors.space import SensorSpace

ALL_METHODS: tuple[str, ...] = (*get_args(FocalMethod), *get_args(LinearMethod))
DEFAULT_METHOD = "patch"
CONFIDENCE = 0.9

_BEAMFORMER_CONTRAST = 5.0


@dataclass(frozen=True, eq=False)
class Focus:
    vertex: int
    strengths: Floats  # Of each vertex, in the method's own unit.
    operator: Operator  # For a focal solver: its one map, times the source's time course.
    goodness_of_fit: float  # The share of the data, whitened by the noise if it is known, that a dipole there explains.
    uncertain: Bools  # The vertices among which the centre lies, with probability CONFIDENCE.
    radius_mm: float  # About the vertex, that holds the centre with the same probability.


def check_method(method: str) -> None:
    if method not in ALL_METHODS:
        raise InputError(f"There is no method {method}. Choose from {', '.join(ALL_METHODS)}.")


class Localizer:
    def __init__(self, inverter: Inverter) -> None:
        self._inverter = inverter
        self.model: SubjectModel = inverter.model

    def locate(
        self,
        samples_v: Floats,
        sensors: SensorSpace,
        noise: Floats | None = None,
        method: str = DEFAULT_METHOD,
        parameters: InverseParameters = InverseParameters(),  # noqa: B008 (frozen)
    ) -> Focus:
        """`samples_v` is (samples, electrodes). With no `noise`, focal solvers assume ongoing brain activity."""
        check_method(method)
        cortex, scan = self.model.cortex, self._inverter.scan
        data = covariance_of(sensors.project(samples_v.T).T)
        of_noise = sensors.whitener(noise)
        posterior = focal_posterior(scan, data, of_noise, noise is not None)
        white, probabilities = posterior.whitener, posterior.probabilities
        powers, rotation = np.linalg.eigh(white.T @ data @ white)
        observed = rotation[:, -1:]

        operator = None
        if method == "patch":
            strengths, vertex = cortex.at_vertices(posterior.density), posterior.vertex
        elif method in METHODS:
            chosen = replace(parameters, method=method)
            # A beamformer cancels a source that rules its covariance, given any error in the head model. So the
            # stretch is diluted with background, as it would be in the covariance of a longer recording.
            background = np.linalg.pinv(white @ white.T, hermitian=True)
            seen = background + data * min(1, _BEAMFORMER_CONTRAST / powers[-1]) if method == "lcmv" else data
            operator = self._inverter.build(
                chosen, white if method == "lcmv" else of_noise, seen, noise is not None, learnt=self.model.learnt
            ).vertices
            strengths = operator.rms(data)
            vertex = cortex.peak(strengths)
        else:
            strengths = np.zeros(len(cortex.parcels))
            leadfield = (white / np.abs(white).max()).T.astype(np.float32) @ self.model.leadfield[:, cortex.is_cortex]
            strengths[cortex.is_cortex] = self._solve(method, leadfield, observed, 10 ** (-parameters.snr_db / 10))
            vertex = cortex.peak(strengths)
        parcel = int(cortex.parcels[vertex])
        if operator is None:
            outward = np.sign(scan.even_field(parcel) @ white @ observed)
            operator = Operator(
                (white @ observed * outward).astype(np.float32), (strengths / strengths.max())[None].astype(np.float32)
            )
        likeliest = _credible(probabilities, -posterior.density)
        distances_mm = np.linalg.norm(scan.centroids_mm - cortex.positions_mm[vertex], axis=1)
        return Focus(
            vertex,
            strengths,
            operator,
            scan.dipole_fit(parcel, data, of_noise),
            likeliest[cortex.parcels] & cortex.is_cortex,
            float(distances_mm[_credible(probabilities, distances_mm)].max()),
        )

    def _solve(self, method: str, leadfield: Floats, observed: Floats, noise_ratio: float) -> Floats:
        cortex = self.model.cortex
        if method == "dipole":
            return focal.dipole_scan(leadfield, observed)
        if method == "sslofo":
            return focal.sslofo(leadfield, observed, noise_ratio, cortex.positions_mm[cortex.is_cortex])
        return focal.halpr(leadfield, observed, noise_ratio, int(method[-2]), standardized=method.startswith("s"))


def _credible(probabilities: Floats, ranks: Floats) -> Bools:
    """The parcels of lowest rank that together hold CONFIDENCE."""
    order = np.argsort(ranks)
    mass = np.cumsum(probabilities[order])
    return ranks <= ranks[order[np.searchsorted(mass, CONFIDENCE * mass[-1])]]
