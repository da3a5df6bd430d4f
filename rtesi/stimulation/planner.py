"""The slow lane's half of the closed loop: the permit to fire, and the log of what became of it."""

import math
from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.messages.base import Message
from rtesi.messages.status import Notice
from rtesi.messages.summary import Findings
from rtesi.messages.triggers import Arming, ArmingEvent, Cause, Experiment, ShamTrigger, Trigger, withheld
from rtesi.stimulation.interlocks import SETTLE_S, Permit, Request, Stimulus
from rtesi.stimulation.loop import LoopNews, TriggerPlan
from rtesi.stimulation.occasions import Occasions
from rtesi.stimulation.peaks import LEAST_PEAK_DB, find_peak
from rtesi.stimulation.rhythm import MEMORY_S, rhythms_for
from rtesi.stimulation.rules import judges_for
from rtesi.stimulation.silences import Silences
from rtesi.stimulation.trials import Trials
from rtesi.tracking.tracker import RunContext
from rtesi.tracking.view import Arrival, SignalView

_CEILING = 15.0  # Times the median electrode's peak. A blink or a focal seizure stays well below that.
_PEAKS_S = 5.0
_REFIT_S, _RETRY_S = 5.0, 1.0
_SHOWN_S, _SHOWN_HZ, _SHOWN_TRIALS = 6.0, 125.0, 12
_SLOWEST_PEAK_HZ = 4.0  # Slow waves come singly, and make no peak in a spectrum.


class TriggerPlanner:
    def __init__(self, context: RunContext, view: SignalView, findings: Findings) -> None:
        self._context, self._settings, self._findings = context, context.settings.trigger, findings
        self._rhythms, self.judges = rhythms_for(context), judges_for(context, view)
        self._occasions = Occasions(context) if self._settings.mode in ("seizure", "spike") else None
        self._silences, self._trials = Silences(), Trials(context, findings.trials)
        findings.summary.triggers = self._trials.summary
        self._quiet_until_s = -math.inf
        self._arming: Arming | None = None
        self._barred: Cause | None = None  # By the fast lane.
        self._refusal: Cause | None = "not_monitoring"  # By this one.
        self._is_settled, self._has_looked_for_peak, self._time_s = False, False, 0.0
        self.plan: TriggerPlan | None = None  # The same object for as long as nothing changes.
        # What the rules watch: each one's name and unit, and their latest values.
        self.watched = {each.label: each.signal.unit for each in self._rhythms} | {e.label: "" for e in self.judges}
        self.values: Floats = np.full(len(self.watched), np.nan)

    def log(self, arrival: Arrival, news: LoopNews) -> Iterator[Message]:
        """What the fast lane did in this block, and what it can no longer do."""
        yield from self._note_arming(news.arming, arrival.times_s.item(0))
        for stimulus in news.stimuli:
            since_s = stimulus.stamp_s - arrival.stamps_s[0] if stimulus.decided is None else 0.0
            yield self._note_stimulus(stimulus, float(arrival.times_s[stimulus.decided or 0] + since_s))
        for due_s in news.failed_pulses_s:
            yield self._note_failed_pulse(due_s - arrival.stamps_s.item(0) + arrival.times_s.item(0))
        self._trials.watch(arrival)
        self._time_s, self._barred = arrival.times_s.item(-1), news.barred
        fired = [stimulus for stimulus in news.stimuli if not stimulus.withheld]
        if self._occasions is not None:
            otherwise: Cause = "weak" if self._rhythms else "trackers_behind"
            cause = self._occasions.account(arrival, fired, news.barred or self._refusal, otherwise)
        else:
            is_spacing = news.barred == "interval"
            cause = self._silences.account(self._time_s, bool(news.stimuli), is_spacing, self._obstacle or "weak")
        if cause and news.barred != "stop":
            yield self._withheld(self._time_s, cause)

    def dated(self, notice: Notice, lag_s: float) -> Notice:
        """A change of electrodes is dated when it has reached the fast lane, and every earlier stimulus has landed."""
        if notice.type in ("bad_channel", "good_channel"):
            reach_s = self._settings.lead_s + self._settings.hardware_delay_s + 2 / self._context.setup.source.rate_hz
            notice.time_s += lag_s + reach_s
            self._quiet_until_s = notice.time_s + SETTLE_S
        return notice

    def update(self, view: SignalView, is_monitoring: bool, lag_s: float) -> Iterator[Message]:
        """After the trackers, among which the judges run. The plan takes effect `lag_s` later at the soonest."""
        for rhythm in self._rhythms:
            rhythm.watch(view)
        if self._occasions is not None:
            self._occasions.watch(view)
        is_steady = view.steady_s >= SETTLE_S and view.time_s + lag_s >= self._quiet_until_s
        is_seen = all(rhythm.weights is not None for rhythm in self._rhythms)
        was_settled, self._is_settled = self._is_settled, is_monitoring and is_steady and is_seen
        is_due = self._is_settled and (not was_settled or view.every(_REFIT_S, 7))
        for rhythm in self._rhythms:
            if is_due or (self._is_settled and rhythm.filter is None and view.every(_RETRY_S, 7)):
                rhythm.fit(view.sections)
        answers = [judge.answer(view) for judge in self.judges]
        amplitudes = [each.amplitude if self._is_settled else math.nan for each in self._rhythms]
        self.values = np.array([*amplitudes, *(value for _, value in answers)])
        self._refusal = self._objection([allows for allows, _ in answers]) if is_monitoring else "not_monitoring"
        self._renew_plan(view, is_due)
        if is_due:
            yield from self._look_for_peak(view)
        if self._context.live and view.every(0.5, 2) and not view.shedding:
            yield self._frame(view.time_s)

    def finish(self) -> list[Message]:
        self._trials.finish()
        cause = self._occasions.finish() if self._occasions else None
        return [self._withheld(self._time_s, cause)] if cause else []

    @property
    def _obstacle(self) -> Cause | None:
        return self._refusal if self._barred in (None, "interval") else self._barred

    def _objection(self, answers: list[bool | None]) -> Cause | None:
        if not self._is_settled:
            return "signal"
        if any(rhythm.filter is None for rhythm in self._rhythms):
            return "no_rhythm"
        return "rule_failed" if None in answers else None if all(answers) else "rule"

    def _renew_plan(self, view: SignalView, is_due: bool) -> None:
        request = self._occasions.request if self._occasions else None
        filters = tuple(rhythm.filter for rhythm in self._rhythms if rhythm.filter)
        if self._refusal or (self._occasions and request is None):
            self.plan = None
        elif self.plan is None or is_due or self.plan.permit.request is not request:
            self.plan = TriggerPlan(_permit(view, request, bool(self.judges)), filters)

    def _note_arming(self, arming: Arming, time_s: float) -> Iterator[ArmingEvent]:
        if arming == "armed" and not self._trials.summary.armed:
            self._trials.begin(armed=True)
            self._findings.summary.triggers = self._trials.summary
        if arming != self._arming:
            self._arming = arming
            yield ArmingEvent(time_s=time_s, state=arming, seed=self._trials.summary.seed)

    def _note_stimulus(self, stimulus: Stimulus, decided_s: float) -> Message:
        time_s, slot = decided_s + stimulus.delay_s, stimulus.slot
        if stimulus.withheld:
            return self._withheld(time_s, stimulus.withheld)
        aimed = self._rhythms[0].filter if slot.phase_deg is not None else None
        self._trials.add(stimulus, time_s, aimed.weights if aimed else None)
        shared: dict[str, Any] = {"time_s": time_s, "decided_s": decided_s, "target_phase_deg": slot.phase_deg}
        shared |= {"trial": slot.number, "condition": slot.condition}
        if slot.is_sham:
            return ShamTrigger(armed=stimulus.is_armed, **shared)
        return Trigger(type="trigger" if stimulus.is_armed else "dry_trigger", **shared)

    def _note_failed_pulse(self, due_s: float) -> Notice:
        time_s = due_s + self._settings.hardware_delay_s
        if trial := min(self._trials.rows[-_SHOWN_TRIALS:], key=lambda each: abs(each.time_s - time_s), default=None):
            trial.pulse_failed = True
        text = "A trigger's byte was not sent, since the serial port did not take it in time. trials.csv says which."
        return Notice(time_s=time_s, type="fault", text=text)

    def _withheld(self, time_s: float, cause: Cause) -> Message:
        message, summary = withheld(time_s, cause), self._trials.summary
        summary.late += cause == "late" and self._settings.mode != "any"
        summary.withheld[message.reason] = summary.withheld.get(message.reason, 0) + 1
        summary.causes[cause] = summary.causes.get(cause, 0) + 1
        return message

    def _look_for_peak(self, view: SignalView) -> Iterator[Notice]:
        """Once. The strongest fifth of any noise has a phase too."""
        band_hz = self._settings.band
        if self._has_looked_for_peak or self._settings.mode != "phase" or view.monitored_s < MEMORY_S:
            return
        self._has_looked_for_peak, rhythm = True, self._rhythms[0]
        peak = find_peak(rhythm.recent(), self._context.setup.source.rate_hz, band_hz)
        if band_hz[0] >= _SLOWEST_PEAK_HZ and peak.height_db < LEAST_PEAK_DB:
            text = (
                f"The triggers follow {rhythm.signal.name}, which shows no rhythm at {band_hz[0]:g}–{band_hz[1]:g} Hz: "
                f"nothing is {LEAST_PEAK_DB:g} dB above the background. Run `rtesi calibrate` on some minutes of rest."
            )
            yield Notice(time_s=view.time_s, type="warning", text=text)

    def _frame(self, time_s: float) -> Experiment:
        rate_hz, rhythm = self._context.setup.source.rate_hz, self._rhythms[0] if self._rhythms else None
        step = max(1, int(rate_hz / max(_SHOWN_HZ, 4 * rhythm.band_hz[1]))) if rhythm else 1
        recent = rhythm.recent(_SHOWN_S) if rhythm else np.zeros(0)
        shown = recent[len(recent) % step :].reshape(-1, step).mean(axis=1)
        return Experiment(
            time_s=time_s,
            state=self._arming or "dry",
            cause=self._obstacle or "",
            name=rhythm.signal.name if rhythm else "",
            unit=rhythm.signal.unit if rhythm else "",
            rate_hz=rate_hz / step,
            signal=[float(f"{value:.3g}") for value in shown.tolist()],
            trials=deepcopy(self._trials.rows[-_SHOWN_TRIALS:]),
            summary=deepcopy(self._trials.summary),
        )


def _permit(view: SignalView, request: Request | None, is_momentary: bool) -> Permit:
    """It covers the channels in use, but for a reference that always reads zero."""
    volts = np.abs(view.to_electrodes).max(axis=1)
    peaks_v = np.abs(view.stored(view.samples_in(_PEAKS_S))).max(axis=0) * volts
    channels = np.flatnonzero((volts > 1e-6 * volts.max()) & (peaks_v > 0))
    return Permit(channels, _CEILING * np.median(peaks_v[channels]) / volts[channels], request, is_momentary)
