"""What the closed loop decided, withheld and hit."""

from typing import Annotated, ClassVar, Literal, get_args

import msgspec

from rtesi.core.typed import doc
from rtesi.messages.base import Message

Interlock = Literal[
    "late", "early", "interval", "count", "gap", "signal", "not_monitoring", "trackers_behind", "seizure_over", "stop"
]
Cause = Literal[Interlock, "paused", "port", "no_rhythm", "weak", "rule", "rule_failed"]
Arming = Literal["dry", "armed", "paused"]
ARMINGS: tuple[Arming, ...] = get_args(Arming)
ARMED_MARKER = "triggers armed"  # In a recording, which from then on holds the stimuli that were really given.
# Released decoders refuse any other `reason`.
_NEAREST_INTERLOCK: dict[Cause, Interlock] = {
    **{each: each for each in get_args(Interlock)},
    "paused": "stop",
    "port": "stop",
    "no_rhythm": "signal",
    "weak": "signal",
    "rule": "signal",
    "rule_failed": "trackers_behind",
}


class Decision(Message, kw_only=True):
    """What a trigger and a sham share."""

    is_event: ClassVar[bool] = True

    decided_s: Annotated[float, doc("The last sample used.")]
    trial: Annotated[int, doc("Its number, from 1. The count begins again when a dry run is armed.")] = 0
    condition: Annotated[str, doc("Its condition's name, if there are conditions.")] = ""
    target_phase_deg: Annotated[float | None, doc("The phase that it aimed at, in phase mode.")] = None


class Trigger(Decision, kw_only=True):
    """A decision to stimulate at `time_s`."""

    topic: ClassVar[str] = "trigger"

    type: Annotated[Literal["trigger", "dry_trigger"], doc("`dry_trigger` when unarmed: nothing was sent.")]


class ShamTrigger(Decision, kw_only=True):
    """A sham at `time_s`. Nothing was sent."""

    topic: ClassVar[str] = "sham"

    type: Annotated[Literal["sham_trigger"], doc("Always this.")] = "sham_trigger"
    armed: Annotated[bool, doc("False in a dry run.")]


class WithheldTrigger(Message, kw_only=True):
    """A trigger was stopped, or a spell began in which none can fire. Nothing was sent."""

    topic: ClassVar[str] = "withheld"
    is_event: ClassVar[bool] = True

    type: Annotated[Literal["withheld"], doc("Always this.")] = "withheld"
    reason: Annotated[Interlock, doc("The nearest of these to `cause`.")]
    cause: Annotated[str, doc("[Why](closed-loop.md#interlocks). Later releases may add causes.")] = ""


def withheld(time_s: float, cause: Cause) -> WithheldTrigger:
    return WithheldTrigger(time_s=time_s, reason=_NEAREST_INTERLOCK[cause], cause=cause)


class ArmingEvent(Message, kw_only=True):
    """How the closed loop starts, and each time that it is armed or paused."""

    topic: ClassVar[str] = "arming"
    is_event: ClassVar[bool] = True

    type: Annotated[Literal["arming"], doc("Always this.")] = "arming"
    state: Annotated[Arming, doc("In `dry` it decides, but sends nothing. In `paused` it decides nothing.")]
    seed: Annotated[int, doc("`trigger.seed`.")]


class PhasesHit(msgspec.Struct, kw_only=True):
    """Some trials, and their phases as measured afterwards."""

    count: Annotated[int, doc("How many triggers it chose, shams included.")] = 0
    target_phase_deg: Annotated[float | None, doc("The phase that all aimed at, if there is one.")] = None
    mean_phase_deg: Annotated[float | None, doc("The circular mean of the phase hit, measured offline.")] = None
    mean_error_deg: Annotated[float | None, doc("The mean absolute error against the target.")] = None
    phase_histogram: Annotated[list[int], doc("Counts of the phase hit, in equal bins from 0° to 360°.")] = []


class ConditionSummary(PhasesHit, kw_only=True):
    """One condition's trials."""

    name: Annotated[str, doc("Its name.")]
    sham: Annotated[bool, doc("Nothing fires for it.")]
    planned: Annotated[int, doc("How many trials it should have.")]


class TriggerSummary(PhasesHit, kw_only=True):
    """What the closed loop did. The counts begin again when a dry run is armed."""

    armed: Annotated[bool, doc("False if it only recorded what it would have done.")]
    late: Annotated[int, doc("How many more were dropped as too late.")] = 0
    withheld: Annotated[dict[Interlock, int], doc("How many `withheld` events had each `reason`.")] = {}
    causes: Annotated[dict[str, int], doc("And each `cause`.")] = {}
    seed: Annotated[int, doc("`trigger.seed`.")] = 0
    conditions: Annotated[list[ConditionSummary], doc("As in `trigger.conditions`.")] = []


class Trial(msgspec.Struct, kw_only=True):
    """One row of trials.csv."""

    trial: Annotated[int, doc("Its number.")]
    time_s: Annotated[float, doc("When the stimulus landed.")]
    type: Annotated[str, doc("As in its event, or `dry_sham` for a sham in a dry run.")]
    condition: Annotated[str, doc("Its condition's name.")]
    target_phase_deg: Annotated[float | None, doc("The phase that it aimed at.")]
    phase_deg: Annotated[float | None, doc("The phase that it hit, once that is known.")] = None
    amplitude: Annotated[float | None, doc("The rhythm's amplitude then, in the signal's unit.")] = None
    pulse_failed: Annotated[bool, doc("The serial port did not take its byte in time, so none was sent.")] = False


class Experiment(Message, kw_only=True):
    """The closed loop as it stands, twice a second."""

    topic: ClassVar[str] = "experiment"

    state: Annotated[Arming, doc("As in `arming`.")]
    cause: Annotated[str, doc("What keeps triggers back now, as in `withheld`, or nothing.")]
    name: Annotated[str, doc("Of the signal, if one is followed.")]
    unit: Annotated[str, doc("Of `signal`.")]
    rate_hz: Annotated[float, doc("Of `signal`.")]
    signal: Annotated[list[float], doc("Its last seconds, up to `time_s`.")]
    trials: Annotated[list[Trial], doc("The last few.")]
    summary: Annotated[TriggerSummary, doc("All so far.")]
