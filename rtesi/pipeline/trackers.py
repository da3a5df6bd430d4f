"""The trackers of one run, in the order in which they see each block."""

from collections.abc import Callable, Iterable

from msgspec import structs

from rtesi.messages.base import Message
from rtesi.messages.summary import Findings
from rtesi.pipeline.supervisor import Supervised
from rtesi.tracking.evoked.erd import ErdTracker
from rtesi.tracking.evoked.tracker import EvokedTracker
from rtesi.tracking.ictal.coverage import CoverageTracker
from rtesi.tracking.ictal.discharge_map import DischargeMapTracker, SnapshotTracker
from rtesi.tracking.ictal.pages import PageTracker
from rtesi.tracking.ictal.seizure import SeizureTracker
from rtesi.tracking.ictal.spread import SpreadTracker
from rtesi.tracking.interictal.backgrounds import AbnormalBackgroundTracker
from rtesi.tracking.interictal.patterns import PatternTracker
from rtesi.tracking.interictal.spikes import SpikeTracker
from rtesi.tracking.plugins import Plugin
from rtesi.tracking.rhythms.bands import BandTracker
from rtesi.tracking.rhythms.flow import FlowTracker
from rtesi.tracking.rhythms.network import NetworkTracker
from rtesi.tracking.tracker import CoreTracker, RunContext
from rtesi.tracking.view import SignalView
from rtesi.tracking.viewing.background import BackgroundTracker
from rtesi.tracking.viewing.frames import FrameTracker
from rtesi.tracking.viewing.onsets import OnsetTracker
from rtesi.tracking.viewing.trends import TrendTracker

_REPORT_S = 60.0  # A background may last for hours with no event.


def core_trackers(context: RunContext) -> list[type[CoreTracker]]:
    """Each is shown what those before it found."""
    kinds: list[type[CoreTracker]] = []
    if context.model.meg is None:
        kinds += [SeizureTracker, SpreadTracker, SnapshotTracker, AbnormalBackgroundTracker]
        kinds += [PatternTracker, SpikeTracker, CoverageTracker]
    kinds += [TrendTracker, BandTracker, FlowTracker, NetworkTracker, PageTracker]
    if context.live:
        kinds += [FrameTracker, DischargeMapTracker, BackgroundTracker, OnsetTracker]
    if context.settings.evoked.markers:
        kinds += [EvokedTracker]
    if context.settings.erd.markers:
        kinds += [ErdTracker]
    return kinds


class Trackers:
    """Messages go straight into the caller's `found`, so that an alarm outlasts a later tracker that hangs."""

    def __init__(self, context: RunContext, view: SignalView, findings: Findings, rules: Iterable[CoreTracker]) -> None:
        trackers = [kind(context, view) for kind in core_trackers(context)]
        trackers += [Plugin(context, view, entry) for entry in context.settings.plugins.trackers]
        trackers += rules
        self._all, self._findings = [Supervised(tracker) for tracker in trackers], findings
        self.seizures = next((each for each in self._all if isinstance(each.tracker, SeizureTracker)), None)
        self._patterns = next((each for each in self._all if isinstance(each.tracker, PatternTracker)), None)
        self._is_live = context.live
        self.skips_blocks = all(tracker.skips_blocks for tracker in trackers)

    @property
    def down(self) -> list[str]:
        return [each.tracker.name for each in self._all if each.is_down]

    def warm_up(self, view: SignalView) -> None:
        for each in self._all:
            each.tracker.warm_up(view)

    def update(self, view: SignalView, found: list[Message]) -> SignalView:
        """Returns the view with all that they shared."""
        if self._patterns and not self._patterns.is_down:  # Its turn comes after the alarm's, which needs its findings.
            view = self._patterns.tracker.share(view)
        before, view = len(view.found), self._in_turn(Supervised.update, view, found)
        if any(message.is_event for message in view.found[before:]) or (self._is_live and view.every(_REPORT_S)):
            self.report(view, found)
        return view

    def finish(self, view: SignalView, found: list[Message]) -> None:
        self.report(self._in_turn(Supervised.finish, view, found), found)

    def report(self, view: SignalView, found: list[Message]) -> None:
        for each in self._all:
            each.report(view, self._findings, found)
        self._findings.put_away()

    def recover(self, view: SignalView, found: list[Message]) -> bool:
        """After a call that never returned. False if no tracker was the cause."""
        faults = [each.note_hang(view) for each in self._all if each.is_running]
        found += faults
        self.report(view, found)
        return bool(faults)

    def _in_turn(
        self, step: Callable[[Supervised, SignalView, list[Message]], None], view: SignalView, found: list[Message]
    ) -> SignalView:
        for each in self._all:
            before = len(found)
            step(each, view, found)
            if len(found) > before:
                view = structs.replace(view, found=(*view.found, *found[before:]))
            view = each.tracker.share(view)
        return view
