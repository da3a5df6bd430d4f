"""Finding a rhythm that stands out from the baseline, lasts, and has a field that a brain could make.

Twice a second, every frequency of every probe earns or loses evidence. Evidence adds up along tracks that may drift
in frequency, and never falls below zero (a CUSUM), so a track's start is the discharge's onset.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from rtesi.core.arrays import Bools, Complexes, Floats, Ints
from rtesi.core.spectra import spectrum
from rtesi.tracking.ictal.baseline import Baseline
from rtesi.tracking.ictal.probes import PROBE_COUNT, Probes

WINDOW_S = 2.0
THRESHOLD = 6.3
_BIN_HZ = 1 / WINDOW_S
_BINS = 81  # Up to 40 Hz.
_FREQUENCIES_HZ = np.arange(_BINS) * _BIN_HZ
_SLOW = slice(4, 16)  # 2 to 7.5 Hz, where a lasting rhythm is abnormal in itself.
_FAST = slice(14, _BINS - 6)  # From 7 Hz, where it must also evolve, or be somewhere that alpha is not.
# The log of the rise over the baseline at which evidence turns positive: tenfold. It takes more in the alpha
# band, which waxes and wanes, and in the delta band, where eyes, movement and drowsiness live.
_EXCESS = np.interp(_FREQUENCIES_HZ, [2.5, 4, 6, 7, 13, 15], [3.1, 2.3, 2.3, 2.9, 2.9, 2.4]).astype(np.float32)[:, None]
_DELTA_WEIGHTS = np.interp(_FREQUENCIES_HZ, [2, 4], [0.35, 1]).astype(np.float32)[:, None]
_PEAKEDNESS = 1.5  # The same for a peak's rise over its own flanks.
_GLITCH_SHARE = 0.75  # Of a window's sample-to-sample change, in a fiftieth of its samples.
_BLINK_SHARE = 0.7
_ONE_ELECTRODE_GRACE = 4.0
_HARMONIC_WEIGHT = 0.7
_VETO = -0.3
_KEPT_HOPS = 80
_FLOOR = np.float32(1e-6)  # µV²


def _flank_means(offsets: range) -> Floats:
    """(bins, bins): averages the bins at these offsets from each one, but none below 1 Hz."""
    means = np.zeros((_BINS, _BINS), np.float32)
    for offset in offsets:
        np.add.at(means, (np.arange(_BINS), np.clip(np.arange(_BINS) + offset, 2, _BINS - 1)), 1 / len(offsets))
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
        if len(times_s) < 6 or not np.ptp(frequencies_hz) or abs(np.corrcoef(times_s, frequencies_hz)[0, 1]) < 0.85:
            return 0.0
        return abs(float(np.polyfit(times_s, frequencies_hz, 1)[0] * np.ptp(times_s)))


class Tracks:
    """The running scores of one range of frequencies."""

    def __init__(self, bins: slice) -> None:
        self._bins = bins
        self._past: deque[tuple[float, Floats, Floats]] = deque(maxlen=_KEPT_HOPS)
        self.score = 0.0

    def clear(self) -> None:
        self._past.clear()
        self.score = 0.0

    def add(self, time_s: float, evidence: Floats, ceiling: float) -> None:
        gains = evidence[self._bins]
        best = np.minimum(self._past[-1][1], ceiling) if self._past else np.zeros_like(gains)
        moved = best - np.float32(0.02)  # A track may move a bin each hop: 1 Hz a second.
        np.maximum(best[1:], moved[:-1], out=best[1:])
        np.maximum(best[:-1], moved[1:], out=best[:-1])
        scores = np.maximum(best + gains, 0)
        self._past.append((time_s, scores, gains))
        self.score = float(scores.max())

    def best(self) -> Track:
        bin_, probe = divmod(int(self._past[-1][1].argmax()), PROBE_COUNT)
        steps: list[tuple[float, float, float]] = []
        for time_s, scores, gains in reversed(self._past):
            low = max(0, bin_ - 1)
            bin_ = low + int(scores[low : bin_ + 2, probe].argmax())
            if steps and scores[bin_, probe] <= 0:
                break
            steps.append((time_s, (self._bins.start + bin_) * _BIN_HZ, float(gains[bin_, probe])))
        times_s, frequencies_hz, gains = np.array(steps[::-1]).T
        return Track(times_s, frequencies_hz, gains, self.score)


class Discharges:
    def __init__(self, probes: Probes, rate_hz: float) -> None:
        self._probes, self._rate_hz = probes, rate_hz
        self.baseline = Baseline()
        self.slow, self.fast = Tracks(_SLOW), Tracks(_FAST)
        self.power = np.zeros(0, np.float32)
        self._spectra: deque[Complexes] = deque(maxlen=16)

    def _coefficients(self, eeg: Floats) -> Complexes:
        return spectrum(eeg * np.float32(1e6), self._rate_hz)[1][:_BINS]

    def allow_for(self, past: Floats) -> None:
        """After an electrode is lost the probes hear other things, and what they now hear in the past is not new."""
        size = round(WINDOW_S * self._rate_hz)
        windows = [past[at : at + size] for at in range(0, len(past) - size + 1, size)]
        if len(windows) > 2:
            powers = [np.abs(self._coefficients(window) @ self._probes.filters) ** 2 for window in windows]
            self.baseline.hold_above(np.median(powers, axis=0))

    def listen(self, eeg: Floats, time_s: float, ceiling: float) -> None:
        """Weigh the last window. `power` is then ready to be offered to the baseline."""
        coefficients = self._coefficients(eeg)
        self._spectra.append(coefficients)
        real, imaginary = coefficients.real @ self._probes.filters, coefficients.imag @ self._probes.filters
        self.power = real * real + imaginary * imaginary + _FLOOR
        if not self.baseline.is_ready:
            return
        excess = np.log(self.power / self.baseline.power) - _EXCESS
        peakedness = np.log(self.power / np.sqrt((_BELOW @ self.power) * (_ABOVE @ self.power))) - _PEAKEDNESS
        evidence = _weigh(excess, peakedness)
        # Artifacts can only take evidence away, so they are looked for only where there is some.
        if len(bins := np.flatnonzero(evidence.max(axis=1) > 0)):
            shared = self._shared_share(coefficients[bins], real[bins] + 1j * imaginary[bins])
            gains = _weigh(excess[bins] + np.log(shared), peakedness[bins])
            gains += (gains > 0) * _HARMONIC_WEIGHT * _harmonic(bins, excess + _EXCESS, peakedness)
            vetoed = self._is_vetoed(bins, peakedness) | _holds_glitches(eeg)
            evidence[bins] = np.minimum(gains, np.where(vetoed, _VETO, gains * _DELTA_WEIGHTS[bins]))
        self.slow.add(time_s, evidence, ceiling)
        self.fast.add(time_s, evidence, 4 * ceiling)

    def _shared_share(self, coefficients: Complexes, outputs: Complexes) -> Floats:
        """(bins, probes): how much of the power outlasts the loss of any one electrode. A brain's field does."""
        without = outputs[:, None] - (coefficients @ self._probes.surprise)[:, :, None] * self._probes.filters
        least = np.min(without.real**2 + without.imag**2, axis=1)
        return np.clip(_ONE_ELECTRODE_GRACE * least / (np.abs(outputs) ** 2 + _FLOOR), 1e-6, 1)

    def _is_vetoed(self, bins: Ints, peakedness: Floats) -> Bools:
        """(bins, probes): a blink's field, the shoulder of a peak such as alpha's, or the plateau of muscle."""
        coefficients, frequencies_hz = self._spectra[-1][bins], _FREQUENCIES_HZ[bins, None]
        blinking = np.abs(coefficients @ self._probes.blink) ** 2 > _BLINK_SHARE * np.sum(
            np.abs(coefficients) ** 2, axis=1
        )
        ridge = peakedness[np.clip(bins[:, None] + np.arange(-3, 4), 0, _BINS - 1)].max(axis=1)
        on_a_shoulder = (peakedness[bins] < ridge - 0.5) & (frequencies_hz >= 6.5)
        return blinking[:, None] | on_a_shoulder | ((peakedness[bins] < 0.3) & (frequencies_hz > 14))

    def patterns(self, track: Track) -> Complexes:
        """(k, electrodes): the track's field over its last eight seconds."""
        recent = zip(reversed(self._spectra), track.frequencies_hz[::-1], strict=False)
        return np.array([coefficients[round(frequency_hz / _BIN_HZ)] for coefficients, frequency_hz in recent])


def _weigh(excess: Floats, peakedness: Floats) -> Floats:
    """Size alone earns little, since movement is large too; shape alone earns nothing."""
    return np.maximum(np.minimum(np.minimum(excess, 0.6) + 0.5 * peakedness.clip(-1, 1.5), 1.5 * excess + 1), -1.5)


def _harmonic(bins: Ints, rise: Floats, peakedness: Floats) -> Floats:
    """From 0 to 1: a new peak at twice the frequency. A discharge is sharp, where normal rhythms are round."""
    doubled = np.clip(2 * bins[:, None] + np.arange(-1, 2), 0, _BINS - 1)
    return np.minimum(rise[doubled] - 1.5, peakedness[doubled] + 0.5).max(axis=1).clip(0, 1)


def _holds_glitches(eeg: Floats) -> bool:
    """Pops and cable faults put most of their change into a few samples. Even spike-and-wave does not."""
    changes = np.sort(np.sum(np.diff(eeg, axis=0) ** 2, axis=1))
    return bool(changes[-len(changes) // 50 :].sum() > _GLITCH_SHARE * changes.sum())
