"""Once there is an alarm: the discharge's own rhythm, traced back to its onset and followed as it evolves."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from rtesi.core.arrays import Floats, Ints
from rtesi.core.history import SPECTRUM_S
from rtesi.tracking.detection.measures import FREQUENCIES_HZ, Window
from rtesi.tracking.ictal.origin import Rhythm

_BINS = slice(4, 72)  # 2 to 36 Hz.
_RISE = 2.0  # The log of the rise over the baseline at which evidence turns positive.
_PEAKEDNESS = 1.2  # The same for a peak's rise over its flanks.
_HZ = FREQUENCIES_HZ[_BINS]
_ARTIFACT_SHARE, _ARTIFACT_GAIN = 0.75, 0.1  # What may be the eyes or one electrode counts only if nothing else does.
_MUSCLE_COSTS = np.interp(_HZ, [18, 28], [0, 0.5]).astype(np.float32)[:, None]  # Muscle has peaks of its own up there.
_FUNDAMENTAL, _LATEST_HOPS = 0.85, 4  # Of its harmonic's evidence, over so many hops.
_PLAIN = 0.6  # Of the plainest seconds.
_CEILING = 6.0  # Of a path's sum when the latest rhythm is wanted, so that a newer one can take over.
_LEAST_STRENGTH, _LATER_S = 0.25, 3.0  # Of the best path's sum; and the lag at which an onset counts 1/e as much.
_KEPT_HOPS = 110  # Those before the alarm, and those in which the origin is still placed.


class _Hop(NamedTuple):
    time_s: float
    sums: Floats  # (bins, derivations), like the next two: of the best path that ends there.
    recent_sums: Floats  # The same under the ceiling.
    clarity: Floats  # The evidence of this hop alone, whatever may have made it.


class Trace:
    """Evidence adds up along paths that may move a bin each hop, and never falls below zero."""

    def __init__(self, baseline_log_power: Floats | None) -> None:
        self._baseline = baseline_log_power
        self._past: deque[_Hop] = deque(maxlen=_KEPT_HOPS)

    def add(self, time_s: float, window: Window) -> None:
        clarity = self._evidence(window)
        is_artifact = window.artifact_shares[:3, _BINS, None].max(axis=0) > _ARTIFACT_SHARE
        gains = np.where(is_artifact, np.minimum(clarity, _ARTIFACT_GAIN), clarity) - _MUSCLE_COSTS
        last = self._past[-1] if self._past else _Hop(0.0, *np.zeros((3, *gains.shape), np.float32))
        best = np.array([last.sums, np.minimum(last.recent_sums, _CEILING)])
        moved = best - np.float32(0.1)
        np.maximum(best[:, 1:], moved[:, :-1], out=best[:, 1:])
        np.maximum(best[:, :-1], moved[:, 1:], out=best[:, :-1])
        sums, recent_sums = np.maximum(best + gains, 0)
        self._past.append(_Hop(time_s, sums, recent_sums, clarity))

    def _evidence(self, window: Window) -> Floats:
        log_power, gains = window.log_power[_BINS], (window.peakedness[_BINS] - _PEAKEDNESS).clip(-1, 1.5)
        if self._baseline is not None:
            rise = log_power - self._baseline[_BINS] - _RISE
            gains = np.minimum(0.7 * gains + rise.clip(-2, 0.5), rise + 0.5)
        # Of two rhythms the stronger is the discharge, and the other its harmonic.
        return gains + 0.15 * (log_power - log_power.max() + 1).clip(-4, 0)

    def path(self, since_s: float = math.inf) -> list[Rhythm]:
        """The best one that ends now, or at any time since `since_s`. Oldest window first."""
        hops = list(self._past)
        ends = [index for index, hop in enumerate(hops) if hop.time_s >= since_s] or [len(hops) - 1]
        del hops[1 + max(ends, key=lambda index: hops[index].sums.max()) :]
        return _best_path(hops)

    def onset_s(self) -> float:
        """A mean over each derivation's best path, in which strong and early ones count most.

        Which path is the very best can turn on a trifle, such as the montage, and a later spread may be the strongest.
        """
        hops, sums = list(self._past), self._past[-1].sums.max(axis=0) + 1e-9
        strengths = sums / sums.max() - _LEAST_STRENGTH
        rivals = np.flatnonzero(strengths > 0)
        onsets_s = np.array([onset_of(_best_path(hops, slice(own, own + 1))) for own in rivals])
        weights = strengths[rivals] ** 3 * np.exp((onsets_s.min() - onsets_s) / _LATER_S)
        return float(np.average(onsets_s, weights=weights))

    def latest(self) -> Rhythm:
        """The rhythm of the last seconds. A train of spikes has harmonics as plain as itself, and is none of them."""
        hops = [self._past[index] for index in range(-min(_LATEST_HOPS, len(self._past)), 0)]
        derivation, bins = _walk_back([hop.recent_sums for hop in hops], hops[-1].clarity)
        clarities = np.array([hop.clarity[:, derivation] for hop in hops[-len(bins) :]])
        order = next((order for order in (3, 2) if _has_fundamental(clarities, np.array(bins), order)), 1)
        return Rhythm(hops[-1].time_s, round(2 * float(_HZ[bins[-1]]) / order) / 2, float(clarities[-1, bins[-1]]))


def _best_path(hops: list[_Hop], among: slice = slice(None)) -> list[Rhythm]:
    """On one of these derivations."""
    derivation, bins = _walk_back([hop.sums[:, among] for hop in hops], hops[-1].clarity[:, among])
    return [
        Rhythm(hop.time_s, float(_HZ[at]), float(hop.clarity[at, among][derivation]))
        for hop, at in zip(hops[-len(bins) :], bins, strict=True)
    ]


def _walk_back(sums: list[Floats], clarity: Floats) -> tuple[int, list[int]]:
    """The derivation of the best path that ends in the last hop, and its bins, oldest first."""
    last, derivation = divmod(int((sums[-1] + 1e-3 * clarity).argmax()), clarity.shape[1])
    bins = [last]
    for earlier in reversed(sums[:-1]):
        low = max(0, bins[-1] - 1)
        at = low + int(earlier[low : bins[-1] + 2, derivation].argmax())
        if earlier[at, derivation] <= 0:
            break
        bins.append(at)
    return derivation, bins[::-1]


def _has_fundamental(clarities: Floats, bins: Ints, order: int) -> bool:
    """Whether a rhythm nearly as plain runs beside a path, at this fraction of its frequency."""
    hops, exact = np.arange(len(bins)), (bins + _BINS.start) / order - _BINS.start
    if len(bins) < _LATEST_HOPS or exact.min() < 0:
        return False
    beside = np.maximum(clarities[hops, np.floor(exact).astype(int)], clarities[hops, np.ceil(exact).astype(int)])
    return bool(beside.sum() > _FUNDAMENTAL * clarities[hops, bins].sum() > 0)


def plain_from(path: list[Rhythm]) -> float:
    """The start of the first seconds in which the rhythm is steadily plain."""
    steady = np.convolve([step.clarity for step in path], np.ones(min(len(path), _LATEST_HOPS)), "valid")
    return path[int(np.argmax(steady >= min(_PLAIN * steady.max(), steady.max())))].time_s - SPECTRUM_S / 2


def onset_of(path: list[Rhythm]) -> float:
    """The middle of the first window that counted well; a path may begin with stray crumbs of evidence."""
    least = 0.5 * float(np.quantile([step.clarity for step in path], 0.75))
    return next((step for step in path if step.clarity > least), path[0]).time_s - SPECTRUM_S / 2
