"""Listening to marker streams beside the EEG."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from rtesi.core.markers import code_text
from rtesi.core.signals import Marker, Source
from rtesi.inputs import lsl

_MAX_STREAMS = 16
_MAX_TEXT = 1000
_MAX_PULLED = 2048  # Twenty times a second, which keeps up with one for each sample at the highest rate.


@dataclass
class _Listener:
    inlet: Any
    correction_s: float
    is_sampled: bool  # It sends its present state at a regular rate, rather than events.
    last: str = ""


class MarkerStreams:
    """Unless they are named, only those that can belong to no other bed.

    They must come from the EEG's own computer. If that has ever sent another EEG, they must also be named after ours.
    """

    def __init__(self, names: Sequence[str] | None, source: Source, host: str) -> None:
        self._pylsl = lsl.library()
        self._names, self._host, self._own = names, host, (source.name, source.source_id)
        self._resolver = self._pylsl.ContinuousResolver()
        self._listeners: dict[str, _Listener] = {}
        self._neighbours: set[tuple[str, str]] = set()  # The name and source id of each other EEG.
        self.doubts: set[str] = set()

    def connect(self) -> None:
        for info in self._survey():
            if reason := lsl.why_unreadable(info):
                self.doubts.add(f"The marker stream {reason}")
            elif info.uid() not in self._listeners and len(self._listeners) < _MAX_STREAMS:
                try:
                    inlet = self._pylsl.StreamInlet(info, max_buflen=10, recover=False)
                    inlet.open_stream(1.0)
                    correction_s = 0.0 if lsl.is_local(info) else inlet.time_correction(2.0)
                except (self._pylsl.util.TimeoutError, self._pylsl.util.LostError):
                    continue  # It is tried again for as long as it is announced.
                self._listeners[info.uid()] = _Listener(inlet, correction_s, info.nominal_srate() > 0)

    def _survey(self) -> list[Any]:
        """The streams to listen to. Those that a new neighbour has made doubtful are dropped."""
        found = self._resolver.results()
        if self._names is not None:
            return [info for info in found if info.name() in self._names]
        found = [info for info in found if info.hostname() == self._host]
        own_types = {info.type() for info in found if info.name() == self._own[0] and not _is_marker(info)}
        amplifiers = [info for info in found if lsl.fits(info, None) or info.type() in own_types]
        self._neighbours |= {(info.name(), info.source_id()) for info in amplifiers if not _is_marker(info)}
        self._neighbours.discard(self._own)
        wanted = []
        for info in filter(_is_marker, found):
            if self._is_ours(info):
                wanted.append(info)
            else:
                self._listeners.pop(info.uid(), None)
        return wanted

    def _is_ours(self, info: Any) -> bool:
        if not self._neighbours:
            return True
        ours, theirs = _kinship(info, self._own), max(_kinship(info, other) for other in self._neighbours)
        if ours == theirs:
            self.doubts.add(
                f"The marker stream {info.name()} is not logged, since {self._host} also sends another EEG. If it is "
                "this bed's, name it in input.markers."
            )
        return ours > theirs

    def have_news(self) -> bool:
        """Far quicker than a `pull` that finds nothing."""
        return any(listener.inlet.samples_available() for listener in list(self._listeners.values()))

    def pull(self) -> list[Marker]:
        markers = []
        for uid, listener in list(self._listeners.items()):
            try:
                samples, stamps_s = listener.inlet.pull_chunk(0.0, _MAX_PULLED, as_numpy=True)
            except self._pylsl.util.LostError:
                self._listeners.pop(uid, None)
                continue
            for values, stamp_s in zip(samples, stamps_s, strict=True):
                text, before = _text_of(values, listener.is_sampled), listener.last
                listener.last = text
                if text and not (listener.is_sampled and text == before):
                    markers.append(Marker(float(stamp_s) + listener.correction_s, text))
        return markers


def _is_marker(info: Any) -> bool:
    is_marker = "MARKER" in info.type().upper() or (lsl.is_text(info) and not info.nominal_srate())
    return is_marker and not re.fullmatch(r"rtesi-.+-triggers", info.name())


def _kinship(marker: Any, eeg: tuple[str, str]) -> tuple[int, int]:
    """The lengths of an EEG's name and source id, where a marker stream's contain them: bed1 is not in bed10."""
    lengths = [
        len(part) if part and re.search(rf"(?<![^\W_]){re.escape(part)}(?!\d)", whole) else 0
        for part, whole in zip(eeg, (marker.name(), marker.source_id()), strict=True)
    ]
    return lengths[0], lengths[1]


def _text_of(values: Sequence[Any], is_sampled: bool) -> str:
    """Nothing for an empty string, or for the zero that a sampled trigger line rests at."""
    words = [code_text(value) for value in values]
    is_at_rest = is_sampled and all(word.strip() in ("", "0") for word in words)
    return "" if is_at_rest else " ".join(words).strip()[:_MAX_TEXT]
