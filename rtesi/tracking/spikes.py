"""Interictal spikes: found, clustered by their field, averaged and placed."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtesi.core.arrays import Floats
from rtesi.inverse.patches import patch_fields
from rtesi.messages.base import Message, Place
from rtesi.messages.spikes import Spike, SpikeFocus
from rtesi.messages.summary import Findings
from rtesi.sensors.space import SensorSpace
from rtesi.tracking.episode import Episode
from rtesi.tracking.imaging import RunningCovariance
from rtesi.tracking.tracker import RunContext, Tracker
from rtesi.tracking.view import SignalView

_HOP_S = 1.0
_MARGIN_S = 0.5  # Looked at on each side of a hop.
_WIDTH_S = 0.016  # Of the kernel, which then peaks at 14 Hz.
_FLANK_S = 0.06
_LEAST_V = 30e-6
_ISOLATION = 5.0  # A spike against the RMS of the same field around it.
_LEAST_EXPLAINED = 0.6
_SAME_FIELD = 0.75
_MAX_CLUSTERS = 16
_LEAST_FOR_A_FOCUS = 3


@dataclass(eq=False)
class Cluster:
    number: int
    total: Floats  # (samples, electrodes): the sum of its spikes' rising flanks, up to the peak.
    counts: Floats  # Of each electrode, since some are bad at times.
    field: Floats  # Its best patch's, with the spikes' sign.
    place: Place | None = None
    count: int = 0


class SpikeTracker(Tracker):
    def __init__(self, context: RunContext, view: SignalView) -> None:
        super().__init__(context, view)
        block = view.samples_in(0.1)
        self._margin, self._flank = round(10 * _MARGIN_S) * block, view.samples_in(_FLANK_S)
        self._size = round(10 * (_HOP_S + 2 * _MARGIN_S)) * block
        self._kernel = _kernel_matrix(block, view.rate_hz)
        self._reach = (self._kernel.shape[1] - block) // 2
        self._fields = np.hstack(list(patch_fields(context.model, (10.0, 22.0), context.model.cortex.parcel_centres)))
        self._sharp_noise, self._noise = (RunningCovariance(view.to_electrodes.shape[0], 60.0) for _ in range(2))
        self._sensors: SensorSpace | None = None
        self._level = 0.0
        self._clusters: list[Cluster] = []
        self._numbered = 0
        self._foci: list[SpikeFocus] = []
        self._last_s = -np.inf

    def resume(self, failed: Self) -> None:
        self._numbered, self._foci = failed._numbered, failed._foci

    def update(self, view: SignalView, episode: Episode | None, suspicious: bool) -> Iterator[Message]:
        ready = view.can_see and view.unbroken_s >= 3 and episode is None
        if not (self.context.settings.spikes.enabled and view.every(_HOP_S, 1) and ready):
            return
        padded = view.stored(self._size + 2 * self._reach)
        stored = padded[self._reach : -self._reach]
        pieces = sliding_window_view(padded, self._kernel.shape[1], axis=0)[:: len(self._kernel)]
        sharp = (self._kernel @ pieces.transpose(0, 2, 1)).reshape(stored.shape)
        sharp_v = sharp @ view.to_electrodes
        hop = slice(self._margin - 1, len(stored) - self._margin + 1)
        if self._sharp_noise.duration_s >= 5 and not suspicious:
            if view.sensors is not self._sensors or view.every(20.0, 1) or self._sharp_noise.duration_s == 10:
                self._whiten(view)
            yield from self._search(view, stored, sharp_v, hop)
        self._learn(stored[hop][::3], sharp[hop][::3], sharp_v[hop][::3])

    def _learn(self, stored: Floats, sharp: Floats, sharp_v: Floats) -> None:
        """Loud moments are scaled down, so that spikes and artifacts do not become the background."""
        sizes = np.linalg.norm(sharp_v, axis=1).clip(1e-20)
        typical = float(np.median(sizes))
        self._level += (min(typical, 2 * self._level) - self._level) / 10 if self._level > 1e-9 else typical
        weights = np.minimum(1, 2 * self._level / sizes)[:, None]
        self._sharp_noise.add(sharp * weights, _HOP_S)
        self._noise.add(stored * weights, _HOP_S)

    def _whiten(self, view: SignalView) -> None:
        self._sensors = view.sensors
        # Shrinkage keeps the weakest directions, where the head model is least right, from deciding.
        self._whitener = view.sensors.whitener(self._sharp_noise.referenced(view.to_electrodes), 0.05).astype(
            np.float32
        )
        artifacts = np.hstack([self.context.eyes, np.eye(len(self.context.eyes))]).astype(np.float32)
        self._patches, self._artifacts = (
            _unit_columns(self._whitener.T @ fields) for fields in (self._fields, artifacts)
        )

    def _search(self, view: SignalView, stored: Floats, sharp: Floats, hop: slice) -> Iterator[Spike]:
        white = sharp @ self._whitener
        energy = np.einsum("tk,tk->t", white, white)
        inner = energy[hop]
        is_peak = (inner > self.context.settings.spikes.threshold**2) & (inner > 1.6 * np.median(energy))
        peaks = [
            at
            for at in hop.start + np.flatnonzero(is_peak)
            if energy[at] == energy[at - 2 * self._flank : at + 2 * self._flank].max()
        ]
        times_s = view.times_s((len(stored) + self._reach) / view.rate_hz)
        for at in peaks:
            if (
                times_s[at] - self._last_s > 0.15
                and (patch := self._match(view, stored, sharp, white, energy, at)) is not None
            ):
                self._last_s = float(times_s[at])
                yield self._count(view, stored[at - self._flank : at + 1] @ view.to_electrodes, white[at], patch)

    def _match(
        self, view: SignalView, stored: Floats, sharp: Floats, white: Floats, energy: Floats, at: int
    ) -> int | None:
        """The patch whose field this transient has, if it is a spike."""
        scores = white[at] @ self._patches
        patch = int(np.argmax(np.abs(scores)))
        score = abs(float(scores[patch]))
        if score < self.context.settings.spikes.threshold or score**2 < _LEAST_EXPLAINED * (
            energy[at] - np.median(energy)
        ):
            return None
        if np.abs(white[at] @ self._artifacts).max() > 0.9 * score:  # An eye or one electrode explains it as well.
            return None
        nearby_v = stored[at - 3 * self._flank : at + 3 * self._flank + 1] @ view.to_electrodes
        if _is_blink(sharp[at], nearby_v, self.context.eyes[:, 0] * view.sensors.good):
            return None
        if np.ptp(nearby_v[2 * self._flank : 4 * self._flank], axis=0).max() < _LEAST_V:
            return None
        course = white @ self._patches[:, patch]
        around = np.r_[
            course[max(0, at - self._margin) : at - self._flank], course[at + 2 * self._flank : at + self._margin]
        ]
        if score < _ISOLATION * np.sqrt(np.mean(around**2)):  # One crest of a rhythm, or of a burst of muscle.
            return None
        wave = stored[at - self._flank : at + self._flank + 1] @ (
            view.to_electrodes @ self._whitener @ self._patches[:, patch]
        )
        return patch if _is_spike_shaped(wave * np.sign(scores[patch]), view.rate_hz) else None

    def _count(self, view: SignalView, flank: Floats, white: Floats, patch: int) -> Spike:
        score = float(white @ self._patches[:, patch])
        likeness = [
            float(white @ _unit_columns(self._whitener.T @ c.field[:, None])[:, 0]) / abs(score) for c in self._clusters
        ]
        if likeness and max(likeness) > _SAME_FIELD:
            cluster = self._clusters[int(np.argmax(likeness))]
        else:
            self._numbered += 1
            cluster = Cluster(
                self._numbered, np.zeros(flank.shape), np.zeros(flank.shape[1]), np.sign(score) * self._fields[:, patch]
            )
            self._clusters = [*self._clusters[: _MAX_CLUSTERS - 1], cluster]
        cluster.total += flank - flank[:2].mean(axis=0)
        cluster.counts += view.sensors.good
        cluster.count += 1
        if cluster.count <= 4 or cluster.count % 4 == 0:
            self._place(view, cluster)
        self._clusters.sort(key=lambda each: -each.count)
        self._summarize(view)
        assert cluster.place is not None
        amplitude_uv = round(float(np.abs(flank[-1] - flank[0]).max()) * 1e6, 1)
        return Spike(
            time_s=round(self._last_s, 4),
            cluster=cluster.number,
            count=cluster.count,
            amplitude_uv=amplitude_uv,
            place=cluster.place,
        )

    def _place(self, view: SignalView, cluster: Cluster) -> None:
        """Half-way up the rising flank, before the spike has spread (GBF, 4.7)."""
        average = cluster.total / cluster.counts.clip(1)
        rising = average @ self._whitener @ (average[-1] @ self._whitener)
        half_way = int(np.flatnonzero(rising < rising[-1] / 2).max(initial=0))
        noise = self._noise.referenced(view.to_electrodes) / cluster.count
        focus = self.context.localizer.locate(average[half_way : half_way + 3], view.sensors, noise)
        cluster.place = self.context.model.cortex.place(focus.vertex)
        scores = (average[-1] @ self._whitener) @ self._patches
        if cluster.count >= _LEAST_FOR_A_FOCUS:
            cluster.field = (
                average[-1]
                if cluster.count >= 8
                else np.sign(scores[np.argmax(np.abs(scores))]) * self._fields[:, np.argmax(np.abs(scores))]
            )

    def _summarize(self, view: SignalView) -> None:
        minutes = max(view.monitored_s, 1.0) / 60
        self._foci = [
            SpikeFocus(cluster=c.number, count=c.count, rate_per_min=round(c.count / minutes, 2), place=c.place)
            for c in self._clusters
            if c.count >= _LEAST_FOR_A_FOCUS and c.place is not None
        ]

    def finish(self, view: SignalView) -> list[Message]:
        self._summarize(view)
        return []

    def report(self, findings: Findings) -> None:
        findings.summary.spikes = self._foci


def _kernel_matrix(block: int, rate_hz: float) -> Floats:
    """Convolution of one block with a Mexican hat, as a matrix: for so few samples one product beats any filter."""
    reach = round(4 * _WIDTH_S * rate_hz)
    lags = np.arange(-reach, reach + 1) / rate_hz / _WIDTH_S
    hat = (1 - lags**2) * np.exp(-(lags**2) / 2)
    return np.array([np.pad(hat - hat.mean(), (row, block - 1 - row)) for row in range(block)], np.float32)


def _unit_columns(fields: Floats) -> Floats:
    return fields / np.linalg.norm(fields, axis=0).clip(1e-20)


def _is_blink(field: Floats, nearby_v: Floats, blink: Floats) -> bool:
    """A blink itself, which is positive on the forehead where a spike is negative, or a ripple on a much larger one."""
    likeness, middle = np.corrcoef(field, blink)[0, 1], len(nearby_v) // 2
    size_v = np.ptp(nearby_v[middle - len(nearby_v) // 6 : middle + 1] @ field) * np.abs(field).max() / (field @ field)
    return bool(likeness > 0.65 or likeness < -0.85 or np.ptp(nearby_v @ blink) / (blink @ blink) > 2.5 * size_v)


def _is_spike_shaped(wave: Floats, rate_hz: float) -> bool:
    """Up and down again within 120 ms, unlike a step or a blink, and wider than a muscle's twitch."""
    middle = len(wave) // 2
    peak = wave[middle - 1 : middle + 2].max()
    rise, fall = peak - wave[:middle].min(), peak - wave[middle:].min()
    width_s = np.sum(wave > peak - min(rise, fall) / 2) / rate_hz
    return bool(min(rise, fall) > 0.5 * max(rise, fall) and 0.018 <= width_s <= 0.065)
