"""The rules that the slow lane judges: coupling, spikes, a seizure, and the user's own."""

import math
import time
from collections.abc import Iterable
from typing import cast

import numpy as np

from rtesi.config.settings import Measure
from rtesi.config.trigger import When
from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError
from rtesi.core.history import BLOCKS_PER_S
from rtesi.core.ring import Ring
from rtesi.messages.base import Message
from rtesi.messages.spikes import Spike
from rtesi.stimulation.rhythm import MEMORY_S, limits_of
from rtesi.stimulation.rule import Rule
from rtesi.stimulation.signals import Signal
from rtesi.tracking.plugins import instance_of, user_class
from rtesi.tracking.rhythms.connectivity import connectivity
from rtesi.tracking.tracker import CoreTracker, RunContext
from rtesi.tracking.view import SignalView

_FEWEST_VALUES = 5 * BLOCKS_PER_S  # For a quantile.
_SLOWEST_S = 1 / BLOCKS_PER_S


def check_detectable(context: RunContext, what: str) -> None:
    """For a mode or a rule that waits for a seizure or for spikes."""
    if context.model.meg:
        raise InputError(
            f'The {what.removesuffix("s")} detector is for EEG, so nothing would fire. Set trigger.mode="phase".'
        )
    if what != "seizure" and not context.settings.spikes.enabled:
        raise InputError("The triggers wait for spikes, but spikes.enabled is false. Set it to true.")


class _Limited(Rule):
    """One table of `trigger.when`."""

    def __init__(self, context: RunContext, when: When) -> None:
        self._when, self._values = when, Ring(round(MEMORY_S * BLOCKS_PER_S), dtype=float)

    def measure(self, view: SignalView) -> float:
        return float(view.episode is not None and view.episode.is_active)

    def allows(self, view: SignalView) -> bool:
        self.value = self.measure(view) if view.eeg_s else math.nan
        if math.isfinite(self.value):
            self._values.extend(np.array([self.value]))
        is_ranked = self._when.above_quantile or self._when.below_quantile
        if is_ranked and len(self._values) < _FEWEST_VALUES:
            return False
        low, high = limits_of(self._when, self._values.last())
        return low < self.value < high


class _Spikes(_Limited):
    def __init__(self, context: RunContext, when: When) -> None:
        super().__init__(context, when)
        self._times_s: list[float] = []

    def measure(self, view: SignalView) -> float:
        times_s = self._times_s + spike_times_s(view, self._when.region)
        self._times_s = [time_s for time_s in times_s if time_s >= view.time_s - self._when.window_s]
        return len(self._times_s)


def spike_times_s(view: SignalView, region: str) -> list[float]:
    """Of those that were published in this block; with no region, anywhere."""
    return [each.time_s for each in view.found if isinstance(each, Spike) and region in ("", each.place.region)]


class _Coupling(_Limited):
    def __init__(self, context: RunContext, when: When) -> None:
        super().__init__(context, when)
        assert when.partner is not None
        trigger = context.settings.trigger
        self._signals = Signal(context, when if when.is_given else trigger.site), Signal(context, when.partner)
        self._band_hz = when.band or trigger.band

    def measure(self, view: SignalView) -> float:
        weights, window_s = [signal.weights(view) for signal in self._signals], self._when.window_s
        if view.steady_s < window_s or weights[0] is None or weights[1] is None:
            return math.nan
        pair: Floats = view.stored(view.samples_in(window_s)) @ np.column_stack([weights[0], weights[1]])
        return float(connectivity(pair, view.rate_hz, cast(Measure, self._when.measure), self._band_hz)[0, 1])


class Judge(CoreTracker):
    """Asks one rule. It runs among the trackers, so that its faults are logged and its hangs are ended as theirs."""

    def __init__(self, context: RunContext, view: SignalView, label: str, rule: Rule) -> None:
        super().__init__(context, view)
        self.label, self._rule = label, rule
        self._block, self._answer = -1, (False, math.nan)

    @property
    def name(self) -> str:
        return f"The trigger rule {type(self._rule).__name__ if self.label == 'rule' else self.label}"

    def update(self, view: SignalView) -> Iterable[Message]:
        began = time.monotonic()
        allows = self._rule.allows(view)
        if not isinstance(allows, bool | np.bool_):
            raise TypeError(f"allows returns True or False, not {type(allows).__name__}")
        # It would hold up the seizure detector too. Our own rules are quick, unless the whole machine is not.
        if self.context.live and self.label == "rule" and time.monotonic() - began > _SLOWEST_S:
            raise TimeoutError(f"it took longer than {_SLOWEST_S:g} s")
        self._block, self._answer = view.blocks, (bool(allows), float(self._rule.value))
        return ()

    def answer(self, view: SignalView) -> tuple[bool | None, float]:
        """For this very block, or else None; and the rule's value."""
        return self._answer if self._block == view.blocks else (None, math.nan)


def judges_for(context: RunContext, view: SignalView) -> list[Judge]:
    settings, judges = context.settings.trigger, []
    for number, when in enumerate(settings.when, 1):
        if when.measure in ("seizure", "spikes"):
            check_detectable(context, when.measure)
            if when.region:
                context.model.cortex.region_index(when.region)  # It refuses an unknown one.
        if when.measure != "amplitude":
            kind = _Coupling if when.is_coupling else _Spikes if when.measure == "spikes" else _Limited
            judges.append(Judge(context, view, f"when.{number}", kind(context, when)))
    if settings.rule:
        judges.append(Judge(context, view, "rule", instance_of(user_class(settings.rule, Rule, "trigger.rule"))))
    return judges
