"""Whether rtesi can see, and what happened to its input."""

from typing import Annotated, ClassVar, Literal

import msgspec

from rtesi.core.typed import doc
from rtesi.messages.background import BackgroundEvent
from rtesi.messages.base import Message
from rtesi.messages.seizures import SeizureEvent

State = Literal["waiting", "learning", "monitoring", "degraded", "stalled", "offline"]


class Latency(msgspec.Struct, kw_only=True):
    """The fast lane's time for a chunk over the last second, from the inlet to the outlets."""

    median_ms: Annotated[float, doc("The median.")]
    p99_ms: Annotated[float, doc("The 99th percentile.")]
    max_ms: Annotated[float, doc("The worst.")]


class Status(Message, kw_only=True):
    """Sent every second, and as the last will. Only `monitoring` means that a seizure would be seen."""

    topic: ClassVar[str] = "status"
    retained: ClassVar[bool] = True

    state: Annotated[State, doc("What rtesi is doing.")]
    reason: Annotated[str, doc("Why it is not monitoring, for people.")] = ""
    run_id: Annotated[str, doc("Changes when rtesi is started again.")] = ""
    samples: Annotated[int, doc("Samples received.")] = 0
    samples_lost: Annotated[int, doc("Samples missing in gaps.")] = 0
    latency: Annotated[Latency | None, doc("Null until samples arrive.")] = None
    behind_s: Annotated[float, doc("How much input is still waiting for the trackers.")] = 0.0
    shedding: Annotated[bool, doc("Maps, flow and networks are paused to catch up.")] = False
    frames_dropped: Annotated[int, doc("Frames that the broker was too slow for.")] = 0
    bad_channels: Annotated[dict[str, str], doc("Channels left out for now, each with its reason.")] = {}
    artifacts: Annotated[list[str], doc("Which of `blink`, `eye`, `muscle` the last second held.")] = []
    problems: Annotated[list[str], doc("Faults that monitoring survives, such as a full disk.")] = []
    seizure: Annotated[
        SeizureEvent | None, doc("The latest event of the latest seizure, for viewers that join late.")
    ] = None
    abnormal_background: Annotated[BackgroundEvent | None, doc("The start of the one under way, if any.")] = None


class Notice(Message, kw_only=True):
    """Something that happened to the input or to rtesi."""

    topic: ClassVar[str] = "notice"
    is_event: ClassVar[bool] = True

    type: Annotated[
        Literal["state", "gap", "marker", "bad_channel", "good_channel", "warning", "fault"], doc("What kind of thing.")
    ]
    text: Annotated[str, doc("The new state, the marker's text, the channel's name, or a sentence.")]
    reason: Annotated[str, doc("Why, for a state or a bad channel.")] = ""
    duration_s: Annotated[float, doc("The length of a gap or an annotation.")] = 0.0
