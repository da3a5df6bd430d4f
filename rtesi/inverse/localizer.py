"""Where one stretch or one average comes from, by any method, and how sure that is."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import get_args

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from rtesi.anatomy.model import SubjectModel
from rtesi.core.arrays import Bools, Floats, Ints
from rtesi.core.covariance import covariance_of
from rtesi.core.errors import InputError
from rtesi.inverse import focal
from rtesi.inverse.linear import METHODS, Inverter
from rtesi.inverse.methods import FocalMethod, InverseParameters, LinearMethod
from rtesi.inverse.operator import Operator
from rtesi.inverse.patches import background_covariance, explained_shares, patch_fields
from rtesi.sensors.space import SensorSpace

ALL_METHODS: tuple[str, ...] = (*get_args(FocalMethod), *get_args(LinearMethod))
DEFAULT_METHOD = "patch"
CONFIDENCE = 0.9

_RADII_MM = (8.0, 14.0, 22.0, 32.0)
_RADIUS_ODDS = np.array([1.0, 1.0, 0.6, 0.3])
_MAX_CENTRES = 5200
_MODEL_ERROR = 0.02  # The share of a field's power that no template or three-shell head gets right.
_MAX_DEGREES = 20.0  # More electrodes than this see the same model errors again, not new evidence.
_BEAMFORMER_CONTRAST = 5.0
_CANDIDATES = 600
_PLACEMENT_ERROR_MM = 6.0


@dataclass(frozen=True, eq=False)
class Focus:
    vertex: int
    strengths: Floats  # Of each vertex, in the method's own unit.
    operator: Operator  # For a focal solver: its one map, times the source's time course.
    goodness_of_fit: float  # The share of the whitened data that the best patch at the vertex explains.
    uncertain: Bools  # The vertices among which the centre lies, with probability CONFIDENCE.


def check_method(method: str) -> None:
    if method not in ALL_METHODS:
        raise InputError(f"There is no method {method}. Choose from {', '.join(ALL_METHODS)}.")


class Localizer:
    def __init__(self, inverter: Inverter) -> None:
        self._inverter = inverter
        self.model: SubjectModel = inverter.model
        cortex = self.model.cortex
        candidates = np.flatnonzero(cortex.is_cortex)
        self._centres = candidates[_thinned(cortex.inflated_mm[candidates], candidates < cortex.left_vertices)]

    @cached_property
    def _fields(self) -> Floats:
        return patch_fields(self.model, _RADII_MM, self._centres)

    @cached_property
    def _nearest_centre(self) -> Ints:
        cortex = self.model.cortex
        apart = _sides_apart(cortex.inflated_mm, np.arange(len(cortex.parcels)) < cortex.left_vertices)
        return KDTree(apart[self._centres]).query(apart)[1]

    @cached_property
    def _background(self) -> Floats:
        return background_covariance(self.model.sensors.referenced(self._fields[0]), white_share=0.1)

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
        cortex = self.model.cortex
        data = covariance_of(sensors.project(samples_v.T).T)
        white = self._whitener(sensors, data, noise)
        powers, rotation = np.linalg.eigh(white.T @ data @ white)
        observed = rotation[:, -1:]
        shares = explained_shares(self._fields, white, np.linalg.pinv(white.T) @ observed)
        degrees = min(white.shape[1] - 1, _MAX_DEGREES)
        evidence = _RADIUS_ODDS @ np.exp(-degrees / 2 * np.log((1 - shares).clip(1e-4) / max(1 - shares.max(), 1e-4)))
        best = np.argsort(evidence)[-_CANDIDATES:]
        best = best[evidence[best] > 1e-4 * evidence[best[-1]]]
        distances_mm = cdist(cortex.positions_mm[self._centres], cortex.positions_mm[self._centres[best]])
        # A cap that sits askew shifts the answer and leaves no trace in the fit, so that doubt is added here.
        blurred = np.exp(-0.5 * (distances_mm / _PLACEMENT_ERROR_MM) ** 2) @ evidence[best]
        density = blurred[self._nearest_centre] * cortex.is_cortex

        operator = None
        if method == "patch":
            # The centre that is nearest to the truth on average is steadier than the likeliest one.
            strengths, vertex = (density / density.max(), int(self._centres[np.argmin(distances_mm @ evidence[best])]))
        elif method in METHODS:
            chosen = replace(parameters, method=method)
            # A beamformer cancels a source that rules its covariance, given any error in the head model. So the
            # stretch is diluted with background, as it would be in the covariance of a longer recording.
            background = np.linalg.pinv(white @ white.T, hermitian=True)
            seen = background + data * min(1, _BEAMFORMER_CONTRAST / powers[-1]) if method == "lcmv" else data
            operator = self._inverter.build(
                chosen, white if method == "lcmv" else sensors.whitener(noise), seen
            ).vertices
            strengths = operator.rms(data)
            vertex = cortex.peak(strengths)
        else:
            strengths = np.zeros(len(density))
            leadfield = (white / np.abs(white).max()).T.astype(np.float32) @ self.model.leadfield[:, cortex.is_cortex]
            strengths[cortex.is_cortex] = self._solve(method, leadfield, observed, 10 ** (-parameters.snr_db / 10))
            vertex = cortex.peak(strengths)
        fit = float(shares[:, self._nearest_centre[vertex]].max() * powers[-1] / powers.sum())
        if operator is None:
            outward = np.sign(self._fields[1, :, self._nearest_centre[vertex]] @ white @ observed)
            operator = Operator(
                (white @ observed * outward).astype(np.float32), (strengths / strengths.max())[None].astype(np.float32)
            )
        return Focus(vertex, strengths, operator, fit, _credible(density, cortex.vertex_areas_mm2))

    def _solve(self, method: str, leadfield: Floats, observed: Floats, noise_ratio: float) -> Floats:
        cortex = self.model.cortex
        if method == "dipole":
            return focal.dipole_scan(leadfield, observed)
        if method == "sslofo":
            return focal.sslofo(leadfield, observed, noise_ratio, cortex.positions_mm[cortex.is_cortex])
        return focal.halpr(leadfield, observed, noise_ratio, int(method[-2]), standardized=method.startswith("s"))

    def _whitener(self, sensors: SensorSpace, data: Floats, noise: Floats | None) -> Floats:
        """Noise plus the head model's own error, which grows with the signal and so rules when that is clean."""
        power = np.trace(data) / sensors.rank
        if noise is None:
            return sensors.whitener(power * self._background)
        return sensors.spanned_by(noise).whitener(noise + _MODEL_ERROR * power * self._background)


def _sides_apart(inflated_mm: Floats, is_left: Bools) -> Floats:
    return inflated_mm + np.outer(is_left, [-1000, 0, 0])


def _thinned(inflated_mm: Floats, is_left: Bools) -> Ints:
    """One vertex from each cell of a grid that is just coarse enough, so that each stands for a like area."""
    points, cell_mm = _sides_apart(inflated_mm, is_left), 4.0
    while len(chosen := np.unique(np.floor(points / cell_mm) @ [1, 1e4, 1e8], return_index=True)[1]) > _MAX_CENTRES:
        cell_mm *= 1.1
    return np.sort(chosen)


def _credible(density: Floats, areas_mm2: Floats) -> Bools:
    order = np.argsort(-density)
    mass = np.cumsum((density * areas_mm2)[order])
    return density >= density[order[np.searchsorted(mass, CONFIDENCE * mass[-1])]]
