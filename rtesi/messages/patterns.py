"""Periodic and rhythmic patterns, in the terms of the ACNS (Hirsch et al. 2021)."""

from typing import Annotated, ClassVar, Literal

import msgspec

from rtesi.core.typed import doc
from rtesi.messages.base import Message, Place, Side

PatternKind = Literal["periodic", "rhythmic_delta", "spike_wave"]


class PatternEvent(Message, kw_only=True):
    """News of one pattern: a `start`, any number of `update`s, then an `end`. It is a finding, not an alarm."""

    topic: ClassVar[str] = "pattern"
    is_event: ClassVar[bool] = True

    type: Annotated[Literal["start", "update", "end"], doc("Which news this is.")]
    id: Annotated[str, doc("The same in all news of one pattern.")]
    kind: Annotated[PatternKind, doc("Periodic discharges, rhythmic delta activity, or spike-and-wave.")]
    side: Annotated[Side, doc("`bilateral` for a generalized one.")]
    start_s: Annotated[float, doc("When it began.")]
    stop_s: Annotated[float, doc("When it was last seen.")]
    frequency_hz: Annotated[float, doc("Discharges or waves a second.")]
    place: Annotated[Place, doc("Where on the cortex it is strongest.")]


class Pattern(msgspec.Struct, kw_only=True):
    """One pattern in the summary."""

    id: Annotated[str, doc("As in its events.")]
    kind: Annotated[PatternKind, doc("Periodic discharges, rhythmic delta activity, or spike-and-wave.")]
    side: Annotated[Side, doc("`bilateral` for a generalized one.")]
    start_s: Annotated[float, doc("When it began.")]
    stop_s: Annotated[float, doc("When it was last seen.")]
    frequency_hz: Annotated[float, doc("Discharges or waves a second.")]
    place: Annotated[Place, doc("Where on the cortex it is strongest.")]
