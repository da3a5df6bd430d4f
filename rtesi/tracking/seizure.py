"""One seizure at a time: its alarm, the updates of its origin, and its end."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from typing import Literal, Self
from uuid import uuid4

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.messages.base import Message
from rtesi.messages.seizures import Seizure, SeizureEvent
from rtesi.messages.summary import Excerpt, Findings
from rtesi.tracking.episode import KEPT_PICTURES, Episode
from rtesi.tracking.ictal.baseline import HOP_S
from rtesi.tracking.ictal.discharge import THRESHOLD, WINDOW_S, Discharges, Track
from rtesi.tracking.ictal.origin import ORIGIN_S, OriginFollower, Rhythm
from rtesi.tracking.ictal.probes import Probes
from rtesi.tracking.tracker import RunContext, Tracker
from rtesi.tracking.view import SignalView

_ALPHA_FROM_HZ = 6.5
_EVOLVED_HZ = 2.0
_ONE_SIDED = 0.2
_SYMMETRIC_PATIENCE, _DELTA_PATIENCE = 2.8, 1.8
_UPDATE_S = 2.0
_ACTIVE_SCORE = 2.5
_QUIET_S = 12.0


class SeizureTracker(Tracker):
    def __init__(self, context: RunContext, view: SignalView) -> None:
        super().__init__(context, view)
        self._probes = Probes(context.model, context.eyes)
        self._discharges = Discharges(self._probes, view.rate_hz)
        self._threshold = THRESHOLD / context.settings.seizure.sensitivity
        self._origin, self._is_placing = OriginFollower(context), False
        self._active_s, self._quiet_s = view.time_s, 0.0
        self._reported_s = 0.0
        self._good = view.sensors.good
        self._run_id = uuid4().hex[:8] + "-" if context.live else ""  # So that ids do not repeat after a restart.
        self._count = 0
        self._record: Seizure | None = None  # Of the latest seizure.
        self._origin_map: Floats | None = None
        self._excerpt: Excerpt | None = None
        self.episode: Episode | None = None
        self.has_baseline = False
        self.suspicious = False  # A seizure may be starting, so nothing should learn from this moment.

    def resume(self, failed: Self) -> None:
        self._count, self._record, self.episode = failed._count, failed._record, failed.episode

    def update(self, view: SignalView) -> Iterator[Message]:
        discharges = self._discharges
        if not view.every(HOP_S):
            return
        if not view.can_see or view.unbroken_s < WINDOW_S - 0.05:
            discharges.slow.clear()
            discharges.fast.clear()
            discharges.baseline.discard_waiting()
            return
        self._probes.attach(view.sensors)
        if self.has_baseline and self.episode is None and (self._good & ~view.sensors.good).any():
            discharges.allow_for(view.eeg(20, ending_ago_s=4))
        self._good = view.sensors.good
        eeg = view.eeg(WINDOW_S)
        discharges.listen(eeg, view.time_s, _ACTIVE_SCORE + 0.5 if self.episode else 4 * self._threshold)
        self.suspicious = discharges.slow.score > self._threshold / 3 or discharges.fast.score > self._threshold / 2
        if self.episode is not None:
            yield from self._follow(view, self.episode)
        elif track := self._alarming_track():
            yield self._begin(view, track)
        else:
            discharges.baseline.offer(discharges.power, self.suspicious)
        self.has_baseline = discharges.baseline.is_ready

    def _alarming_track(self) -> Track | None:
        """The more a rhythm resembles a normal one, the longer it must last, or it must evolve."""
        slow, fast = self._discharges.slow, self._discharges.fast
        if slow.score > self._threshold:
            track = slow.best()
            patterns = self._discharges.patterns(track)
            frequency_hz = np.median(track.frequencies_hz[-6:])
            is_alpha = frequency_hz >= _ALPHA_FROM_HZ and self._probes.is_where_alpha_is(patterns)
            # Drowsiness and mental effort bring symmetric bursts of theta, and runs of delta, a few seconds long.
            patience = (
                _SYMMETRIC_PATIENCE
                if self._probes.asymmetry(patterns) < _ONE_SIDED
                else _DELTA_PATIENCE
                if frequency_hz <= 3
                else 1
            )
            if track.score > patience * self._threshold and (not is_alpha or track.drift_hz >= _EVOLVED_HZ / 2):
                return track
        if fast.score > 1.6 * self._threshold:
            track = fast.best()
            if track.drift_hz >= max(_EVOLVED_HZ, 0.2 * float(np.median(track.frequencies_hz))):
                return track
            patterns = self._discharges.patterns(track)
            is_steady = track.score > 3.5 * self._threshold and track.gains[-16:].min() > 0.5
            if (
                is_steady
                and self._probes.asymmetry(patterns) > _ONE_SIDED
                and not self._probes.is_where_alpha_is(patterns)
            ):
                return track
        return None

    def _begin(self, view: SignalView, track: Track) -> SeizureEvent:
        onset_s = max(track.onset_s, (self._record.end_s or 0.0) if self._record else 0.0)
        since = view.samples_in(view.ago_s(onset_s) + 2)
        before = view.stored(since + view.samples_in(30))[:-since].copy()
        frequency_hz = float(np.median(track.frequencies_hz[-4:]))
        hops = np.flatnonzero((track.gains > 0) & (track.times_s >= onset_s)) if view.time_s > onset_s + 1 else [-1]
        self._origin.begin(view, onset_s, frequency_hz, before)
        for hop in hops:
            self._origin.add(view, _rhythm(track, int(hop)))
        origin, vertex, self._origin_map = self._origin.result(view)
        self._is_placing = True
        self._count += 1
        self._record = record = Seizure(
            id=f"{self._run_id}{self._count}",
            onset_s=round(onset_s, 3),
            detected_s=round(view.time_s, 3),
            end_s=None,
            frequency_hz=frequency_hz,
            origin=origin,
        )
        self.episode = Episode(record.id, record.onset_s, frequency_hz, vertex, before)
        self._keep_excerpt(view, record)
        self._discharges.baseline.discard_waiting()
        self._active_s, self._quiet_s = view.time_s, 0.0
        return self._event(view, "onset", record, frequency_hz)

    def _revise_origin(self, view: SignalView, record: Seizure, episode: Episode) -> None:
        record.origin, vertex, self._origin_map = self._origin.result(view)
        self.episode = replace(episode, vertex=vertex)
        self._keep_excerpt(view, record)
        self._is_placing = view.time_s <= record.onset_s + ORIGIN_S

    def _keep_excerpt(self, view: SignalView, record: Seizure) -> None:
        since_s = view.ago_s(record.onset_s - 3)
        stored = view.stored(view.samples_in(since_s))[: view.samples_in(12)]
        samples_uv = np.clip(stored @ view.to_all_electrodes * 1e6, -6e4, 6e4).astype(np.float16)
        start_s = float(view.times_s(since_s)[0])
        self._excerpt = Excerpt(start_s, view.rate_hz, self.context.model.electrodes, samples_uv)

    def _follow(self, view: SignalView, episode: Episode) -> Iterator[SeizureEvent]:
        record, frequency_hz = self._record, episode.frequency_hz
        assert record is not None
        tracks = [
            tracks.best() for tracks in (self._discharges.slow, self._discharges.fast) if tracks.score >= _ACTIVE_SCORE
        ]
        # Alpha that returns afterwards must not hold the seizure open, so a fast track has to continue this one.
        going = [
            t
            for t in tracks
            if t.gains[-1] > 0 and (t.frequencies_hz[-1] < 7 or abs(t.frequencies_hz[-1] - episode.frequency_hz) <= 1.5)
        ]
        self._quiet_s = 0.0 if going else self._quiet_s + HOP_S
        if going:
            track = max(going, key=lambda candidate: candidate.gains[-4:].sum())
            self._active_s, frequency_hz = view.time_s, float(track.frequencies_hz[-1])
            if self._is_placing:
                self._origin.add(view, _rhythm(track, -1))
        self.episode = episode = replace(episode, frequency_hz=frequency_hz, is_active=self._quiet_s < WINDOW_S)
        if self._quiet_s >= _QUIET_S:
            self._end(record)
            yield self._event(view, "end", record, frequency_hz)
        elif view.time_s - self._reported_s >= (_UPDATE_S if self._is_placing else 5 * _UPDATE_S):
            if self._is_placing:
                self._revise_origin(view, record, episode)
            yield self._event(view, "update", record, frequency_hz)

    def _end(self, record: Seizure) -> None:
        record.end_s = round(max(self._active_s - WINDOW_S / 2, record.detected_s), 3)
        self.episode = None
        self._discharges.slow.clear()
        self._discharges.fast.clear()

    def _event(
        self, view: SignalView, kind: Literal["onset", "update", "end"], record: Seizure, frequency_hz: float
    ) -> SeizureEvent:
        self._reported_s = view.time_s
        return SeizureEvent(
            time_s=round(view.time_s, 3),
            type=kind,
            id=record.id,
            onset_s=record.onset_s,
            detected_s=record.detected_s,
            end_s=record.end_s,
            frequency_hz=frequency_hz,
            origin=record.origin,
        )

    def finish(self, view: SignalView) -> list[Message]:
        episode, record = self.episode, self._record
        if episode is None or record is None or self._quiet_s < _QUIET_S / 3:
            return []
        self._end(record)
        return [self._event(view, "end", record, episode.frequency_hz)]

    def report(self, findings: Findings) -> None:
        if (record := self._record) is None:
            return
        seizures = findings.summary.seizures
        if not seizures or seizures[-1].id != record.id:
            seizures.append(copy(record))
        seizures[-1].origin, seizures[-1].end_s = record.origin, record.end_s
        if len(seizures) <= KEPT_PICTURES and self._origin_map is not None and self._excerpt is not None:
            findings.origin_maps[record.id], findings.onset_eeg[record.id] = self._origin_map, self._excerpt


def _rhythm(track: Track, hop: int) -> Rhythm:
    return Rhythm(float(track.times_s[hop]), float(track.frequencies_hz[hop]), float(track.gains[hop]))
