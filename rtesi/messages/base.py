"""What all messages share."""

from contextlib import suppress
from datetime import datetime, timedelta
from typing import Annotated, ClassVar, Literal, Self

import msgspec

from rtesi.core.typed import doc

SCHEMA_VERSION = 1

Side = Literal["left", "right", "bilateral"]
Lobe = Literal["frontal", "temporal", "parietal", "occipital", "insular", "cingulate", "subcortical"]
Vector = tuple[float, float, float]


class Place(msgspec.Struct, kw_only=True):
    """A spot on the cortex."""

    side: Annotated[Side, doc("The hemisphere.")]
    lobe: Annotated[Lobe, doc("The lobe; `subcortical` only in a model made with `--subcortex`.")]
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

    def at(self, time_s: float) -> Self:
        """The same message at another time, by all three clocks."""
        step_s, utc = time_s - self.time_s, None
        with suppress(ValueError, OverflowError):
            utc = (datetime.fromisoformat(self.utc or "") + timedelta(seconds=step_s)).isoformat(
                timespec="milliseconds"
            )
        lsl_time = None if self.lsl_time is None else self.lsl_time + step_s
        return msgspec.structs.replace(self, time_s=time_s, lsl_time=lsl_time, utc=utc)


def encode(message: Message) -> bytes:
    return msgspec.msgpack.encode(message) if message.binary else msgspec.json.encode(message)
