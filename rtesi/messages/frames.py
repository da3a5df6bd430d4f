"""What a viewer needs to draw the cortex and the EEG."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

import msgspec

from rtesi.core.typed import doc
from rtesi.messages.base import SCHEMA_VERSION, Lobe, Message, Vector

HOW_TO_DECODE = "frame = msgpack.unpackb(payload); activity = numpy.frombuffer(frame['activity'], '<f4')"

TraceSide = Literal["left", "right", "midline"]


@dataclass(frozen=True)
class Trace:
    """One line of a montage."""

    label: str
    side: TraceSide
    chain: int  # Traces of one chain are drawn together.


class Layout(msgspec.Struct, kw_only=True):
    """What a viewer needs to make montages of a cap, whatever its electrodes are called."""

    sites: Annotated[dict[str, str], doc("Each 10-20 site that has an electrode at or near it, and that electrode.")]
    sides: Annotated[list[TraceSide], doc("Each electrode's side.")]
    groups: Annotated[
        list[int],
        doc("A trace can join only electrodes of one group. Bipolar input has several; MEG, one for each sensor."),
    ]


class Meta(Message, kw_only=True):
    """How to read this bed's frames. Sent on every connection to the broker and for every new stream."""

    topic: ClassVar[str] = "meta"
    retained: ClassVar[bool] = True

    schema_version: Annotated[int, doc("Raised only if a field changes its meaning.")] = SCHEMA_VERSION
    version: Annotated[str, doc("The release of rtesi.")]
    method: Annotated[str, doc("The inverse method behind `sources`.")]
    unit: Annotated[str, doc("The unit of `sources`.")]
    model_id: Annotated[str, doc("The subject model's fingerprint.")]
    rate_hz: Annotated[float, doc("The input's sampling rate.")]
    electrodes: Annotated[list[str], doc("The columns of `eeg`.")]
    parcel_names: Annotated[list[str], doc("The entries of a `sources` frame, in order.")]
    parcel_positions_mm: Annotated[list[Vector], doc("Each parcel's centre, in MRI coordinates.")]
    parcel_regions: Annotated[list[int], doc("Each parcel's index into `region_names`.")]
    region_names: Annotated[list[str], doc("The named regions.")]
    region_lobes: Annotated[list[Lobe], doc("Each region's lobe.")]
    decoding: Annotated[str, doc("How to decode a `sources` frame in Python.")] = HOW_TO_DECODE
    layout: Annotated[Layout | None, doc("Where `electrodes` are.")] = None
    sensors: Annotated[
        Literal["eeg", "meg"], doc("For MEG, a value of 1 µV in any message stands for 20 fT, or for 5 fT/cm.")
    ] = "eeg"
    highpass_hz: Annotated[float, doc("The high-pass that `eeg` has been through.")] = 1.0


class Mesh(Message, kw_only=True):
    """The cortex to draw on. Arrays are little-endian and row-major; left vertices come first."""

    topic: ClassVar[str] = "mesh"
    binary: ClassVar[bool] = True
    retained: ClassVar[bool] = True

    model_id: Annotated[str, doc("The subject model's fingerprint.")]
    left_vertices: Annotated[int, doc("How many vertices belong to the left hemisphere.")]
    positions_mm: Annotated[bytes, doc("float16 (vertices, 3): the folded surface.")]
    inflated_mm: Annotated[bytes, doc("float16 (vertices, 3): the inflated surface.")]
    sulcal_depth: Annotated[bytes, doc("float16 (vertices): positive in sulci.")]
    parcels: Annotated[bytes, doc("int16 (vertices): each vertex's parcel, -1 on the medial wall.")]
    triangles: Annotated[bytes, doc("uint16 (triangles, 3).")]


class Sources(Message, kw_only=True):
    """Cortical activity over the tenth of a second that ends at `time_s`."""

    topic: ClassVar[str] = "sources"
    binary: ClassVar[bool] = True

    activity: Annotated[bytes, doc("float32 (parcels): the RMS of every sample since the last frame.")]


class Samples(Message, kw_only=True):
    """Every sample of source activity in a tenth of a second from `time_s`. Only `rtesi.live` gives it, not MQTT."""

    topic: ClassVar[str] = "samples"

    sources: Annotated[Any, doc("A float32 array, (samples, sources). NaN while too few electrodes are good.")]
    stamps_s: Annotated[Any, doc("An array: each sample's time on this machine's LSL clock.")]
    names: Annotated[tuple[str, ...], doc("The columns, as `output.sources` chooses.")]
    unit: Annotated[str, doc("The unit of `sources`.")]


class Background(Message, kw_only=True):
    """The background that a viewer scales its maps by, and the source montage. Sent every 10 s."""

    topic: ClassVar[str] = "background"
    binary: ClassVar[bool] = True
    retained: ClassVar[bool] = True

    activity: Annotated[bytes, doc("float32 (parcels): the usual RMS of the last ten minutes, seizures left out.")]
    regions: Annotated[list[str], doc("The regions of the source montage.")]
    weights: Annotated[bytes, doc("float32 (electrodes, regions): from `eeg` to that montage.")]
    uncovered: Annotated[list[int], doc("The parcels that no good electrode is near, of which a map says little.")] = []


class Discharge(Message, kw_only=True):
    """Where the seizure's own rhythm lies now. Sent five times a second during a seizure."""

    topic: ClassVar[str] = "discharge"
    binary: ClassVar[bool] = True

    id: Annotated[str, doc("The seizure's id.")]
    frequency_hz: Annotated[float, doc("The rhythm that is mapped.")]
    activity: Annotated[
        bytes,
        doc(
            "float32 (parcels): the peak is its amplitude in the last second against the background, which is 1. "
            "The rise above 1 follows the evidence for its place, summed over the latest seconds."
        ),
    ]
    summed_s: Annotated[float, doc("The seconds of clear rhythm in that sum. 0 if the map is of one second alone.")] = (
        0.0
    )


class Eeg(Message, kw_only=True):
    """Cleaned, average-referenced EEG that ends at `time_s`. Bad electrodes are shown too."""

    topic: ClassVar[str] = "eeg"
    binary: ClassVar[bool] = True

    rate_hz: Annotated[float, doc("The rate of these samples, which may be below the input's.")]
    samples_uv: Annotated[bytes, doc("float16 (samples, electrodes).")]
    ecg_uv: Annotated[bytes, doc("float32 (samples): the ECG, if there is one. With no unit, taken for µV.")] = b""
