"""What the service and its reader process say to each other, over the reader's own standard input and output."""

import pickle
import struct
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rtesi.core.arrays import Floats
from rtesi.core.signals import Source, SourceColumns
from rtesi.inputs.lsl import REPLAY_ID
from rtesi.pipeline.fast_lane import Block, LanePlan

HEADER = struct.Struct("<I")


def pack(item: Any) -> bytes:
    """Pickle is safe here: both ends are rtesi, and nothing else can reach the pipe."""
    payload = pickle.dumps(item, pickle.HIGHEST_PROTOCOL)
    return HEADER.pack(len(payload)) + payload


@dataclass(frozen=True)
class Found:
    """A stream's identity. Only one that is equal to it is taken for the same patient."""

    source: Source
    host: str

    @property
    def is_replay(self) -> bool:
        return self.source.source_id.startswith(REPLAY_ID)


@dataclass(frozen=True)
class Search:
    name: str | None
    wait_s: float
    stall_s: float
    known: Found | None = None


@dataclass(frozen=True)
class Start:
    plan: LanePlan
    outlets_for_bed: str | None
    columns: SourceColumns
    tally: Path | None
    returns_sources: bool = False
    marker_streams: tuple[str, ...] | None = None  # As `input.markers`.
    watched: dict[str, str] = field(default_factory=dict)  # The name and unit of each trigger rule's value.


@dataclass(frozen=True)
class Delivery:
    block: Block
    latencies_ms: tuple[float, ...]
    backlog_s: float
    stamp_offset_s: float
    sources: Floats | None = None  # The block's source activity, if `Start` asked for it.


@dataclass(frozen=True)
class Trouble:
    """`blocking` says why no samples are coming, until they do."""

    text: str
    blocking: bool = False
    is_fault: bool = False


@dataclass(frozen=True)
class Refusal:
    text: str


@dataclass(frozen=True)
class Stop:
    pass
