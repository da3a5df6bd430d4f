"""Once there is an alarm: the discharge's own rhythm, traced back to its onset and followed as it evolves."""

from collections import deque

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.tracking.detection.measures import FREQUENCIES_HZ, SPECTRUM_S, Window
from rtesi.tracking.ictal.origin import Rhythm

_BINS = slice(4, 72)  # 2 to 36 Hz.
_RISE = 2.0  # The log of the rise over the baseline at which evidence turns positive.
_PEAKEDNESS = 1.2  # The same for a peak's rise over its flanks.
_ARTIFACT_SHARE = 0.75
_CEILING = 6.0  # Of a path's sum once the alarm is on, so that a newer rhythm can take over.


class Trace:
    """Evidence adds up along paths that may move a bin each hop, and never falls below zero."""

    def __init__(self, baseline_log_power: Floats | None) -> None:
        self._baseline = baseline_log_power
        self._past: deque[tuple[float, Floats, Floats]] = deque(maxlen=60)

    def add(self, time_s: float, window: Window, is_following: bool = False) -> None:
        gains = self._evidence(window)
        best = (
            np.minimum(self._past[-1][1], _CEILING if is_following else np.inf) if self._past else np.zeros_like(gains)
        )
        moved = best - np.float32(0.1)
        np.maximum(best[:, 1:], moved[:, :-1], out=best[:, 1:])
        np.maximum(best[:, :-1], moved[:, 1:], out=best[:, :-1])
        self._past.append((time_s, np.maximum(best + gains, 0), gains))

    def _evidence(self, window: Window) -> Floats:
        log_power, gains = window.log_power[:, _BINS], (window.peakedness[:, _BINS] - _PEAKEDNESS).clip(-1, 1.5)
        if self._baseline is not None:
            rise = log_power - self._baseline[:, _BINS] - _RISE
            gains = np.minimum(0.7 * gains + rise.clip(-2, 0.5), rise + 0.5)
        # Of two rhythms the stronger is the discharge, and the other its harmonic.
        gains = gains + 0.15 * (log_power - log_power.max() + 1).clip(-4, 0)
        return np.where(window.artifact_shares[:, _BINS].max(axis=0) > _ARTIFACT_SHARE, np.minimum(gains, 0.1), gains)

    def path(self, longest: int = 60) -> list[Rhythm]:
        """The best one, oldest window first."""
        _, scores, gains = self._past[-1]
        derivation, at = np.unravel_index((scores + 1e-3 * gains).argmax(), scores.shape)
        steps: list[Rhythm] = []
        for time_s, scores, gains in reversed(self._past):
            low = max(0, int(at) - 1)
            at = low + scores[derivation, low : at + 2].argmax() if steps else at
            if steps and (scores[derivation, at] <= 0 or len(steps) == longest):
                break
            steps.append(Rhythm(time_s, float(FREQUENCIES_HZ[_BINS][at]), float(gains[derivation, at])))
        return steps[::-1]


def onset_of(path: list[Rhythm]) -> float:
    """The middle of the first window that counted well; a path may begin with stray crumbs of evidence."""
    least = 0.5 * float(np.quantile([step.clarity for step in path], 0.75))
    return next((step for step in path if step.clarity > least), path[0]).time_s - SPECTRUM_S / 2
