"""A seizure's front: the disc about its origin whose growth best follows the field, window by window.

Each window is scored against discs of every size, and the best path of sizes that never shrinks is kept (Viterbi). The
centre is chosen with the path, from the parcels around the origin, so an origin that is somewhat off does no harm.
"""

from dataclasses import dataclass

import numpy as np

from rtesi.anatomy.model import SubjectModel
from rtesi.core.arrays import Complexes, Floats

# These were chosen on the tuning half of tools/evaluations/spread.py.
_RADII_MM = np.array([14.0, 19, 24, 30, 36, 43, 50, 58, 66, 75, 85, 96, 108, 122])
_EDGE_MM = 10.0  # About one parcel.
_WAVENUMBERS_PER_MM = (0.0, 0.02, 0.04)  # Each cycle may also travel outward across the disc.
_ORIGIN_ERROR_MM = 12.0
_MISFIT = 0.1  # The share of a field that is always left over.
_WHOLE_FIELD_WEIGHT = 1.5  # Of the fit to the whole field, against the fit to what has changed in it.
_COST_PER_MM, _COST_PER_MM2 = 0.003, 0.002  # Of one step: a front creeps.
_LEAST_GAIN = 1.5  # Over the best disc that keeps its size.
_LEAST_EXPLAINED = 0.3  # Of all that has changed in the field.
_LEAST_SIZES = 4
_LEAST_STEADINESS = 0.8  # The squared correlation of size with time.


@dataclass(frozen=True, eq=False)
class Front:
    times_s: Floats  # When it reached each parcel, or NaN.
    speed_mm_s: float | None  # None unless it advanced steadily.


class FrontSearch:
    def __init__(self, model: SubjectModel, origin: int, onset_s: float) -> None:
        cortex = model.cortex
        off_mm = np.linalg.norm(cortex.parcel_positions_mm - cortex.parcel_positions_mm[origin], axis=1)
        same_side = np.flatnonzero(cortex.parcel_distances_mm[origin] < 1e4)
        centres = same_side[off_mm[same_side] <= 2 * _ORIGIN_ERROR_MM]
        reach_mm = cortex.parcel_distances_mm[np.ix_(same_side, centres)]
        discs = ((_RADII_MM - reach_mm[:, :, None]) / _EDGE_MM + 0.5).clip(0, 1)
        currents = np.hstack([discs * np.exp(-1j * k * reach_mm)[:, :, None] for k in _WAVENUMBERS_PER_MM])
        fields = model.parcel_fields[:, same_side] / np.abs(model.parcel_fields).max()
        self._fields = fields @ currents.reshape(len(same_side), -1).astype(np.complex64)
        self._centres = np.tile(centres, len(_WAVENUMBERS_PER_MM))
        self._distances_mm = cortex.parcel_distances_mm
        self._whitener: Floats | None = None
        # These are (centres, sizes): of the best path that ends there, and of the disc that never grew.
        self._scores = -0.5 * (off_mm[self._centres, None] / _ORIGIN_ERROR_MM) ** 2 + _step_scores()[0]
        self._still_scores = self._scores.copy()
        self._explained = np.zeros(self._scores.shape)
        sizes = np.where(np.eye(len(_RADII_MM), dtype=bool), onset_s, np.nan)
        self._entered_s = np.tile(sizes, (len(self._centres), 1, 1))  # When that path first had each size.
        self._changed = 0.0

    def add(self, pattern: Complexes, first: Complexes, whitener: Floats, time_s: float) -> None:
        """`pattern` is the discharge's field now, and `first` its field at the start."""
        if whitener is not self._whitener:
            fields = (whitener / np.abs(whitener).max()).T.astype(np.complex64) @ self._fields
            self._whitener, self._units = whitener, fields / np.linalg.norm(fields, axis=0).clip(1e-20)
        now, then = (white / np.linalg.norm(white) for white in (whitener.T @ pattern, whitener.T @ first))
        new = now - then * np.vdot(then, now)
        whole, change, old = np.abs(np.array([now, new, then], np.complex64).conj() @ self._units) ** 2
        # The first field is measured, not modelled, which keeps most of the head's error out of the second fit.
        changed = float(np.vdot(new, new).real)
        explained = np.minimum(change / (1 - old).clip(0.02), changed).reshape(self._scores.shape)
        explained[:, 0] = 0
        fits = -np.log(changed - explained + _MISFIT)
        fits -= _WHOLE_FIELD_WEIGHT * np.log(1 - whole + _MISFIT).reshape(fits.shape)

        ways = self._scores[:, :, None] + _step_scores()
        rows, came_from = np.arange(len(ways))[:, None], ways.argmax(axis=1)
        self._scores = ways.max(axis=1) + fits
        self._still_scores += fits
        self._explained = self._explained[rows, came_from] + explained
        self._changed += changed
        self._entered_s = self._entered_s[rows, came_from]
        sizes = np.arange(len(_RADII_MM))
        self._entered_s[:, sizes, sizes] = np.fmin(self._entered_s[:, sizes, sizes], time_s)

    @property
    def field(self) -> Complexes:
        """Of the best disc now."""
        return self._fields[:, self._scores.argmax()]

    def front(self) -> Front | None:
        """None unless a growing disc is clearly better than any fixed one, and explains how the field has changed."""
        best = np.unravel_index(self._scores.argmax(), self._scores.shape)
        if (
            self._scores[best] - self._still_scores.max() < _LEAST_GAIN
            or self._explained[best] < _LEAST_EXPLAINED * self._changed
        ):
            return None
        had = np.isfinite(self._entered_s[best])
        radii_mm, entered_s = _RADII_MM[had], self._entered_s[best][had]
        times_s = np.interp(self._distances_mm[self._centres[best[0]]], radii_mm, entered_s, right=np.nan)
        if len(radii_mm) < _LEAST_SIZES:
            return Front(times_s, None)
        is_steady = np.corrcoef(entered_s, radii_mm)[0, 1] ** 2 >= _LEAST_STEADINESS
        return Front(times_s, round(float(np.polyfit(entered_s, radii_mm, 1)[0]), 2) if is_steady else None)


def _step_scores() -> Floats:
    """(from, to)."""
    steps_mm = _RADII_MM - _RADII_MM[:, None]
    return np.where(steps_mm < 0, -np.inf, -_COST_PER_MM * steps_mm - _COST_PER_MM2 * steps_mm**2)
