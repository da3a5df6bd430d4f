"""The average response to one kind of stimulus."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import msgspec

from rtesi.core.arrays import Floats
from rtesi.core.typed import doc
from rtesi.messages.base import Message, Place
from rtesi.messages.rhythms import Wave

# The fields of both the summary's record and the message. A struct can inherit fields from only one base.
_Marker = Annotated[str, doc("As it is written in `evoked.markers`.")]
_Trials = Annotated[int, doc("Epochs in the average.")]
_Rejected = Annotated[int, doc("Epochs left out, for an artifact, a gap or too few good sensors.")]
_PeakTime = Annotated[float, doc("When the whitened average is largest, from the marker.")]
_PeakSize = Annotated[float, doc("The largest sensor's value then.")]
_IsClear = Annotated[bool, doc("The peak stands out from the noise. If not, its time and place mean nothing.")]
_PeakPlace = Annotated[Place, doc("Where the peak comes from.")]
_Radius = Annotated[float, doc("Holds the centre with 90% confidence, if the source is compact.")]
_Flow = Annotated[Wave | None, doc("Phase flow in `flow.band`, after the stimulus.")]
_Bridged = Annotated[tuple[float, float] | None, doc("The span in which a stimulus artifact was bridged.")]


class Response(msgspec.Struct, kw_only=True):
    """One marker's final average, in the summary."""

    marker: _Marker
    trials: _Trials
    rejected: _Rejected
    peak_s: _PeakTime
    peak_uv: _PeakSize
    is_clear: _IsClear
    place: _PeakPlace
    uncertain_radius_mm: _Radius
    flow: _Flow = None
    bridged_s: _Bridged = None


class Evoked(Message, kw_only=True):
    """One marker's running average. One is sent each second, the markers taking turns. Arrays are in base64."""

    topic: ClassVar[str] = "evoked"

    marker: _Marker
    trials: _Trials
    rejected: _Rejected
    peak_s: _PeakTime
    peak_uv: _PeakSize
    is_clear: _IsClear
    place: _PeakPlace
    uncertain_radius_mm: _Radius
    flow: _Flow = None
    bridged_s: _Bridged = None
    start_s: Annotated[float, doc("The time of the first of `samples_uv`, from the marker.")]
    rate_hz: Annotated[float, doc("The rate of `samples_uv`, which may be below the input's.")]
    samples_uv: Annotated[bytes, doc("float16 (samples, electrodes): the average, without mains hum or drift.")]
    evidence: Annotated[bytes, doc("float16 (parcels): for the peak's place, against the strongest.")]


@dataclass(frozen=True, eq=False)
class Average:
    """The arrays behind one response's files and pictures."""

    response: Response
    start_s: float
    rate_hz: float
    plain_v: Floats  # (samples, electrodes), referenced and baseline-corrected, and otherwise as it was recorded.
    bad: tuple[str, ...]
    # The rest are for showing: at a lower rate, and without mains hum or drift.
    shown_start_s: float
    shown_rate_hz: float
    shown_v: Floats
    evidence: Floats  # Of each parcel.
    factors: tuple[Floats, Floats] | None = None  # (samples, rank) and (rank, vertices): `shown_v` on the cortex.
