"""Cutting epochs about markers, from unfiltered samples at the full rate.

They are not filtered, since a causal filter would delay the response and ring after a stimulus artifact.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rtesi.config.setup import Setup
from rtesi.core.arrays import Floats
from rtesi.core.ring import Ring
from rtesi.messages.base import Message
from rtesi.tracking.evoked.cues import LATEST_S, Cue, Cues, cue_texts
from rtesi.tracking.view import Arrival

DRIFT_S = 2.0  # How far before an epoch its drift is measured from.


@dataclass(frozen=True, eq=False)
class Epoch:
    marker: str
    samples: Floats | None  # (samples, channels) as stored. None if some are lost, marked bad or no longer held.
    drift: Floats | float = 0.0  # Of each channel, in a second.
    is_stimulated: bool = False  # By rtesi's own trigger, so there is an artifact.


class Epocher:
    def __init__(self, setup: Setup) -> None:
        settings, self._rate_hz = setup.settings.evoked, setup.source.rate_hz
        self._cues = Cues(setup.source, cue_texts(settings, setup.settings.trigger), settings.window_s)
        self._columns = np.array(setup.channels.columns)
        self._first, self._last = (round(edge_s * self._rate_hz) for edge_s in settings.window_s)
        capacity = self._last - self._first + round((DRIFT_S + LATEST_S) * self._rate_hz)
        self._samples, self._times_s = Ring(capacity, (len(self._columns),)), Ring(capacity, (), float)
        self._drift: Floats | float = 0.0  # The last that could be measured.

    def why_no_average(self, marker: str, rejected: int) -> str:
        if rejected:
            remedy = "Check evoked.reject_uv, evoked.artifact_s and any BAD spans."
            return f"All {rejected} epochs of {marker!r} were rejected. {remedy}"
        return f"No whole epoch of {marker!r} came, so it has no average.{self._cues.others}"

    def push(self, arrival: Arrival, logged: Iterable[Message]) -> list[Epoch]:
        """Take in a block, and any triggers of rtesi's own. Returns the epochs that it completes."""
        self._samples.extend(arrival.raw.take(self._columns, axis=1))
        self._times_s.extend(arrival.times_s)
        return [self._epoch(cue) for cue in self._cues.push(arrival, logged)]

    def _epoch(self, cue: Cue) -> Epoch:
        times_s, step_s = self._times_s.last(), 1 / self._rate_hz
        at = int(np.abs(times_s - cue.moment_s).argmin())
        start, stop = at + self._first, at + self._last + 1

        def is_unbroken(first: int) -> bool:
            return first >= 0 and stop <= len(times_s) and np.diff(times_s[first:stop]).max() < 1.5 * step_s

        if cue.is_bad or abs(times_s[at] - cue.moment_s) > step_s or not is_unbroken(start):
            return Epoch(cue.marker, None)
        held, lag = self._samples.last(), round(DRIFT_S * self._rate_hz)
        if is_unbroken(start - lag):  # By medians, since an earlier stimulus may lie in either stretch.
            now, before = (np.median(held[first : first - self._first], axis=0) for first in (start, start - lag))
            self._drift = np.nan_to_num((now - before) / DRIFT_S, posinf=0, neginf=0)
        return Epoch(cue.marker, held[start:stop].astype(float), self._drift, cue.is_own)
