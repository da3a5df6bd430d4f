"""The operators for the electrodes that are good right now."""

import copy
from functools import cached_property

import numpy as np

from rtesi.anatomy.model import Learnt
from rtesi.config.settings import InverseSettings
from rtesi.core.arrays import Floats
from rtesi.core.covariance import INDEPENDENT_PER_S, covariance_of, shrunk
from rtesi.inverse.linear import Inverse, Inverter
from rtesi.inverse.methods import InverseParameters
from rtesi.sensors.space import SensorSpace

# Some patch explains a quarter of any background, and favouring it would pull the next rhythm toward it.
_LEAST_EXPLAINED = 0.35


class RunningCovariance:
    """Of the channels as they are stored, so that any later reference can be applied to it."""

    def __init__(self, channels: int, memory_s: float) -> None:
        self._mean = np.zeros((channels, channels))
        self._memory_s = memory_s
        self.duration_s = 0.0

    def add(self, samples: Floats, duration_s: float) -> None:
        self.duration_s = min(self.duration_s + duration_s, self._memory_s)
        self._mean += (covariance_of(samples) - self._mean) * duration_s / self.duration_s

    def referenced(self, to_electrodes: Floats) -> Floats:
        return shrunk(to_electrodes.T @ self._mean @ to_electrodes, self.duration_s * INDEPENDENT_PER_S)


class Imaging:
    """Replaced whole whenever the sensors or a covariance change; each operator is built when first asked for."""

    def __init__(
        self,
        inverter: Inverter,
        settings: InverseSettings,
        sensors: SensorSpace,
        noise: Floats | None,
        data: Floats | None,
        learnt: Learnt | None = None,
    ) -> None:
        self.model, self.sensors, self.learnt = inverter.model, sensors, learnt
        self._inverter, self._settings, self._noise, self._data = inverter, settings, noise, data

    def refitted(self, noise: Floats | None, data: Floats | None, learnt: Learnt | None) -> "Imaging":
        """For the same sensors. It keeps the operators that depend on nothing else."""
        twin = copy.copy(self)
        twin._noise, twin._data, twin.learnt = noise, data, learnt
        vars(twin).pop("chosen", None)
        return twin

    @cached_property
    def chosen(self) -> Inverse:
        """By `inverse.method`."""
        whitener = self.sensors.whitener(self._noise)
        return self._inverter.build(
            self._settings.parameters, whitener, self._data, self._noise is not None, _LEAST_EXPLAINED, self.learnt
        )

    @cached_property
    def standardized(self) -> Inverse:
        """Eigenmodes with no bias toward the surface: for saying where a rhythm peaks."""
        return self._inverter.build(InverseParameters(method="auto"), self.sensors.whitener())
