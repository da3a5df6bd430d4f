"""Following the seizure under way across the cortex."""

from collections.abc import Iterator

import numpy as np
from msgspec import structs

from rtesi.core.arrays import Floats
from rtesi.messages.base import Message
from rtesi.messages.seizures import SeizureEvent
from rtesi.messages.spread import Recruited, Spread
from rtesi.messages.summary import Findings
from rtesi.tracking.episode import Episode
from rtesi.tracking.ictal.noise import eye_covariance
from rtesi.tracking.ictal.recruitment import Hypotheses, Recruitment
from rtesi.tracking.ictal.topography import EPOCH_S, SPAN_S, Topography
from rtesi.tracking.tracker import CoreTracker, RunContext
from rtesi.tracking.view import SignalView

_WHITE_SHARE = 0.6  # Of the assumed noise, beside ongoing brain activity.
_REPLAYED_S = 30.0
_REGION_SHARE = 0.2  # Of its parcels, for a region to count as recruited.


class SpreadTracker(CoreTracker):
    skips_blocks = True

    def __init__(self, context: RunContext, view: SignalView) -> None:
        super().__init__(context, view)
        self._seizure_id, self._due_s = "", 0.0
        self._hypotheses: Hypotheses | None = None
        self._bilateral = 0.0  # The probability that it began on both sides.
        self._surely: tuple[str, ...] = ()  # The regions that are not in doubt, in order.
        self._unreported: dict[str, tuple[Spread, Floats]] = {}  # By id, each with every parcel's time.

    def warm_up(self, view: SignalView) -> None:
        Hypotheses(self.context.model.cortex, self._topography_from(view, view.stored(0), 0.0), 0).weigh()

    def update(self, view: SignalView) -> Iterator[Message]:
        if (episode := view.episode) is None:
            return
        for message in view.found:
            if isinstance(message, SeizureEvent):
                self._bilateral = message.origin.side_probability["bilateral"]
        if episode.id != self._seizure_id:
            self._start(view, episode)
        elif self._due_s > view.time_s:
            return
        while self._due_s <= view.time_s:
            ago_s = view.ago_s(self._due_s)
            if view.can_see and episode.is_active and view.unbroken_s >= ago_s + SPAN_S:
                self._topography.add(view.eeg(SPAN_S, ago_s), view.sensors, self._due_s)
            self._due_s += EPOCH_S
        cortex = self.context.model.cortex
        if self._hypotheses is None or self._hypotheses.origin != cortex.parcels[episode.vertex]:
            self._hypotheses = Hypotheses(cortex, self._topography, int(cortex.parcels[episode.vertex]))
        found = self._hypotheses.weigh(self._bilateral)
        sure_times_s = np.where(found.surely, found.times_s, np.nan)
        self._surely = tuple(entry.region for entry in self._regions(episode, sure_times_s))
        spread = self._describe(view, episode, found)
        self._unreported[episode.id] = spread, found.times_s
        yield spread

    def _start(self, view: SignalView, episode: Episode) -> None:
        self._topography = self._topography_from(view, episode.before, episode.onset_s)
        self._seizure_id, self._hypotheses, self._surely = episode.id, None, ()
        self._due_s = max(episode.onset_s, view.time_s - _REPLAYED_S) + SPAN_S

    def _topography_from(self, view: SignalView, before: Floats, onset_s: float) -> Topography:
        noise = self.context.inverter.scan.background(_WHITE_SHARE) + eye_covariance(self.context.model.eye_fields)
        return Topography(self.context.model, noise, before @ view.to_electrodes, view.rate_hz, onset_s)

    def _regions(self, episode: Episode, times_s: Floats) -> list[Recruited]:
        cortex = self.context.model.cortex
        home = cortex.parcel_regions[cortex.parcels[episode.vertex]]
        by_region = {int(home): episode.onset_s}
        for region in np.unique(cortex.parcel_regions[np.isfinite(times_s)]):
            own_s = np.sort(times_s[cortex.parcel_regions == region])
            if region != home and np.isfinite(time_s := own_s[int(_REGION_SHARE * len(own_s))]):
                by_region[int(region)] = round(float(time_s), 3)
        in_order = sorted(by_region.items(), key=lambda item: item[1])
        return [Recruited(region=cortex.region_names[region], time_s=time_s) for region, time_s in in_order]

    def _describe(self, view: SignalView, episode: Episode, found: Recruitment) -> Spread:
        reached = np.flatnonzero(np.isfinite(found.times_s))
        return Spread(
            time_s=view.time_s,
            id=episode.id,
            recruitment=self._regions(episode, found.times_s),
            parcels=reached.tolist(),
            parcel_times_s=found.times_s[reached].round(3).tolist(),
            area_cm2=found.area_cm2,
            front_speed_mm_s=found.front_speed_mm_s,
            crossed_s=found.crossed_s,
            area_range_cm2=found.area_range_cm2,
            front_probability=found.front_probability,
            crossing_probability=found.crossing_probability,
        )

    def share(self, view: SignalView) -> SignalView:
        """A stimulus may wait for a region, so those in doubt are left out."""
        if view.episode is None or view.episode.id != self._seizure_id:
            return view
        return structs.replace(view, recruited=self._surely)

    def report(self, findings: Findings) -> None:
        for spread, times_s in self._unreported.values():
            findings.describe(
                spread.id,
                recruitment=spread.recruitment,
                area_cm2=spread.area_cm2,
                front_speed_mm_s=spread.front_speed_mm_s,
                crossed_s=spread.crossed_s,
                area_range_cm2=spread.area_range_cm2,
                front_probability=spread.front_probability,
                crossing_probability=spread.crossing_probability,
            )
            findings.recruitment_maps[spread.id] = times_s
        self._unreported = {}
