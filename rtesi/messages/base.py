"""What all messages share."""

from typing import Annotated, ClassVar, Literal

import msgspec

from rtesi.core.typed import doc

SCHEMA_VERSION = 1

Side = Literal["left", "right", "bilateral"]
Lobe = Literal["frontal", "temporal", "parietal", "occipital", "insular", "cingulate"]
Vector = tuple[float, float, float]


class Place(msgspec.Struct, kw_only=True):
    """A spot on the cortex."""

    side: Annotated[Side, doc("The hemisphere.")]
    lobe: Annotated[Lobe, doc("The lobe.")]
    region: Annotated[str, doc("The named region, such as `lh.superiortemporal`.")]
    position_mm: Annotated[Vector, doc("Right, anterior, superior, in the subject's MRI coordinates.")]


class Message(msgspec.Struct, kw_only=True):
    """The fields that every message has."""

    topic: ClassVar[str]
    binary: ClassVar[bool] = False  # MessagePack rather than JSON.
    retained: ClassVar[bool] = False
    # Events go out at QoS 1, are never dropped, and are logged in events.jsonl. The rest are frames.
    is_event: ClassVar[bool] = False

    time_s: Annotated[float, doc("Seconds from the first sample, gaps included.")]
    lsl_time: Annotated[float | None, doc("Live only: that moment on this machine's LSL clock.")] = None
    utc: Annotated[str | None, doc("Live only: that moment in ISO 8601.")] = None


def encode(message: Message) -> bytes:
    return msgspec.msgpack.encode(message) if message.binary else msgspec.json.encode(message)
