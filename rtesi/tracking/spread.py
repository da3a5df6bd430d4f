"""Following the seizure under way across the cortex."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from rtesi.inverse.noise import whitener
from rtesi.messages.base import Message
from rtesi.messages.spread import Recruited, Spread
from rtesi.spectra import in_band
from rtesi.tracking.ictal.recruitment import Discs, Recruitment
from rtesi.tracking.scene import KEPT_PICTURES, Episode, Scene, Tracker

_WINDOW_S = 1.5
_REPLAYED_S = 20.0
_REGION_SHARE = 0.2  # Of its parcels, for a region to count as recruited.


class SpreadTracker(Tracker):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._episode: Episode | None = None

    @cached_property
    def _discs(self) -> Discs:
        return Discs(self.scene.model)

    def update(self) -> Iterator[Message]:
        scene, episode = self.scene, self.scene.seizure
        if episode is None:
            return
        origin = int(scene.model.cortex.parcels[episode.vertex])
        if episode is not self._episode or origin != self._recruitment.origin:
            self._start(episode, origin)
        elif self._due_s > scene.time_s:
            return
        while self._due_s <= scene.time_s:
            if scene.can_see and episode.is_active and scene.unbroken_s >= _WINDOW_S:
                self._add_window(episode)
            self._due_s += _WINDOW_S
        yield self._report(episode)

    def _start(self, episode: Episode, origin: int) -> None:
        """Also when the origin has moved, since all the rest is measured from there."""
        scene = self.scene
        self._episode, self._recruitment = episode, Recruitment(self._discs, origin, episode.record.onset_s)
        self._due_s = max(episode.record.onset_s, scene.time_s - _REPLAYED_S) + _WINDOW_S
        self._noise = scene.noise_during(episode.before, episode.frequency_hz, self._discs.background)

    def _add_window(self, episode: Episode) -> None:
        scene = self.scene
        white = whitener(scene.sensors.basis, self._noise)
        coefficients = in_band(scene.eeg(_WINDOW_S, scene.ago_s(self._due_s)), scene.rate_hz, episode.band_hz)[1]
        strongest = np.linalg.svd(coefficients @ white, full_matrices=False)[0][:, 0]
        self._recruitment.add(strongest.conj() @ coefficients, white, self._due_s - _WINDOW_S / 2)

    def _report(self, episode: Episode) -> Spread:
        scene, record, times_s = self.scene, episode.record, self._recruitment.times_s
        cortex, reached = scene.model.cortex, np.flatnonzero(self._recruitment.reached)
        home = cortex.parcel_regions[self._recruitment.origin]
        by_region = {int(home): record.onset_s}
        for region in np.unique(cortex.parcel_regions[reached]):
            own_s = np.sort(times_s[cortex.parcel_regions == region])
            if region != home and np.isfinite(time_s := own_s[int(_REGION_SHARE * len(own_s))]):
                by_region[int(region)] = round(float(time_s), 3)
        record.recruitment = [
            Recruited(region=cortex.region_names[r], time_s=t)
            for r, t in sorted(by_region.items(), key=lambda item: item[1])
        ]
        record.area_cm2 = round(float(cortex.parcel_areas_mm2[reached].sum()) / 100, 1)
        record.front_speed_mm_s = self._recruitment.front_speed_mm_s()
        is_left = cortex.parcel_centres < cortex.left_vertices
        across = reached[is_left[reached] != is_left[self._recruitment.origin]]
        record.crossed_s = round(float(times_s[across].min()), 3) if len(across) else None
        if len(scene.findings.summary.seizures) <= KEPT_PICTURES:
            scene.findings.recruitment_maps[record.id] = times_s
        return Spread(
            time_s=scene.time_s,
            id=record.id,
            recruitment=record.recruitment,
            parcels=reached.tolist(),
            parcel_times_s=times_s[reached].round(2).tolist(),
            area_cm2=record.area_cm2,
            front_speed_mm_s=record.front_speed_mm_s,
            crossed_s=record.crossed_s,
        )
