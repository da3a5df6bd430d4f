"""Which parcels a seizure has reached, judged from what is new in its field and never from what is louder."""

import numpy as np

from rtesi.anatomy.model import SubjectModel
from rtesi.core.arrays import Bools, Complexes, Floats
from rtesi.inverse.patches import background_covariance

_RADII_MM = np.array([14.0, 20, 26, 32, 39, 47, 56, 66, 78, 92, 108, 126])
_FIRST_RADIUS_MM = 18.0
_LEAST_NEW = 0.02  # Of the field's power.
_LEAST_REPEATED = 0.4  # The squared correlation of what is new in two windows in a row.
_LEAST_EXPLAINED = 0.4
_LEAST_EXPLAINED_APART = 0.6  # By a disc that does not touch the recruited cortex.
_COST_PER_MM = 0.003  # Of the front's advance in one step, against the share explained, with a dense cap.
_DENSE_RANK = 63
_NEAR_ORIGIN_MM = 25.0
_WAVENUMBERS_PER_MM = (0.02, 0.045)


class Discs:
    """The fields of geodesic discs of every size about every parcel."""

    def __init__(self, model: SubjectModel) -> None:
        self.distances_mm, self.parcel_fields = model.cortex.parcel_distances_mm, model.parcel_fields
        self.fields = np.hstack(
            [self.parcel_fields @ (self.distances_mm <= radius).astype(np.float32) for radius in _RADII_MM]
        )
        self.background = background_covariance(self.fields[:, : len(self.distances_mm)], white_share=0.05)


class Recruitment:
    def __init__(self, discs: Discs, origin: int, onset_s: float) -> None:
        self._discs, self.origin = discs, origin
        count = len(discs.distances_mm)
        self.times_s = np.where(discs.distances_mm[origin] <= _FIRST_RADIUS_MM, onset_s, np.nan)
        self._explained: list[Complexes] = []  # The first field, those of separate foci, and last the latest.
        self._previous: Complexes | None = None
        self._grew_s = onset_s
        # Around the origin, each cycle may also travel outward across the disc.
        near = np.flatnonzero(discs.distances_mm[origin] <= _NEAR_ORIGIN_MM)
        reach = discs.distances_mm[:, near]
        self._waves = np.hstack(
            [
                discs.parcel_fields @ ((reach <= radius) * np.exp(-1j * k * reach))
                for k in _WAVENUMBERS_PER_MM
                for radius in _RADII_MM
            ]
        ).astype(np.complex64)
        rounds = len(_WAVENUMBERS_PER_MM)
        self._centres = np.concatenate(
            [np.tile(np.arange(count), len(_RADII_MM)), np.tile(near, rounds * len(_RADII_MM))]
        )
        self._radii_mm = np.concatenate([np.repeat(_RADII_MM, count), np.tile(np.repeat(_RADII_MM, len(near)), rounds)])

    @property
    def reached(self) -> Bools:
        return np.isfinite(self.times_s)

    def add(self, pattern: Complexes, whitener: Floats, time_s: float) -> None:
        """`pattern` is the discharge's field in a window that shares no sample with the last one."""
        previous, self._previous = self._previous, pattern
        if previous is None:
            return
        now, then = whitener.T @ pattern, whitener.T @ previous
        if not self._explained:
            if _likeness(now, then) > _LEAST_REPEATED:
                self._explained, self._grew_s = [previous, previous], max(self._grew_s, time_s - 2)
            return
        known = whitener.T @ np.array(self._explained).T
        new, new_then = _without(now, known), _without(then, known)
        # Noise is new in every window, but never twice in the same way.
        if np.vdot(new, new).real < _LEAST_NEW * np.vdot(now, now).real or _likeness(new, new_then) < _LEAST_REPEATED:
            return
        disc, is_apart = self._best_disc(now, known[:, :-1], whitener)
        # A change too small to recruit anything stays unexplained, so that a slow front's steps add up.
        if disc is None or not (fresh := disc & ~self.reached).any():
            return
        self._explained[-1:] = [pattern, pattern] if is_apart and len(self._explained) < 4 else [pattern]
        # The front crossed the nearer parcels first, at some time since it last moved.
        beyond_mm = self._discs.distances_mm[self.reached][:, fresh].min(axis=0)
        since_s = time_s if is_apart else max(self._grew_s, time_s - 15)
        self.times_s[fresh] = since_s + (time_s - since_s) * beyond_mm / beyond_mm.max()
        self._grew_s = time_s

    def _best_disc(self, field: Complexes, known: Complexes, whitener: Floats) -> tuple[Bools | None, bool]:
        span = np.linalg.qr(known)[0]
        probes = np.column_stack([_without(field, known), span]).conj().T
        probes /= np.linalg.norm(probes, axis=1, keepdims=True)
        scaled = (whitener / np.abs(whitener).max()).T.astype(np.float32)
        shares = []
        for fields in (scaled @ self._discs.fields, scaled @ self._waves):
            parts = np.abs(probes.astype(np.complex64) @ fields) ** 2
            powers = np.sum(np.abs(fields) ** 2, axis=0)
            shares.append(parts[0] / np.maximum(powers - parts[1:].sum(axis=0), 0.02 * powers + 1e-30))
        distances_mm = self._discs.distances_mm
        beyond_mm = distances_mm[self.reached].min(axis=0)
        is_apart = beyond_mm[self._centres] > self._radii_mm + 10
        # How far a disc reaches past the recruited cortex: its centre's depth inside that counts against its radius.
        depth_mm = distances_mm[~self.reached].min(axis=0, initial=1e4)
        advance_mm = np.where(
            is_apart, 30 + self._radii_mm, self._radii_mm + (beyond_mm - depth_mm)[self._centres]
        ).clip(0)
        explained = np.concatenate(shares)
        # With fewer electrodes, a large disc fits by chance more easily.
        cost_per_mm = _COST_PER_MM * max(1.0, _DENSE_RANK / len(field)) ** 0.5
        best = int(np.argmax(explained - cost_per_mm * advance_mm))
        if explained[best] < (_LEAST_EXPLAINED_APART if is_apart[best] else _LEAST_EXPLAINED):
            return None, False
        return distances_mm[self._centres[best]] <= self._radii_mm[best], bool(is_apart[best])

    def front_speed_mm_s(self) -> float | None:
        """The slope of distance against time, within the origin's hemisphere."""
        distances_mm = self._discs.distances_mm[self.origin]
        crossed = (self.times_s > np.nanmin(self.times_s)) & (distances_mm < 1e4)
        if crossed.sum() < 10 or np.ptp(self.times_s[crossed]) < 2:
            return None
        slope = np.polyfit(self.times_s[crossed], distances_mm[crossed], 1)[0]
        return round(float(slope), 2) if slope > 0 else None


def _without(field: Complexes, known: Complexes) -> Complexes:
    return field - known @ np.linalg.lstsq(known, field, rcond=1e-4)[0]


def _likeness(first: Complexes, second: Complexes) -> float:
    return float(
        abs(np.vdot(first, second)) ** 2 / max(np.vdot(first, first).real * np.vdot(second, second).real, 1e-300)
    )
