"""All that a viewer knows about one bed, put together from messages alone. No Qt here."""

from collections import deque
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from msgspec import structs

from rtesi.anatomy.cortex import averaging_matrix
from rtesi.core.arrays import Floats, Ints
from rtesi.core.errors import InputError
from rtesi.core.ring import Ring
from rtesi.drawing.words import certainty, clock, describe_event
from rtesi.messages.base import Message
from rtesi.messages.frames import Eeg, Mesh, Meta, Sources
from rtesi.messages.rhythms import Flow, Network, Trigger, WithheldTrigger
from rtesi.messages.seizures import Origin, SeizureEvent
from rtesi.messages.spikes import Spike
from rtesi.messages.spread import Spread
from rtesi.messages.status import Notice, Status

EEG_S = 10.0
CARPET_FRAMES = 600
_SCALE_FRAMES = 80
STALE_S = 1.7
Mood = Literal["alarm", "seizure", "good", "busy", "warning", "dead"]
URGENCY: tuple[Mood, ...] = ("alarm", "seizure", "dead", "warning", "busy", "good")


@dataclass(frozen=True)
class Headline:
    mood: Mood
    title: str
    detail: str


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
    """What the panels draw. Freezing the display is keeping one of these."""

    time_s: float = 0.0
    eeg_uv: Floats | None = None
    eeg_rate_hz: float = 1.0
    activity: Floats | None = None
    scale: float = 1.0
    carpet: Floats | None = None
    origin: Origin | None = None
    spread: Spread | None = None
    flow: Flow | None = None
    network: Network | None = None
    foci: tuple[Spike, ...] = ()


def _array(data: bytes, kind: str, width: int) -> Floats:
    if not data or len(data) % (np.dtype(kind).itemsize * max(1, width)):
        raise ValueError(f"{len(data)} bytes are not rows of {width}")
    return np.nan_to_num(np.frombuffer(data, kind), posinf=0, neginf=0).reshape(-1, width)


def _unpack(mesh: Mesh) -> Surface:
    positions_mm, inflated_mm = (
        _array(data, "<f2", 3).astype(np.float32) for data in (mesh.positions_mm, mesh.inflated_mm)
    )
    depth, parcels = (_array(mesh.sulcal_depth, "<f2", 1)[:, 0], _array(mesh.parcels, "<i2", 1)[:, 0].astype(np.intp))
    triangles = _array(mesh.triangles, "<u2", 3).astype(np.intp)
    if (
        not len(positions_mm)
        == len(inflated_mm)
        == len(depth)
        == len(parcels)
        > max(triangles.max(), mesh.left_vertices)
        or mesh.left_vertices < 1
    ):
        raise ValueError("its arrays do not fit together")
    return Surface(mesh.left_vertices, positions_mm, inflated_mm, depth, parcels, triangles)


class BedState:
    def __init__(self) -> None:
        self.meta: Meta | None = None
        self.surface: Surface | None = None
        self.status: Status | None = None
        self.seizure: SeizureEvent | None = None
        self.last_seizure: Moment | None = None
        self.events: deque[str] = deque(maxlen=300)
        self.events_seen = 0
        self.now = Moment()
        self.frame_at = -np.inf
        self._status_at = -np.inf
        self._acknowledged: deque[str] = deque(maxlen=100)
        self._logged: deque[tuple[str, str]] = deque(maxlen=100)
        self._eeg: Ring | None = None

    def take(self, message: Message, now_s: float, is_old: bool = False) -> None:
        """`is_old` marks what the broker had kept, which says nothing about whether rtesi is still alive."""
        try:
            self._take(message, now_s, is_old)
        except (ValueError, IndexError) as error:
            raise InputError(f"A {message.topic} message that does not fit this bed was refused ({error}).") from error

    def _take(self, message: Message, now_s: float, is_old: bool) -> None:
        match message:
            case Status():
                if message.state == "offline" and not message.samples and self.status and self.status.samples:
                    self._log(Notice(time_s=self.status.time_s, type="state", text="offline"))  # The last will.
                self.status, self._status_at = message, (now_s - STALE_S + 1.2 if is_old else now_s)
                if message.seizure is not None:
                    self._take_seizure(message.seizure)
            case Meta():
                self._take_meta(message)
            case Mesh():
                self.surface = _unpack(message)
            case SeizureEvent():
                self._take_seizure(message)
            case Eeg() | Sources() if self.meta is not None:
                self._take_frame(message, self.meta)
                self.frame_at = now_s
            case Spread() | Flow() | Network() if self.meta is not None:
                _check_indices(message, len(self.meta.parcel_names))
                self.now = replace(self.now, **{message.topic: message})  # type: ignore[arg-type]
            case Spike():
                others = [focus for focus in self.now.foci if focus.cluster != message.cluster]
                self.now = replace(self.now, foci=(*others[-15:], message))
                if message.count in (3, 10) or message.count % 50 == 0:
                    self._log(message)
            case Notice() | Trigger() | WithheldTrigger():
                self._log(message)

    def _take_meta(self, meta: Meta) -> None:
        regions = np.array(meta.parcel_regions, int)
        if (
            len(regions) != len(meta.parcel_names)
            or len(meta.region_lobes) != len(meta.region_names)
            or not 0 <= regions.min() <= regions.max() < len(meta.region_names)
        ):
            raise ValueError("its lists do not fit together")
        if self.meta is None or (meta.model_id, meta.utc) != (self.meta.model_id, self.meta.utc):  # Another run.
            self.now, self._eeg = Moment(origin=self.now.origin), None
            self._carpet = Ring(CARPET_FRAMES, (len(meta.region_names),))
            self._peaks: deque[float] = deque(maxlen=_SCALE_FRAMES)
            self._region_mean = averaging_matrix(regions, len(meta.region_names))
            self.meta = meta

    def _take_frame(self, frame: Eeg | Sources, meta: Meta) -> None:
        missed_s = min(frame.time_s - self.now.time_s, 60.0)
        if isinstance(frame, Sources):
            activity = _array(frame.activity, "<f4", len(meta.parcel_names))[0]
            self._carpet.extend((self._region_mean @ activity)[None])
            # A tenth of a second is less than a cycle of a slow rhythm, so the map alone would flicker.
            activity = activity if self.now.activity is None else 0.7 * self.now.activity + 0.3 * activity
            self._peaks.append(max(float(activity.max()), 1e-30))
            # A median, so that a blink does not leave the map dark for long after it.
            scale = max(1.2 * float(np.median(self._peaks)), self._peaks[-1])
            self.now = replace(self.now, activity=activity, scale=scale, carpet=self._carpet.last())
            return
        samples_uv = _array(frame.samples_uv, "<f2", len(meta.electrodes))
        if not 50 <= frame.rate_hz <= 1000:
            raise ValueError(f"a rate of {frame.rate_hz} Hz")
        if self._eeg is None or frame.rate_hz != self.now.eeg_rate_hz:
            self._eeg = Ring(round((EEG_S + 1) * frame.rate_hz), (len(meta.electrodes),))
        elif missed_s > 0.25:  # What did not arrive is drawn as a hole, never closed up.
            self._eeg.extend(np.full((round(missed_s * frame.rate_hz), len(meta.electrodes)), np.nan))
            self._carpet.extend(np.full((round(missed_s * 10), len(meta.region_names)), np.nan))
        self._eeg.extend(samples_uv)
        self.now = replace(self.now, time_s=frame.time_s, eeg_uv=self._eeg.last(), eeg_rate_hz=frame.rate_hz)
        if (
            self.seizure is not None
            and self.seizure.type != "end"
            and (
                self.last_seizure is None or frame.time_s < max(self.seizure.onset_s + 8, self.seizure.detected_s + 0.5)
            )
        ):
            self.last_seizure = self.frozen()

    def _take_seizure(self, event: SeizureEvent) -> None:
        known = self.seizure
        if known is not None and known.id == event.id and (known.type == "end" or event.time_s < known.time_s):
            return  # A repeat, or news that was overtaken.
        if known is None or known.id != event.id:
            self.last_seizure, self.now = None, replace(self.now, spread=None)
        self.seizure, self.now = (event, replace(self.now, origin=event.origin if event.type != "end" else None))
        kind: Literal["onset", "end"] = "end" if event.type == "end" else "onset"
        if (event.id, kind) not in self._logged:
            self._logged.append((event.id, kind))
            self._log(event if event.type != "update" else structs.replace(event, type=kind, time_s=event.detected_s))
        elif known is not None and (known.origin.side, known.origin.lobe) != (event.origin.side, event.origin.lobe):
            self._log(structs.replace(event, type="update"))

    def _log(self, event: Message) -> None:
        self.events.append(describe_event(event))
        self.events_seen += 1

    def frozen(self) -> Moment:
        """The present, with copies of what would go on changing."""
        now = self.now
        return replace(
            now,
            eeg_uv=None if now.eeg_uv is None else now.eeg_uv.copy(),
            carpet=None if now.carpet is None else now.carpet.copy(),
        )

    def acknowledge(self) -> None:
        if self.seizure is not None:
            self._acknowledged.append(self.seizure.id)

    def is_monitored(self, now_s: float) -> bool:
        return self._condition(now_s).mood == "good"

    def is_stale(self, now_s: float) -> bool:
        return now_s - self.frame_at > STALE_S or self._condition(now_s).mood == "dead"

    def _condition(self, now_s: float) -> Headline:
        status = self.status
        if status is not None and status.state == "offline":
            return Headline("dead", "OFFLINE", f"Not monitored: {status.reason}")
        if status is None or now_s - self._status_at > STALE_S:
            return Headline("dead", "NO DATA", "Not monitored here: nothing is arriving from this bed")
        if status.state in ("stalled", "degraded", "waiting"):
            return Headline("warning", status.state.upper(), f"Not monitored: {status.reason}")
        if status.state == "learning":
            return Headline("busy", "LEARNING", "Not monitored yet: learning the baseline")
        notes = [*status.problems, *(f"{name} {reason}" for name, reason in list(status.bad_channels.items())[:4])]
        return Headline("good", "MONITORING", "; ".join(notes) or "No seizure detected")

    def headline(self, now_s: float) -> Headline:
        """A seizure stays up until it is acknowledged, but never hides that the bed cannot be seen."""
        condition, seizure = self._condition(now_s), self.seizure
        if seizure is None:
            return condition
        is_seen, is_over = seizure.id in self._acknowledged, seizure.type == "end"
        if is_seen and (is_over or condition.mood != "good"):
            return condition
        until_s = (
            seizure.end_s
            if seizure.end_s is not None
            else max(seizure.time_s, self.status.time_s if self.status else 0)
        )
        place = f"{seizure.origin.side} {seizure.origin.lobe}".upper()
        duration = clock(until_s - seizure.onset_s)
        detail = f"{'Lasted' if is_over else 'For'} {duration}; certainty: {certainty(seizure.origin)}"
        blind = "" if condition.mood == "good" else f"NOW {condition.title}. "
        if seizure.interrupted:
            detail = f"rtesi stopped {duration} into it; certainty: {certainty(seizure.origin)}"
        ending = ", END NOT SEEN" if seizure.interrupted else " ENDED" * is_over
        return Headline("seizure" if is_seen else "alarm", f"SEIZURE{ending}: {place}", blind + detail)


def _check_indices(message: Spread | Flow | Network, parcels: int) -> None:
    if isinstance(message, Network):
        indices, limit = (
            [node for edge in message.edges for node in (edge.source, edge.target)],
            len(message.positions_mm),
        )
    elif isinstance(message, Flow):
        indices, limit = [parcel for line in message.streamlines for parcel in line], parcels
    else:
        indices, limit = (message.parcels, parcels if len(message.parcels) == len(message.parcel_times_s) else 0)
    if not all(0 <= index < limit for index in indices):
        raise ValueError("it points outside its lists")
