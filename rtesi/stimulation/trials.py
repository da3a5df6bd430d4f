"""The trials that were run, the phase that each hit, and their sums by condition."""

import cmath
import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.core.ring import Ring
from rtesi.messages.triggers import ConditionSummary, PhasesHit, Trial, TriggerSummary
from rtesi.stimulation.interlocks import Stimulus
from rtesi.stimulation.phases import phasor_in_hindsight
from rtesi.tracking.tracker import RunContext
from rtesi.tracking.view import Arrival

_SHORTEST_REVIEW_S, _LONGEST_REVIEW_S, _REVIEW_CYCLES = 2.0, 6.0, 4.0  # On each side of a trigger.
_HISTOGRAM_BINS = 24
_MOST_TRIALS = 100_000


class _Sums:
    def __init__(self, summary: PhasesHit, aims: set[float | str | None]) -> None:
        self.summary, self._resultant, self._error_deg = summary, 0j, 0.0
        if None not in aims:
            (aim, *others), summary.phase_histogram = aims, [0] * _HISTOGRAM_BINS
            summary.target_phase_deg = aim if isinstance(aim, float) and not others else None

    def add(self, phase_deg: float, target_deg: float) -> None:
        summary = self.summary
        self._resultant += cmath.exp(1j * math.radians(phase_deg))
        self._error_deg += abs((phase_deg - target_deg + 180) % 360 - 180)
        summary.phase_histogram[int(phase_deg / 360 * _HISTOGRAM_BINS) % _HISTOGRAM_BINS] += 1
        summary.mean_phase_deg = round(math.degrees(cmath.phase(self._resultant)) % 360, 1)
        summary.mean_error_deg = round(self._error_deg / sum(summary.phase_histogram), 1)


@dataclass(frozen=True, eq=False)
class _Unreviewed:
    trial: Trial
    sample: float  # At which it landed.
    weights: Floats
    is_armed: bool
    sums: list[_Sums]


class Trials:
    def __init__(self, context: RunContext, rows: list[Trial]) -> None:
        self._settings, self._rate_hz, self.rows = context.settings.trigger, context.setup.source.rate_hz, rows
        self._columns = np.array(context.setup.channels.columns)
        review_s = min(max(_SHORTEST_REVIEW_S, 2 * _REVIEW_CYCLES / sum(self._settings.band)), _LONGEST_REVIEW_S)
        self._reach = round(review_s * self._rate_hz)
        # As they were measured. Their offsets are so large that one set of weights must serve for a whole review.
        self._channels = Ring(2 * self._reach + round(self._rate_hz), (len(self._columns),))
        self._samples = 0
        self._unreviewed: deque[_Unreviewed] = deque()
        self.begin(self._settings.armed)

    def begin(self, armed: bool) -> None:
        """With a new summary. The rows of a rehearsal stay."""
        settings = self._settings
        self.summary = TriggerSummary(armed=armed, seed=settings.seed or 0)
        usual = settings.phase_deg if settings.mode == "phase" else None
        aims = {each.name: usual if None in (usual, each.phase_deg) else each.phase_deg for each in settings.conditions}
        self._sums = {"": _Sums(self.summary, set(aims.values()) or {usual})}
        for each in settings.conditions:
            self.summary.conditions.append(part := ConditionSummary(name=each.name, sham=each.sham, planned=each.count))
            self._sums[each.name] = _Sums(part, {aims[each.name]})

    def add(self, stimulus: Stimulus, time_s: float, weights: Floats | None) -> None:
        """Before `watch` is given the stimulus's block."""
        slot = stimulus.slot
        kind = "dry_sham" if slot.is_sham and not stimulus.is_armed else stimulus.kind
        trial = Trial(
            trial=slot.number, time_s=time_s, type=kind, condition=slot.condition, target_phase_deg=slot.phase_deg
        )
        if len(self.rows) < _MOST_TRIALS:
            self.rows.append(trial)
        sums = [self._sums[name] for name in {"", slot.condition} if stimulus.is_armed == self.summary.armed]
        for each in sums:
            each.summary.count += 1
        if weights is not None and stimulus.decided is not None:
            sample = self._samples + stimulus.decided + stimulus.delay_s * self._rate_hz
            self._unreviewed.append(_Unreviewed(trial, sample, weights, stimulus.is_armed, sums))

    def watch(self, arrival: Arrival) -> None:
        self._samples += len(arrival.raw)
        if self._settings.mode == "phase":
            self._channels.extend(np.nan_to_num(arrival.raw.take(self._columns, axis=1), posinf=0, neginf=0))
        while self._unreviewed and self._unreviewed[0].sample + self._reach <= self._samples:
            self._review(self._unreviewed.popleft())

    def finish(self) -> None:
        while self._unreviewed:
            self._review(self._unreviewed.popleft())

    def _review(self, waiting: _Unreviewed) -> None:
        settings, trial = self._settings, waiting.trial
        span: Floats = self._channels.last(self._samples - int(waiting.sample - self._reach)) @ waiting.weights
        at = waiting.sample - (self._samples - len(span))
        if at >= len(span) - self._reach / 8 or trial.target_phase_deg is None:
            return
        spoilt_s = settings.blank_s + settings.late_s if waiting.is_armed and settings.blank_s else 0.0
        phasor = phasor_in_hindsight(span, at, spoilt_s, settings.band, self._rate_hz)
        trial.phase_deg, trial.amplitude = (
            round(math.degrees(cmath.phase(phasor)), 1) % 360,
            float(f"{abs(phasor):.3g}"),
        )
        for sums in waiting.sums:
            sums.add(trial.phase_deg, trial.target_phase_deg)
