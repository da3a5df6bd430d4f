"""The fast lane's half of the closed loop: finding, sample by sample, the moment to stimulate."""

import math
from dataclasses import dataclass

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.core.ring import Ring
from rtesi.stimulation.interlocks import Permit

PREDICTOR_S = 0.5


@dataclass(frozen=True, eq=False)
class PhasePredictor:
    weights: Floats  # From channels to the region's signal.
    taps: Floats  # (samples, 2): from its past to a phasor that is real and positive on target.
    amplitudes: tuple[float, float]  # Weaker has no phase; stronger is an artifact.
    radians_per_sample: float


@dataclass(frozen=True, eq=False)
class TriggerPlan:
    """What the slow lane has learnt about when to fire. With no plan, nothing fires."""

    permit: Permit
    predictor: PhasePredictor | None = None  # Without one, any moment will do.


class TriggerGate:
    """It only proposes. Whether anything fires is for the interlocks to say."""

    def __init__(self, rate_hz: float) -> None:
        self._length = round(PREDICTOR_S * rate_hz)
        self._signal = Ring(2 * self._length + 2, dtype=float)
        self._signal.extend(np.zeros(self._length + 1))

    def recall(self, clean: Floats, predictor: PhasePredictor) -> None:
        """The latest samples as a new predictor would have seen them, so that its signal has no step and no hole."""
        self._signal.extend(clean.dot(predictor.weights))

    def watch(self, clean: Floats, predictor: PhasePredictor | None, skipped: float) -> tuple[int, float | None]:
        """Take in samples up to the first right moment after the `skipped` ones.

        Returns how many it took and, if the last is such a moment, the fraction of a sample still to wait.
        """
        count = len(clean)
        if predictor is None:
            return (int(max(0, skipped)) + 1, 0.0) if skipped < count else (count, None)
        fresh = clean.dot(predictor.weights)
        if skipped < count:
            recent = np.concatenate((self._signal.last(self._length), fresh))
            # One more than `count`, since it starts a sample earlier. Chunks are short, and a list is quicker for them.
            across = np.correlate(recent, predictor.taps[:, 1]).tolist()
            for at in range(math.ceil(max(0, skipped)), count):
                if not across[at] < 0 <= across[at + 1]:
                    continue
                along = recent[at + 1 : at + 1 + self._length].dot(predictor.taps[:, 0])
                if predictor.amplitudes[0] < along < predictor.amplitudes[1]:
                    self._signal.extend(fresh[: at + 1])
                    return at + 1, 1 - min(1.0, math.atan2(across[at + 1], along) / predictor.radians_per_sample)
        self._signal.extend(fresh)
        return count, None
