"""Cutting epochs about markers, from unfiltered samples at the full rate.

They are not filtered, since a causal filter would delay the response and ring after a stimulus artifact.
"""

import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from rtesi.config.setup import Setup
from rtesi.core.arrays import Floats
from rtesi.core.ring import Ring
from rtesi.core.signals import Marker, Source
from rtesi.messages.base import Message
from rtesi.messages.rhythms import Trigger

DRIFT_S = 2.0  # How far before an epoch its drift is measured from.
_LATEST_S = 3.0  # How long after its epoch's end a marker may still arrive.
_MOST_WAITING = 100_000
_MOST_TEXTS = 100
_TRIGGER_LINES = ("STI101", "STI014", "STATUS", "UPPT001", "TRIGGER")  # Those that sum a system's other lines.
_CODE_BITS = 0xFFFF  # BioSemi keeps its own state above them.


@dataclass(frozen=True, eq=False)
class Epoch:
    marker: str
    samples: Floats | None  # (samples, channels) as stored. None if some were lost, or are no longer held.
    drift: Floats | float = 0.0  # Of each channel, in a second.
    is_stimulated: bool = False  # By rtesi's own trigger, so there is an artifact.


@dataclass(frozen=True)
class _Stimulus:
    marker: str
    moment_s: float
    is_stamp: bool  # On the input's own clock, and not yet on the time axis.
    is_own: bool = False


class Epocher:
    def __init__(self, setup: Setup) -> None:
        settings, self._rate_hz = setup.settings.evoked, setup.source.rate_hz
        self._wanted = {_plain(text): text for text in settings.texts}
        self._columns = np.array(setup.channels.columns)
        self._first, self._last = (round(edge_s * self._rate_hz) for edge_s in settings.window_s)
        capacity = self._last - self._first + round((DRIFT_S + _LATEST_S) * self._rate_hz)
        self._samples, self._clocks = Ring(capacity, (len(self._columns),)), Ring(capacity, (2,), float)
        self._waiting: deque[_Stimulus] = deque(maxlen=_MOST_WAITING)
        self._taken: deque[tuple[str, float]] = deque(maxlen=64)
        self._line, self._level = _trigger_line(setup.source), np.nan
        self._drift: Floats | float = 0.0  # The last that could be measured.
        self._others: Counter[str] = Counter()  # The texts that were not asked for.

    def expect(self, markers: Iterable[Marker]) -> None:
        for marker in markers:
            self._expect(marker.text, marker.stamp_s, is_stamp=True)

    def why_no_average(self, marker: str, rejected: int) -> str:
        if rejected:
            return f"All {rejected} epochs of {marker!r} were rejected. Check evoked.reject_uv and evoked.artifact_s."
        seen = ", ".join(repr(text) for text, _ in self._others.most_common(8))
        return f"No whole epoch of {marker!r} came, so it has no average." + f" Other markers were {seen}." * bool(seen)

    def _expect(self, text: str, moment_s: float, is_stamp: bool, is_own: bool = False) -> None:
        # BrainVision's "Stimulus/S  1" also answers to "S 1".
        if marker := self._wanted.get(_plain(text)) or self._wanted.get(_plain(text.rpartition("/")[2])):
            self._waiting.append(_Stimulus(marker, moment_s, is_stamp, is_own))
        elif len(self._others) < _MOST_TEXTS or text in self._others:
            self._others[text] += 1

    def push(self, raw: Floats, stamps_s: Floats, times_s: Floats, logged: Iterable[Message]) -> list[Epoch]:
        """Take in a block of all columns, and any triggers of rtesi's own. Returns the epochs that it completes."""
        for trigger in logged:
            if isinstance(trigger, Trigger):
                self._expect(trigger.type, trigger.time_s, is_stamp=False, is_own=trigger.type == "trigger")
        self._samples.extend(raw.take(self._columns, axis=1))
        self._clocks.extend(np.column_stack([stamps_s, times_s]))
        if self._line is not None:
            self._watch_line(raw[:, self._line], times_s)
        reach_s = (self._last + 2) / self._rate_hz
        ends_s = {True: stamps_s[-1] - reach_s, False: times_s[-1] - reach_s}
        due = [stimulus for stimulus in self._waiting if stimulus.moment_s <= ends_s[stimulus.is_stamp]]
        if due:
            self._waiting = deque((s for s in self._waiting if s.moment_s > ends_s[s.is_stamp]), _MOST_WAITING)
        return list(self._cut(due))

    def _watch_line(self, values: Floats, times_s: Floats) -> None:
        """A step up on a trigger channel is a marker, whose text is the new value."""
        levels = np.r_[self._level, np.nan_to_num(values, posinf=0, neginf=0).round() % (_CODE_BITS + 1)]
        self._level = levels[-1]
        for at in np.flatnonzero(levels[1:] > levels[:-1]):
            self._expect(f"{levels[at + 1]:.0f}", float(times_s[at]), is_stamp=False)

    def _cut(self, due: list[_Stimulus]) -> Iterator[Epoch]:
        stamps_s, times_s = self._clocks.last().T
        for stimulus in due:
            time_s = stimulus.moment_s
            if stimulus.is_stamp:  # Stamps jitter, so their offset from the time axis is taken over the whole epoch.
                at = int(np.abs(stamps_s - time_s).argmin())
                near = slice(max(0, at + self._first), at + self._last + 1)
                time_s -= float(np.median(stamps_s[near] - times_s[near]))
            # One stimulus may come both as an annotation and on the trigger channel.
            if any(
                text == stimulus.marker and abs(when_s - time_s) < 2 / self._rate_hz for text, when_s in self._taken
            ):
                continue
            self._taken.append((stimulus.marker, time_s))
            yield self._epoch(stimulus, time_s, times_s)

    def _epoch(self, stimulus: _Stimulus, time_s: float, times_s: Floats) -> Epoch:
        at, step_s = int(np.abs(times_s - time_s).argmin()), 1 / self._rate_hz
        start, stop = at + self._first, at + self._last + 1

        def is_unbroken(first: int) -> bool:
            return first >= 0 and stop <= len(times_s) and np.diff(times_s[first:stop]).max() < 1.5 * step_s

        if abs(times_s[at] - time_s) > step_s or not is_unbroken(start):
            return Epoch(stimulus.marker, None)
        held, lag = self._samples.last(), round(DRIFT_S * self._rate_hz)
        if is_unbroken(start - lag):  # By medians, since an earlier stimulus may lie in either stretch.
            now, before = (np.median(held[first : first - self._first], axis=0) for first in (start, start - lag))
            self._drift = np.nan_to_num((now - before) / DRIFT_S, posinf=0, neginf=0)
        return Epoch(stimulus.marker, held[start:stop].astype(float), self._drift, stimulus.is_own)


def _plain(text: str) -> str:
    return " ".join(text.split())


def _trigger_line(source: Source) -> int | None:
    labels = [re.sub(r"\s", "", label).upper() for label in source.labels]
    typed = [column for column, kind in enumerate(source.types) if kind.lower() in ("stim", "trigger", "trig")]
    return next(iter([labels.index(name) for name in _TRIGGER_LINES if name in labels] + typed), None)
