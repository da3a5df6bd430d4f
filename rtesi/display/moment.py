"""What the panels draw, live or in review. No Qt here."""

from dataclasses import dataclass

import numpy as np

from rtesi.core.arrays import Floats, Ints
from rtesi.drawing.maps import CortexMap
from rtesi.messages.base import Place
from rtesi.messages.frames import Mesh
from rtesi.messages.rhythms import Flow, Network
from rtesi.messages.spikes import Spike
from rtesi.messages.spread import Spread

PATTERN_PLACE = "where the pattern is strongest"


@dataclass(frozen=True, eq=False)
class Surface:
    """A mesh message, unpacked and checked."""

    left_vertices: int
    positions_mm: Floats
    inflated_mm: Floats
    sulcal_depth: Floats
    parcels: Ints
    triangles: Ints


@dataclass(frozen=True, eq=False)
class Moment:
    """Freezing the display is keeping one of these."""

    time_s: float = 0.0
    eeg_uv: Floats | None = None
    eeg_rate_hz: float = 1.0
    map: CortexMap | None = None
    uncovered: tuple[int, ...] = ()  # The parcels that no good electrode is near.
    carpet: Floats | None = None  # (frames, regions).
    usual: Floats | None = None  # Of each region.
    origin: Place | None = None
    origin_name: str = "origin"
    spread: Spread | None = None
    spread_words: str = ""
    flow: Flow | None = None
    network: Network | None = None
    foci: tuple[Spike, ...] = ()


def rows_of(data: bytes, kind: str, width: int) -> Floats:
    if not data or len(data) % (np.dtype(kind).itemsize * max(1, width)):
        raise ValueError(f"{len(data)} bytes are not rows of {width}")
    return np.nan_to_num(np.frombuffer(data, kind), posinf=0, neginf=0).reshape(-1, width)


def unpack_mesh(mesh: Mesh) -> Surface:
    positions_mm, inflated_mm = (
        rows_of(data, "<f2", 3).astype(np.float32) for data in (mesh.positions_mm, mesh.inflated_mm)
    )
    depth, parcels = rows_of(mesh.sulcal_depth, "<f2", 1)[:, 0], rows_of(mesh.parcels, "<i2", 1)[:, 0].astype(np.intp)
    triangles = rows_of(mesh.triangles, "<u2", 3).astype(np.intp)
    counts = {len(positions_mm), len(inflated_mm), len(depth), len(parcels)}
    if len(counts) > 1 or len(depth) <= max(triangles.max(), mesh.left_vertices) or mesh.left_vertices < 1:
        raise ValueError("its arrays do not fit together")
    return Surface(mesh.left_vertices, positions_mm, inflated_mm, depth, parcels, triangles)
