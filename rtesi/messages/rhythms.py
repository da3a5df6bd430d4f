"""Phase flow and networks."""

from typing import Annotated, ClassVar

import msgspec

from rtesi.core.typed import doc
from rtesi.messages.base import Message, Vector

WAVE_CONSISTENCY = 0.2  # From here up one plane wave describes the rhythm, and its speed is measured.

Direction = Annotated[Vector, doc("A unit vector in MRI coordinates: the way the crests travel.")]
Speed = Annotated[float, doc("The crests' speed. Below a `consistency` of 0.2 it is little more than a guess.")]
Consistency = Annotated[
    float, doc("0 for noise or a standing source, 1 for a steady plane wave. Real alpha stays below 0.1.")
]
Streamlines = Annotated[list[list[int]], doc("Paths along the flow, as parcel indices into `meta`.")]
TravelTimes = Annotated[list[float], doc("How long a crest takes along each streamline.")]


class Wave(msgspec.Struct, kw_only=True):
    """Phase flow averaged over a stretch."""

    direction: Direction
    speed_m_s: Speed
    consistency: Consistency
    is_wave: Annotated[
        bool | None,
        doc(
            "The flow is beyond what sources with no lag would give. For an evoked response: "
            "`consistency` is at least 0.2. Null only in old summaries."
        ),
    ] = None
    streamlines: Streamlines = []
    travel_times_s: TravelTimes = []


class Flow(Message, kw_only=True):
    """Phase flow over about the last 30 s. It is sent ten times a second, and changes once a second."""

    topic: ClassVar[str] = "flow"

    band_hz: Annotated[tuple[float, float], doc("`flow.band`, or the seizure's own rhythm during one.")]
    direction: Direction
    speed_m_s: Speed
    consistency: Consistency
    is_wave: Annotated[bool, doc("The flow is beyond what sources with no lag would give. If not, ignore the rest.")]
    streamlines: Streamlines = []
    travel_times_s: TravelTimes = []
    sources_mm: Annotated[list[Vector], doc("Where many streamlines begin.")] = []
    sinks_mm: Annotated[list[Vector], doc("Where many streamlines end.")] = []


class Edge(msgspec.Struct, kw_only=True):
    """A link between two nodes; from `source` to `target` if the measure is directed."""

    source: Annotated[int, doc("An index into `nodes`.")]
    target: Annotated[int, doc("An index into `nodes`.")]
    weight: Annotated[float, doc("The measure's value.")]
    threshold: Annotated[
        float | None, doc("Offline, for directed measures: what 95% of surrogates with no link stay below.")
    ] = None


class Network(Message, kw_only=True):
    """Connectivity over a sliding window."""

    topic: ClassVar[str] = "network"

    measure: Annotated[str, doc("`network.measure`.")]
    directed: Annotated[bool, doc("Whether edges have a direction.")]
    nodes: Annotated[list[str], doc("The nodes' names.")]
    positions_mm: Annotated[list[Vector], doc("The nodes' centres.")]
    edges: Annotated[list[Edge], doc("The strongest edges, strongest first.")]
    drivers: Annotated[list[str], doc("During a seizure: the regions that drive the others, strongest first.")] = []


class NetworkSummary(msgspec.Struct, kw_only=True):
    """The mean of a recording's networks."""

    measure: Annotated[str, doc("`network.measure`.")]
    directed: Annotated[bool, doc("Whether edges have a direction.")]
    nodes: Annotated[list[str], doc("The nodes' names.")]
    edges: Annotated[list[Edge], doc("The strongest edges, strongest first.")]
