"""Following the seizure under way across the cortex."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from msgspec import structs

from rtesi.core.arrays import Floats
from rtesi.core.spectra import in_band
from rtesi.messages.base import Message
from rtesi.messages.spread import Recruited, Spread
from rtesi.messages.summary import Findings
from rtesi.tracking.episode import Episode
from rtesi.tracking.ictal.noise import noise_during
from rtesi.tracking.ictal.recruitment import Discs, Recruitment, strongest_field
from rtesi.tracking.tracker import CoreTracker, RunContext
from rtesi.tracking.view import SignalView

_WINDOW_S = 1.5
_WHITE_SHARE = 0.3  # Of the assumed noise, beside ongoing brain activity.
_REPLAYED_S = 20.0
_REGION_SHARE = 0.2  # Of its parcels, for a region to count as recruited.


class SpreadTracker(CoreTracker):
    skips_blocks = True

    def __init__(self, context: RunContext, view: SignalView) -> None:
        super().__init__(context, view)
        self._seizure_id = ""
        self._latest: Spread | None = None
        self._unreported: dict[str, tuple[Spread, Floats]] = {}  # By id, each with every parcel's time.

    @cached_property
    def _discs(self) -> Discs:
        return Discs(self.context.model)

    def warm_up(self, view: SignalView) -> None:
        Recruitment(self._discs, 0, 0.0)

    def update(self, view: SignalView) -> Iterator[Message]:
        if (episode := view.episode) is None:
            return
        origin = int(self.context.model.cortex.parcels[episode.vertex])
        if episode.id != self._seizure_id or origin != self._recruitment.origin:
            self._start(view, episode, origin)
        elif self._due_s > view.time_s:
            return
        while self._due_s <= view.time_s:
            if view.can_see and episode.is_active and view.unbroken_s >= _WINDOW_S:
                self._add_window(view, episode)
            self._due_s += _WINDOW_S
        self._latest = self._describe(view, episode)
        self._unreported[episode.id] = self._latest, self._recruitment.times_s
        yield self._latest

    def _start(self, view: SignalView, episode: Episode, origin: int) -> None:
        """Also when the origin has moved, since all the rest is measured from there."""
        self._seizure_id, self._recruitment = episode.id, Recruitment(self._discs, origin, episode.onset_s)
        self._due_s = max(episode.onset_s, view.time_s - _REPLAYED_S) + _WINDOW_S
        assumed = self.context.inverter.scan.background(_WHITE_SHARE)
        self._noise = noise_during(view, episode.before, episode.frequency_hz, assumed, self.context.eyes)
        self._sensors, self._whitener = view.sensors, view.sensors.whitener(self._noise)

    def _add_window(self, view: SignalView, episode: Episode) -> None:
        if view.sensors is not self._sensors:
            self._sensors, self._whitener = view.sensors, view.sensors.whitener(self._noise)
        coefficients = in_band(view.eeg(_WINDOW_S, view.ago_s(self._due_s)), view.rate_hz, episode.band_hz)[1]
        self._recruitment.add(
            strongest_field(coefficients, self._whitener), self._whitener, self._due_s - _WINDOW_S / 2
        )

    def _describe(self, view: SignalView, episode: Episode) -> Spread:
        times_s = self._recruitment.times_s
        cortex, reached = self.context.model.cortex, np.flatnonzero(self._recruitment.reached)
        home = cortex.parcel_regions[self._recruitment.origin]
        by_region = {int(home): episode.onset_s}
        for region in np.unique(cortex.parcel_regions[reached]):
            own_s = np.sort(times_s[cortex.parcel_regions == region])
            if region != home and np.isfinite(time_s := own_s[int(_REGION_SHARE * len(own_s))]):
                by_region[int(region)] = round(float(time_s), 3)
        is_left = cortex.parcel_centres < cortex.left_vertices
        across = reached[is_left[reached] != is_left[self._recruitment.origin]]
        return Spread(
            time_s=view.time_s,
            id=episode.id,
            recruitment=[
                Recruited(region=cortex.region_names[region], time_s=time_s)
                for region, time_s in sorted(by_region.items(), key=lambda item: item[1])
            ],
            parcels=reached.tolist(),
            parcel_times_s=times_s[reached].round(2).tolist(),
            area_cm2=round(float(cortex.parcel_areas_mm2[reached].sum()) / 100, 1),
            front_speed_mm_s=self._recruitment.front_speed_mm_s,
            crossed_s=round(float(times_s[across].min()), 3) if len(across) else None,
        )

    def share(self, view: SignalView) -> SignalView:
        if view.episode is None or self._latest is None or self._latest.id != view.episode.id:
            return view
        return structs.replace(view, recruited=tuple(entry.region for entry in self._latest.recruitment))

    def report(self, findings: Findings) -> None:
        for spread, times_s in self._unreported.values():
            findings.describe(
                spread.id,
                recruitment=spread.recruitment,
                area_cm2=spread.area_cm2,
                front_speed_mm_s=spread.front_speed_mm_s,
                crossed_s=spread.crossed_s,
            )
            findings.recruitment_maps[spread.id] = times_s
        self._unreported = {}
