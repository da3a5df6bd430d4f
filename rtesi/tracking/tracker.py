"""What a tracker is, and what stays fixed for it throughout a run."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self
from uuid import uuid4

from rtesi.anatomy.model import SubjectModel
from rtesi.cleaning.artifacts import eye_patterns
from rtesi.config.settings import Settings
from rtesi.core.arrays import Floats
from rtesi.inverse.linear import Inverter
from rtesi.inverse.localizer import Localizer
from rtesi.messages.base import Message
from rtesi.messages.summary import Findings
from rtesi.tracking.view import SignalView


@dataclass(frozen=True, eq=False)
class RunContext:
    model: SubjectModel
    settings: Settings
    live: bool  # Offline nobody takes frames, and there is time for surrogates.

    @cached_property
    def run_id(self) -> str:
        """What ids begin with, so that they do not repeat after a restart."""
        return uuid4().hex[:8] + "-" if self.live else ""

    @cached_property
    def inverter(self) -> Inverter:
        return Inverter(self.model)

    @cached_property
    def localizer(self) -> Localizer:
        return Localizer(self.inverter)

    @cached_property
    def eyes(self) -> Floats:
        return eye_patterns(self.model)


class Tracker:
    """Watches the signal, keeps time by samples alone, and owns what it finds.

    Each has an `update(view, ...)`, which gives messages. It runs after every block that ends a hop, and live after all
    the others too. Its other arguments are what it needs from other trackers; `pipeline/trackers.py` hands them over.
    """

    def __init__(self, context: RunContext, view: SignalView) -> None:
        self.context = context

    def resume(self, failed: Self) -> None:
        """Take over what must outlast a predecessor that raised."""

    def finish(self, view: SignalView) -> list[Message]:
        """Called when the input ends."""
        return []

    def report(self, findings: Findings) -> None:
        """Copy this tracker's results into fields that no other writes. Called after any event, and at the end."""
