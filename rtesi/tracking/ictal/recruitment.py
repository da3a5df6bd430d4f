"""Which parcels a seizure has reached, judged from what is new in its field and never from what is louder."""

from collections import deque
from itertools import pairwise

import numpy as np

from rtesi.anatomy.model import SubjectModel
from rtesi.core.arrays import Bools, Complexes, Floats
from rtesi.core.geometry import distances
from rtesi.tracking.ictal.front import Front, FrontSearch

_FIRST_RADIUS_MM = 18.0
_LEAST_REPEATED = 0.4  # The squared correlation of two windows in a row. Noise is never twice the same.
# A second focus must be plain, since a wrong head leaves some of any field unexplained.
_FOCUS_RADII_MM = (14.0, 22.0, 32.0)
_FOCUS_WINDOWS = 3
_LEAST_NEW = 0.15  # Of the field's power.
_LEAST_EXPLAINED = 0.65
_LEAST_APART_MM = 35.0  # Through space, so that no error of place can make one focus into two.
_MOST_FOCI = 3


class Discs:
    """The fields of small geodesic discs about every parcel."""

    def __init__(self, model: SubjectModel) -> None:
        self.model, self.distances_mm = model, model.cortex.parcel_distances_mm
        fields = np.hstack(
            [model.parcel_fields @ (self.distances_mm <= radius).astype(np.float32) for radius in _FOCUS_RADII_MM]
        )
        self.fields = fields / np.abs(fields).max()


class Recruitment:
    """The cortex at the origin, behind its front, and at any separate foci."""

    def __init__(self, discs: Discs, origin: int, onset_s: float) -> None:
        self._discs, self.origin = discs, origin
        self._foci_s = np.where(discs.distances_mm[origin] <= _FIRST_RADIUS_MM, onset_s, np.nan)
        self._search = FrontSearch(discs.model, origin, onset_s)
        self._front: Front | None = None  # It stands if the field later becomes something that no disc explains.
        self._first: Complexes | None = None
        self._recent: deque[tuple[float, Complexes]] = deque(maxlen=_FOCUS_WINDOWS)
        self._foci: list[Complexes] = []

    @property
    def times_s(self) -> Floats:
        """Of each parcel; NaN if it has not been reached."""
        return np.fmin(self._foci_s, self._front.times_s) if self._front else self._foci_s

    @property
    def reached(self) -> Bools:
        return np.isfinite(self.times_s)

    @property
    def front_speed_mm_s(self) -> float | None:
        return self._front.speed_mm_s if self._front else None

    def add(self, pattern: Complexes, whitener: Floats, time_s: float) -> None:
        """`pattern` is the discharge's field in a window that shares no sample with the last one."""
        self._recent.append((time_s, pattern))
        if len(self._recent) < 2:
            return
        previous = self._recent[-2][1]
        if _likeness(whitener.T @ pattern, whitener.T @ previous) < _LEAST_REPEATED:
            return
        if self._first is None:
            self._first = strongest_field(np.array([previous, pattern]), whitener)
        self._look_for_focus(self._first, whitener)
        if not self._foci:  # Beside a second focus, a change in the field may be that one's.
            self._search.add(pattern, self._first, whitener, time_s)
            self._front = self._search.front() or self._front

    def _look_for_focus(self, first: Complexes, whitener: Floats) -> None:
        known = np.array([first, self._search.field, *self._foci])
        if len(self._recent) < _FOCUS_WINDOWS or len(self._foci) == _MOST_FOCI or whitener.shape[1] < 3 * len(known):
            return
        span = np.linalg.qr((known @ whitener).T)[0]
        fields = np.array([pattern for _, pattern in self._recent]) @ whitener
        news = fields - fields @ span.conj() @ span.T
        if (_powers(news.T) < _LEAST_NEW * _powers(fields.T)).any() or any(
            _likeness(*pair) < _LEAST_REPEATED for pair in pairwise(news)
        ):
            return
        new = np.linalg.svd(news, full_matrices=False)[2][0]
        discs = (whitener / np.abs(whitener).max()).T.astype(np.float32) @ self._discs.fields
        parts, powers = np.abs(np.column_stack([new, span]).conj().T @ discs) ** 2, _powers(discs)
        explained = parts[0] / np.maximum(powers - parts[1:].sum(axis=0), 0.1 * powers + 1e-30)
        size, centre = divmod(int(explained.argmax()), len(self._foci_s))
        positions_mm = self._discs.model.cortex.parcel_positions_mm
        if explained.max() >= _LEAST_EXPLAINED and (
            distances(positions_mm[[centre]], positions_mm[self.reached]).min() >= _LEAST_APART_MM
        ):
            disc = self._discs.distances_mm[centre] <= _FOCUS_RADII_MM[size]
            self._foci_s = np.fmin(self._foci_s, np.where(disc, self._recent[0][0], np.nan))
            self._foci.append(self._recent[-1][1])


def strongest_field(patterns: Complexes, whitener: Floats) -> Complexes:
    """The field that the rows share, whatever their phases."""
    return np.linalg.svd(patterns @ whitener, full_matrices=False)[0][:, 0].conj() @ patterns


def _powers(columns: Complexes | Floats) -> Floats:
    return np.sum(np.abs(columns) ** 2, axis=0)


def _likeness(first: Complexes, second: Complexes) -> float:
    return float(abs(np.vdot(first, second)) ** 2 / max(float(_powers(first) * _powers(second)), 1e-300))
