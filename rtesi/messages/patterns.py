"""Periodic and rhythmic patterns, in the terms of the ACNS (Hirsch et al. 2021)."""

from typing import Annotated, ClassVar, Literal

import msgspec

from rtesi.core.typed import doc
from rtesi.messages.base import Message, Place, Side

PatternKind = Literal["periodic", "rhythmic_delta", "spike_wave"]
# These differ from a seizure's, since `type` is all that tells the lines of events.jsonl apart.
PatternEventType = Literal["pattern_start", "pattern_update", "pattern_end"]

# The fields of both the message and the summary's record. A struct can inherit fields from only one base.
_Kind = Annotated[PatternKind, doc("Periodic discharges, rhythmic delta activity, or spike-and-wave.")]
_Side = Annotated[Side, doc("`bilateral` for a generalized one.")]
_Start = Annotated[float, doc("When it began.")]
_Stop = Annotated[float, doc("When it was last seen.")]
_Frequency = Annotated[float, doc("Discharges or waves a second.")]
_Place = Annotated[Place, doc("Where on the cortex it is strongest.")]


class PatternEvent(Message, kw_only=True):
    """One pattern's events: its start, any number of updates, then its end. It is a finding, not an alarm."""

    topic: ClassVar[str] = "pattern"
    is_event: ClassVar[bool] = True

    type: Annotated[PatternEventType, doc("Which kind of event this is.")]
    id: Annotated[str, doc("The same in all events of one pattern.")]
    kind: _Kind
    side: _Side
    start_s: _Start
    stop_s: _Stop
    frequency_hz: _Frequency
    place: _Place


class Pattern(msgspec.Struct, kw_only=True):
    """One pattern in the summary."""

    id: Annotated[str, doc("As in its events.")]
    kind: _Kind
    side: _Side
    start_s: _Start
    stop_s: _Stop
    frequency_hz: _Frequency
    place: _Place
