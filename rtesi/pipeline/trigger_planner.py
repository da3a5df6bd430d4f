"""The slow lane's half of the closed loop: learning the rhythm, and measuring the phase that was hit."""

import math
from collections import deque
from collections.abc import Iterator
from typing import Literal

import numpy as np
from scipy import fft, linalg, signal

from rtesi.core.arrays import Complexes, Floats
from rtesi.core.errors import InputError
from rtesi.core.ring import Ring
from rtesi.messages.base import Message
from rtesi.messages.rhythms import Interlock, Trigger, TriggerSummary, WithheldTrigger
from rtesi.pipeline.fast_lane import Block
from rtesi.pipeline.interlocks import SETTLE_S, Permit, Request
from rtesi.pipeline.trigger_gate import PREDICTOR_S, PhasePredictor, TriggerPlan
from rtesi.tracking.episode import Episode
from rtesi.tracking.tracker import RunContext
from rtesi.tracking.view import SignalView

_LEARNING_S = 30.0
_REFIT_S = 5.0
_CEILING = 15.0  # Times the median electrode's peak. A blink or a focal seizure stays well below that.
_REVIEW_S = 2.0  # On each side of a trigger.
_HISTOGRAM_BINS = 24
_LEAST_BAND_SHARE = 0.02  # Of the power: below that there is no rhythm, however its moments rank.


def band_gain(frequencies_hz: Floats, band_hz: tuple[float, float], rate_hz: float) -> Floats:
    """The zero-phase filter that defines the true phase: a second-order Butterworth run both ways."""
    sections = signal.butter(2, band_hz, "bandpass", fs=rate_hz, output="sos")
    return np.abs(signal.sosfreqz(sections, frequencies_hz, fs=rate_hz)[1]) ** 2


def offline_phasor(samples: Floats, band_hz: tuple[float, float], rate_hz: float) -> Complexes:
    size = fft.next_fast_len(len(samples) + round(rate_hz))
    gain = 2 * band_gain(fft.rfftfreq(size, 1 / rate_hz), band_hz, rate_hz)
    return fft.ifft(fft.rfft(samples, size) * gain, size)[: len(samples)]


def fit_predictor(
    clean: Floats, sections: Floats, band_hz: tuple[float, float], rate_hz: float, ahead_s: float
) -> tuple[Complexes, float, float]:
    """The least-squares causal filter from the cleaned signal to the unfiltered one's phasor, `ahead_s` later.

    Returns its taps, oldest sample first, the rhythm's frequency, and the band's share of the power.
    """
    length = round(PREDICTOR_S * rate_hz)
    size = 2 * fft.next_fast_len(len(clean) // 2 + length)
    frequencies = fft.rfftfreq(size, 1 / rate_hz)
    power = np.abs(fft.rfft(clean * signal.windows.tukey(len(clean), 0.05), size)) ** 2
    in_band = power * band_gain(frequencies, band_hz, rate_hz)
    cleaning = signal.sosfreqz(sections, frequencies, fs=rate_hz)[1]
    undone = np.exp(2j * np.pi * frequencies * ahead_s) * cleaning.conj() / (np.abs(cleaning) ** 2 + 1e-6)
    autocorrelation = fft.irfft(power, size)[:length]
    autocorrelation[0] *= 1 + 1e-4
    taps = linalg.solve_toeplitz(autocorrelation, fft.ifft(2 * in_band * undone, size)[:length])
    return taps[::-1], float(in_band @ frequencies / in_band.sum()), float(in_band.sum() / power.sum())


class TriggerPlanner:
    def __init__(self, context: RunContext, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._settings = settings = context.settings.trigger
        if settings.mode == "phase" and not settings.region:
            raise InputError('Phase triggers need a region. Set trigger.region, for example to "lh.precentral".')
        if settings.mode == "seizure" and context.model.meg:
            raise InputError('The seizure detector is for EEG, so nothing would fire on MEG. Set trigger.mode="phase".')
        self._region = context.model.cortex.region_index(settings.region) if settings.region else 0
        # The region's signal, cleaned and as it was measured.
        self._signals = Ring(round(_LEARNING_S * rate_hz), (2,), float)
        self._samples = 0
        self._plan: TriggerPlan | None = None
        self._is_fitted = False
        self._requested_for, self._requests = "", 0
        self._request: Request | None = None  # Until it is served or expires.
        self._refusal: Interlock | None = None  # Why this lane gives no permit.
        self._obstacle: Interlock | None = None  # The latest in the request's way, or what has paused phase mode.
        self._is_learning, self._time_s = True, 0.0
        self._to_review: deque[float] = deque()
        self._reviewed, self._resultant, self._error_deg = 0, 0j, 0.0
        self.summary = TriggerSummary(armed=settings.armed, count=0, late=0)
        if settings.mode == "phase":
            self.summary.target_phase_deg = settings.phase_deg
            self.summary.phase_histogram = [0] * _HISTOGRAM_BINS

    def log(self, block: Block, times_s: Floats) -> Iterator[Message]:
        """What the fast lane did in this block, and what it can no longer do."""
        for stimulus in block.stimuli:
            is_lost = stimulus.decided is None
            decided_s = float(times_s[stimulus.decided or 0] + is_lost * (stimulus.stamp_s - block.stamps_s[0]))
            if stimulus.withheld:
                yield self._withheld(decided_s + stimulus.delay_s, stimulus.withheld)
                continue
            kind: Literal["trigger", "dry_trigger"] = "trigger" if self._settings.armed else "dry_trigger"
            yield Trigger(type=kind, time_s=decided_s + stimulus.delay_s, decided_s=decided_s)
            self.summary.count += 1
            if self._request is not None and stimulus.request == self._request.number:
                self._request = None
            if self._settings.mode == "phase" and stimulus.decided is not None:
                self._to_review.append(self._samples + stimulus.decided + stimulus.delay_s * self._rate_hz)
        self._samples, self._time_s = self._samples + len(times_s), float(times_s[-1])
        if self._settings.mode == "phase":
            yield from self._log_pause(block)
        elif self._request is not None:
            self._obstacle = block.barred or self._refusal or self._obstacle
            if self._request.has_expired(float(block.stamps_s[-1]), block.number):
                yield self._give_up(self._obstacle or "trackers_behind")

    def _log_pause(self, block: Block) -> Iterator[WithheldTrigger]:
        """No phase is predicted while an interlock holds, so one event stands for the whole spell."""
        obstacle = block.barred if block.barred not in (None, "interval") else self._refusal
        if obstacle and not self._obstacle and not self._is_learning:
            yield self._withheld(self._time_s, obstacle)
        self._obstacle = obstacle

    def _give_up(self, reason: Interlock) -> WithheldTrigger:
        self._request = None
        return self._withheld(self._time_s, reason)

    def _withheld(self, time_s: float, reason: Interlock) -> WithheldTrigger:
        self.summary.late += reason == "late"
        self.summary.withheld[reason] = self.summary.withheld.get(reason, 0) + 1
        return WithheldTrigger(time_s=time_s, reason=reason)

    def plan_phase(
        self, view: SignalView, raw: Floats, clean: Floats, projection: Floats, sections: Floats, monitoring: bool
    ) -> TriggerPlan | None:
        """Take in a block's channels. Returns the same object for as long as nothing changes."""
        weights = np.nan_to_num(projection[:, self._region].astype(float))  # NaN while rtesi cannot see.
        weights /= max(np.linalg.norm(weights), 1e-300)
        self._signals.extend(np.column_stack([clean @ weights, np.nan_to_num(raw, posinf=0, neginf=0) @ weights]))
        while self._to_review and self._to_review[0] + _REVIEW_S * self._rate_hz <= self._samples:
            self._review(self._to_review.popleft())
        self._refusal = _refusal(view, monitoring)
        if self._refusal:
            self._plan, self._is_fitted = None, False
        elif not self._is_fitted or view.every(_REFIT_S, 7):
            predictor = self._fit(weights, sections)
            self._plan = TriggerPlan(_permit(view), predictor) if predictor else None
            self._is_fitted, self._is_learning = True, False
        return self._plan

    def plan_seizure(
        self, view: SignalView, block: Block, episode: Episode | None, recruited: list[str], monitoring: bool
    ) -> TriggerPlan | None:
        """A seizure asks once. Its request waits for the interlocks, but only until its deadline."""
        is_reached = not self._settings.region or self._settings.region in recruited
        if episode is not None and episode.id != self._requested_for and is_reached and self._request is None:
            hold_s = self._settings.hold_s
            last_block = block.number + math.ceil(hold_s * self._rate_hz / len(block.stamps_s))
            self._requested_for, self._requests, self._obstacle = episode.id, self._requests + 1, None
            self._request = Request(self._requests, float(block.stamps_s[-1]) + hold_s, last_block)
        is_going = episode is not None and episode.id == self._requested_for and episode.is_active
        self._refusal = _refusal(view, monitoring) or (None if is_going else "seizure_over")
        if self._request is None or self._refusal:
            self._plan = None
        elif self._plan is None or self._plan.permit.request is not self._request:
            self._plan = TriggerPlan(_permit(view, self._request))
        return self._plan

    def _fit(self, weights: Floats, sections: Floats) -> PhasePredictor | None:
        settings, clean = self._settings, self._signals.last()[:, 0]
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

    def _review(self, target: float) -> None:
        settings, rate_hz = self._settings, self._rate_hz
        span = self._signals.last(self._samples - int(target - _REVIEW_S * rate_hz))[:, 1]
        at = target - (self._samples - len(span))
        if at >= len(span) - 0.25 * rate_hz:
            return
        span = signal.detrend(span)
        if settings.armed and settings.blank_s:
            spoilt = slice(max(0, int(at)), int(np.ceil(at + (settings.blank_s + settings.late_s) * rate_hz)))
            span = _bridged(span, spoilt, settings.band, rate_hz)
        phasor = np.interp(at, np.arange(len(span)), offline_phasor(span, settings.band, rate_hz))
        phase_deg = float(np.angle(phasor, deg=True)) % 360
        self._reviewed += 1
        self._resultant += np.exp(1j * np.deg2rad(phase_deg))
        self._error_deg += abs((phase_deg - settings.phase_deg + 180) % 360 - 180)
        self.summary.phase_histogram[int(phase_deg / 360 * _HISTOGRAM_BINS) % _HISTOGRAM_BINS] += 1
        self.summary.mean_phase_deg = round(float(np.angle(self._resultant, deg=True)) % 360, 1)
        self.summary.mean_error_deg = round(self._error_deg / self._reviewed, 1)

    def finish(self) -> list[WithheldTrigger]:
        while self._to_review:
            self._review(self._to_review.popleft())
        return [self._give_up("stop")] if self._request is not None else []


def _refusal(view: SignalView, monitoring: bool) -> Interlock | None:
    return "not_monitoring" if not monitoring else "signal" if view.steady_s < SETTLE_S else None


def _permit(view: SignalView, request: Request | None = None) -> Permit:
    """It covers the channels in use, but for a reference that always reads zero."""
    volts = np.abs(view.to_electrodes).max(axis=1)
    peaks_v = np.abs(view.stored(view.samples_in(_REFIT_S))).max(axis=0) * volts
    channels = np.flatnonzero((volts > 1e-6 * volts.max()) & (peaks_v > 0))
    return Permit(channels, _CEILING * np.median(peaks_v[channels]) / volts[channels], request)


def _bridged(samples: Floats, spoilt: slice, band_hz: tuple[float, float], rate_hz: float) -> Floats:
    """The samples around one stimulus, its artifact replaced by the in-band waves that fit both sides of it."""
    reach = round(3 * rate_hz / np.mean(band_hz))
    index = np.arange(max(0, spoilt.start - reach), min(len(samples), spoilt.stop + reach))
    angles = 2 * np.pi * np.outer(index - spoilt.start, np.linspace(*band_hz, 3)) / rate_hz
    waves = np.column_stack([np.cos(angles), np.sin(angles), np.ones(len(index)), (index - spoilt.start) / reach])
    sound = (index < spoilt.start) | (index >= spoilt.stop)
    mended = samples[index]
    mended[~sound] = waves[~sound] @ np.linalg.lstsq(waves[sound], mended[sound], rcond=1e-2)[0]
    # The stimuli before and after have artifacts too, so nothing farther away is kept.
    alone = np.zeros(len(samples))
    alone[index] = signal.detrend(mended) * signal.windows.tukey(len(index), 0.3)
    return alone
