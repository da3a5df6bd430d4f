"""What a trigger rule is. It only proposes, and has no way to send a marker."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass

from rtesi.messages.triggers import Interlock, TriggerSummary, WithheldTrigger
from rtesi.stimulation.gate import PhasePredictor
from rtesi.stimulation.interlocks import Request, Stimulus
from rtesi.tracking.view import Arrival, SignalView


@dataclass(frozen=True, eq=False)
class Proposal:
    predictor: PhasePredictor | None = None  # Without one, any moment will do.
    request: Request | None = None  # Without one, it may fire again and again.


class Rule(ABC):
    """For each block, in this order: `account`, `watch`, and then `propose` unless an interlock forbids it."""

    @abstractmethod
    def account(
        self, arrival: Arrival, fired: list[Stimulus], barred: Interlock | None, refusal: Interlock | None
    ) -> Iterable[WithheldTrigger]:
        """Hear what the fast lane sent in a block, and what held back that lane and this one. Say what that cost."""

    @abstractmethod
    def watch(self, view: SignalView) -> None:
        """Take in the block's signal."""

    @abstractmethod
    def propose(self, view: SignalView, is_resumed: bool) -> Proposal | None:
        """The same object for as long as nothing changes. `is_resumed` if it was not asked for the block before."""

    def finish(self, time_s: float) -> Iterable[WithheldTrigger]:
        return ()

    def report(self, summary: TriggerSummary) -> None:  # noqa: B027 (most have nothing to add)
        """Add what only this rule knows."""
