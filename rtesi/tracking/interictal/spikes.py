"""Interictal spikes: found, clustered by their field, averaged and placed."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtesi.core.arrays import Bools, Floats, framed, median, medians
from rtesi.core.history import Lookahead, blocks_in
from rtesi.inverse.patches import patch_fields
from rtesi.messages.base import Message, Place
from rtesi.messages.spikes import Spike, SpikeFocus
from rtesi.messages.summary import Findings
from rtesi.sensors.space import SensorSpace
from rtesi.tracking.detection.recurrence import Recurrence
from rtesi.tracking.detection.transients import is_blink, is_spike_shaped, kernel_matrix, muscle_share, points_one_way
from rtesi.tracking.imaging import RunningCovariance
from rtesi.tracking.tracker import CoreTracker, RunContext
from rtesi.tracking.view import Batch, SignalView

_HOP_S = 1.0
_MARGIN_S = 0.5  # Looked at on each side of a hop.
_WHITENING_S = 20.0
_FLANK_S = 0.06
_LEAST_V = 30e-6
_ISOLATION = 5.4  # A spike against the RMS of the same field around it.
_LEAST_EXPLAINED = 0.6
_GAPS = 9.0  # Or, in a run or a polyspike, against the median of that field, which lies between the spikes.
_PLAIN = 1.9  # How much further a spike must stand out if it is not alone.
_SAME_FIELD = 0.75
_MUSCLE_SHARE = 0.18  # Spikes give under 0.1, and bursts of muscle over 0.25.
# A spike so soon after another, or while the alarm is building up, may be a seizure's. It waits this long to see.
_RUN_S, _HELD_S = 1.2, 25.0
_AFTER_FLAT_S = 12.0  # A burst stands out from a flat stretch by its edges and by all its waves.
_FLAT_SHARE = 0.7
_MAX_CLUSTERS = 16
LEAST_FOR_A_FOCUS = 3


@dataclass(eq=False)
class Cluster:
    number: int
    total: Floats  # (samples, electrodes): the sum of its spikes' rising flanks, up to the peak.
    counts: Floats  # Of each electrode, since some are bad at times.
    field: Floats  # The mean of its spikes'.
    place: Place | None = None
    count: int = 0


class _Found(NamedTuple):
    time_s: float
    due_s: float
    flank: Floats
    sharp: Floats  # At its peak.
    field: Floats
    good: Bools


class _Window(NamedTuple):
    """A hop and its margins."""

    sharp: Floats  # Through the kernel.
    sharp_v: Floats  # And referenced.
    sizes_v: Floats  # Of that, at each sample.
    white: Floats
    energy: Floats
    typical_energy: float


class SpikeTracker(CoreTracker):
    skips_blocks = True

    def __init__(self, context: RunContext, view: SignalView) -> None:
        super().__init__(context, view)
        block = view.samples_in(0.1)
        self._margin, self._flank = blocks_in(_MARGIN_S) * block, view.samples_in(_FLANK_S)
        self._size = blocks_in(_HOP_S + 2 * _MARGIN_S) * block
        self._kernel = kernel_matrix(block, view.rate_hz)
        self._reach = (self._kernel.shape[1] - block) // 2
        self._fields = np.hstack(list(patch_fields(context.model, (10.0, 22.0), context.model.cortex.parcel_centres)))
        self._hop = slice(self._margin - 1, self._size - self._margin + 1)
        self._clusters: list[Cluster] = []
        self._numbered = 0
        self._foci: list[SpikeFocus] = []
        self._last_s = self._flat_s = -np.inf
        self.restart(view)

    def restart(self, view: SignalView) -> None:
        context = self.context
        self._sharp_noise, self._noise = (RunningCovariance(view.to_electrodes.shape[0], 60.0) for _ in range(2))
        self._sensors: SensorSpace | None = None
        self._held: deque[_Found] = deque()
        self._level = 0.0
        self._whitener: Floats = np.zeros((view.to_electrodes.shape[1], 1), np.float32)
        self._ahead = Lookahead[_Window](_HOP_S)
        self._recurrence = Recurrence(context.model, context.model.eye_fields, context.settings.spikes.threshold)

    def warm_up(self, view: SignalView) -> None:
        self.context.localizer.locate(self._fields[:, :1].T, view.sensors)

    def update(self, view: SignalView) -> Iterator[Message]:
        if not (view.every(_HOP_S) and self.context.settings.spikes.enabled):
            return
        if view.episode is not None:
            self._held.clear()
            return
        self._flat_s = view.time_s if view.flat_share > _FLAT_SHARE else self._flat_s
        is_continuous = view.time_s - self._flat_s > _AFTER_FLAT_S or view.discharge_fields
        if view.eeg_s >= 3 and not view.is_in_doubt and is_continuous:
            self._look(view)
        while view.can_see and self._held and self._held[0].due_s <= view.time_s:
            yield self._count(view, self._held.popleft())

    def _look(self, view: SignalView) -> None:
        learnt_s = self._sharp_noise.duration_s
        if learnt_s >= 5 and (view.sensors is not self._sensors or view.every(_WHITENING_S) or learnt_s == 10):
            self._whiten(view)
        window = view.ahead(self._ahead, lambda batch: self._filter(view, batch))
        stored = view.stored(self._size + self._reach)[: self._size]
        if learnt_s >= 5:
            self._search(view, stored, window)
        self._learn(stored, window)

    def _filter(self, view: SignalView, batch: Batch) -> list[_Window]:
        """A block at a time, so that a sample is filtered once however many windows hold it."""
        (block, width), step = self._kernel.shape, blocks_in(_HOP_S) * len(self._kernel)
        until_whitening = 1 + (-view.blocks - 1) % blocks_in(_WHITENING_S) // blocks_in(_HOP_S)
        padded = batch.span(self._size + 2 * self._reach, _HOP_S, until_whitening)
        sharp = (self._kernel @ framed(padded, width, block)).reshape(-1, step, padded.shape[1])
        sharp_v = sharp @ view.to_electrodes
        white = sharp_v @ self._whitener
        parts = sharp, sharp_v, np.sqrt(np.vecdot(sharp_v, sharp_v)), white, np.vecdot(white, white)
        windows = [framed(part.reshape(-1, *part.shape[2:]), self._size, step) for part in parts]
        return list(map(_Window, *windows, medians(windows[-1]).tolist()))

    def _learn(self, stored: Floats, window: _Window) -> None:
        """Loud moments are scaled down, so that spikes and artifacts do not become the background."""
        some = slice(self._hop.start, self._hop.stop, 3)
        stored, sharp, sizes = stored[some], window.sharp[some], window.sizes_v[some] + 1e-15
        typical = median(sizes)
        self._level += (min(typical, 2 * self._level) - self._level) / 10 if self._level > 1e-9 else typical
        weights = np.minimum(1, 2 * self._level / sizes)[:, None]
        self._sharp_noise.add(sharp * weights, _HOP_S)
        self._noise.add(stored * weights, _HOP_S)

    def _whiten(self, view: SignalView) -> None:
        self._sensors = view.sensors
        self._ahead.clear()
        # Shrinkage keeps the weakest directions, where the head model is least right, from deciding.
        self._whitener = view.sensors.whitener(self._sharp_noise.referenced(view.to_electrodes), 0.05).astype(
            np.float32
        )
        self._whitened: tuple[Floats, Floats] | None = None

    def _candidates(self) -> tuple[Floats, Floats]:
        """The whitened directions of the patches and of the artifacts, which quiet EEG never needs."""
        if self._whitened is None:
            eyes = self.context.model.eye_fields
            artifacts = np.hstack([eyes, np.eye(len(eyes))]).astype(np.float32)
            self._whitened = self._direction(self._fields), self._direction(artifacts)
        return self._whitened

    def _search(self, view: SignalView, stored: Floats, window: _Window) -> None:
        _, sharp, sizes, white, energy, typical = window
        is_peak = energy[self._hop] > max(self.context.settings.spikes.threshold**2, 1.6 * typical)
        peaks = [
            at
            for at in (self._hop.start + is_peak.nonzero()[0]).tolist()
            if energy[at] == energy[at - 2 * self._flank : at + 2 * self._flank].max()
        ]
        times_s = view.times_s((len(stored) + self._reach) / view.rate_hz)
        fields = {
            at: field for at in peaks if (field := self._match(view, stored, sharp, white, energy, at)) is not None
        }
        for at, field in self._recurrence.search(view, stored, sharp, sizes, self._hop, times_s).items():
            fields = {other: its for other, its in fields.items() if abs(other - at) > 2 * self._flank} | {at: field}
        for at, field in sorted(fields.items()):
            nearby_v = stored[at - 3 * self._flank : at + 3 * self._flank + 1] @ view.to_electrodes
            if times_s[at] - self._last_s > 0.15 and muscle_share(nearby_v, sharp[at], view.rate_hz) < _MUSCLE_SHARE:
                is_doubtful = times_s[at] - self._last_s < _RUN_S or not view.is_background
                self._last_s, flank = float(times_s[at]), nearby_v[2 * self._flank : 3 * self._flank + 1]
                due_s = self._last_s + _HELD_S * is_doubtful
                self._held.append(_Found(self._last_s, due_s, flank, sharp[at].copy(), field, view.sensors.good))

    def _match(
        self, view: SignalView, stored: Floats, sharp: Floats, white: Floats, energy: Floats, at: int
    ) -> Floats | None:
        """The field of the patch that made this transient, if it is a spike."""
        threshold = self.context.settings.spikes.threshold
        patches, artifacts = self._candidates()
        scores, excess = white[at] @ patches, max(0.0, float(energy[at] - median(energy)))
        patch = int(np.argmax(np.abs(scores)))
        score, field = abs(float(scores[patch])), np.sign(scores[patch]) * self._fields[:, patch]
        if score < threshold or score**2 < _LEAST_EXPLAINED * excess:
            return None
        if np.abs(white[at] @ artifacts).max() > 0.9 * score:  # An eye or one electrode explains it as well.
            return None
        nearby_v = stored[at - 3 * self._flank : at + 3 * self._flank + 1] @ view.to_electrodes
        if is_blink(sharp[at], nearby_v, self.context.model.eye_fields[:, 0] * view.sensors.good):
            return None
        if np.ptp(nearby_v[2 * self._flank : 4 * self._flank], axis=0).max() < _LEAST_V:
            return None
        direction = self._direction(field)
        course = white @ direction
        around = np.r_[
            course[max(0, at - self._margin) : at - self._flank], course[at + 2 * self._flank : at + self._margin]
        ]
        wave = stored @ (view.to_electrodes @ (self._whitener @ direction))
        # One crest of a rhythm, or of a burst of muscle, is neither alone nor one of several with gaps between.
        if score < _ISOLATION * np.sqrt(np.mean(around**2)) and not (
            score > max(_PLAIN * threshold, _GAPS * median(np.abs(around)))
            and points_one_way(course[max(0, at - self._margin) : at + self._margin])
        ):
            return None
        return field if is_spike_shaped(wave[at - self._flank : at + self._flank + 1], view.rate_hz) else None

    def _direction(self, field: Floats) -> Floats:
        return _unit_columns(self._whitener.T @ field)

    def _count(self, view: SignalView, found: _Found) -> Spike:
        flank, white, field = found.flank, found.sharp @ self._whitener, found.field
        score = abs(float(white @ self._direction(field)))
        field = _unit_columns(view.sensors.project(field))
        # Whitening tells neighbouring foci apart, but scatters spikes that are themselves the background.
        likeness = [
            max(abs(white @ self._direction(cluster.field)) / score, abs(field @ _unit_columns(cluster.field)))
            for cluster in self._clusters
        ]
        if likeness and max(likeness) > _SAME_FIELD:
            cluster = self._clusters[int(np.argmax(likeness))]
        else:
            self._numbered += 1
            cluster = Cluster(self._numbered, np.zeros(flank.shape), np.zeros(flank.shape[1]), field)
            self._clusters = [*self._clusters[: _MAX_CLUSTERS - 1], cluster]
        sign = np.sign(field @ cluster.field)  # A spike of several phases may be caught at either peak.
        cluster.total += sign * (flank - flank[:2].mean(axis=0))
        cluster.counts += found.good
        cluster.count += 1
        cluster.field = cluster.field + (sign * field - cluster.field) / cluster.count
        if cluster.count <= 4 or cluster.count % 4 == 0:
            self._place(view, cluster)
        self._clusters.sort(key=lambda each: -each.count)
        self._summarize(view)
        assert cluster.place is not None
        amplitude_uv = round(float(np.abs(flank[-1] - flank[0]).max()) * 1e6, 1)
        return Spike(
            time_s=round(found.time_s, 4),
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

    def _summarize(self, view: SignalView) -> None:
        minutes = max(view.monitored_s, 1.0) / 60
        self._foci = [
            SpikeFocus(cluster=c.number, count=c.count, rate_per_min=round(c.count / minutes, 2), place=c.place)
            for c in self._clusters
            if c.count >= LEAST_FOR_A_FOCUS and c.place is not None
        ]

    def finish(self, view: SignalView) -> list[Message]:
        held, self._held = self._held, deque()
        spikes: list[Message] = [self._count(view, found) for found in held if view.can_see]
        self._summarize(view)
        return spikes

    def report(self, findings: Findings) -> None:
        findings.summary.spikes = self._foci


def _unit_columns(fields: Floats) -> Floats:
    return fields / np.linalg.norm(fields, axis=0).clip(1e-20)
