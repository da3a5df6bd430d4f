"""What a tracker is, and what stays fixed for it throughout a run."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import ClassVar
from uuid import uuid4

from rtesi.config.setup import Setup
from rtesi.inverse.linear import Inverter
from rtesi.inverse.localizer import Localizer
from rtesi.messages.base import Message
from rtesi.messages.summary import Findings
from rtesi.tracking.view import SignalView


class Tracker(ABC):
    """Subclass it to watch the signal, and name the class in the setting ``plugins.trackers``.

    rtesi makes one for each run, with no arguments. If it raises or hangs, that is logged as a fault, and it is called
    again after a pause. docs/python.md lists what the view offers.

    Examples
    --------
    >>> class Clock(rtesi.Tracker):
    ...     def update(self, view):
    ...         if view.every(10.0):
    ...             yield rtesi.Finding(time_s=view.time_s, name="tick")
    >>> pipeline = rtesi.Pipeline(raw.ch_names, raw.info["sfreq"], unit="V", settings={"plugins.trackers": [Clock]})
    >>> sum(message.topic == "finding" for message in pipeline.push(raw.get_data().T).messages)
    5
    """

    @abstractmethod
    def update(self, view: SignalView) -> Iterable[Message]:
        """Called after each tenth of a second of signal, live and in files alike. Yields what it found."""

    def finish(self, view: SignalView) -> Iterable[Message]:
        """Called once, when the input ends."""
        return ()


class RunContext:
    def __init__(self, setup: Setup, live: bool) -> None:
        self.setup, self.model, self.settings = setup, setup.model, setup.settings
        self.live = live  # Offline nobody takes frames, and there is time for surrogates.
        self.run_id = uuid4().hex[:8] + "-" if live else ""  # What ids begin with, so none repeats after a restart.
        self.inverter = Inverter(self.model)
        self.localizer = Localizer(self.inverter)


class CoreTracker(Tracker):
    """The same contract, with the hooks that rtesi's own trackers have besides. Each keeps time by samples alone."""

    # It promises to act only at the end of a hop, outside seizures. A file can then skip the blocks between.
    skips_blocks: ClassVar[bool] = False

    def __init__(self, context: RunContext, view: SignalView) -> None:
        self.context = context

    @property
    def name(self) -> str:
        return type(self).__name__

    def warm_up(self, view: SignalView) -> None:
        """Before a live run's first sample: build what would otherwise hold up an alarm."""

    def restart(self, view: SignalView) -> None:
        """After a fault: drop the working state that it may have spoilt. What was found stays."""

    def share(self, view: SignalView) -> SignalView:
        """The view with what this tracker knows, for those after it."""
        return view

    def report(self, findings: Findings) -> None:
        """Copy this tracker's results into fields that no other writes. Called after any event, and at the end."""
