"""The slow lane's half of the closed loop: a rule's proposal, the permit for it, and the log of what became of it."""

from collections.abc import Iterable, Iterator
from typing import Literal

import numpy as np

from rtesi.messages.base import Message
from rtesi.messages.triggers import Interlock, Trigger, TriggerSummary, WithheldTrigger
from rtesi.stimulation.gate import TriggerPlan
from rtesi.stimulation.interlocks import Permit, Request, Stimulus, refusal
from rtesi.stimulation.rule import Proposal, Rule
from rtesi.stimulation.seizure_rule import SeizureRule
from rtesi.tracking.tracker import RunContext
from rtesi.tracking.view import Arrival, SignalView

_CEILING = 15.0  # Times the median electrode's peak. A blink or a focal seizure stays well below that.
_PEAKS_S = 5.0


def _rule_for(context: RunContext) -> Rule:
    if context.settings.trigger.mode == "seizure":
        return SeizureRule(context)
    from rtesi.stimulation.phase_rule import PhaseRule  # It alone needs scipy.signal, which is slow to import.

    return PhaseRule(context)


class TriggerPlanner:
    def __init__(self, context: RunContext) -> None:
        self._rule, self._time_s = _rule_for(context), 0.0
        self._refusal: Interlock | None = None  # Why this lane gives no permit.
        self._proposal: Proposal | None = None
        self.plan: TriggerPlan | None = None  # The same object for as long as nothing changes.
        self.summary = TriggerSummary(armed=context.settings.trigger.armed, count=0, late=0)
        self._rule.report(self.summary)

    def log(self, arrival: Arrival, stimuli: list[Stimulus], barred: Interlock | None) -> Iterator[Message]:
        """What the fast lane did in this block, and what it can no longer do."""
        kind: Literal["trigger", "dry_trigger"] = "trigger" if self.summary.armed else "dry_trigger"
        for stimulus in stimuli:
            since_s = stimulus.stamp_s - arrival.stamps_s[0] if stimulus.decided is None else 0.0
            decided_s = float(arrival.times_s[stimulus.decided or 0] + since_s)
            time_s = decided_s + stimulus.delay_s
            if stimulus.withheld:
                yield from self._counted([WithheldTrigger(time_s=time_s, reason=stimulus.withheld)])
            else:
                self.summary.count += 1
                yield Trigger(type=kind, time_s=time_s, decided_s=decided_s)
        self._time_s = arrival.times_s.item(-1)
        fired = [stimulus for stimulus in stimuli if not stimulus.withheld]
        yield from self._counted(self._rule.account(arrival, fired, barred, self._refusal))

    def update(self, view: SignalView, is_monitoring: bool) -> None:
        self._rule.watch(view)
        self._rule.report(self.summary)
        was_refused, self._refusal = self._refusal is not None, refusal(is_monitoring, view.steady_s)
        proposal = None if self._refusal else self._rule.propose(view, was_refused)
        if proposal is not self._proposal:
            self._proposal = proposal
            self.plan = TriggerPlan(_permit(view, proposal.request), proposal.predictor) if proposal else None

    def finish(self) -> list[WithheldTrigger]:
        messages = list(self._counted(self._rule.finish(self._time_s)))
        self._rule.report(self.summary)
        return messages

    def _counted(self, messages: Iterable[WithheldTrigger]) -> Iterator[WithheldTrigger]:
        for message in messages:
            self.summary.late += message.reason == "late"
            self.summary.withheld[message.reason] = self.summary.withheld.get(message.reason, 0) + 1
            yield message


def _permit(view: SignalView, request: Request | None) -> Permit:
    """It covers the channels in use, but for a reference that always reads zero."""
    volts = np.abs(view.to_electrodes).max(axis=1)
    peaks_v = np.abs(view.stored(view.samples_in(_PEAKS_S))).max(axis=0) * volts
    channels = np.flatnonzero((volts > 1e-6 * volts.max()) & (peaks_v > 0))
    return Permit(channels, _CEILING * np.median(peaks_v[channels]) / volts[channels], request)
