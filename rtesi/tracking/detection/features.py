"""The scorer's inputs for each derivation: absolute evidence and, where there is a baseline, the change from it."""

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.tracking.detection.baseline import Baseline
from rtesi.tracking.detection.derivations import MIRRORS, PAIRS
from rtesi.tracking.detection.measures import BANDS, BINS, Window
from rtesi.tracking.detection.ridges import Ridges, range_maxima

HOP_S = 0.5
RELATIVE = 79  # The last so many features, which are 0 with no baseline.
NEW_SLOW_RHYTHM = slice(44 - RELATIVE, 46 - RELATIVE)  # The heights of the new ridges in delta and in theta.
ITS_ARTIFACT_SHARES = slice(64 - RELATIVE, 69 - RELATIVE, 2)  # That rhythm's: blink, gaze and one electrode.
BAND_RISES = slice(22 - RELATIVE, 22 + BANDS - RELATIVE)  # Over the baseline, in the last 6 s.
_RECENT_S, _LONGER_S = 1.5, 6.0
_DOUBLED = np.minimum(2 * np.arange(BINS), BINS - 2)
_PLACES = np.array(
    [
        [
            any(site in names for site in pair)
            for names in (
                ("Fp1", "Fp2"),
                ("T7", "T8"),
                ("C3", "C4", "Cz"),
                ("P7", "P8", "P3", "P4", "Pz"),
                ("O1", "O2"),
            )
        ]
        for pair in PAIRS
    ],
    np.float32,
)


class _FadingMean:
    """A plain mean until its memory is full."""

    def __init__(self, memory_s: float) -> None:
        self._least_rate, self._count = HOP_S / memory_s, 0

    def add(self, values: Floats) -> Floats:
        self._count += 1
        rate = max(self._least_rate, 1 / self._count)
        self._mean: Floats = values if self._count == 1 else self._mean + rate * (values - self._mean)
        return self._mean


class Features:
    """Of an unbroken run of windows, one each hop."""

    def __init__(self) -> None:
        self._hops = 0
        self._recent, self._longer = _FadingMean(_RECENT_S), _FadingMean(_LONGER_S)
        self._power, self._harmonics, self._artifacts = (_FadingMean(2 * _RECENT_S) for _ in range(3))
        self._peaks, self._new_peaks = Ridges(HOP_S / 7), Ridges(HOP_S / 3.5)
        self._recent_peaks, self._recent_novelty = _FadingMean(_RECENT_S), _FadingMean(_RECENT_S)
        self._log_power, self._rise = _FadingMean(_LONGER_S), _FadingMean(2 * _RECENT_S)

    def update(self, window: Window, baseline: Baseline) -> Floats:
        """(..., derivations, features)"""
        self._hops += 1
        # A discharge is sharp, and so has a harmonic, where normal rhythms are round.
        peakedness = window.peakedness.clip(-0.5, 3)
        harmonics = np.maximum(peakedness[..., :-1], peakedness[..., 1:]).take(_DOUBLED, axis=-1)
        means = (
            self._power.add(window.power),
            self._harmonics.add(harmonics),
            self._artifacts.add(window.artifact_shares),
        )
        recent, longer = self._recent.add(window.shape), self._longer.add(window.shape)
        self._peaks.add(peakedness - 0.6)
        log_power = self._log_power.add(window.log_power)
        # The other side of the head is a baseline of sorts, and is there from the start.
        one_sided = np.minimum(log_power - log_power[..., MIRRORS, :], self._peaks.heights + 0.5)
        level = longer[..., :BANDS].mean(axis=-1, keepdims=True)
        absolute = [
            recent[..., :BANDS] - level,
            recent[..., BANDS:],
            longer - recent,
            level,
            np.stack(self._peaks.describe(*means), axis=-1),
            range_maxima(self._recent_peaks.add(peakedness)),
            range_maxima(one_sided),
            np.broadcast_to(_PLACES, (*level.shape[:-1], _PLACES.shape[1])),
            np.full_like(level, 1 / self._hops**0.5),
        ]
        if not baseline.is_ready:
            return np.concatenate([*absolute, np.zeros((*level.shape[:-1], RELATIVE), np.float32)], axis=-1)
        # Size alone says little, since movement is large too: a rise counts only as far as it is also a peak.
        rise = window.log_power - baseline.log_power
        novelty = np.minimum(rise, peakedness + 1.2).clip(-0.5)
        self._new_peaks.add(novelty)
        relative = [
            recent - baseline.shape,
            longer - baseline.shape,
            np.stack(self._new_peaks.describe(*means), axis=-1),
            range_maxima(self._recent_novelty.add(novelty)),
            range_maxima(self._rise.add(rise.clip(-2, 6))),
            np.full_like(level, baseline.maturity),
        ]
        return np.concatenate([*absolute, *relative], axis=-1)
