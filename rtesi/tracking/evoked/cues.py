"""From markers and rtesi's own triggers to the moments that trials are cut about."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from rtesi.config.parts import OnMarkers
from rtesi.config.trigger import TriggerSettings
from rtesi.core.markers import WantedMarkers, is_bad_span
from rtesi.core.ring import Ring
from rtesi.core.signals import LineMarker, Source
from rtesi.messages.base import Message
from rtesi.messages.triggers import ARMED_MARKER, ShamTrigger, Trigger
from rtesi.tracking.view import Arrival

LATEST_S = 3.0  # How long after its trial's end a marker may still arrive.
_MOST_WAITING = 100_000
_MOST_TEXTS = 100


@dataclass(frozen=True)
class Cue:
    marker: str
    moment_s: float
    is_stamp: bool = False  # On the input's own clock, and not yet on the time axis.
    is_own: bool = False  # rtesi's own stimulus, so there is an artifact.
    is_bad: bool = False  # Its trial touches a span that is marked as bad.


def cue_texts(settings: OnMarkers, trigger: TriggerSettings) -> list[str]:
    """With rtesi's own triggers come their conditions. A rehearsal's trials never join the real ones."""
    prefixes = [prefix for text, prefix in (("trigger", ""), ("dry_trigger", "dry_")) if text in settings.texts]
    return list(dict.fromkeys([*settings.texts, *(p + each.name for p in prefixes for each in trigger.conditions)]))


class Cues:
    """Holds each cue back until `span_s` about it has come."""

    def __init__(self, source: Source, texts: Iterable[str], span_s: tuple[float, float]) -> None:
        self._rate_hz, self._wanted = source.rate_hz, WantedMarkers(texts)
        self._first, self._last = round(min(0, span_s[0]) * self._rate_hz), round(max(0, span_s[1]) * self._rate_hz)
        self._clocks = Ring(self._last - self._first + round(LATEST_S * self._rate_hz), (2,), float)
        self._waiting: deque[Cue] = deque(maxlen=_MOST_WAITING)
        self._taken: deque[Cue] = deque(maxlen=64)
        self._bad_s: list[tuple[float, float]] = []  # On the time axis.
        self._is_recorded = False  # The input holds the stimuli that were given, which those decided now may not be.
        self._others: Counter[str] = Counter()  # The texts that were not asked for.

    @property
    def others(self) -> str:
        """A sentence for someone whose marker never came."""
        seen = ", ".join(repr(text) for text, _ in self._others.most_common(8))
        return f" Other markers were {seen}." * bool(seen)

    def push(self, arrival: Arrival, logged: Iterable[Message]) -> list[Cue]:
        """The cues whose span this block completes, on the time axis."""
        for marker in arrival.markers:
            if isinstance(marker, LineMarker):
                self._expect(marker.text, marker.time_s)
                continue
            if is_bad_span(marker) and not self._wanted.name_of(marker.text):
                start_s = marker.stamp_s - arrival.stamps_s.item(-1) + arrival.times_s.item(-1)
                oldest_s = start_s - LATEST_S - (self._last - self._first) / self._rate_hz
                self._bad_s = [span for span in self._bad_s if span[1] > oldest_s]
                self._bad_s.append((start_s, start_s + marker.duration_s))
            self._is_recorded |= marker.text == ARMED_MARKER
            is_own = self._is_recorded and marker.text.partition("/")[0] in ("trigger", "sham_trigger")
            for text in marker.text.split("/") if is_own else [marker.text]:
                self._expect(text, marker.stamp_s, is_stamp=True, is_own=is_own)
        for decision in logged:
            if isinstance(decision, Trigger | ShamTrigger) and not self._is_recorded:
                self._expect_own(decision)
        self._clocks.extend(np.column_stack([arrival.stamps_s, arrival.times_s]))
        reach_s = (self._last + 2) / self._rate_hz
        ends_s = {True: arrival.stamps_s[-1] - reach_s, False: arrival.times_s[-1] - reach_s}
        due = [cue for cue in self._waiting if cue.moment_s <= ends_s[cue.is_stamp]]
        if due:
            self._waiting = deque((cue for cue in self._waiting if cue.moment_s > ends_s[cue.is_stamp]), _MOST_WAITING)
        return [replace(cue, is_bad=self._is_bad(cue)) for cue in self._once_each(map(self._timed, due))]

    def _is_bad(self, cue: Cue) -> bool:
        first_s, last_s = (cue.moment_s + edge / self._rate_hz for edge in (self._first, self._last))
        return any(start_s < last_s and first_s < stop_s for start_s, stop_s in self._bad_s)

    def _expect_own(self, decision: Trigger | ShamTrigger) -> None:
        is_armed = decision.armed if isinstance(decision, ShamTrigger) else decision.type == "trigger"
        if is_armed or isinstance(decision, Trigger):
            self._expect(decision.type, decision.time_s, is_own=is_armed)
        if decision.condition:
            self._expect("dry_" * (not is_armed) + decision.condition, decision.time_s, is_own=is_armed)

    def _expect(self, text: str, moment_s: float, is_stamp: bool = False, is_own: bool = False) -> None:
        if marker := self._wanted.name_of(text):
            self._waiting.append(Cue(marker, moment_s, is_stamp, is_own))
        elif len(self._others) < _MOST_TEXTS or text in self._others:
            self._others[text] += 1

    def _timed(self, cue: Cue) -> Cue:
        """Stamps jitter, so their offset from the time axis is taken over the whole span."""
        if not cue.is_stamp:
            return cue
        stamps_s, times_s = self._clocks.last().T
        at = int(np.abs(stamps_s - cue.moment_s).argmin())
        near = slice(max(0, at + self._first), at + self._last + 1)
        return replace(cue, moment_s=cue.moment_s - float(np.median(stamps_s[near] - times_s[near])), is_stamp=False)

    def _once_each(self, cues: Iterable[Cue]) -> Iterator[Cue]:
        """One stimulus may come both as an annotation and on the trigger channel."""
        near_s = 2 / self._rate_hz
        for cue in cues:
            if not any(old.marker == cue.marker and abs(old.moment_s - cue.moment_s) < near_s for old in self._taken):
                self._taken.append(cue)
                yield cue
