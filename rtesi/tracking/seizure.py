"""One seizure at a time: its alarm, the updates of its origin, and its end."""

from collections.abc import Iterator
from functools import cached_property
from typing import Literal
from uuid import uuid4

import numpy as np

from rtesi.messages.base import Message
from rtesi.messages.seizures import Seizure, SeizureEvent
from rtesi.messages.summary import Excerpt
from rtesi.tracking.ictal.baseline import HOP_S
from rtesi.tracking.ictal.discharge import THRESHOLD, WINDOW_S, Discharges, Track
from rtesi.tracking.ictal.origin import OriginEstimate, PatchScan
from rtesi.tracking.ictal.probes import Probes
from rtesi.tracking.scene import KEPT_PICTURES, Episode, Scene, Tracker

_ALPHA_FROM_HZ = 6.5
_EVOLVED_HZ = 2.0
_ONE_SIDED = 0.2
_SYMMETRIC_PATIENCE, _DELTA_PATIENCE = 2.8, 1.8
_ORIGIN_S = 14.0  # After the first strong window; later ones show the spread.
_UPDATE_S = 2.0
_ACTIVE_SCORE = 2.5
_QUIET_S = 12.0


class SeizureTracker(Tracker):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._probes = Probes(scene.model, scene.eyes)
        self._discharges = Discharges(self._probes, scene.rate_hz)
        self._threshold = THRESHOLD / scene.settings.seizure.sensitivity
        self._estimate: OriginEstimate | None = None  # While the origin is still being gathered.
        self._active_s, self._quiet_s = scene.time_s, 0.0
        self._reported_s = 0.0
        self._good = scene.sensors.good
        self._run_id = uuid4().hex[:8] + "-" if scene.live else ""  # So that ids do not repeat after a restart.
        scene.has_baseline = False

    @cached_property
    def _scan(self) -> PatchScan:
        return PatchScan(self.scene.model)

    def update(self) -> Iterator[Message]:
        scene, discharges = self.scene, self._discharges
        if not scene.every(HOP_S):
            return
        if not scene.can_see or scene.unbroken_s < WINDOW_S - 0.05:
            discharges.slow.clear()
            discharges.fast.clear()
            discharges.baseline.discard_waiting()
            return
        self._probes.attach(scene.sensors)
        if scene.has_baseline and scene.seizure is None and (self._good & ~scene.sensors.good).any():
            discharges.allow_for(scene.eeg(20, ending_ago_s=4))
        self._good = scene.sensors.good
        eeg = scene.eeg(WINDOW_S)
        discharges.listen(eeg, scene.time_s, _ACTIVE_SCORE + 0.5 if scene.seizure else 4 * self._threshold)
        scene.suspicious = discharges.slow.score > self._threshold / 3 or discharges.fast.score > self._threshold / 2
        if scene.seizure is not None:
            yield from self._follow(scene.seizure)
        elif track := self._alarming_track():
            yield self._begin(track)
        else:
            discharges.baseline.offer(discharges.power, scene.suspicious)
        scene.has_baseline = discharges.baseline.is_ready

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

    def _begin(self, track: Track) -> SeizureEvent:
        scene, summary = self.scene, self.scene.findings.summary
        onset_s = max(track.onset_s, (summary.seizures[-1].end_s or 0.0) if summary.seizures else 0.0)
        since = scene.samples_in(scene.ago_s(onset_s) + 2)
        before = scene.stored.last(since + scene.samples_in(30))[:-since].copy()
        frequency_hz = float(np.median(track.frequencies_hz[-4:]))
        self._estimate = estimate = OriginEstimate(self._scan, scene.settings.seizure.temporal_prior)
        self._noise = scene.noise_during(before, frequency_hz, self._scan.background)
        for hop in (
            np.flatnonzero((track.gains > 0) & (track.times_s >= onset_s)) if scene.time_s > onset_s + 1 else [-1]
        ):
            self._add_window(estimate, track, int(hop), onset_s)
        origin, vertex, evidence = estimate.result(scene.sensors, self._noise)
        record = Seizure(
            id=f"{self._run_id}{len(summary.seizures) + 1}",
            onset_s=round(onset_s, 3),
            detected_s=round(scene.time_s, 3),
            end_s=None,
            frequency_hz=frequency_hz,
            origin=origin,
        )
        summary.seizures.append(record)
        scene.seizure = Episode(record, frequency_hz, vertex, before)
        if len(summary.seizures) <= KEPT_PICTURES:
            scene.findings.origin_maps[record.id] = evidence
            self._keep_excerpt(record)
        self._discharges.baseline.discard_waiting()
        self._active_s, self._quiet_s = scene.time_s, 0.0
        return self._event("onset", scene.seizure)

    def _add_window(self, estimate: OriginEstimate, track: Track, hop: int, onset_s: float) -> None:
        scene, time_s = self.scene, float(track.times_s[hop])
        eeg = scene.eeg(WINDOW_S, ending_ago_s=scene.ago_s(time_s + 0.5 / scene.rate_hz))
        # The clearer the rhythm and the nearer to the onset, the more a window says about the origin.
        weight = max(float(track.gains[hop]), 0.01) ** 2 * np.exp(-(time_s - onset_s) / _ORIGIN_S)
        estimate.add(eeg, scene.rate_hz, float(track.frequencies_hz[hop]), weight)

    def _revise_origin(self, estimate: OriginEstimate, episode: Episode) -> None:
        scene, record = self.scene, episode.record
        record.origin, episode.vertex, evidence = estimate.result(scene.sensors, self._noise)
        if record.id in scene.findings.origin_maps:
            scene.findings.origin_maps[record.id] = evidence
            self._keep_excerpt(record)
        if scene.time_s > record.onset_s + _ORIGIN_S:
            self._estimate = None

    def _keep_excerpt(self, record: Seizure) -> None:
        scene = self.scene
        since_s = scene.ago_s(record.onset_s - 3)
        stored = scene.stored.last(scene.samples_in(since_s))[: scene.samples_in(12)]
        samples_uv = np.clip(stored @ scene.to_all_electrodes * 1e6, -6e4, 6e4).astype(np.float16)
        start_s = float(scene.times_s(since_s)[0])
        scene.findings.onset_eeg[record.id] = Excerpt(start_s, scene.rate_hz, scene.model.electrodes, samples_uv)

    def _follow(self, episode: Episode) -> Iterator[SeizureEvent]:
        scene, record = self.scene, episode.record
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
        episode.is_active = self._quiet_s < WINDOW_S
        if going:
            track = max(going, key=lambda candidate: candidate.gains[-4:].sum())
            self._active_s, episode.frequency_hz = scene.time_s, float(track.frequencies_hz[-1])
            if self._estimate is not None:
                self._add_window(self._estimate, track, -1, record.onset_s)
        if self._quiet_s >= _QUIET_S:
            self._end(record)
            yield self._event("end", episode)
        elif scene.time_s - self._reported_s >= (_UPDATE_S if self._estimate else 5 * _UPDATE_S):
            if self._estimate is not None:
                self._revise_origin(self._estimate, episode)
            yield self._event("update", episode)

    def _end(self, record: Seizure) -> None:
        record.end_s = round(max(self._active_s - WINDOW_S / 2, record.detected_s), 3)
        self.scene.seizure = None
        self._discharges.slow.clear()
        self._discharges.fast.clear()

    def _event(self, kind: Literal["onset", "update", "end"], episode: Episode) -> SeizureEvent:
        record, self._reported_s = episode.record, self.scene.time_s
        return SeizureEvent(
            time_s=round(self.scene.time_s, 3),
            type=kind,
            id=record.id,
            onset_s=record.onset_s,
            detected_s=record.detected_s,
            end_s=record.end_s,
            frequency_hz=episode.frequency_hz,
            origin=record.origin,
        )

    def finish(self) -> list[Message]:
        episode = self.scene.seizure
        if episode is None or self._quiet_s < _QUIET_S / 3:
            return []
        self._end(episode.record)
        return [self._event("end", episode)]
