"""Finding a rhythm that stands out from the baseline, lasts, and has a field that a brain could make.

Twice a second, every frequency of every probe earns or loses evidence. Evidence adds up along tracks that may drift
in frequency, and never falls below zero (a CUSUM), so a track's start is the discharge's onset.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from rtesi.arrays import Bools, Complexes, Floats
from rtesi.tracking.ictal.baseline import Baseline
from rtesi.tracking.ictal.probes import PROBE_COUNT, Probes
from rtesi.tracking.spectra import spectrum

WINDOW_S = 2.0
THRESHOLD = 6.5
_BIN_HZ = 1 / WINDOW_S
_BINS = 81  # Up to 40 Hz.
_FREQUENCIES_HZ = np.arange(_BINS) * _BIN_HZ
_SLOW = slice(4, 16)  # 2 to 7.5 Hz, where a lasting rhythm is abnormal in itself.
_FAST = slice(14, _BINS - 6)  # From 7 Hz, where it must also evolve, or be somewhere that alpha is not.
# The log of the rise over the baseline at which evidence turns positive: elevenfold. Eyes, movement and
# drowsiness live in the delta band, so there it takes more, and counts for less.
_EXCESS = np.interp(_FREQUENCIES_HZ, [2.5, 4], [3.1, 2.4]).astype(np.float32)[:, None]
_DELTA_WEIGHTS = np.interp(_FREQUENCIES_HZ, [2, 4], [0.35, 1]).astype(np.float32)[:, None]
_PEAKEDNESS = 1.5  # The same for a peak's rise over its own flanks.
_GLITCH_SHARE = 0.75  # Of a window's sample-to-sample change, in a fiftieth of its samples.
_BLINK_SHARE = 0.7
_KEPT_HOPS = 80
_FLOOR = np.float32(1e-6)  # µV²


def _flank_means(offsets: range) -> Floats:
    """(bins, bins): averages the bins at these offsets from each one, but none below 1 Hz."""
    means = np.zeros((_BINS, _BINS), np.float32)
    for offset in offsets:
        np.add.at(
            means, (np.arange(_BINS), np.clip(np.arange(_BINS) + offset, 2, _BINS - 1)), 1 / len(offsets)
        )
    return means


_BELOW, _ABOVE = _flank_means(range(-6, -2)), _flank_means(range(3, 7))


@dataclass(frozen=True)
class Track:
    """One probe's rhythm, hop by hop. Each time is the end of a window."""

    times_s: Floats
    frequencies_hz: Floats
    gains: Floats
    score: float

    @property
    def onset_s(self) -> float:
        """The middle of the first window that counted well; a track may begin with stray crumbs of evidence."""
        strong = np.flatnonzero(self.gains > 0.5 * np.quantile(self.gains, 0.75))
        return float(self.times_s[strong[0] if len(strong) else 0]) - WINDOW_S / 2

    @property
    def drift_hz(self) -> float:
        """How far its frequency has moved, if steadily; otherwise 0."""
        counted = self.gains > 0
        times_s, frequencies_hz = self.times_s[counted], self.frequencies_hz[counted]
        if (
            len(times_s) < 6
            or not np.ptp(frequencies_hz)
            or abs(np.corrcoef(times_s, frequencies_hz)[0, 1]) < 0.85
        ):
            return 0.0
        return abs(float(np.polyfit(times_s, frequencies_hz, 1)[0] * np.ptp(times_s)))


class Tracks:
    """The running scores of one range of frequencies."""

    def __init__(self, bins: slice, drift_bins: int) -> None:
        self._bins, self._drift_bins = bins, drift_bins
        self._past: deque[tuple[float, Floats, Floats]] = deque(maxlen=_KEPT_HOPS)
        self.score = 0.0

    def clear(self) -> None:
        self._past.clear()
        self.score = 0.0

    def add(self, time_s: float, evidence: Floats, ceiling: float) -> None:
        gains = evidence[self._bins]
        best = self._past[-1][1].copy() if self._past else np.zeros_like(gains)
        for _ in range(self._drift_bins):
            moved = best - np.float32(0.02)
            np.maximum(best[1:], moved[:-1], out=best[1:])
            np.maximum(best[:-1], moved[1:], out=best[:-1])
        scores = np.maximum(np.minimum(best, ceiling) + gains, 0)
        self._past.append((time_s, scores, gains))
        self.score = float(scores.max())

    def best(self) -> Track:
        bin_, probe = divmod(int(self._past[-1][1].argmax()), PROBE_COUNT)
        steps: list[tuple[float, float, float]] = []
        for time_s, scores, gains in reversed(self._past):
            low = max(0, bin_ - self._drift_bins)
            bin_ = low + int(scores[low : bin_ + self._drift_bins + 1, probe].argmax())
            if steps and scores[bin_, probe] <= 0:
                break
            steps.append((time_s, (self._bins.start + bin_) * _BIN_HZ, float(gains[bin_, probe])))
        times_s, frequencies_hz, gains = np.array(steps[::-1]).T
        return Track(times_s, frequencies_hz, gains, self.score)


class Discharges:
    def __init__(self, probes: Probes, rate_hz: float) -> None:
        self._probes, self._rate_hz = probes, rate_hz
        self.baseline = Baseline()
        self.slow, self.fast = Tracks(_SLOW, 1), Tracks(_FAST, 1)
        self.power = np.zeros(0, np.float32)
        self._spectra: deque[Complexes] = deque(maxlen=6)

    def listen(self, eeg: Floats, time_s: float, ceiling: float) -> None:
        """Weigh the last window. `power` is then ready to be offered to the baseline."""
        coefficients = spectrum(eeg * np.float32(1e6), self._rate_hz)[1][:_BINS]
        self._spectra.append(coefficients)
        real, imaginary, filters = coefficients.real, coefficients.imag, self._probes.filters
        self.power = (
            np.hstack([(real @ filters) ** 2 + (imaginary @ filters) ** 2, real**2 + imaginary**2]) + _FLOOR
        )
        if self.baseline.is_ready:
            evidence = self._evidence()
            if evidence.max() > 0 and _holds_glitches(eeg):
                evidence = np.minimum(evidence, -0.3)
            self.slow.add(time_s, evidence, ceiling)
            self.fast.add(time_s, evidence, 4 * ceiling)

    def _evidence(self) -> Floats:
        """(bins, probes)."""
        power = self.power[:, :PROBE_COUNT]
        excess = np.log(power / self.baseline.power[:, :PROBE_COUNT]) - _EXCESS
        peakedness = np.log(power / np.sqrt((_BELOW @ power) * (_ABOVE @ power))) - _PEAKEDNESS
        # Size alone earns little, since movement is large too; shape alone earns nothing.
        evidence = np.minimum(
            np.minimum(excess, 0.6) + 0.5 * peakedness.clip(-1, 1.5), 1.5 * excess + 1
        ).clip(-1.5)
        ridge = peakedness.copy()
        for shift in (1, 2, 3):
            np.maximum(ridge[shift:], peakedness[:-shift], out=ridge[shift:])
            np.maximum(ridge[:-shift], peakedness[shift:], out=ridge[:-shift])
        on_a_shoulder = (peakedness < ridge - 0.5) & (_FREQUENCIES_HZ >= 6.5)[:, None]  # Of alpha, mostly.
        is_muscle = (peakedness < 0.3) & (_FREQUENCIES_HZ > 14)[:, None]
        vetoed = on_a_shoulder | is_muscle | self._is_artifact()[:, None]
        return np.minimum(evidence * _DELTA_WEIGHTS, np.where(vetoed, np.minimum(evidence, -0.3), evidence))

    def _is_artifact(self) -> Bools:
        """Of each bin: whether its field is a blink's, or its new power is all on one electrode."""
        power = self.power[:, PROBE_COUNT:]
        blinking = np.abs(self._spectra[-1] @ self._probes.blink) ** 2 > _BLINK_SHARE * power.sum(axis=1)
        new = (power - 2 * self.baseline.power[:, PROBE_COUNT:]).clip(0)
        return blinking | (np.max(new / self._probes.largest_shares, axis=1) > new.sum(axis=1))

    def patterns(self, track: Track) -> Complexes:
        """(k, electrodes): the track's field over its last three seconds."""
        recent = zip(reversed(self._spectra), track.frequencies_hz[::-1], strict=False)
        return np.array(
            [coefficients[round(frequency_hz / _BIN_HZ)] for coefficients, frequency_hz in recent]
        )


def _holds_glitches(eeg: Floats) -> bool:
    """Pops and cable faults put most of their change into a few samples. Even spike-and-wave does not."""
    changes = np.sort(np.sum(np.diff(eeg, axis=0) ** 2, axis=1))
    return bool(changes[-len(changes) // 50 :].sum() > _GLITCH_SHARE * changes.sum())
