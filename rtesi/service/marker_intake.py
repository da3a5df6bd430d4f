"""Markers from their own streams, which wait here for the next block of EEG, unless that has stalled."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from rtesi.core.signals import Marker
from rtesi.inputs import lsl
from rtesi.inputs.markers import MarkerStreams
from rtesi.service.threads import in_background

_PULL_EVERY_S = 0.05
_MOST_WAITING = 10_000
_FOREIGN_S = 3600.0


class MarkerIntake:
    def __init__(self, streams: MarkerStreams) -> None:
        self._streams = streams
        self._waiting: deque[Marker] = deque(maxlen=_MOST_WAITING)
        self._newest_s, self._stamp_offset_s = lsl.library().local_clock(), 0.0
        self._taken_at, self._pulls_waited = time.monotonic(), 0

    @property
    def have_waited(self) -> bool:
        """For longer than a stream's first block trails its first markers."""
        return self._pulls_waited * _PULL_EVERY_S > 1

    async def collect(self, warn: Callable[[str], None], on_pull: Callable[[], None]) -> None:
        while True:
            for _ in range(20):
                await asyncio.sleep(_PULL_EVERY_S)
                self._waiting += self._streams.pull()
                self._pulls_waited = self._pulls_waited + 1 if self._waiting else 0
                on_pull()
            await in_background(self._streams.connect)
            for text in sorted(self._streams.doubts):
                warn(text)

    def take(self, newest_s: float, stamp_offset_s: float) -> list[Marker]:
        """On the clock of the EEG's newest stamp. A marker may be on the EEG's own clock, on LSL's, or on neither."""
        self._newest_s, self._stamp_offset_s, self._taken_at = newest_s, stamp_offset_s, time.monotonic()
        markers = []
        while self._waiting:
            marker = self._waiting.popleft()
            stamp_s = marker.stamp_s
            if abs(stamp_offset_s) > 1:
                stamp_s = min(stamp_s + stamp_offset_s, stamp_s, key=lambda each_s: abs(each_s - newest_s))
            markers.append(replace(marker, stamp_s=stamp_s if abs(stamp_s - newest_s) < _FOREIGN_S else newest_s))
        return markers

    def take_in_silence(self) -> list[Marker]:
        """On that clock as it would have gone on."""
        self._waiting += self._streams.pull()
        return self.take(self._newest_s + time.monotonic() - self._taken_at, self._stamp_offset_s)
