"""The reader's side of a stimulation rig: where a stimulus goes, and the rig's own markers."""

import threading
import time
from collections.abc import Callable
from dataclasses import replace

from rtesi.core.signals import Marker
from rtesi.inputs import lsl
from rtesi.inputs.markers import MarkerStreams
from rtesi.outputs.outlets import Outlets
from rtesi.outputs.pulse import SerialPulse
from rtesi.service.tally import open_tally
from rtesi.service.wire import Found, Start, Trouble
from rtesi.stimulation.interlocks import Rig

_CONNECT_EVERY_S = 0.2
_PLAUSIBLE_S = 1.0  # A marker that is stamped further from its arrival is on some other clock.


class LiveRig:
    def __init__(self, start: Start, found: Found, outlets: Outlets | None, tell: Callable[[Trouble], None]) -> None:
        assert start.tally is not None
        settings, self._clock = start.plan.trigger, lsl.library().local_clock
        self._outlets, self._is_replay = outlets, found.is_replay
        self._pulse: SerialPulse | None = None
        self.rig = Rig(self._clock, self._fire, *open_tally(start.tally), found.is_replay)
        if settings.serial_port:
            self._pulse = SerialPulse(settings, self._clock, lambda text: tell(Trouble(text, is_fault=True)))
            self.rig = replace(self.rig, can_send=self._pulse.is_ready)
        # The service hears the same streams, but a tenth of a second too late to hold a stimulus back.
        self._streams = MarkerStreams(start.marker_streams, found.source, found.host) if settings.markers else None
        if self._streams is not None:
            threading.Thread(target=self._keep_connected, args=(self._streams,), daemon=True).start()

    def markers(self, between_blocks: bool = False) -> list[Marker]:
        """Those that have come. Between blocks it also finds the streams that were lost."""
        if self._streams is None or not (between_blocks or self._streams.have_news()):
            return []
        markers, now_s = self._streams.pull(), self._clock()
        if self._is_replay:
            return markers
        return [each if abs(each.stamp_s - now_s) < _PLAUSIBLE_S else replace(each, stamp_s=now_s) for each in markers]

    def failed_pulses_s(self) -> list[float]:
        return [self._pulse.failed_s.popleft() for _ in range(len(self._pulse.failed_s))] if self._pulse else []

    def close(self) -> None:
        if self._pulse is not None:
            self._pulse.close()

    def _fire(self, due_s: float) -> None:
        if self._pulse is not None:
            self._pulse.send(due_s)
        if self._outlets is not None:
            self._outlets.fire(due_s)

    @staticmethod
    def _keep_connected(streams: MarkerStreams) -> None:
        while True:
            streams.connect()
            time.sleep(_CONNECT_EVERY_S)
