"""One stimulus in each seizure."""

import math
from collections.abc import Iterator

from rtesi.core.errors import InputError
from rtesi.messages.triggers import Interlock, WithheldTrigger
from rtesi.stimulation.interlocks import Request, Stimulus
from rtesi.stimulation.rule import Proposal, Rule
from rtesi.tracking.tracker import RunContext
from rtesi.tracking.view import Arrival, SignalView


class SeizureRule(Rule):
    """A seizure asks once. Its request waits for the interlocks, but only until its deadline."""

    def __init__(self, context: RunContext) -> None:
        self._settings, self._rate_hz = context.settings.trigger, context.setup.source.rate_hz
        if context.model.meg:
            raise InputError('The seizure detector is for EEG, so nothing would fire on MEG. Set trigger.mode="phase".')
        if self._settings.region:
            context.model.cortex.region_index(self._settings.region)  # It refuses an unknown one.
        self._requested_for, self._requests, self._is_going = "", 0, False
        self._request: Request | None = None  # Until it is served or expires.
        self._proposal = Proposal()
        self._obstacle: Interlock | None = None  # The latest in the request's way.

    def account(
        self, arrival: Arrival, fired: list[Stimulus], barred: Interlock | None, refusal: Interlock | None
    ) -> Iterator[WithheldTrigger]:
        if (request := self._request) is None or any(stimulus.request == request.number for stimulus in fired):
            self._request = None
            return
        self._obstacle = barred or refusal or (self._obstacle if self._is_going else "seizure_over")
        if request.has_expired(arrival.stamps_s.item(-1), arrival.number):
            self._request = None
            yield WithheldTrigger(time_s=arrival.times_s.item(-1), reason=self._obstacle or "trackers_behind")

    def watch(self, view: SignalView) -> None:
        episode, arrival, region = view.episode, view.arrival, self._settings.region
        is_reached = not region or region in view.recruited
        if episode is not None and episode.id != self._requested_for and is_reached and self._request is None:
            hold_s = self._settings.hold_s
            last_block = arrival.number + math.ceil(hold_s * self._rate_hz / len(arrival.stamps_s))
            self._requested_for, self._requests, self._obstacle = episode.id, self._requests + 1, None
            self._request = Request(self._requests, arrival.stamps_s.item(-1) + hold_s, last_block)
            self._proposal = Proposal(request=self._request)
        self._is_going = episode is not None and episode.id == self._requested_for and episode.is_active

    def propose(self, view: SignalView, is_resumed: bool) -> Proposal | None:
        return self._proposal if self._request is not None and self._is_going else None

    def finish(self, time_s: float) -> Iterator[WithheldTrigger]:
        if self._request is not None:
            yield WithheldTrigger(time_s=time_s, reason="stop")
