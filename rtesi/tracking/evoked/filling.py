"""Filling in bad sensors, so that trials with different ones can be summed."""

from functools import cached_property

import numpy as np

from rtesi.anatomy.model import SubjectModel
from rtesi.core.arrays import Floats
from rtesi.inverse.patches import background_covariance
from rtesi.sensors.space import SensorSpace

_WHITE_SHARE = 0.01


class Filler:
    def __init__(self, model: SubjectModel) -> None:
        self._model = model
        self._latest: tuple[SensorSpace, Floats] | None = None

    @cached_property
    def _background(self) -> Floats:
        return background_covariance(self._model.parcel_fields / np.abs(self._model.parcel_fields).max(), _WHITE_SHARE)

    def filled(self, samples_v: Floats, sensors: SensorSpace) -> Floats:
        """From (..., electrodes) on the good sensors to the likeliest field on all."""
        if sensors.good.all():
            return samples_v
        if self._latest is None or self._latest[0] is not sensors:
            seen = sensors.basis.T @ self._background
            fill = sensors.basis @ np.linalg.solve(seen @ sensors.basis, seen)
            self._latest = sensors, self._model.sensors.referenced(fill.T).T
        return samples_v @ self._latest[1]
