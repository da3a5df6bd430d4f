"""Sending a recording over LSL as an amplifier would."""

import hashlib
import math
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from threading import Event

import numpy as np

from rtesi.config.settings import InputSettings
from rtesi.core.signals import Chunk, Marker, Source
from rtesi.inputs import lsl
from rtesi.sensors.channels import rename
from rtesi.sensors.meg import meg_columns

_TICK_S = 0.002
_LINGER_S = 2.0  # What is still queued when an outlet closes is lost.


def replay(
    source: Source,
    chunks: Callable[[], Iterable[Chunk]],
    name: str,
    *,
    speed: float = 1.0,
    loop: bool = False,
    wait: bool = False,
    stop: Event | None = None,
    advance: Callable[[float], None] = lambda _: None,
) -> None:
    """Whatever the speed, stamps advance as they did in the recording, so that results do not change."""
    pylsl, stop = lsl.library(), stop or Event()
    source_id = lsl.REPLAY_ID + hashlib.sha256(f"{name} {source.name} {source.labels}".encode()).hexdigest()[:12]
    markers = lsl.marker_outlet(f"{name}-markers", f"{source_id}-markers")
    kind = "MEG" if meg_columns(source) and "EEG" not in map(str.upper, source.types) else "EEG"
    outlet = lsl.open_outlet(replace(source, name=name, source_id=source_id), kind)
    while wait and not stop.is_set() and not outlet.wait_for_consumers(0.2):
        pass
    started_s = next_s = pylsl.local_clock()
    pending: list[Marker] = []
    while not stop.is_set():
        shift_s = None
        for chunk in chunks():
            shift_s = next_s - float(chunk.stamps_s[0]) if shift_s is None else shift_s
            stamps_s = chunk.stamps_s + shift_s
            pending += [replace(marker, stamp_s=marker.stamp_s + shift_s) for marker in chunk.markers]
            pending.sort(key=lambda marker: marker.stamp_s)
            due_s, sent = started_s + (np.maximum.accumulate(stamps_s) - started_s) / speed, 0
            while sent < len(stamps_s):
                if stop.wait(max(_TICK_S, due_s[sent] - pylsl.local_clock())):
                    return
                ready = max(sent + 1, int(np.searchsorted(due_s, pylsl.local_clock(), "right")))
                while pending and pending[0].stamp_s <= stamps_s[ready - 1]:
                    markers.push_sample([pending[0].text], pending.pop(0).stamp_s)
                outlet.push_chunk(chunk.samples[sent:ready], stamps_s[sent:ready].tolist())
                advance(ready - sent)
                sent = ready
            next_s = float(stamps_s[-1]) + 1 / source.rate_hz
        if not loop or shift_s is None:
            break
    for _ in range(math.ceil(_LINGER_S / 0.1)):
        if stop.is_set() or not outlet.have_consumers():
            break
        time.sleep(0.1)


def as_stated(source: Source, settings: InputSettings) -> Source:
    """The source with the names and the unit that the user gave, so that consumers need not be told again."""
    labels = rename(source, settings.channels, "input.channels") if settings.channels else source.labels
    return replace(
        source, labels=tuple(labels), units=(settings.unit,) * len(labels) if settings.unit else source.units
    )
