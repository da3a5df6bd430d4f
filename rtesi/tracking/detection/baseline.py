"""What the patient's EEG usually looks like, learnt late enough that a seizure's start never enters it."""

from typing import NamedTuple

import numpy as np

from rtesi.core.arrays import Bools, Floats
from rtesi.tracking.detection.measures import Window, smoothed

_FIRST_HOPS = 10
_SETTLED_HOPS = 100
_MEMORY_HOPS = 400
_DELAY_HOPS = 40
_CLIP = 30.0  # No window counts for more than this many times the mean so far.
_MEAN_TO_TYPICAL = float(np.log(8))
_LEAST_GAIN, _EVEN = 0.9, 0.27  # A rise of log power, and its spread as a share of it.
_NOTHING = np.zeros(0, np.float32)


class _Lesson(NamedTuple):
    power: Floats
    log_power: Floats
    shape: Floats


class Baseline(NamedTuple):
    """It never changes, so that the detector can work ahead with what it expects to have learnt."""

    hops: int = 0
    mean: Floats = _NOTHING
    typical: Floats = _NOTHING  # The mean of the log power.
    shape: Floats = _NOTHING
    waiting: tuple[_Lesson, ...] = ()

    @property
    def is_ready(self) -> bool:
        return self.hops >= _FIRST_HOPS

    @property
    def maturity(self) -> float:
        """From 0 to 1. A young baseline knows few of the patient's rhythms, and may itself be a seizure."""
        return min(1.0, self.hops / _SETTLED_HOPS) ** 0.5

    def without_waiting(self) -> "Baseline":
        return self._replace(waiting=())

    def after_each(self, windows: Window) -> list["Baseline"]:
        """What it becomes as a batch of windows is offered to it."""
        power, baselines = smoothed(windows.power), [self]
        for lesson in map(_Lesson, power, np.log(power), windows.shape):
            baselines.append(baselines[-1]._offered(lesson))
        return baselines[1:]

    def _offered(self, newest: _Lesson) -> "Baseline":
        waiting = (*self.waiting, newest)
        if len(waiting) <= min(_DELAY_HOPS, self.hops - _FIRST_HOPS + 2 * self.is_ready):
            return self._replace(waiting=waiting)
        if not self.hops:
            return Baseline(1, *waiting[0], waiting[1:])
        (power, log_power, shape), rate = waiting[0], np.float32(1 / min(self.hops + 1, _MEMORY_HOPS))
        return Baseline(
            self.hops + 1,
            self.mean + rate * (np.minimum(power, _CLIP * self.mean) - self.mean),
            self.typical + rate * (log_power - self.typical),
            self.shape + rate * (shape - self.shape),
            waiting[1:],
        )


NO_BASELINE = Baseline()


def is_change_of_gain(band_rises: Floats) -> Bools:
    """For each hop, whether all bands of all derivations have risen alike, so that the baseline must start again."""
    rises = band_rises.reshape(len(band_rises), -1)
    is_risen = (rise := rises.sum(axis=1) / rises.shape[1]) > _LEAST_GAIN
    return is_risen & (rises.std(axis=1) < _EVEN * rise) if is_risen.any() else is_risen


def log_powers_of(baselines: list[Baseline]) -> Floats:
    """Of means, which unlike medians remember rhythms that come and go, such as alpha.

    They are held near the typical power, so that one burst of movement does not blind the detector for long.
    """
    means, typical = np.array([each.mean for each in baselines]), np.array([each.typical for each in baselines])
    return np.minimum(np.log(means, out=means), typical + _MEAN_TO_TYPICAL)
