"""The scorer's inputs for each derivation: absolute evidence and, where there is a baseline, the change from it."""

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.tracking.detection.baseline import Baseline
from rtesi.tracking.detection.derivations import MIRRORS, NEIGHBOUR_MEANS, PAIRS
from rtesi.tracking.detection.measures import BANDS, BINS, Window, bin_means, over_bins, peakedness_of
from rtesi.tracking.detection.ridges import LOG_HZ, Glides, Ridges

HOP_S = 0.5
FIRST_S = 3.0  # Of EEG before the first window ends: the filters settle in the first second.
RELATIVE = 91  # The last so many features, which are 0 with no baseline.
_RECENT_S, _LONGER_S = 1.5, 6.0
_RANGES = (slice(3, 8), slice(8, 16), slice(16, 27), slice(27, BINS - 6))  # Delta, theta, alpha and faster.
_SLOW = slice(3, 16)
_DESCRIBED = (slice(3, 15), slice(15, BINS - 6))  # Below and above 7.5 Hz.
_DOUBLED = np.minimum(2 * np.arange(BINS), BINS - 2)
_OVER_FLANKS = np.eye(BINS, dtype=np.float32) - (bin_means(range(-5, -1)) + bin_means(range(2, 6))) / 2
_TO_MIRROR = np.eye(len(PAIRS), dtype=np.float32)[MIRRORS]
_TO_MEAN = np.full((len(PAIRS), 1), 1 / len(PAIRS), np.float32)
_AREAS = (("Fp1", "Fp2"), ("T7", "T8"), ("C3", "C4", "Cz"), ("P7", "P8", "P3", "P4", "Pz"), ("O1", "O2"))
_PLACES = np.array([[any(site in area for site in pair) for pair in PAIRS] for area in _AREAS], np.float32)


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
    """Of an unbroken run of windows, one each hop.

    Most are read off a stack of spectra: the highest value in each range of frequencies, and every spectrum's value
    at the highest slow ridge and at the highest fast one.
    """

    band_rises: Floats | None = None  # Over the baseline, in the last 6 s.

    def new_slow_rhythm(self) -> tuple[float, float]:
        """Of one clip: the height of the highest new ridge below 8 Hz, and the share that an artifact could explain."""
        if self.band_rises is None:
            return 0.0, 0.0
        heights = self._changes[0, _SLOW]
        at, derivation = divmod(int(heights.argmax()), len(PAIRS))
        return heights.item(at, derivation), max(self._artifact_shares[:, _SLOW.start + at].tolist())

    def __init__(self) -> None:
        self._hops = 0
        self._recent, self._longer = _FadingMean(_RECENT_S), _FadingMean(_LONGER_S)
        self._power, self._artifacts = _FadingMean(2 * _RECENT_S), _FadingMean(2 * _RECENT_S)
        self._peaks, self._new_peaks, self._glides = Ridges(HOP_S / 7), Ridges(HOP_S / 3.5), Glides(HOP_S / 5)
        self._recent_peaks, self._recent_novelty = _FadingMean(_RECENT_S), _FadingMean(_RECENT_S)

    def update(self, window: Window, baseline: Baseline) -> Floats:
        """(features, ..., derivations)"""
        if not self._hops:
            self._allocate(window.power.shape)
        self._hops += 1
        peakedness = window.peakedness.clip(-0.5, 3)
        log_power = self._stack_rhythms(window, peakedness)
        recent, longer = self._recent.add(window.shape), self._longer.add(window.shape)
        level = longer[:BANDS].sum(axis=0, keepdims=True) / BANDS
        features = [
            recent[:BANDS] - level,
            longer[:BANDS] - recent[:BANDS],
            longer[:BANDS] - _across(longer[:BANDS], _TO_MIRROR),
            longer[BANDS:],
            level,
            self._places,
            np.full_like(level, self._hops**-0.5),
            *(self._rhythms[:7, part].max(axis=1) for part in _RANGES),
            *self._at_ridges(self._rhythms),
        ]
        if not baseline.is_ready:
            self.band_rises = None
            return np.concatenate([*features, np.zeros((RELATIVE, *level.shape[1:]), np.float32)])
        self._stack_changes(window, peakedness, log_power, baseline)
        self.band_rises = (changes := longer - baseline.shape)[:BANDS]
        features += [
            recent[:BANDS] - baseline.shape[:BANDS],
            changes,
            np.full_like(level, baseline.maturity),
            *(self._changes[:4, part].max(axis=1) for part in _RANGES),
            *self._at_ridges(self._spectra),
        ]
        return np.concatenate(features)

    def _allocate(self, shape: tuple[int, ...]) -> None:
        self._spectra = np.zeros((25, *shape), np.float32)
        self._changes, self._rhythms = self._spectra[:7], self._spectra[7:]
        self._rhythms[-1].T[:] = LOG_HZ
        self._places = np.moveaxis(np.broadcast_to(_PLACES, (*shape[1:-1], *_PLACES.shape)), -2, 0)
        self._columns = np.arange(self._spectra[0, 0].size).reshape(shape[1:])

    def _stack_rhythms(self, window: Window, peakedness: Floats) -> Floats:
        """Returns the log of the last seconds' power."""
        stack, evidence, power = self._rhythms, peakedness - 0.6, self._power.add(window.power)
        log_power, recent_peaks = np.log(power), self._recent_peaks.add(peakedness)
        heights, drift = self._peaks.add(evidence)
        # The other side of the head is a baseline of sorts, and is there from the start.
        one_sided = log_power - _across(log_power, _TO_MIRROR)
        stack[0], stack[1:4], stack[4] = heights, self._glides.add(evidence), recent_peaks
        stack[5], stack[6] = peakedness_of(power, log_power), np.minimum(one_sided, heights + 0.5)
        stack[7], stack[8], stack[9] = log_power, one_sided, log_power - np.log(_across(power, _TO_MEAN))
        stack[10], stack[11], stack[12] = _across(heights, _TO_MIRROR), _across(heights, NEIGHBOUR_MEANS), drift
        # A discharge is sharp, and so has a harmonic, where normal rhythms are round.
        stack[13] = np.maximum(recent_peaks[:-1], recent_peaks[1:]).take(_DOUBLED, axis=0)
        self._artifact_shares = self._artifacts.add(window.artifact_shares)
        stack[14:17] = self._artifact_shares[..., None]
        return log_power

    def _stack_changes(self, window: Window, peakedness: Floats, log_power: Floats, baseline: Baseline) -> None:
        # Size alone says little, since movement is large too: a rise counts only as far as it is also a peak.
        novelty = np.maximum(np.minimum(window.log_power - baseline.log_power, peakedness + 1.2), -0.5)
        stack, rise = self._changes, (log_power - baseline.log_power).clip(-2, 6)
        heights, drift = self._new_peaks.add(novelty)
        stack[0], stack[1], stack[2] = heights, self._recent_novelty.add(novelty), rise
        stack[3], stack[4] = over_bins(_OVER_FLANKS, rise), drift
        stack[5], stack[6] = _across(heights, _TO_MIRROR), _across(heights, NEIGHBOUR_MEANS)

    def _at_ridges(self, stack: Floats) -> list[Floats]:
        """The first spectrum of the stack holds the ridges' heights."""
        bins = [part.start + stack[0, part].argmax(axis=0) for part in _DESCRIBED]
        return [stack.reshape(len(stack), -1).take(at * self._columns.size + self._columns, axis=1) for at in bins]


def _across(values: Floats, mixing: Floats) -> Floats:
    """Mixes the derivations."""
    return (values.reshape(-1, len(mixing)) @ mixing).reshape(*values.shape[:-1], -1)
