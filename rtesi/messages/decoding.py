"""From a topic and a payload back to a typed message."""

import msgspec

from rtesi.errors import InputError
from rtesi.messages.base import Message
from rtesi.messages.frames import Eeg, Mesh, Meta, Sources
from rtesi.messages.rhythms import Flow, Network, Trigger
from rtesi.messages.seizures import SeizureEvent
from rtesi.messages.spikes import Spike
from rtesi.messages.spread import Spread
from rtesi.messages.status import Notice, Status

_KINDS = (Status, Meta, Mesh, Sources, Eeg, SeizureEvent, Spread, Flow, Network, Spike, Trigger, Notice)
MESSAGES: dict[str, type[Message]] = {kind.topic: kind for kind in _KINDS}


def decode(topic: str, payload: bytes) -> Message:
    """The message that rtesi published on this topic. Anything else is refused with InputError."""
    kind = MESSAGES.get(topic.rpartition("/")[2])
    if kind is None:
        raise InputError(f"{topic} is not a topic of rtesi's. They end in {', '.join(MESSAGES)}.")
    try:
        return msgspec.msgpack.decode(payload, type=kind) if kind.binary else msgspec.json.decode(payload, type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(
            f"A malformed message on {topic} was refused ({error}). Check who else publishes there."
        ) from error
