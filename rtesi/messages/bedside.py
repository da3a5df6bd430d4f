"""Alarms that are not seizures, what people at the bedside add to the record, and what is kept for late viewers."""

from typing import Annotated, ClassVar, Literal

import msgspec

from rtesi.core.typed import doc
from rtesi.messages.base import Message
from rtesi.messages.frames import Discharge, Eeg
from rtesi.messages.spread import Spread

MarkKind = Literal["event", "drug", "note"]
LONGEST_TEXT = 500
LATEST_MARK_S = 86_400
UNSEEN = "unseen"  # The alarm of a bed that is not being monitored. It is raised anew after each spell of monitoring.

_Alarm = Annotated[
    str,
    doc(
        "The `id` of a seizure, an alarm marker or a suppressed background; a seizure's `id` with `/status` for its "
        "status epilepticus; or `unseen` for a bed that is not being monitored.",
        max_length=100,
    ),
]
_By = Annotated[str, doc("Who sent it. A viewer gives its machine's name.", max_length=64)]


class MarkerAlarm(Message, kw_only=True):
    """A marker of `alarm.markers` came, such as a push button's."""

    topic: ClassVar[str] = "alarm"
    is_event: ClassVar[bool] = True

    type: Annotated[Literal["alarm"], doc("Always this.")] = "alarm"
    id: Annotated[str, doc("What an acknowledgement names.")]
    marker: Annotated[str, doc("The marker's text.")]


class MarkRequest(Message, kw_only=True):
    """The one message that goes to a bed. It answers with a `mark` or an `acknowledgement`, or ignores it."""

    topic: ClassVar[str] = "marks"

    time_s: Annotated[float, doc("Not used: the bed dates the mark.")] = 0.0
    kind: Annotated[Literal["event", "drug", "note", "acknowledgement"], doc("What is to be recorded.")]
    id: Annotated[str, doc("Any unique text. A request that is repeated with it counts once.", max_length=64)] = ""
    text: Annotated[str, doc("A mark's words.", max_length=LONGEST_TEXT)] = ""
    alarm: _Alarm = ""
    by: _By = ""
    ago_s: Annotated[float, doc("How long before this was sent it happened.", ge=0, le=LATEST_MARK_S)] = 0.0
    run_id: Annotated[str, doc("If given, no other run records the mark.", max_length=64)] = ""


class Mark(Message, kw_only=True):
    """What somebody at the bedside marked."""

    topic: ClassVar[str] = "mark"
    is_event: ClassVar[bool] = True

    type: Annotated[Literal["mark"], doc("Always this.")] = "mark"
    id: Annotated[str, doc("As in its request.")]
    kind: Annotated[MarkKind, doc("A clinical event, a drug that was given, or a note.")]
    text: Annotated[str, doc("Plain text on one line, which may be empty. Escape it wherever markup counts.")] = ""
    by: _By = ""


class Acknowledgement(Message, kw_only=True):
    """Somebody has seen an alarm that had been raised."""

    topic: ClassVar[str] = "acknowledgement"
    is_event: ClassVar[bool] = True

    type: Annotated[Literal["acknowledgement"], doc("Always this.")] = "acknowledgement"
    alarm: _Alarm
    by: _By = ""


class Onset(Message, kw_only=True):
    """How the latest seizure or alarm marker began. Sent with the alarm, and again once it is whole."""

    topic: ClassVar[str] = "onset"
    binary: ClassVar[bool] = True
    retained: ClassVar[bool] = True

    id: Annotated[str, doc("The seizure's or the alarm's.")]
    onset_s: Annotated[float, doc("When the discharge began, or the marker came.")]
    eeg: Annotated[Eeg, doc("From 5 s before the onset to at most 7 s after it, with NaN in gaps.")]
    bad_channels: Annotated[list[str], doc("The electrodes that were left out then.")] = []
    discharge: Annotated[Discharge | None, doc("The seizure's map then.")] = None
    spread: Annotated[Spread | None, doc("Its spread until then.")] = None


class PastEvent(msgspec.Struct, kw_only=True):
    """An event, as `rtesi.decode` takes it."""

    topic: Annotated[str, doc("The last part of its topic.")]
    payload: Annotated[str, doc("Its JSON.")]


class RecentEvents(Message, kw_only=True):
    """The log of this run, for viewers that join late."""

    topic: ClassVar[str] = "recent"
    binary: ClassVar[bool] = True
    retained: ClassVar[bool] = True

    run_id: Annotated[str, doc("As in the status.")]
    events: Annotated[
        list[PastEvent], doc("The last 200 marks and the last 20 of each other type but seizures, oldest first.")
    ]
