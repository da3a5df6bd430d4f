"""The one focal method: the likelihood of a patch about every parcel, in a head that is not quite the model's.

A patch's field is not taken as known. It is that of even outward current, plus random amounts of six others: a net
current along x, y and z, since the person's folds are not the model's, and a slope of the current along each axis,
since real sources are uneven and travel. Those amounts and the source's strength are integrated out, and the likelihood
is summed over patch widths and over the ways in which the cap may sit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from rtesi.anatomy.caps import likely_leadfields
from rtesi.anatomy.model import SubjectModel
from rtesi.core.arrays import Bools, Floats, Ints
from rtesi.core.geometry import squared_distances

POINT_MM = 6.0  # The width of a patch that is about one parcel.
_MAX_COMPONENTS = 40  # Patches have under a thousandth of their power in the rest, however dense the cap.
_PATTERNS = 3  # A patch that is uneven or travels makes this many distinct fields at most.
_FLAT_CORTEX = 0.03  # Where nearly no cortex faces some way, current that way is not extrapolated.
_ASYMMETRY = 0.4  # How far the two halves of a mirrored pair differ in strength.
_MAIN_LOBES = ("frontal", "temporal", "parietal", "occipital")
# The rest lies under those, and needs several times the current to be seen. Yet a small patch there has the smooth
# field of a wide one above it, so on equal odds it would take every wide source.
_BURIED_ODDS = 0.25
# Times the buried odds. The hippocampus's is about where it is missed as often as the cortex beside it is taken for it
# (tools/evaluations/deep.py). The thalamus gets no more, or it takes wide fields such as the hand area's.
_DEEP_ODDS = {"hippocampus": 8.0, "amygdala": 4.0, "thalamus": 1.0}
_PEAK_MM = 12.0  # The scale at which a posterior's peak is looked for: about the method's own error.


@dataclass(frozen=True)
class Shape:
    """One kind of patch. `turn` and `slope` are deviations, against even current whose folds did not cancel."""

    width_mm: float  # The deviation of its Gaussian profile along the cortex.
    turn: float
    slope: float


@dataclass(frozen=True)
class Trust:
    """How far a field can be believed. Its errors are mostly the head's, and do not average out."""

    degrees: float  # How many independent numbers it is worth, at most.
    signal_to_error: float
    misfit: float  # The share of the field that each of those numbers always leaves over. A better fit is luck.


class PatchScan:
    def __init__(self, model: SubjectModel) -> None:
        self.model = model
        cortex = model.cortex
        self.is_left: Bools = cortex.parcel_centres < cortex.left_vertices
        self.centroids_mm: Floats = cortex.parcel_mean @ cortex.positions_mm
        self.lobes = np.array(cortex.region_lobes)[cortex.parcel_regions]
        self.prior: Floats = _prior(cortex.parcel_areas_mm2, self.lobes)
        if cortex.has_subcortex:
            self.prior *= np.array([_DEEP_ODDS.get(name[3:], 1) for name in cortex.region_names])[cortex.parcel_regions]
        sums = (cortex.parcel_mean > 0) @ sparse.diags_array(cortex.vertex_areas_mm2.astype(np.float32))
        along = [np.ones(len(cortex.normals), np.float32), *cortex.normals.T]
        weighted = sparse.vstack([sums @ sparse.diags_array(part) for part in along]).tocsr()
        fields = np.array([model.sensors.referenced((weighted @ cap.T).T) for cap in likely_leadfields(model)])
        fields /= np.abs(fields).max()
        self._basis = np.linalg.eigh((fields @ fields.swapaxes(1, 2)).sum(axis=0))[1][:, -_MAX_COMPONENTS:]
        # (caps, 4, components, parcels): outward current, and that current times each part of the normal.
        reduced = (self._basis.T @ fields).reshape(len(fields), -1, 4, len(self.is_left))
        self._parcel_fields = np.ascontiguousarray(reduced.swapaxes(1, 2), np.float32)
        self._normal_moments = (weighted @ cortex.normals).reshape(4, -1, 3)[1:].swapaxes(0, 1)
        self._patches: dict[float, Floats] = {}
        self._kernels: dict[float, Floats] = {}

    @cached_property
    def pairs(self) -> tuple[Ints, Ints]:
        """The left parcels that have a mirror image, and those images."""
        return self.model.cortex.mirror_pairs(self.model.cortex.parcel_positions_mm)

    @cached_property
    def _brain_covariance(self) -> Floats:
        fields = self._basis @ np.hstack(list(self._fields(POINT_MM)[:, 0])).astype(float)
        gram = fields @ fields.T
        return gram / gram.diagonal().mean()

    def background(self, white_share: float) -> Floats:
        """The covariance of small patches all active at random, at unit mean power, plus white noise."""
        return self._brain_covariance + white_share * np.eye(len(self._basis))

    def _fields(self, width_mm: float) -> Floats:
        """(caps, 7, components, parcels): even current, a dipole along each axis, and a slope along each."""
        if width_mm not in self._patches:
            cortex = self.model.cortex
            profile = _gaussian(np.square(cortex.parcel_distances_mm), width_mm, 50)
            profile /= cortex.parcel_areas_mm2.astype(np.float32) @ profile
            spread = partial(np.tensordot, b=profile, axes=1)  # One product, where @ would do one for each matrix.
            summed = spread(self._parcel_fields)
            # Regressing the vertices' fields on their normals gives the free dipole that a fixed lead field lacks.
            moments = np.tensordot(profile, self._normal_moments, (0, 0)) + _FLAT_CORTEX * np.eye(3)
            inverses = np.ascontiguousarray(np.linalg.inv(moments).transpose(1, 2, 0), np.float32)
            dipoles = np.einsum("cikp,ijp->cjkp", summed[:, 1:], inverses)
            axes_mm = self.centroids_mm.T[:, None].astype(np.float32)
            middles_mm = spread(axes_mm * cortex.parcel_areas_mm2.astype(np.float32))
            slopes = (spread(self._parcel_fields[:, :1] * axes_mm) - summed[:, :1] * middles_mm) / width_mm
            self._patches[width_mm] = np.concatenate([summed[:, :1], dipoles, slopes], axis=1)
        return self._patches[width_mm]

    def log_likelihoods(
        self, covariance: Floats, whitener: Floats, shapes: Sequence[Shape], trust: Trust, mirrored: bool = False
    ) -> tuple[Floats, float]:
        """Of each parcel as the centre, then of each of `pairs` if `mirrored`; and the best share explained."""
        span, gain = np.linalg.qr(whitener.T @ self._basis)
        observed = span.T @ whitener.T @ covariance @ whitener @ span
        (patterns, leading_share), gain = _leading_patterns(observed), (gain / np.abs(gain).max()).astype(np.float32)
        degrees = min(trust.degrees, len(gain))
        rows, best = [], 0.0
        for shape in shapes:
            sizes = np.array([1, *[shape.turn] * 3, *[shape.slope] * 3], np.float32)[:, None, None]
            for of_cap in self._fields(shape.width_mm):
                fields = gain @ (of_cap * sizes)
                if mirrored:
                    fields = np.concatenate([fields, self._mirrored(fields)], axis=2)
                explained, log_volume = _fit(fields, patterns, trust.signal_to_error * degrees)
                rows.append(-(log_volume + degrees * np.log(1 - explained + trust.misfit * degrees)) / 2)
                best = max(best, float(explained.max()))
        return np.logaddexp.reduce(np.array(rows, float), axis=0), best * leading_share

    def _mirrored(self, fields: Floats) -> Floats:
        left, right = (fields[:, :, parcels] for parcels in self.pairs)
        both = left + right * np.array([1, -1, 1, 1, -1, 1, 1], np.float32)[:, None, None]
        both[4] = _ASYMMETRY * (left[0] - right[0])  # In place of the slope from left to right.
        return both

    def even_field(self, parcel: int) -> Floats:
        return self._basis @ self._fields(POINT_MM)[:, 0, :, parcel].mean(axis=0)

    def dipole_fit(self, parcel: int, covariance: Floats, whitener: Floats) -> float:
        """The share of the whitened power that a free dipole at the parcel explains."""
        observed = whitener.T @ covariance @ whitener
        spans = np.linalg.qr(whitener.T @ self._basis @ self._fields(POINT_MM)[:, 1:4, :, parcel].swapaxes(1, 2))[0]
        return float(np.einsum("cek,cek->c", observed @ spans, spans).max() / np.trace(observed))

    @cached_property
    def _squares_mm2(self) -> Floats:
        """Between parcels, through space. An error of place does not change the hemisphere."""
        places_mm = np.column_stack([self.centroids_mm, 1e3 * self.is_left])
        return squared_distances(places_mm, places_mm).astype(np.float32)

    def _kernel(self, deviation_mm: float) -> Floats:
        if deviation_mm not in self._kernels:
            self._kernels[deviation_mm] = _gaussian(self._squares_mm2, deviation_mm, 40)
        return self._kernels[deviation_mm]

    def blurred(self, probabilities: Floats, deviation_mm: float) -> Floats:
        """A cap that is tilted or turned shifts the answer and leaves no trace in the fit, so that doubt is added."""
        kernel, areas = self._kernel(deviation_mm), self.model.cortex.parcel_areas_mm2.astype(np.float32)
        return (areas * (kernel @ (probabilities / (kernel @ areas)).astype(np.float32))).astype(float)

    def peak(self, probabilities: Floats, among: Bools | None = None) -> int:
        """The vertex at the middle of the posterior's heaviest part. Its overall mean could lie between two parts."""
        cortex = self.model.cortex
        near = self._kernel(_PEAK_MM) @ probabilities.astype(np.float32)
        parcel = int(np.argmax(near if among is None else np.where(among, near, -1)))
        weights = probabilities * self._kernel(1.5 * _PEAK_MM)[parcel]
        if among is None:
            # The middle of a curved sheet is off the sheet, and nearest to the insula or the cingulate.
            lobes = np.unique(self.lobes, return_inverse=True)[1]
            among = (lobes == np.bincount(lobes, weights).argmax()) & (self.is_left == self.is_left[parcel])
        vertices = np.flatnonzero(np.append(among, False)[cortex.parcels])
        offsets_mm = cortex.positions_mm[vertices] - weights @ self.centroids_mm / weights.sum()
        return int(vertices[np.argmin(np.einsum("vd,vd->v", offsets_mm, offsets_mm))])


def _gaussian(squares_mm2: Floats, deviation_mm: float, most_exponent: float) -> Floats:
    """It never gets so small that products with it are denormal, which is slow."""
    exponents = squares_mm2 * np.float32(-0.5 / deviation_mm**2)
    return np.exp(np.maximum(exponents, -most_exponent, out=exponents), out=exponents)


def _prior(areas_mm2: Floats, lobes: NDArray[np.str_]) -> Floats:
    """By area. But the main lobes start level, or the largest would win whenever the field says little."""
    totals = {lobe: areas_mm2[lobes == lobe].sum() for lobe in _MAIN_LOBES if lobe in lobes}
    odds = {lobe: np.mean(list(totals.values())) / total for lobe, total in totals.items()}
    return areas_mm2 * np.array([odds.get(lobe, _BURIED_ODDS) for lobe in lobes])


def _leading_patterns(covariance: Floats) -> tuple[Floats, float]:
    """(components, patterns) of unit power in all, less the floor that the next one sets; and their share."""
    powers, rotation = np.linalg.eigh(covariance)
    count = min(_PATTERNS, len(powers) - 1) or 1
    excess = (powers[-count:] - powers[:-count].max(initial=0)).clip(1e-300)
    patterns = (rotation[:, -count:] * np.sqrt(excess / excess.sum())).astype(np.float32)
    return patterns, float(powers[-count:].sum() / max(powers.sum(), 1e-300))


def _fit(fields: Floats, patterns: Floats, power: float) -> tuple[Floats, Floats]:
    """For data ~ N(0, I + F Fᵀ), with each candidate's (fields, components) F scaled to that power.

    Gives the share of the patterns that is explained, and log det(I + F Fᵀ). Elimination runs over all candidates at
    once, which is several times faster than a small solve for each.
    """
    count = len(fields)
    normal = np.zeros((count, count, fields.shape[2]), np.float32)
    for row in range(count):
        normal[row, : row + 1] = np.einsum("kp,fkp->fp", fields[row], fields[: row + 1])
    scale = power / np.trace(normal).clip(1e-30)
    normal = normal * scale + np.eye(count, dtype=np.float32)[:, :, None]
    seen = (patterns.T @ fields) * np.sqrt(scale)
    explained, log_volume = np.zeros((2, fields.shape[2]), np.float32)
    for row in range(count):
        pivot, below = normal[row, row], normal[row + 1 :, row]
        explained += np.sum(seen[row] ** 2, axis=0) / pivot
        log_volume += np.log(pivot)
        seen[row + 1 :] -= (below / pivot)[:, None] * seen[row]
        normal[row + 1 :, row + 1 :] -= (below / pivot)[:, None] * below
    return explained, log_volume
