"""Once there is an alarm: the discharge's own rhythm, traced back to its onset and followed as it evolves."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.tracking.detection.measures import FREQUENCIES_HZ, Window
from rtesi.tracking.ictal.origin import Rhythm
from rtesi.tracking.view import SPECTRUM_S

_BINS = slice(4, 72)  # 2 to 36 Hz.
_RISE = 2.0  # The log of the rise over the baseline at which evidence turns positive.
_PEAKEDNESS = 1.2  # The same for a peak's rise over its flanks.
_HZ = FREQUENCIES_HZ[_BINS]
_ARTIFACT_SHARE, _ARTIFACT_GAIN = 0.75, 0.1  # What may be the eyes or one electrode counts only if nothing else does.
_FUNDAMENTAL, _LATEST = 0.7, 4  # Of a harmonic's evidence, over so many hops.
_CEILING = 6.0  # Of a path's sum once the alarm is on, so that a newer rhythm can take over.


class _Hop(NamedTuple):
    time_s: float
    sums: Floats  # (bins, derivations), like the next two: of the best path that ends there.
    gains: Floats
    rhythm: Floats  # The gains, had no artifact been suspected.


class Trace:
    """Evidence adds up along paths that may move a bin each hop, and never falls below zero."""

    def __init__(self, baseline_log_power: Floats | None) -> None:
        self._baseline = baseline_log_power
        self._past: deque[_Hop] = deque(maxlen=60)

    def add(self, time_s: float, window: Window, is_following: bool = False) -> None:
        rhythm = self._evidence(window)
        is_artifact = window.artifact_shares[:, _BINS, None].max(axis=0) > _ARTIFACT_SHARE
        gains = np.where(is_artifact, np.minimum(rhythm, _ARTIFACT_GAIN), rhythm)
        earlier = self._past[-1].sums if self._past else np.zeros_like(gains)
        best = np.minimum(earlier, _CEILING if is_following else np.inf)
        moved = best - np.float32(0.1)
        np.maximum(best[1:], moved[:-1], out=best[1:])
        np.maximum(best[:-1], moved[1:], out=best[:-1])
        self._past.append(_Hop(time_s, np.maximum(best + gains, 0), gains, rhythm))

    def _evidence(self, window: Window) -> Floats:
        log_power, gains = window.log_power[_BINS], (window.peakedness[_BINS] - _PEAKEDNESS).clip(-1, 1.5)
        if self._baseline is not None:
            rise = log_power - self._baseline[_BINS] - _RISE
            gains = np.minimum(0.7 * gains + rise.clip(-2, 0.5), rise + 0.5)
        # Of two rhythms the stronger is the discharge, and the other its harmonic.
        return gains + 0.15 * (log_power - log_power.max() + 1).clip(-4, 0)

    def path(self, longest: int = 60) -> list[Rhythm]:
        """The best one, oldest window first."""
        last = self._past[-1]
        at, derivation = divmod(int((last.sums + 1e-3 * last.gains).argmax()), last.sums.shape[1])
        steps: list[tuple[_Hop, int]] = []
        for hop in reversed(self._past):
            low = max(0, at - 1)
            at = low + int(hop.sums[low : at + 2, derivation].argmax()) if steps else at
            if steps and (hop.sums[at, derivation] <= 0 or len(steps) == max(longest, _LATEST)):
                break
            steps.insert(0, (hop, at))
        # A train of spikes has harmonics as strong as itself, which stand out sooner.
        order = next((n for n in (3, 2) if _has_fundamental(steps[-_LATEST:], derivation, n)), 1)
        return [
            Rhythm(hop.time_s, round(2 * float(_HZ[at]) / order) / 2, float(hop.rhythm[at, derivation]))
            for hop, at in steps[-longest:]
        ]


def _has_fundamental(steps: list[tuple[_Hop, int]], derivation: int, order: int) -> bool:
    """Whether a rhythm about as plain runs beside the path, at this fraction of its frequency."""
    own = beside = 0.0
    for hop, at in steps:
        exact = (at + _BINS.start) / order - _BINS.start
        own += hop.rhythm[at, derivation]
        beside += hop.rhythm[math.floor(exact) : math.ceil(exact) + 1, derivation].max() if exact >= 0 else -np.inf
    return bool(beside > _FUNDAMENTAL * own > 0)


def onset_of(path: list[Rhythm]) -> float:
    """The middle of the first window that counted well; a path may begin with stray crumbs of evidence."""
    least = 0.5 * float(np.quantile([step.clarity for step in path], 0.75))
    return next((step for step in path if step.clarity > least), path[0]).time_s - SPECTRUM_S / 2
