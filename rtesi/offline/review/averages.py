"""The average of a cluster of spikes, read from the recording, and where it comes from."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from rtesi.anatomy.model import SubjectModel
from rtesi.core.arrays import Floats
from rtesi.core.covariance import INDEPENDENT_PER_S, covariance_of, shrunk
from rtesi.inverse.localizer import DEFAULT_METHOD, Localizer
from rtesi.inverse.patches import background_covariance
from rtesi.offline.localize import Located
from rtesi.offline.review.results import Results
from rtesi.offline.review.signal import Signal
from rtesi.offline.stretch import Stretch
from rtesi.sensors.space import SensorSpace

MOST_AVERAGED = 200  # Beyond so many, the error is the head model's and not the noise's.
_BEFORE_S, _AFTER_S = 0.25, 0.35
_BASELINE_S = 0.15  # The start of each epoch.
_SHIFT_S = 0.05  # A spike may have been caught at another of its peaks, or marked by hand.
_RISE_S = 0.1  # At the longest: that of a sharp wave.
_PLACED_S = 0.004  # On each side of the cursor.
_BAD_SHARE = 0.25  # A channel that is bad in more of the spikes is left out. For any other, those spikes are.
_LEAST_FOR_SCATTER = 5


@dataclass(frozen=True, eq=False)
class SpikeAverage:
    count: int  # Of the spikes that went into it.
    samples_v: Floats  # (samples, electrodes).
    rate_hz: float
    rise: int  # The sample half-way up, before the spike has spread (Lahtinen et al. 2023, section 3).
    peak: int
    sensors: SensorSpace
    noise: Floats  # The covariance of what is left of the background.
    localizer: Localizer
    _places: dict[int, Located] = field(default_factory=dict)

    @property
    def model(self) -> SubjectModel:
        return self.localizer.model

    @property
    def times_s(self) -> Floats:
        """From the peak."""
        return (np.arange(len(self.samples_v)) - self.peak) / self.rate_hz

    @cached_property
    def scalp_v(self) -> Floats:
        """`samples_v` as the brain's likeliest field: bad electrodes filled in, and bipolar chains levelled."""
        brain, basis = background_covariance(self.model.parcel_fields, 0.01), self.sensors.basis
        return self.samples_v @ basis @ np.linalg.solve(basis.T @ brain @ basis, basis.T @ brain)

    def located(self, sample: int) -> Located:
        if sample not in self._places:
            reach = round(_PLACED_S * self.rate_hz)
            samples_v = self.samples_v[max(0, sample - reach) : sample + reach + 1]
            start_s = float(self.times_s[max(0, sample - reach)])
            stretch = Stretch(self.model, self.sensors, self.rate_hz, start_s, samples_v, samples_v[:0], self.count, ())
            focus = self.localizer.locate(samples_v, self.sensors, self.noise)
            self._places[sample] = Located(stretch, focus, DEFAULT_METHOD, ())
        return self._places[sample]


class Averager:
    def __init__(self, signal: Signal, results: Results) -> None:
        self._signal, self._results, self._localizer = signal, results, Localizer(signal.inverter)
        self._shift = round(_SHIFT_S * signal.rate_hz)
        self._epoch = lru_cache(maxsize=2 * MOST_AVERAGED)(
            lambda time_s: signal.read(time_s - _BEFORE_S - _SHIFT_S, time_s + _AFTER_S + _SHIFT_S).samples_v
        )
        self._average = lru_cache(maxsize=64)(self._new_average)

    def average(self, times_s: Floats) -> SpikeAverage | None:
        """None if the recording has none of these spikes whole, on enough electrodes."""
        first_s, stop_s = self._signal.first_s, self._signal.stop_s - _AFTER_S - _SHIFT_S
        recorded_s = times_s[(times_s > first_s) & (times_s < stop_s)]
        # Drawn by lot, but by the same lot each time, so that dropping one spike does not change the others.
        lots = np.sin(12345.678 * recorded_s) * 1e4 % 1
        return self._average(tuple(recorded_s[np.argsort(lots)[:MOST_AVERAGED]].tolist()))

    def _new_average(self, chosen_s: tuple[float, ...]) -> SpikeAverage | None:
        signal = self._signal
        bad_in = {time_s: self._results.bad_channels(time_s) for time_s in chosen_s}
        counts = Counter(name for names in bad_in.values() for name in names)
        bad = frozenset(name for name, count in counts.items() if count > _BAD_SHARE * len(chosen_s))
        bad = bad if any(names <= bad for names in bad_in.values()) else frozenset(counts)
        imager = signal.imager(bad)
        read = [self._epoch(time_s) for time_s in sorted(chosen_s) if bad_in[time_s] <= bad]
        if not imager.can_see or not (whole := [epoch for epoch in read if np.isfinite(epoch).all() and epoch.any()]):
            return None
        sensors, length = imager.sensors, min(map(len, whole))
        if signal.setup.settings.cleaning.project_eyes:
            sensors = sensors.without(signal.setup.model.eye_fields)
        background_v = np.concatenate(signal.background_v) @ sensors.to_electrodes
        epochs_v = np.array([epoch[:length] for epoch in whole]) @ sensors.to_electrodes
        epochs_v -= epochs_v[:, : round(_BASELINE_S * signal.rate_hz)].mean(axis=1, keepdims=True)
        epochs_v = self._aligned(epochs_v, sensors.whitener(covariance_of(background_v), 0.05))
        # A blink or a pop under one spike must not outweigh the others.
        scatter = np.mean((epochs_v - np.median(epochs_v, axis=0)) ** 2, axis=(1, 2)) + 1e-30
        weights = np.minimum(1, 2 * np.median(scatter) / scatter)
        mean_v = np.average(epochs_v, axis=0, weights=weights)
        left_v, share = background_v, 1 / len(epochs_v)
        if len(epochs_v) >= _LEAST_FOR_SCATTER:
            left_v = np.concatenate((epochs_v - mean_v) * (weights / weights.mean())[:, None, None])
        noise = share * shrunk(covariance_of(left_v), len(left_v) / signal.rate_hz * INDEPENDENT_PER_S)
        rise, peak = self._flank(np.linalg.norm(mean_v, axis=1))
        return SpikeAverage(len(epochs_v), mean_v, signal.rate_hz, rise, peak, sensors, noise, self._localizer)

    def _aligned(self, epochs_v: Floats, whitener: Floats) -> Floats:
        """Each is shifted to fit the mean's spike, and loses the margins that allowed for that."""
        shift, middle = self._shift, round(_BEFORE_S * self._signal.rate_hz)
        rows, kept = np.arange(len(epochs_v))[:, None], np.arange(epochs_v.shape[1] - 2 * shift)
        white, starts = epochs_v @ whitener, np.full((len(epochs_v), 1), shift)
        spike = np.arange(middle - shift, middle + shift + 1)
        for _ in range(2):
            mean = white[rows, starts + spike].mean(axis=0)
            fits = [np.tensordot(white[:, start + spike], mean - mean.mean(axis=0)) for start in range(2 * shift + 1)]
            starts = np.argmax(fits, axis=0)[:, None]
        return epochs_v[rows, starts + kept]

    def _flank(self, sizes_v: Floats) -> tuple[int, int]:
        """Half rise and the peak of the field's size."""
        earliest = round((_BEFORE_S - _SHIFT_S) * self._signal.rate_hz)
        peak = earliest + int(sizes_v[earliest : earliest + 2 * self._shift + 1].argmax())
        first = peak - round(_RISE_S * self._signal.rate_hz)
        half_v = (sizes_v[first:peak].min() + sizes_v[peak]) / 2
        below = first + int(np.flatnonzero(sizes_v[first:peak] <= half_v).max(initial=0))
        return min(peak - 1, below + int(np.abs(sizes_v[below : below + 2] - half_v).argmin())), peak
