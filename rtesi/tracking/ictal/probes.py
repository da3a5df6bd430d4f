"""A few dozen virtual electrodes that between them hear every field a patch of cortex can make."""

import numpy as np

from rtesi.anatomy.model import SubjectModel
from rtesi.core.arrays import Complexes, Floats, Ints
from rtesi.inverse.patches import background_covariance, patch_fields
from rtesi.sensors.space import SensorSpace

PROBE_COUNT = 48
_RADIUS_MM = 25.0
_WHITE_SHARE = 0.3
_EYE_SHARES = (3.0, 0.3)  # Horizontal gaze looks like a temporal source, so it is damped much less than blinks.


class Probes:
    def __init__(self, model: SubjectModel, eyes: Floats) -> None:
        fields = patch_fields(model, [_RADIUS_MM], model.cortex.parcel_centres)[0].astype(float)
        fields = model.sensors.referenced(fields)
        strengths = np.linalg.norm(fields, axis=0)
        self.parcels = np.flatnonzero(strengths > np.quantile(strengths, 0.3))
        self._audible = fields[:, self.parcels] / strengths[self.parcels]
        self._chosen = _most_distinct(self._audible, int(np.argmax(strengths[self.parcels])))
        self._covariance = background_covariance(fields, _WHITE_SHARE) + (eyes * _EYE_SHARES) @ eyes.T
        self._blink, self._cortex = eyes[:, 0], model.cortex
        self._twins = np.array(model.cortex.mirror_pairs(model.electrodes_mm, within_mm=25.0))
        self._sensors: SensorSpace | None = None

    def attach(self, sensors: SensorSpace) -> None:
        if sensors is self._sensors:
            return
        self._sensors, basis = sensors, sensors.basis
        fields = basis.T @ self._audible
        weights = np.linalg.solve(basis.T @ self._covariance @ basis, fields[:, self._chosen])
        # Scaled to the same background, so that each probe's baseline stays valid when an electrode comes or goes.
        self.filters = (basis @ weights / np.sqrt(np.sum(weights * fields[:, self._chosen], axis=0).clip(1e-9))).astype(
            np.float32
        )
        self.fields = basis @ fields / np.linalg.norm(fields, axis=0).clip(1e-9)
        blink = basis @ (basis.T @ self._blink)
        self.blink = (blink / np.linalg.norm(blink)).astype(np.float32)
        precision = basis @ np.linalg.solve(basis.T @ self._covariance @ basis, basis.T)
        # From potentials to what each electrode has that the others do not predict.
        self.surprise = (precision / precision.diagonal().clip(1e-9)).astype(np.float32)

    def asymmetry(self, patterns: Complexes) -> float:
        """0 for fields that are the same on both sides, as most normal rhythms are, and about 0.5 for one side's."""
        assert self._sensors is not None
        left, right = self._twins[:, self._sensors.good[self._twins].all(axis=0)]
        if not len(left):
            return 0.5
        return float(np.sum(np.abs(patterns[:, left] - patterns[:, right]) ** 2) / 2 / np.sum(np.abs(patterns) ** 2))

    def is_where_alpha_is(self, patterns: Complexes) -> bool:
        """Alpha and mu arise behind the front of the motor strip."""
        cortex = self._cortex
        parcel = self.parcels[np.argmax(np.sum(np.abs(patterns @ self.fields) ** 2, axis=0))]
        forward_mm = cortex.positions_mm[:, 1]
        share = (cortex.parcel_positions_mm[parcel, 1] - forward_mm.min()) / np.ptp(forward_mm)
        return bool(share < (0.33 if cortex.region_lobes[cortex.parcel_regions[parcel]] == "temporal" else 0.58))


def _most_distinct(unit_fields: Floats, first: int) -> Ints:
    chosen, distances = [first], np.ones(unit_fields.shape[1])
    while len(chosen) < PROBE_COUNT:
        distances = np.minimum(distances, 1 - np.abs(unit_fields[:, chosen[-1]] @ unit_fields))
        chosen.append(int(np.argmax(distances)))
    return np.array(chosen)
