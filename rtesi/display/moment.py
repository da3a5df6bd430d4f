"""What the panels draw, live or in review. No Qt here."""

from dataclasses import dataclass, replace

import numpy as np

from rtesi.core.arrays import Floats, Ints
from rtesi.drawing.maps import CortexMap, discharge_map
from rtesi.drawing.spread_words import describe_spread
from rtesi.messages.base import Place
from rtesi.messages.bedside import Onset
from rtesi.messages.frames import Background, Eeg, Mesh, Meta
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
    ecg_uv: Floats | None = None  # (samples, 1), beside `eeg_uv`.
    bad_channels: tuple[str, ...] = ()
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

    def with_eeg(self, frame: Eeg, samples_uv: Floats) -> "Moment":
        """`samples_uv` are as `unpack_eeg` gives them, and end with that frame."""
        eeg_uv, ecg_uv = samples_uv[:, :-1], samples_uv[:, -1:] if frame.ecg_uv else None
        return replace(self, time_s=frame.time_s, eeg_uv=eeg_uv, ecg_uv=ecg_uv, eeg_rate_hz=frame.rate_hz)


def rows_of(data: bytes, kind: str, width: int) -> Floats:
    if not data or len(data) % (np.dtype(kind).itemsize * max(1, width)):
        raise ValueError(f"{len(data)} bytes are not rows of {width}")
    return np.nan_to_num(np.frombuffer(data, kind), posinf=0, neginf=0).reshape(-1, width)


def unpack_eeg(frame: Eeg, electrodes: int) -> Floats:
    """(samples, electrodes and then the ECG), with NaN where there is none."""
    count = len(rows_of(frame.samples_uv, "<f2", electrodes))
    if not (50 <= frame.rate_hz <= 1000 and abs(frame.time_s) < 1e9):
        raise ValueError(f"a rate of {frame.rate_hz} Hz at {frame.time_s} s")
    ecg_uv = np.frombuffer(frame.ecg_uv, "<f4") if frame.ecg_uv else np.full(count, np.nan, np.float32)
    samples_uv = np.column_stack([np.frombuffer(frame.samples_uv, "<f2").reshape(count, -1), ecg_uv])
    return np.where(np.abs(samples_uv) < 1e12, samples_uv, np.nan)


def unpack_onset(onset: Onset, meta: Meta) -> Moment:
    moment, parcels = Moment().with_eeg(onset.eeg, unpack_eeg(onset.eeg, len(meta.electrodes))), len(meta.parcel_names)
    if onset.discharge is not None:
        activity = rows_of(onset.discharge.activity, "<f4", parcels)[0].clip(0, 1e18)
        moment = replace(moment, map=discharge_map(activity, onset.discharge))
    if onset.spread is not None:
        check_indices(onset.spread, parcels)
        moment = replace(moment, spread=onset.spread, spread_words=describe_spread(onset.spread))
    return replace(moment, bad_channels=tuple(onset.bad_channels))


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


def check_indices(message: Spread | Flow | Network | Background, parcels: int) -> None:
    if isinstance(message, Network):
        indices, limit = (
            [node for edge in message.edges for node in (edge.source, edge.target)],
            len(message.positions_mm),
        )
    elif isinstance(message, Background):
        indices, limit = message.uncovered, parcels
    elif isinstance(message, Flow):
        indices, limit = [parcel for line in message.streamlines for parcel in line], parcels
    else:
        indices, limit = (message.parcels, parcels if len(message.parcels) == len(message.parcel_times_s) else 0)
    if not all(0 <= index < limit for index in indices):
        raise ValueError("it points outside its lists")
