"""The map of the seizure under way: the evidence that its origin is drawn from, summed over the latest seconds."""

from collections.abc import Iterable, Iterator

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.core.history import HOP_S
from rtesi.core.spectra import covariance_of_bins, in_band
from rtesi.messages.base import Message
from rtesi.messages.frames import Discharge
from rtesi.messages.summary import HELD_SEIZURES, Findings, Snapshot
from rtesi.sensors.space import SensorSpace
from rtesi.tracking.episode import Episode
from rtesi.tracking.ictal.course import mapped_at
from rtesi.tracking.ictal.coverage import uncovered
from rtesi.tracking.ictal.evidence import WHITE_SHARE, Evidence, RhythmWindow, window_in
from rtesi.tracking.ictal.noise import LEAST_BACKGROUND_S, noise_during
from rtesi.tracking.tracker import CoreTracker, RunContext
from rtesi.tracking.view import SignalView

_FRAME_S, _STRENGTH_S = 0.2, 1.0
_SCAN_S = 1.0  # A scan costs some tens of milliseconds.
_LEAST_RISE = 0.1  # Of the peak over the background, so that a frame has the map's shape even in a lull.
_SNAPSHOTS_S = (10, 20, 30, 45, 60, 120, 300)  # After the onset. One more is taken at the end.
_LEAST_SNAPSHOT_GAP_S = 5.0


class _Mapper:
    """Keeps the windows of one map for the next, which shares nearly all of them."""

    def __init__(self, context: RunContext) -> None:
        self._context = context
        self._sensors: SensorSpace | None = None
        self._windows: dict[tuple[float, float], RhythmWindow | None] = {}

    def evidence(self, view: SignalView, episode: Episode) -> tuple[Evidence, Floats] | None:
        """With the noise that it was whitened by. None if no rhythm has been clear of late."""
        context, (rows, weights) = self._context, mapped_at(episode.course, view.time_s)
        kept, self._sensors = self._windows if view.sensors is self._sensors else {}, view.sensors
        self._windows = {row: kept.get(row) or window_in(view, *row) for row in map(tuple, rows.tolist())}
        if not (view.can_see and any(windows := list(self._windows.values()))):
            return None
        scan, prior = context.inverter.scan, context.settings.seizure.temporal_prior
        noise = noise_during(view, episode.before, rows[-1, 1], scan.background(WHITE_SHARE), context.eyes)
        return Evidence(scan, windows, weights, view.sensors, noise, prior), noise


class DischargeMapTracker(CoreTracker):
    def __init__(self, context: RunContext, view: SignalView) -> None:
        super().__init__(context, view)
        self.restart(view)

    def restart(self, view: SignalView) -> None:
        self._mapper = _Mapper(self.context)
        self._made_for: tuple[object, ...] = ()
        self._picture: Floats | None = None

    def update(self, view: SignalView) -> Iterator[Message]:
        episode, is_wanted = view.episode, not view.shedding and view.every(_FRAME_S)
        if episode is None or not (is_wanted and view.can_see) or view.unbroken_s < _STRENGTH_S:
            return
        # The origin is revised at whole seconds after the alarm, so the map keeps step with it.
        turn = (view.time_s - episode.detected_s + _FRAME_S / 4) // _SCAN_S
        if (needs := (episode.id, view.sensors, turn)) != self._made_for:
            self._made_for = needs
            self._scan(view, episode)
        if self._picture is None:
            return
        powers = self._powers(view.eeg(_STRENGTH_S), view.rate_hz)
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
        if (found := self._mapper.evidence(view, episode)) is None:
            self._picture = None
            return
        evidence, noise = found
        self._picture, self._band_hz, white = evidence.picture, episode.band_hz, view.sensors.whitener(noise)
        self._summed_s = HOP_S * len(mapped_at(episode.course, view.time_s)[0])
        self._filters = white @ np.linalg.eigh(white.T @ evidence.rhythm @ white)[1]
        self._background = 0.0
        if len(episode.before) >= view.samples_in(LEAST_BACKGROUND_S):
            self._background = float(self._powers(episode.before @ view.to_electrodes, view.rate_hz)[-1])

    def _powers(self, eeg: Floats, rate_hz: float) -> Floats:
        """Near the rhythm, of each whitened component. The rhythm's own is the last."""
        return covariance_of_bins(in_band(eeg, rate_hz, self._band_hz)[1] @ self._filters).diagonal()


class SnapshotTracker(CoreTracker):
    """The same map at a few times in each of the first seizures, for the report."""

    skips_blocks = True

    def __init__(self, context: RunContext, view: SignalView) -> None:
        super().__init__(context, view)
        self._snapshots: dict[str, list[Snapshot]] = {}
        self.restart(view)

    def restart(self, view: SignalView) -> None:
        self._mapper = _Mapper(self.context)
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
                and (due := sum(view.time_s - episode.onset_s >= s for s in _SNAPSHOTS_S)) > self._passed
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
        if is_new and (found := self._mapper.evidence(view, episode)):
            taken.append(Snapshot(time_s, found[0].picture, uncovered(self.context.model, view.sensors.good)))

    def report(self, findings: Findings) -> None:
        findings.snapshots = self._snapshots
