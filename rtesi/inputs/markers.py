"""Listening to marker streams beside the EEG."""

import re
from collections.abc import Sequence
from typing import Any

from rtesi.core.signals import Marker
from rtesi.inputs import lsl

_MAX_STREAMS = 16
_MAX_TEXT = 1000


class MarkerStreams:
    """Unless they are named, only those from the EEG's own computer: others may belong to another bed."""

    def __init__(self, names: Sequence[str] | None, host: str) -> None:
        self._pylsl = lsl.library()
        self._names, self._host = names, host
        self._resolver = self._pylsl.ContinuousResolver()
        self._inlets: dict[str, tuple[Any, float]] = {}

    def _wanted(self, info: Any) -> bool:
        if self._names is not None:
            return info.name() in self._names
        is_marker = "MARKER" in info.type().upper() or (lsl.is_text(info) and not info.nominal_srate())
        return is_marker and info.hostname() == self._host and not re.fullmatch(r"rtesi-.+-triggers", info.name())

    def connect(self) -> None:
        for info in self._resolver.results():
            if info.uid() not in self._inlets and len(self._inlets) < _MAX_STREAMS and self._wanted(info):
                try:
                    inlet = self._pylsl.StreamInlet(info, max_buflen=10, recover=False)
                    inlet.open_stream(1.0)
                    self._inlets[info.uid()] = (inlet, 0.0 if lsl.is_local(info) else inlet.time_correction(2.0))
                except (self._pylsl.util.TimeoutError, self._pylsl.util.LostError):
                    continue  # It is tried again for as long as it is announced.

    def pull(self) -> list[Marker]:
        markers = []
        for uid, (inlet, correction_s) in list(self._inlets.items()):
            try:
                samples, stamps_s = inlet.pull_chunk(0.0, 256, as_numpy=True)
            except self._pylsl.util.LostError:
                del self._inlets[uid]
                continue
            for values, stamp_s in zip(samples, stamps_s, strict=True):
                words = (
                    value.decode(errors="replace") if isinstance(value, bytes) else f"{value:g}" for value in values
                )
                markers.append(Marker(float(stamp_s) + correction_s, " ".join(words)[:_MAX_TEXT]))
        return markers
