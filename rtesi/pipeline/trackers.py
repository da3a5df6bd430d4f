"""The trackers of one run, and what each is handed from the others."""

from dataclasses import dataclass
from typing import Any

from rtesi.messages.base import Message
from rtesi.messages.summary import Findings
from rtesi.pipeline.supervisor import Supervised, T
from rtesi.tracking.background import BackgroundTracker
from rtesi.tracking.bands import BandTracker
from rtesi.tracking.discharge_map import DischargeMapTracker
from rtesi.tracking.episode import Episode
from rtesi.tracking.evoked.tracker import EvokedTracker
from rtesi.tracking.flow import FlowTracker
from rtesi.tracking.frames import FrameTracker
from rtesi.tracking.network import NetworkTracker
from rtesi.tracking.pages import PageTracker
from rtesi.tracking.patterns import PatternTracker
from rtesi.tracking.seizure import SeizureTracker
from rtesi.tracking.spikes import SpikeTracker
from rtesi.tracking.spread import SpreadTracker
from rtesi.tracking.tracker import RunContext
from rtesi.tracking.trends import TrendTracker
from rtesi.tracking.view import SignalView


@dataclass(frozen=True)
class Epilepsy:
    """The trackers that are for EEG alone."""

    seizures: Supervised[SeizureTracker]
    spread: Supervised[SpreadTracker]
    spikes: Supervised[SpikeTracker]
    patterns: Supervised[PatternTracker]


class Trackers:
    def __init__(self, context: RunContext, view: SignalView) -> None:
        self._all: list[Supervised[Any]] = []

        def add(kind: type[T]) -> Supervised[T]:
            self._all.append(supervised := Supervised(kind, context, view))
            return supervised

        self.epilepsy, self._is_live = None, context.live
        if context.model.meg is None:
            self.epilepsy = Epilepsy(add(SeizureTracker), add(SpreadTracker), add(SpikeTracker), add(PatternTracker))
        self._bands = add(BandTracker)
        self._flow = add(FlowTracker)
        self._network = add(NetworkTracker)
        self._frames = add(FrameTracker)
        self._discharge = add(DischargeMapTracker)
        self._trends = add(TrendTracker)
        self._pages = add(PageTracker)
        self._background = add(BackgroundTracker)
        self.evoked = add(EvokedTracker) if context.settings.evoked.markers else None

    @property
    def down(self) -> list[str]:
        return [supervised.name for supervised in self._all if supervised.is_down]

    @property
    def episode(self) -> Episode | None:
        return self.epilepsy.seizures.tracker.episode if self.epilepsy else None

    @property
    def is_background(self) -> bool:
        """No seizure is under way or starting, so this moment may be learnt from."""
        return self.episode is None and not (self.epilepsy and self.epilepsy.seizures.tracker.suspicious)

    @property
    def recruited(self) -> list[str]:
        """The regions that the seizure under way has reached, in order."""
        return self.epilepsy.spread.tracker.regions_of(self.episode) if self.epilepsy else []

    def update(self, view: SignalView) -> list[Message]:
        messages = self._look_for_epilepsy(view, self.epilepsy) if self.epilepsy else []
        episode = self.episode
        found = tuple(messages)
        messages += self._trends.run(view, lambda tracker: tracker.update(view, found))
        messages += self._bands.run(view, lambda tracker: tracker.update(view))
        messages += self._flow.run(view, lambda tracker: tracker.update(view, episode))
        messages += self._network.run(view, lambda tracker: tracker.update(view, episode, self.recruited))
        if found or episode:
            messages += self._pages.run(view, lambda tracker: tracker.update(view, found))
        if self._is_live:  # These only feed viewers.
            messages += self._frames.run(view, lambda tracker: tracker.update(view))
            messages += self._discharge.run(view, lambda tracker: tracker.update(view, episode))
            messages += self._background.run(view, lambda tracker: tracker.update(view, self.is_background))
        return messages

    def _look_for_epilepsy(self, view: SignalView, epilepsy: Epilepsy) -> list[Message]:
        messages = epilepsy.seizures.run(view, lambda tracker: tracker.update(view))
        episode = self.episode
        messages += epilepsy.spread.run(view, lambda tracker: tracker.update(view, episode))
        messages += epilepsy.spikes.run(view, lambda tracker: tracker.update(view, episode))
        messages += epilepsy.patterns.run(view, lambda tracker: tracker.update(view, not self.is_background))
        return messages

    def salvage(self, view: SignalView) -> list[Message]:
        """If `update` never returned, all that it would have: an alarm must not go down with a later tracker."""
        was_cut_short = any(supervised.is_running for supervised in self._all)
        return [message for each in self._all for message in each.salvage(view)] if was_cut_short else []

    def finish(self, view: SignalView) -> list[Message]:
        return [message for each in self._all for message in each.run(view, lambda tracker: tracker.finish(view))]

    def report(self, findings: Findings) -> None:
        for supervised in self._all:
            supervised.tracker.report(findings)
        findings.put_away()
