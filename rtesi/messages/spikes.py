"""Interictal spikes."""

from typing import Annotated, ClassVar, Literal

import msgspec

from rtesi.core.typed import doc
from rtesi.messages.base import Message, Place


class Spike(Message, kw_only=True):
    """One interictal spike, at its peak."""

    topic: ClassVar[str] = "spike"
    is_event: ClassVar[bool] = True

    type: Annotated[Literal["spike"], doc("Always `spike`.")] = "spike"
    cluster: Annotated[int, doc("Spikes with the same field share a cluster.")]
    count: Annotated[int, doc("The spikes in that cluster so far.")]
    amplitude_uv: Annotated[float, doc("The peak on the strongest electrode.")]
    place: Annotated[Place, doc("Where the cluster's average comes from.")]


class SpikeFocus(msgspec.Struct, kw_only=True):
    """One cluster of spikes in the summary."""

    cluster: Annotated[int, doc("As in its events.")]
    count: Annotated[int, doc("How many spikes it holds.")]
    rate_per_min: Annotated[float, doc("Over the time that was monitored.")]
    place: Annotated[Place, doc("Where its average comes from.")]
