"""Stimuli at one phase of a region's rhythm, and the phase that they hit."""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np
from scipy import signal

from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError
from rtesi.core.ring import Ring
from rtesi.messages.triggers import Interlock, TriggerSummary, WithheldTrigger
from rtesi.stimulation.gate import PhasePredictor
from rtesi.stimulation.interlocks import Stimulus
from rtesi.stimulation.phases import bridged, fit_predictor, offline_phasor
from rtesi.stimulation.rule import Proposal, Rule
from rtesi.tracking.tracker import RunContext
from rtesi.tracking.view import Arrival, SignalView

_LEARNING_S = 30.0
_REFIT_S = 5.0
_REVIEW_S = 2.0  # On each side of a trigger.
_HISTOGRAM_BINS = 24
_LEAST_BAND_SHARE = 0.02  # Of the power: below that there is no rhythm, however its moments rank.


class PhaseRule(Rule):
    def __init__(self, context: RunContext) -> None:
        self._settings, self._rate_hz = context.settings.trigger, context.setup.source.rate_hz
        if not self._settings.region:
            raise InputError('Phase triggers need a region. Set trigger.region, for example to "lh.precentral".')
        self._region = context.model.cortex.region_index(self._settings.region)
        self._columns = np.array(context.setup.channels.columns)
        self._signal = Ring(round(_LEARNING_S * self._rate_hz), dtype=float)
        # As they were measured. Their offsets are so large that one set of weights must serve for a whole review.
        self._channels = Ring(round((2 * _REVIEW_S + 1) * self._rate_hz), (len(self._columns),))
        self._to_electrodes: Floats | None = None
        self._weights: Floats = np.zeros(len(self._columns))
        self._scale = 1.0
        self._samples = 0
        self._proposal: Proposal | None = None
        self._is_learning, self._is_paused = True, False
        self._to_review: deque[tuple[float, Floats]] = deque()
        self._histogram, self._resultant, self._error_deg = [0] * _HISTOGRAM_BINS, 0j, 0.0

    def account(
        self, arrival: Arrival, fired: list[Stimulus], barred: Interlock | None, refusal: Interlock | None
    ) -> Iterator[WithheldTrigger]:
        """No phase is predicted while an interlock holds, so one event stands for the whole spell."""
        for stimulus in fired:
            if stimulus.decided is not None:
                target = self._samples + stimulus.decided + stimulus.delay_s * self._rate_hz
                self._to_review.append((target, self._weights))
        self._samples += len(arrival.times_s)
        obstacle = refusal if barred in (None, "interval") else barred
        was_paused, self._is_paused = self._is_paused, obstacle is not None
        if obstacle and not (was_paused or self._is_learning):
            yield WithheldTrigger(time_s=arrival.times_s.item(-1), reason=obstacle)

    def watch(self, view: SignalView) -> None:
        weights = np.nan_to_num(view.to_regions[:, self._region].astype(float))  # NaN while rtesi cannot see.
        if view.to_electrodes is not self._to_electrodes:  # While an operator learns, it keeps its own level.
            self._to_electrodes, self._scale = view.to_electrodes, max(float(np.linalg.norm(weights)), 1e-300)
        self._weights = weights / self._scale
        self._signal.extend(view.arrival.clean @ self._weights)
        self._channels.extend(np.nan_to_num(view.arrival.raw.take(self._columns, axis=1), posinf=0, neginf=0))
        while self._to_review and self._to_review[0][0] + _REVIEW_S * self._rate_hz <= self._samples:
            self._review(*self._to_review.popleft())

    def propose(self, view: SignalView, is_resumed: bool) -> Proposal | None:
        if is_resumed or self._is_learning or view.every(_REFIT_S, 7):
            predictor = self._fit(self._weights, view.sections)
            self._proposal, self._is_learning = Proposal(predictor) if predictor else None, False
        return self._proposal

    def _fit(self, weights: Floats, sections: Floats) -> PhasePredictor | None:
        settings, clean = self._settings, self._signal.last()
        # Clipping keeps one burst of movement from deciding the filter.
        limit = 8 * np.median(np.abs(clean))
        if not limit > 0:
            return None
        clean = clean.clip(-limit, limit)
        ahead_s = settings.lead_s + settings.hardware_delay_s + 1 / self._rate_hz
        taps, frequency_hz, share = fit_predictor(clean, sections, settings.band, self._rate_hz, ahead_s)
        if share < _LEAST_BAND_SHARE:
            return None
        amplitudes = np.abs(signal.fftconvolve(clean, taps[::-1], "valid"))
        weak, strong = np.quantile(amplitudes, [settings.strength_quantile, 0.95])
        taps = taps * np.exp(-1j * np.deg2rad(settings.phase_deg))
        both = np.asfortranarray(np.column_stack([taps.real, taps.imag]))
        return PhasePredictor(weights, both, (float(weak), 4 * float(strong)), 2 * np.pi * frequency_hz / self._rate_hz)

    def _review(self, target: float, weights: Floats) -> None:
        settings, rate_hz = self._settings, self._rate_hz
        span: Floats = self._channels.last(self._samples - int(target - _REVIEW_S * rate_hz)) @ weights
        at = target - (self._samples - len(span))
        if at >= len(span) - 0.25 * rate_hz:
            return
        span = signal.detrend(span)
        if settings.armed and settings.blank_s:
            spoilt = slice(max(0, int(at)), int(np.ceil(at + (settings.blank_s + settings.late_s) * rate_hz)))
            span = bridged(span, spoilt, settings.band, rate_hz)
        phasor = np.interp(at, np.arange(len(span)), offline_phasor(span, settings.band, rate_hz))
        phase_deg = float(np.angle(phasor, deg=True)) % 360
        self._resultant += np.exp(1j * np.deg2rad(phase_deg))
        self._error_deg += abs((phase_deg - settings.phase_deg + 180) % 360 - 180)
        self._histogram[int(phase_deg / 360 * _HISTOGRAM_BINS) % _HISTOGRAM_BINS] += 1

    def finish(self, time_s: float) -> Iterable[WithheldTrigger]:
        while self._to_review:
            self._review(*self._to_review.popleft())
        return ()

    def report(self, summary: TriggerSummary) -> None:
        summary.target_phase_deg, summary.phase_histogram = self._settings.phase_deg, self._histogram
        if reviewed := sum(self._histogram):
            summary.mean_phase_deg = round(float(np.angle(self._resultant, deg=True)) % 360, 1)
            summary.mean_error_deg = round(self._error_deg / reviewed, 1)
