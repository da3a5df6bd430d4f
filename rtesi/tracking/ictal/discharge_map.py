"""The map of the seizure under way: the evidence that its origin is drawn from, summed over the latest seconds."""

from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.core.history import HOP_S
from rtesi.core.spectra import covariance_of_bins, in_band
from rtesi.messages.base import Message
from rtesi.messages.frames import Discharge
from rtesi.messages.summary import HELD_SEIZURES, Findings, Snapshot
from rtesi.tracking.episode import Episode
from rtesi.tracking.ictal.course import mapped_at
from rtesi.tracking.ictal.coverage import uncovered
from rtesi.tracking.ictal.evidence import WHITE_SHARE, Evidence, RhythmWindow, window_in
from rtesi.tracking.ictal.noise import LEAST_BACKGROUND_S, noise_near
from rtesi.tracking.tracker import CoreTracker, RunContext
from rtesi.tracking.view import SignalView

_FRAME_S, _STRENGTH_S = 0.2, 1.0
FIRST_MAP_S = 2.0  # For so long after the alarm no map is shed, since the onset is kept with one.
_SCAN_S = 1.0  # A scan costs some tens of milliseconds.
_LEAST_RISE = 0.1  # Of the peak over the background, so that a frame has the map's shape even in a lull.
SNAPSHOTS_S = (10, 20, 30, 45, 60, 120, 300)  # After the onset. One more is taken at the end.
_LEAST_SNAPSHOT_GAP_S = 5.0


class _Mapper:
    """For one seizure and one set of good electrodes. One map shares nearly all its windows with the next."""

    def __init__(self, context: RunContext, view: SignalView, episode: Episode) -> None:
        self._context, self._made_for = context, (episode.id, view.sensors)
        self._windows: dict[tuple[float, float], RhythmWindow | None] = {}
        before_v, rate_hz = episode.before @ view.to_electrodes, view.rate_hz
        assumed = context.inverter.scan.background(WHITE_SHARE)
        self.noise = lru_cache(4)(lambda hz: noise_near(before_v, rate_hz, hz, assumed, context.model.eye_fields))
        self.background = lru_cache(4)(lambda band_hz: covariance_of_bins(in_band(before_v, rate_hz, band_hz)[1]))

    def fits(self, view: SignalView, episode: Episode) -> bool:
        return self._made_for == (episode.id, view.sensors)

    def evidence(self, view: SignalView, episode: Episode) -> Evidence | None:
        """None if no rhythm has been clear of late."""
        context, (rows, weights) = self._context, mapped_at(episode.course, view.time_s)
        self._windows = {row: self._windows.get(row) or window_in(view, *row) for row in map(tuple, rows.tolist())}
        if not (view.can_see and any(windows := list(self._windows.values()))):
            return None
        prior = context.settings.seizure.temporal_prior
        return Evidence(context.inverter.scan, windows, weights, view.sensors, self.noise(rows[-1, 1]), prior)


class DischargeMapTracker(CoreTracker):
    def __init__(self, context: RunContext, view: SignalView) -> None:
        super().__init__(context, view)
        self.restart(view)

    def restart(self, view: SignalView) -> None:
        self._mapper: _Mapper | None = None
        self._made_for: tuple[object, ...] = ()
        self._picture: Floats | None = None

    def update(self, view: SignalView) -> Iterator[Message]:
        episode = view.episode
        if episode is None or not (view.every(_FRAME_S) and view.can_see) or view.unbroken_s < _STRENGTH_S:
            return
        if view.shedding and view.time_s > episode.detected_s + FIRST_MAP_S:
            return
        # The origin is revised at whole seconds after the alarm, so the map keeps step with it.
        turn = (view.time_s - episode.detected_s + _FRAME_S / 4) // _SCAN_S
        if (needs := (episode.id, view.sensors, turn)) != self._made_for:
            self._made_for = needs
            self._scan(view, episode)
        if self._picture is None:
            return
        coefficients = in_band(view.eeg(_STRENGTH_S), view.rate_hz, self._band_hz)[1]
        powers = np.sum(np.abs(coefficients @ self._filters) ** 2, axis=0)
        # With no background to go by, the other components stand in for it.
        strength = np.sqrt(powers[-1] / max(self._background or float(np.median(powers)), 1e-300))
        yield Discharge(
            time_s=view.time_s,
            id=episode.id,
            frequency_hz=episode.frequency_hz,
            activity=(1 + np.clip(strength - 1, _LEAST_RISE, 1e6) * self._picture).astype("<f4").tobytes(),
            summed_s=self._summed_s,
        )

    def _scan(self, view: SignalView, episode: Episode) -> None:
        if self._mapper is None or not self._mapper.fits(view, episode):
            self._mapper = _Mapper(self.context, view, episode)
        if (evidence := self._mapper.evidence(view, episode)) is None:
            self._picture = None
            return
        self._picture, self._band_hz = evidence.picture, episode.band_hz
        self._summed_s = HOP_S * len(mapped_at(episode.course, view.time_s)[0])
        # Whitened components, of which the rhythm's own is the last.
        white = view.sensors.whitener(self._mapper.noise(episode.course[-1, 1]))
        self._filters = white @ np.linalg.eigh(white.T @ evidence.rhythm @ white)[1]
        self._background, own = 0.0, self._filters[:, -1]
        if len(episode.before) >= view.samples_in(LEAST_BACKGROUND_S):
            self._background = float(own @ self._mapper.background(self._band_hz) @ own)


class SnapshotTracker(CoreTracker):
    """The same map at a few times in each of the first seizures, for the report."""

    skips_blocks = True

    def __init__(self, context: RunContext, view: SignalView) -> None:
        super().__init__(context, view)
        self._snapshots: dict[str, list[Snapshot]] = {}
        self.restart(view)

    def restart(self, view: SignalView) -> None:
        self._episode: Episode | None = None
        self._passed = 0

    def update(self, view: SignalView) -> Iterable[Message]:
        episode = view.episode
        if self._episode is not None and (episode is None or episode.id != self._episode.id):
            self.finish(view)
        if episode is not None and (episode.id in self._snapshots or len(self._snapshots) < HELD_SEIZURES):
            self._snapshots.setdefault(episode.id, [])
            self._episode = episode
            if (
                view.every(HOP_S)
                and (due := sum(view.time_s - episode.onset_s >= s for s in SNAPSHOTS_S)) > self._passed
            ):
                self._passed = due
                self._take(view, episode)
        return ()

    def finish(self, view: SignalView) -> Iterable[Message]:
        if self._episode is not None:
            self._take(view, self._episode)
        self.restart(view)
        return ()

    def _take(self, view: SignalView, episode: Episode) -> None:
        taken, time_s = self._snapshots[episode.id], float(episode.course[-1, 0])
        is_new = not taken or time_s - taken[-1].time_s >= _LEAST_SNAPSHOT_GAP_S
        if is_new and (evidence := _Mapper(self.context, view, episode).evidence(view, episode)):
            taken.append(Snapshot(time_s, evidence.picture, uncovered(self.context.model, view.sensors.good)))

    def report(self, findings: Findings) -> None:
        findings.snapshots = self._snapshots
