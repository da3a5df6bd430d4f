"""The fast lane's half of the closed loop: deciding, sample by sample, when to stimulate."""

import math
from dataclasses import dataclass

import numpy as np

from rtesi.config.settings import TriggerSettings
from rtesi.core.arrays import Floats
from rtesi.core.ring import Ring

PREDICTOR_S = 0.5
_AFTER_GAP_S = 1.0
_AFTER_ARTIFACT_S = 0.1


@dataclass(frozen=True, eq=False)
class TriggerPlan:
    """What the slow lane has learnt about when to fire. With no plan, nothing fires."""

    request: int = 0  # Seizure mode: fire once whenever this grows.
    weights: Floats | None = None  # Phase mode: from channels to the region's signal.
    taps: Floats | None = None  # (samples, 2): from its past to a phasor that is real and positive on target.
    amplitudes: tuple[float, float] = (0.0, 0.0)  # Weaker has no phase; stronger is an artifact.
    radians_per_sample: float = 0.0


@dataclass
class Stimulus:
    decided: int  # The last sample used, counted within its block.
    delay_s: float  # From that sample to the stimulus.
    stamp_s: float  # Of that sample.
    late: bool = False

    def due_s(self, settings: TriggerSettings) -> float:
        """When the rig must fire, on the stamps' clock."""
        return self.stamp_s + self.delay_s - settings.hardware_delay_s


class TriggerGate:
    """Every interlock that can be judged from samples alone is here, where no message can reach it."""

    def __init__(self, settings: TriggerSettings, rate_hz: float, fired: int, served: int) -> None:
        self._settings, self._rate_hz = settings, rate_hz
        self._length = round(PREDICTOR_S * rate_hz)
        self._signal = Ring(2 * self._length + 2, dtype=float)
        self._signal.extend(np.zeros(self._length + 1))
        self._plan: TriggerPlan | None = None
        self._served = served
        self._remaining = settings.max_count - fired
        self._earliest = 0
        self.blanked = range(0)  # The samples that the last stimulus spoils.

    def set_plan(self, plan: TriggerPlan | None) -> None:
        self._plan = plan

    def note_gap(self, sample: int) -> None:
        self._earliest = max(self._earliest, sample + round(_AFTER_GAP_S * self._rate_hz))

    def watch(self, clean: Floats, first: int, stamps_s: Floats) -> tuple[int, Stimulus | None]:
        """Take in samples up to the first that decides a stimulus. Returns how many it took, and that decision."""
        plan, count = self._plan, len(clean)
        if plan is None or self._remaining <= 0:
            return count, None
        if plan.weights is None or plan.taps is None:
            wanted, self._served = plan.request > self._served, plan.request
            return (1, self._fire(first, 0.0, stamps_s[0])) if wanted and first >= self._earliest else (count, None)
        fresh = clean.dot(plan.weights)
        if first + count > self._earliest:
            recent = np.concatenate((self._signal.last(self._length), fresh))
            across = np.correlate(recent, plan.taps[:, 1])  # One more than `count`: it starts a sample earlier.
            for at in np.flatnonzero((across[:-1] < 0) & (across[1:] >= 0)):
                along = recent[at + 1 : at + 1 + self._length].dot(plan.taps[:, 0])
                if first + at >= self._earliest and plan.amplitudes[0] < along < plan.amplitudes[1]:
                    self._signal.extend(fresh[: at + 1])
                    overshoot = min(1.0, math.atan2(across[at + 1], along) / plan.radians_per_sample)
                    return int(at) + 1, self._fire(first + int(at), 1 - overshoot, stamps_s[at])
        self._signal.extend(fresh)
        return count, None

    def _fire(self, sample: int, extra_samples: float, stamp_s: float) -> Stimulus:
        settings, rate_hz = self._settings, self._rate_hz
        delay_s = settings.lead_s + settings.hardware_delay_s + extra_samples / rate_hz
        lands = sample + delay_s * rate_hz
        start = max(sample + 1, math.floor(lands))
        stop = math.ceil(lands + (settings.blank_s + settings.late_s) * rate_hz) if settings.blank_s else start
        self.blanked = range(start, stop)
        self._earliest = max(
            sample + math.ceil(settings.min_interval_s * rate_hz + extra_samples),
            stop + round(_AFTER_ARTIFACT_S * rate_hz),
        )
        self._remaining -= 1
        return Stimulus(sample, delay_s, float(stamp_s))
