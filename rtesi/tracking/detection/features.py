"""The scorer's inputs for each derivation: absolute evidence and, where there is a baseline, the change from it."""

from collections.abc import Iterator, Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from rtesi.core.arrays import Bools, Floats, Ints, framed
from rtesi.core.history import HOP_S, LARGEST_BATCH, SPECTRUM_S
from rtesi.core.spectra import spectrum
from rtesi.tracking.detection.baseline import NO_BASELINE, Baseline, log_powers_of
from rtesi.tracking.detection.derivations import MIRRORS, NEIGHBOUR_MEANS, PAIRS, TO_MEAN
from rtesi.tracking.detection.measures import BANDS, BINS, Window, flanks, measure, peakedness_of
from rtesi.tracking.detection.ridges import LOG_HZ, FadingMean, Glides, Ridges, Running

FIRST_S = 3.0  # Of EEG before the first window ends: the filters settle in the first second.
RELATIVE = 91  # The last so many features, which are 0 with no baseline.
_RECENT_S, _LONGER_S = 1.5, 6.0
_RANGES = (slice(3, 8), slice(8, 16), slice(16, 27), slice(27, BINS - 6))  # Delta, theta, alpha and faster.
_SLOW = slice(3, 16)
_DESCRIBED = (slice(3, 15), slice(15, BINS - 6))  # Below and above 7.5 Hz.
# Shares of a rhythm in a blink's field, in gaze's, on one electrode, and in rough fields, which shaken leads make.
_FULL_TRUST, _NO_TRUST = np.array([0.65, 0.65, 0.65, 0.08]), np.array([0.88, 0.88, 0.88, 0.2])
_OWN = np.arange(len(PAIRS))
_ROW = np.dtype((np.void, 4 * len(PAIRS)))  # All derivations as one item, which NumPy copies much faster.
_TO_MIRROR = np.eye(len(PAIRS), dtype=np.float32)[MIRRORS]
_AREAS = (("Fp1", "Fp2"), ("T7", "T8"), ("C3", "C4", "Cz"), ("P7", "P8", "P3", "P4", "Pz"), ("O1", "O2"))
_PLACES = np.array([[any(site in area for site in pair) for pair in PAIRS] for area in _AREAS], np.float32)


class Description(NamedTuple):
    """Of some hops. All but the first are 0 with no baseline."""

    features: Floats  # (hops, features, derivations)
    band_rises: Floats  # (hops, bands, derivations): over the baseline, in the last 6 s.
    slow_heights: Floats  # Of the highest new ridge below 8 Hz.
    slow_trusts: Floats  # From 1 to 0, as its field is more and more an artifact's.
    is_young: Bools  # The baseline is so young that it may itself be a seizure.


class _Rhythms(NamedTuple):
    """Spectra, each (hops, bins, derivations) unless it says otherwise."""

    peaks: list[Floats]  # Several measures of how plain a rhythm is. The first is the ridges' heights.
    recent_peakedness: Floats
    log_power: Floats
    one_sided: Floats
    mean_log_power: Floats  # (hops, bins, 1)
    drift: Floats
    artifact_shares: Floats  # (hops, 4, bins)


class _Changes(NamedTuple):
    peaks: list[Floats]  # The same for how new it is.
    drift: Floats


class Features:
    """Of an unbroken run of windows, one each hop.

    Most are read off spectra: the highest value in each range of frequencies, and every spectrum's value at the
    highest slow ridge and at the highest fast one.
    """

    def __init__(self) -> None:
        self.hops = 0
        self._recent, self._longer = FadingMean(_RECENT_S), FadingMean(_LONGER_S)
        self._power, self._artifacts = FadingMean(2 * _RECENT_S), FadingMean(2 * _RECENT_S)
        self._peaks, self._glides, self._recent_peaks = Ridges(7.0), Glides(5.0), FadingMean(_RECENT_S)
        self._new_peaks, self._recent_novelty = Ridges(3.5), FadingMean(_RECENT_S)
        self._advanced: list[Running] = []

    def take_back(self, hops: int) -> None:
        """Of those that the last `update` took."""
        self.hops -= hops
        for running in self._advanced:
            running.take_back(hops)

    def update(self, windows: Window, baselines: Sequence[Baseline]) -> Description:
        """Each window comes with its baseline. It takes them up to the first whose baseline becomes ready."""
        is_ready = baselines[0].is_ready
        baselines = list(takewhile(lambda baseline: baseline.is_ready == is_ready, baselines))
        count, windows = len(baselines), windows.part(slice(len(baselines)))
        self.hops += count
        self._advanced = [self._recent, self._longer, self._power, self._artifacts]
        self._advanced += [self._peaks, self._glides, self._recent_peaks]
        peakedness = windows.peakedness.clip(-0.5, 3)
        rhythms = self._rhythms(windows, peakedness)
        recent, longer = self._recent.add(windows.shape)[:, :BANDS], self._longer.add(windows.shape)
        bands = longer[:, :BANDS]
        level = bands.sum(axis=1, keepdims=True) / BANDS
        features = [
            recent - level,
            bands - recent,
            bands - bands @ _TO_MIRROR,
            longer[:, BANDS:],
            level,
            _PLACES[None].repeat(count, axis=0),
            _for_each([number**-0.5 for number in range(self.hops - count + 1, self.hops + 1)]),
            *_highest(rhythms.peaks),
        ]
        if not is_ready:
            at_ridges = _Reader(_ridge_bins(rhythms)).rhythms(rhythms).reshape(count, -1, len(PAIRS))
            features += [at_ridges, np.zeros((count, RELATIVE, len(PAIRS)), np.float32)]
            zeros = np.zeros(count)
            return Description(np.concatenate(features, axis=1), 0 * bands, zeros, zeros, zeros > 0)
        self._advanced += [self._new_peaks, self._recent_novelty]
        changes, usual = self._changes(windows, peakedness, rhythms, baselines), np.array([b.shape for b in baselines])
        bins = _ridge_bins(rhythms, changes)
        at_old, at_new = np.split(_Reader(bins).rhythms(rhythms), 2, axis=1)
        at_new = np.concatenate([_Reader(bins[:, 2:]).changes(changes), at_new], axis=2)
        features += [
            at_old.reshape(count, -1, len(PAIRS)),
            recent - usual[:, :BANDS],
            rises := longer - usual,
            _for_each([baseline.maturity for baseline in baselines]),
            *_highest(changes.peaks),
            at_new.reshape(count, -1, len(PAIRS)),
        ]
        slow, hops = changes.peaks[0][:, _SLOW].reshape(count, -1), np.arange(count)
        at = slow.argmax(axis=1)
        shares = rhythms.artifact_shares[hops, :, _SLOW.start + at // len(PAIRS)]
        trusts = ((_NO_TRUST - shares) / (_NO_TRUST - _FULL_TRUST)).min(axis=1).clip(0, 1)
        is_young = np.array([baseline.maturity < 1 for baseline in baselines])
        return Description(np.concatenate(features, axis=1), rises[:, :BANDS], slow[hops, at], trusts, is_young)

    def _rhythms(self, windows: Window, peakedness: Floats) -> _Rhythms:
        evidence, power, recent = peakedness - 0.6, self._power.add(windows.power), self._recent_peaks.add(peakedness)
        log_power, (heights, drift) = np.log(power), self._peaks.add(evidence)
        # The other side of the head is a baseline of sorts, and is there from the start.
        one_sided = log_power - log_power @ _TO_MIRROR
        peaks = [heights, *self._glides.add(evidence).swapaxes(0, 1), recent, peakedness_of(power, log_power)]
        peaks.append(np.minimum(one_sided, heights + 0.5))
        shares = self._artifacts.add(windows.artifact_shares)
        return _Rhythms(peaks, recent, log_power, one_sided, np.log(power @ TO_MEAN), drift, shares)

    def _changes(self, windows: Window, peakedness: Floats, rhythms: _Rhythms, baselines: list[Baseline]) -> _Changes:
        usual = log_powers_of(baselines)
        # Size alone says little, since movement is large too: a rise counts only as far as it is also a peak.
        novelty = np.minimum(windows.log_power - usual, peakedness + 1.2).clip(-0.5, np.inf)
        rise, (heights, drift) = (rhythms.log_power - usual).clip(-2, 6), self._new_peaks.add(novelty)
        return _Changes([heights, self._recent_novelty.add(novelty), rise, rise - 0.5 * np.add(*flanks(rise))], drift)


def in_batches(windows: Window, baselines: Sequence[Baseline]) -> Iterator[Description]:
    """Of a whole run of windows."""
    features = Features()
    while features.hops < len(baselines):
        batch = slice(features.hops, features.hops + LARGEST_BATCH)
        yield features.update(windows.part(batch), baselines[batch])


def describe(derivations_uv: Floats, rate_hz: float) -> Description:
    """Of windows that end at FIRST_S and every hop after, all of them learnt from."""
    first_stop, size, hop = (round(span_s * rate_hz) for span_s in (FIRST_S, SPECTRUM_S, HOP_S))
    samples = framed(np.ascontiguousarray(derivations_uv[first_stop - size :], np.float32), size, hop)
    windows = measure(spectrum(samples, rate_hz)[1][:, :BINS])
    batches = in_batches(windows, [NO_BASELINE, *NO_BASELINE.after_each(windows)[:-1]])
    return Description(*map(np.concatenate, zip(*batches, strict=True)))


def _for_each(values: list[float]) -> Floats:
    """(hops, 1, derivations), from one value for each hop."""
    return np.array(values, np.float32)[:, None, None].repeat(len(PAIRS), axis=2)


def _highest(spectra: list[Floats]) -> list[Floats]:
    """For each range of frequencies, (hops, spectra, derivations)."""
    stack = np.empty((BINS, len(spectra[0]), len(spectra), len(PAIRS)), np.float32)  # The quickest order to reduce.
    for index, each in enumerate(spectra):
        stack.view(_ROW)[:, :, index] = each.view(_ROW).swapaxes(0, 1)
    return [stack[part].max(axis=0) for part in _RANGES]


def _ridge_bins(*kinds: _Rhythms | _Changes) -> Ints:
    """(hops, ridges, derivations): of the highest slow ridge and the highest fast one, of each kind."""
    return np.stack([part.start + kind.peaks[0][:, part].argmax(axis=1) for kind in kinds for part in _DESCRIBED], 1)


class _Reader:
    """Of spectra at (hops, ridges, derivations) bins. It gives (hops, ridges, values, derivations)."""

    def __init__(self, bins: Ints) -> None:
        self._bins, self._hops = bins, np.arange(len(bins))[:, None, None]
        self._own = self._index(bins, _OWN)

    def _index(self, bins: Ints, derivations: Ints) -> Ints:
        return (self._hops * BINS + bins) * len(PAIRS) + derivations

    def _peaks(self, kind: _Rhythms | _Changes) -> tuple[list[Floats], Floats, Floats, Floats]:
        """The measures of peaks, the mirror's height, the neighbours' mean height, and the drift."""
        heights = np.ascontiguousarray(kind.peaks[0])
        return (
            [each.take(self._own) for each in (heights, *kind.peaks[1:])],
            heights.take(self._own + (MIRRORS - _OWN)),
            (heights @ NEIGHBOUR_MEANS).take(self._own),
            kind.drift.take(self._own),
        )

    def changes(self, changes: _Changes) -> Floats:
        peaks, mirror, neighbours, drift = self._peaks(changes)
        return np.stack([*peaks, drift, mirror, neighbours], axis=2)

    def rhythms(self, rhythms: _Rhythms) -> Floats:
        peaks, *of_ridge = self._peaks(rhythms)
        log_power = rhythms.log_power.take(self._own)
        over_mean = log_power - rhythms.mean_log_power.take(self._own // len(PAIRS))
        # A discharge is sharp, and so has a harmonic, where normal rhythms are round.
        doubled = self._index(np.minimum(2 * self._bins, BINS - 2), _OWN)
        harmonic = np.maximum(*(rhythms.recent_peakedness.take(doubled + offset) for offset in (0, len(PAIRS))))
        shares = [rhythms.artifact_shares.take((4 * self._hops + kind) * BINS + self._bins) for kind in range(3)]
        sizes = [log_power, rhythms.one_sided.take(self._own), over_mean]
        return np.stack([*peaks, *sizes, *of_ridge, harmonic, *shares, LOG_HZ.take(self._bins)], axis=2)
