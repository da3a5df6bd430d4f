"""From a topic and a payload back to a typed message."""

import msgspec

from rtesi.core.arguments import checked
from rtesi.core.errors import InputError
from rtesi.messages.background import BackgroundEvent
from rtesi.messages.base import Message
from rtesi.messages.bedside import Acknowledgement, Mark, MarkerAlarm, MarkRequest, Onset, RecentEvents
from rtesi.messages.erd import Erd
from rtesi.messages.evoked import Evoked
from rtesi.messages.finding import Finding
from rtesi.messages.frames import Background, Discharge, Eeg, Mesh, Meta, Sources
from rtesi.messages.patterns import PatternEvent
from rtesi.messages.rhythms import Flow, Network
from rtesi.messages.seizures import RecentSeizures, SeizureEvent, SeizureProbability
from rtesi.messages.spikes import Spike
from rtesi.messages.spread import Spread
from rtesi.messages.status import Notice, Status
from rtesi.messages.trends import Trend, TrendHistory
from rtesi.messages.triggers import ArmingEvent, Experiment, ShamTrigger, Trigger, WithheldTrigger

_KINDS = (
    Status,
    Meta,
    Mesh,
    Sources,
    Background,
    Discharge,
    Eeg,
    SeizureEvent,
    RecentSeizures,
    SeizureProbability,
    MarkerAlarm,
    MarkRequest,
    Mark,
    Acknowledgement,
    Onset,
    RecentEvents,
    PatternEvent,
    BackgroundEvent,
    Spread,
    Flow,
    Network,
    Spike,
    Trigger,
    ShamTrigger,
    WithheldTrigger,
    ArmingEvent,
    Experiment,
    Evoked,
    Erd,
    Finding,
    Notice,
    Trend,
    TrendHistory,
)
MESSAGES: dict[str, type[Message]] = {kind.topic: kind for kind in _KINDS}


@checked
def decode(topic: str, payload: bytes) -> Message:
    """Turn what an MQTT client received into a typed message.

    Parameters
    ----------
    topic : str
        Such as ``"rtesi/bed1/status"``.
    payload : bytes
        JSON or MessagePack, as that topic has it.

    Returns
    -------
    Message
        docs/messages.md lists the kinds and their fields.

    Raises
    ------
    InputError
        If rtesi would not have published this.

    Examples
    --------
    >>> rtesi.decode("rtesi/bed1/status", b'{"time_s": 0, "state": "waiting"}').state
    'waiting'
    """
    kind = MESSAGES.get(topic.rpartition("/")[2])
    if kind is None:
        raise InputError(f"{topic} is not a topic of rtesi's. They end in {', '.join(MESSAGES)}.")
    try:
        return msgspec.msgpack.decode(payload, type=kind) if kind.binary else msgspec.json.decode(payload, type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(
            f"A malformed message on {topic} was refused ({error}). Check who else publishes there."
        ) from error
