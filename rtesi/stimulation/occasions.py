"""One stimulus for each seizure, or for each spike."""

import math

from rtesi.messages.triggers import Cause
from rtesi.stimulation.interlocks import Request, Stimulus
from rtesi.stimulation.rules import check_detectable, spike_times_s
from rtesi.tracking.tracker import RunContext
from rtesi.tracking.view import Arrival, SignalView

_OLDEST_SPIKE_S = 2.0  # Those of a run are published much later, once it has proved to be no seizure.


class Occasions:
    """Each asks once. Its request waits for the interlocks and the rules, but only until its deadline."""

    def __init__(self, context: RunContext) -> None:
        self._settings, self._rate_hz = context.settings.trigger, context.setup.source.rate_hz
        check_detectable(context, self._settings.mode)
        if self._settings.region:
            context.model.cortex.region_index(self._settings.region)  # It refuses an unknown one.
        self._requested_for, self._requests, self._is_going = "", 0, False
        self._request: Request | None = None  # Until it is served or expires.
        self._obstacle: Cause | None = None  # The latest in its way.

    @property
    def request(self) -> Request | None:
        return self._request if self._is_going else None

    def account(
        self, arrival: Arrival, fired: list[Stimulus], obstacle: Cause | None, otherwise: Cause
    ) -> Cause | None:
        """Why a request has now been given up, if one has."""
        if (request := self._request) is None or any(stimulus.request == request.number for stimulus in fired):
            self._request = None
            return None
        self._obstacle = obstacle or (self._obstacle if self._is_going else "seizure_over")
        if not request.has_expired(arrival.stamps_s.item(-1), arrival.number):
            return None
        self._request = None
        return self._obstacle or otherwise

    def watch(self, view: SignalView) -> None:
        episode, region = view.episode, self._settings.region
        if self._settings.mode == "spike":
            self._is_going = True
            is_fresh = any(view.time_s - time_s < _OLDEST_SPIKE_S for time_s in spike_times_s(view, region))
            if self._request is None and is_fresh:
                self._ask(view.arrival)
            return
        is_reached = not region or region in view.recruited
        if episode is not None and episode.id != self._requested_for and is_reached and self._request is None:
            self._requested_for = episode.id
            self._ask(view.arrival)
        self._is_going = episode is not None and episode.id == self._requested_for and episode.is_active

    def _ask(self, arrival: Arrival) -> None:
        hold_s = self._settings.hold_s
        last_block = arrival.number + math.ceil(hold_s * self._rate_hz / len(arrival.stamps_s))
        self._requests, self._obstacle = self._requests + 1, None
        self._request = Request(self._requests, arrival.stamps_s.item(-1) + hold_s, last_block)

    def finish(self) -> Cause | None:
        return "stop" if self._request is not None else None
