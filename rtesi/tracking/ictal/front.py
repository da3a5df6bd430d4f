"""A seizure's front: every way in which a disc about its origin may have grown, weighed against the field."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtesi.anatomy.cortex import Cortex
from rtesi.core.arrays import Bools, Complexes, Floats
from rtesi.tracking.ictal.change import covariance_of, new_and_explained, unit_columns
from rtesi.tracking.ictal.topography import Epoch

_RADII_MM = np.array([14.0, 19, 24, 30, 36, 43, 50, 58, 66, 75, 85, 96, 108, 122])
_EDGE_MM = 10.0  # About one parcel.
_NEARLY_MM = 3.0  # A parcel this near the edge is partly reached, or an edge that barely moves would time it at random.
_WAVENUMBERS_PER_MM = (0.0, 0.03)  # Each cycle may also travel outward across the disc.
_CENTRES, _ORIGIN_ERROR_MM = 24, 12.0
# A front has a first radius, a speed, a delay and a radius at which it stops. Each is given with its prior.
_FIRST_RADII_MM = {15.0: 0.5, 24.0: 0.5}
_SPEEDS_MM_S = dict.fromkeys(np.geomspace(0.5, 10, 12), 1 / 12)
_DELAYS_S = {1.0: 0.6, 9.0: 0.3, 21.0: 0.1}
_LAST_RADII_MM = {60.0: 0.3, 122.0: 0.7}
_LEAST_GROWTH_MM = 15.0  # For half a front.
# These were chosen on the tuning half of tools/evaluations/spread.py.
_FRONT_ODDS = 0.7
_NEW_MISFIT = 0.1  # The share of a field that is always left over.
_WHOLE_MISFIT = 0.25
_WHOLE_WEIGHT = 1.5  # Of the fit to the whole field, against the fit to what is new in it.
_GROWTH_COST = 0.1  # In every epoch, since some disc always explains a little of what is new.
_TRUST = 4.0  # The independent numbers that an epoch of weight 1 is worth.


@dataclass(frozen=True, eq=False)
class Front:
    probability: float
    speed_mm_s: float  # If there is one.
    times_s: Floats  # When the disc reached each parcel, or NaN.
    surely: Bools  # The parcels that it has reached 9 times in 10.
    perhaps: Bools  # Those that it has reached once in 10.


class Discs:
    """Of every size, about the origin and the parcels near it, so that an origin that is somewhat off does no harm."""

    def __init__(self, cortex: Cortex, parcel_fields: Floats, origin: int) -> None:
        same_side = np.flatnonzero(cortex.parcel_distances_mm[origin] < 1e4)
        off_mm = np.linalg.norm(cortex.parcel_positions_mm[same_side] - cortex.parcel_positions_mm[origin], axis=1)
        nearest = np.argsort(off_mm)[:_CENTRES]
        reach_mm = cortex.parcel_distances_mm[np.ix_(same_side, same_side[nearest])][:, :, None]
        discs = ((_RADII_MM.astype(np.float32) - reach_mm) / _EDGE_MM + 0.5).clip(0, 1)
        currents = np.hstack([discs * np.exp(-1j * k * reach_mm) for k in _WAVENUMBERS_PER_MM])
        self._fields = unit_columns(parcel_fields[:, same_side] @ currents.reshape(len(same_side), -1))
        self._distances_mm = cortex.parcel_distances_mm[np.tile(same_side[nearest], len(_WAVENUMBERS_PER_MM))]
        self._log_prior = np.tile(-0.5 * (off_mm[nearest] / _ORIGIN_ERROR_MM) ** 2, len(_WAVENUMBERS_PER_MM))
        self.covariance = covariance_of(self._fields)

    def front(self, epochs: Sequence[Epoch], first: Complexes, weights: Floats, until_s: float) -> Front:
        """`first` is the field at the start, and `weights` say how much each epoch counts."""
        times_s = np.array([*(epoch.time_s for epoch in epochs), until_s])
        radii_mm, speeds_mm_s, prior = _courses(times_s - times_s[0])
        scores = self._scores(epochs, first, weights, radii_mm[:, :-1])
        posterior = np.exp(scores - scores.max()) * prior[:, None]
        of_course, of_centre = (posterior.sum(axis) / posterior.sum() for axis in (1, 0))
        # The mean distance from several centres is nowhere 0.
        distances_mm = of_centre @ self._distances_mm
        distances_mm = np.sqrt((distances_mm - distances_mm.min()) * (distances_mm + distances_mm.min()))
        # A harmonic mean never jumps between two answers, and keeps near the smaller while both are open.
        edge_mm = 1 / (of_course @ (1 / radii_mm))
        ahead = ((distances_mm[:, None] - edge_mm) / _NEARLY_MM).clip(0, 1)
        least_mm, most_mm = np.quantile(radii_mm[:, -1], (0.1, 0.9), weights=of_course, method="inverted_cdf")
        moves = speeds_mm_s > 0
        probability = float(of_course[moves].sum())
        return Front(
            probability,
            float(np.exp(of_course[moves] @ np.log(speeds_mm_s[moves]) / max(probability, 1e-300))),
            np.where(distances_mm <= edge_mm[-1], times_s[0] + np.trapezoid(ahead, times_s), np.nan),
            distances_mm <= min(least_mm, edge_mm[-1]),
            distances_mm <= max(most_mm, edge_mm[-1]),
        )

    def _scores(self, epochs: Sequence[Epoch], first: Complexes, weights: Floats, radii_mm: Floats) -> Floats:
        """(courses, centres), from (courses, epochs) radii."""
        new, explained = new_and_explained(epochs, first, self._fields)
        new_fits = -np.log(1 - explained / (new + _NEW_MISFIT)) - _GROWTH_COST
        whole_fits = -_WHOLE_WEIGHT * np.log(1 + _WHOLE_MISFIT - new_and_explained(epochs, 0.0, self._fields)[1])
        sizes = np.arange(len(_RADII_MM), dtype=np.float32)
        # (courses, epochs, sizes): a radius between two sizes takes from the fits of both.
        takes = np.maximum(1 - np.abs(np.interp(radii_mm, _RADII_MM, sizes).astype(np.float32)[:, :, None] - sizes), 0)
        takes *= (_TRUST * weights[:, None]).astype(np.float32)
        grown = ((radii_mm - radii_mm[:, :1]) / _EDGE_MM).clip(0, 1).astype(np.float32)[:, :, None]
        scores = self._log_prior.astype(float)
        for fits, amounts in ((whole_fits, takes), (new_fits, takes * grown)):
            scores = scores + np.tensordot(amounts, fits.reshape(len(fits), -1, len(sizes)), ((1, 2), (0, 2)))
        return scores


def _courses(ages_s: Floats) -> tuple[Floats, Floats, Floats]:
    """The radius at each age, the speed and the prior of every course: first the fronts, then discs that stay."""
    choices = _FIRST_RADII_MM, _SPEEDS_MM_S, _DELAYS_S, _LAST_RADII_MM
    first, speed, delay, last = (grid.reshape(-1, 1) for grid in np.meshgrid(*map(list, choices)))
    radii_mm = np.minimum(first + speed * (ages_s - delay).clip(0), last)
    prior = _FRONT_ODDS * np.prod(np.meshgrid(*(list(choice.values()) for choice in choices)), axis=0).ravel()
    prior *= ((radii_mm[:, -1] - first[:, 0]) / _LEAST_GROWTH_MM - 0.5).clip(0, 1)
    grows, still = prior > 0, _RADII_MM**-2.0
    return (
        np.vstack([radii_mm[grows], np.outer(_RADII_MM, np.ones(len(ages_s)))]),
        np.concatenate([speed[grows, 0], np.zeros(len(still))]),
        np.concatenate([prior[grows], still / still.sum()]),
    )
