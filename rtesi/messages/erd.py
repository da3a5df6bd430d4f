"""Event-related desynchronization: where a rhythm's power changes after one kind of marker."""

from typing import Annotated, ClassVar

import msgspec

from rtesi.core.typed import doc
from rtesi.messages.base import Message, Place


class PowerChange(msgspec.Struct, kw_only=True):
    """The lowest or the highest point of a map of desynchronization."""

    change_db: Annotated[float, doc("The power in `erd.window_s` against that in `erd.baseline_s`.")]
    is_clear: Annotated[bool, doc("It repeats from trial to trial beyond chance. If not, its place means nothing.")]
    place: Annotated[Place, doc("Where it is.")]


# The fields of both the summary's record and the message. A struct can inherit fields from only one base.
_Marker = Annotated[str, doc("As it is written in `erd.markers`.")]
_Trials = Annotated[int, doc("Trials in the map.")]
_Rejected = Annotated[int, doc("Trials left out, for an artifact, a gap or too few good sensors.")]
_Band = Annotated[tuple[float, float], doc("`erd.band`, in Hz.")]
_Fall = Annotated[PowerChange, doc("Where the power falls most: desynchronization.")]
_Rise = Annotated[PowerChange, doc("Where it rises most: synchronization.")]


class Desynchronization(msgspec.Struct, kw_only=True):
    """One marker's final change of power, in the summary."""

    marker: _Marker
    trials: _Trials
    rejected: _Rejected
    band: _Band
    fall: _Fall
    rise: _Rise


class Erd(Message, kw_only=True):
    """One marker's change of power so far. One is sent each second, the markers taking turns. Arrays are in base64."""

    topic: ClassVar[str] = "erd"

    marker: _Marker
    trials: _Trials
    rejected: _Rejected
    band: _Band
    fall: _Fall
    rise: _Rise
    changes_db: Annotated[bytes, doc("float16 (parcels): the map, negative where the power falls.")]
