"""All that a viewer knows about one bed, put together from messages alone. No Qt here."""

import time
from collections import deque
from dataclasses import replace
from typing import Literal

import numpy as np
from msgspec import structs

from rtesi.anatomy.cortex import averaging_matrix
from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError
from rtesi.core.ring import Ring
from rtesi.display.bed_trends import BedTrends
from rtesi.display.choices import LONGEST_PAGE_S
from rtesi.display.headline import Headline, between_seizures, condition_of, during_seizure
from rtesi.display.moment import PATTERN_PLACE, Moment, Surface, rows_of, unpack_mesh
from rtesi.drawing.maps import activity_map, discharge_map
from rtesi.drawing.spread_words import describe_spread
from rtesi.drawing.times import WallClock
from rtesi.drawing.traces import SETTLING_S
from rtesi.drawing.words import describe_event, describe_final_spread, describe_status_epilepticus
from rtesi.messages.base import Message
from rtesi.messages.erd import Erd
from rtesi.messages.evoked import Evoked
from rtesi.messages.frames import Background, Discharge, Eeg, Mesh, Meta, Sources
from rtesi.messages.patterns import PatternEvent
from rtesi.messages.rhythms import Flow, Network
from rtesi.messages.seizures import SeizureEvent, SeizureProbability
from rtesi.messages.spikes import Spike
from rtesi.messages.spread import Spread
from rtesi.messages.status import Notice, Status
from rtesi.messages.trends import Trend, TrendHistory
from rtesi.messages.triggers import ArmingEvent, Decision, WithheldTrigger
from rtesi.sensors.montages import Montage, regional
from rtesi.tracking.viewing.background import RunningLevel

CARPET_FRAMES = 600
STALE_S = 1.7
_NEW_SHARE = 0.15  # Of the map, each frame. A tenth of a second is less than a slow wave, and alone would flicker.
_DISCHARGE_HOLDS_S = 2.0
_KEPT_SEIZURES = 500
_KEPT_AVERAGES = 64


class BedState:
    def __init__(self) -> None:
        self.meta: Meta | None = None
        self.surface: Surface | None = None
        self.status: Status | None = None
        self.seizure: SeizureEvent | None = None
        self.last_seizure: Moment | None = None
        self.patterns: dict[str, PatternEvent] = {}  # Those under way.
        self.averages: dict[str, Evoked] = {}  # By marker, like the next.
        self.power_changes: dict[str, Erd] = {}
        self.source_montage: Montage | None = None
        self.trends, self.times = BedTrends(), WallClock()
        self.events: deque[str] = deque(maxlen=300)
        self.events_seen = 0
        self.now = Moment()
        self.frame_at = -np.inf
        self._status_at = self._map_at = self._trend_at = self._discharge_s = -np.inf
        self._burden = 0.0
        self._acknowledged: deque[tuple[str, bool]] = deque(maxlen=100)
        self._logged: deque[tuple[str, str]] = deque(maxlen=100)
        self._seizures: dict[str, SeizureEvent] = {}
        self._background: Background | None = None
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
                self._take_status(message)
                self._status_at = now_s - STALE_S + 1.2 if is_old else now_s
            case Meta():
                self._take_meta(message)
            case Mesh():
                self.surface = unpack_mesh(message)
            case Background():
                self._background = message  # The broker may hand it over before `meta`.
                self._apply_background()
            case Trend() | TrendHistory():
                self.trends.take(message)
                sent = WallClock.starting(message.utc).start if is_old else None
                self._trend_at = max(self._trend_at, now_s - (max(0, time.time() - sent.timestamp()) if sent else 0))
                self.times = self.times if now_s - self.frame_at < STALE_S else WallClock.of(message)
            case SeizureEvent():
                self._take_seizure(message)
            case SeizureProbability():
                self._burden = message.burden
            case PatternEvent():
                self._take_pattern(message)
            case Eeg() if self.meta is not None:
                self._take_eeg(message, self.meta)
                self.frame_at = now_s
            case Sources() | Discharge() if self.meta is not None:
                self._take_map(message, rows_of(message.activity, "<f4", len(self.meta.parcel_names))[0].clip(0, 1e18))
                self._map_at = now_s
            case Spread() | Flow() | Network() if self.meta is not None:
                _check_indices(message, len(self.meta.parcel_names))
                self.now = replace(self.now, **{message.topic: message})  # type: ignore[arg-type]
                if isinstance(message, Spread):
                    self.now = replace(self.now, spread_words=describe_spread(message))
            case Evoked() if self.meta is not None:
                self._take_average(message, self.meta)
            case Erd() if self.meta is not None:
                rows_of(message.changes_db, "<f2", len(self.meta.parcel_names))
                self.power_changes = dict([*self.power_changes.items(), (message.marker, message)][-_KEPT_AVERAGES:])
            case Spike():
                others = [focus for focus in self.now.foci if focus.cluster != message.cluster]
                self.now = replace(self.now, foci=(*others[-15:], message))
                if message.count in (3, 10) or message.count % 50 == 0:
                    self._log(describe_event(message))
            case Notice() | Decision() | WithheldTrigger() | ArmingEvent():
                self._log(describe_event(message))

    def _take_status(self, status: Status) -> None:
        if status.state == "offline" and not status.samples and self.status and self.status.samples:  # The last will.
            self._log(describe_event(Notice(time_s=self.status.time_s, type="state", text="offline"), self.times))
        if status.state in ("offline", "waiting"):
            self.patterns, self._burden = {}, 0.0
            self._place_cross()
        self.status = status
        if status.seizure is not None:
            self._take_seizure(status.seizure)

    def _take_meta(self, meta: Meta) -> None:
        regions, layout = np.array(meta.parcel_regions, int), meta.layout
        if (
            len(regions) != len(meta.parcel_names)
            or len(regions) != len(meta.parcel_positions_mm)
            or len(meta.region_lobes) != len(meta.region_names)
            or not 0 <= regions.min() <= regions.max() < len(meta.region_names)
            or (layout and not len(layout.sides) == len(layout.groups) == len(meta.electrodes))
            or (layout and not set(layout.sites.values()) <= set(meta.electrodes))
        ):
            raise ValueError("its lists do not fit together")
        if self.meta is None or (meta.model_id, meta.utc) != (self.meta.model_id, self.meta.utc):  # Another run.
            if self.meta is not None:
                self.trends, self.times, self._background = BedTrends(), WallClock(), None
            self.now, self._eeg, self.source_montage = Moment(), None, None
            self._place_cross()
            self.averages, self.power_changes = {}, {}
            self._carpet = Ring(CARPET_FRAMES, (len(meta.region_names),))
            self._region_mean = averaging_matrix(regions, len(meta.region_names))
            self._activity: Floats | None = None
            self._usual: Floats | None = None
            self._own_level, self._frames, self._discharge_s = RunningLevel(), 0, -np.inf
            self.meta = meta
            self._apply_background()

    def _apply_background(self) -> None:
        background, meta = self._background, self.meta
        if background is None or meta is None or (background.utc or "") < (meta.utc or ""):  # An earlier run's.
            return
        usual = rows_of(background.activity, "<f4", len(meta.parcel_names))[0].clip(1e-20)
        weights = rows_of(background.weights, "<f4", len(background.regions))
        if len(weights) != len(meta.electrodes):
            raise ValueError("its weights are for other electrodes")
        _check_indices(background, len(meta.parcel_names))
        self._usual, self.source_montage = usual, regional(background.regions, weights)
        self.now = replace(self.now, uncovered=tuple(background.uncovered))

    def _take_map(self, frame: Sources | Discharge, activity: Floats) -> None:
        if isinstance(frame, Discharge):
            self._discharge_s = frame.time_s
            self.now = replace(self.now, map=discharge_map(activity, frame))
            return
        self._carpet.extend((self._region_mean @ activity)[None])
        self._activity = (
            activity if self._activity is None else self._activity + _NEW_SHARE * (activity - self._activity)
        )
        # Until the bed sends its own background, which release 0.1.0 never does, this viewer learns one.
        if self._usual is None and self._frames % 10 == 0 and not (self._frames and self.seizure_is_under_way):
            self._own_level.add(self._activity)
        self._frames += 1
        usual = self._own_level.level.clip(1e-20) if self._usual is None else self._usual
        self.now = replace(self.now, carpet=self._carpet.last(), usual=self._region_mean @ usual)
        if not abs(frame.time_s - self._discharge_s) < _DISCHARGE_HOLDS_S:
            self.now = replace(self.now, map=activity_map(self._activity / usual))

    def _take_eeg(self, frame: Eeg, meta: Meta) -> None:
        samples_uv = rows_of(frame.samples_uv, "<f2", len(meta.electrodes))
        if not (50 <= frame.rate_hz <= 1000 and abs(frame.time_s) < 1e9):
            raise ValueError(f"a rate of {frame.rate_hz} Hz at {frame.time_s} s")
        missed_s = min(frame.time_s - self.now.time_s - len(samples_uv) / frame.rate_hz, 60.0)
        if self._eeg is None or frame.rate_hz != self.now.eeg_rate_hz:
            self._eeg = Ring(round((LONGEST_PAGE_S + SETTLING_S) * frame.rate_hz), (len(meta.electrodes),))
        elif missed_s > 0.05:  # What did not arrive is drawn as a hole, never closed up.
            self._eeg.extend(np.full((round(missed_s * frame.rate_hz), len(meta.electrodes)), np.nan))
            self._carpet.extend(np.full((round(missed_s * 10), len(meta.region_names)), np.nan))
        self._eeg.extend(samples_uv)
        self.now = replace(self.now, time_s=frame.time_s, eeg_uv=self._eeg.last(), eeg_rate_hz=frame.rate_hz)
        times = WallClock.of(frame)
        if times.start and not (self.times.start and abs(times.start.timestamp() - self.times.start.timestamp()) < 0.5):
            self.times = times
        if (
            self.seizure is not None
            and self.seizure.type != "end"
            and (
                self.last_seizure is None or frame.time_s < max(self.seizure.onset_s + 8, self.seizure.detected_s + 0.5)
            )
        ):
            self.last_seizure = self.frozen()

    def _take_average(self, evoked: Evoked, meta: Meta) -> None:
        arrays = (
            rows_of(evoked.samples_uv, "<f2", len(meta.electrodes)),
            rows_of(evoked.evidence, "<f2", len(meta.parcel_names)),
        )
        if not (evoked.rate_hz > 0 and all(len(array) and np.isfinite(array).all() for array in arrays)):
            raise ValueError("it holds no average")
        self.averages = dict([*self.averages.items(), (evoked.marker, evoked)][-_KEPT_AVERAGES:])

    def _take_pattern(self, event: PatternEvent) -> None:
        if event.type == "pattern_end" or event.id not in self.patterns:
            self._log(describe_event(event))
        self.patterns = dict([*self.patterns.items(), (event.id, event)][-4:])
        if event.type == "pattern_end":
            del self.patterns[event.id]
        self._place_cross()

    def _place_cross(self) -> None:
        """At the origin of a seizure under way, or else at a pattern."""
        if self.seizure is not None and self.seizure_is_under_way:
            self.now = replace(self.now, origin=self.seizure.origin, origin_name="origin")
        else:
            place = next((pattern.place for pattern in self.patterns.values()), None)
            self.now = replace(self.now, origin=place, origin_name=PATTERN_PLACE)

    def _take_seizure(self, event: SeizureEvent) -> None:
        known = self.seizure
        if known is not None and known.id == event.id and (known.type == "end" or event.time_s < known.time_s):
            return  # A repeat, or news that was overtaken.
        if known is None or known.id != event.id:
            self.last_seizure, self.now = None, replace(self.now, spread=None, spread_words="")
        self.seizure = event
        self._place_cross()
        self._seizures = dict([*self._seizures.items(), (event.id, event)][-_KEPT_SEIZURES:])
        kind: Literal["onset", "end"] = "end" if event.type == "end" else "onset"
        if self._is_news(event.id, kind):
            first = event if event.type != "update" else structs.replace(event.at(event.detected_s), type=kind)
            if kind == "end" and self.now.spread_words:
                self._log(describe_final_spread(event, self.now.spread_words))
            self._log(describe_event(first))
        elif known is not None and (known.origin.side, known.origin.lobe) != (event.origin.side, event.origin.lobe):
            self._log(describe_event(structs.replace(event, type="update")))
        if event.status_epilepticus_s is not None and self._is_news(event.id, "status"):
            self._log(describe_status_epilepticus(event))

    def _is_news(self, seizure_id: str, kind: str) -> bool:
        if is_news := (seizure_id, kind) not in self._logged:
            self._logged.append((seizure_id, kind))
        return is_news

    def _log(self, text: str) -> None:
        self.events.append(text)
        self.events_seen += 1

    @property
    def seizure_is_under_way(self) -> bool:
        return self.seizure is not None and self.seizure.type != "end"

    def span_of(self, seizure: SeizureEvent) -> tuple[float, float]:
        """On this run's time axis, though it may be from the run before. One that goes on has no stop."""
        own, shown = WallClock.of(seizure).start, self.times.start
        shift_s = own.timestamp() - shown.timestamp() if own and shown else 0.0
        shift_s = shift_s if abs(shift_s) > 2 else 0.0
        stop_s = np.inf if seizure is self.seizure else seizure.time_s
        return seizure.onset_s + shift_s, (stop_s if seizure.end_s is None else seizure.end_s) + shift_s

    @property
    def seizures_s(self) -> list[tuple[float, float]]:
        last_s = self.trends.span_s(1.0, 0.0)[1]
        return [(start_s, min(stop_s, last_s)) for start_s, stop_s in map(self.span_of, self._seizures.values())]

    def trend_span_s(self, length_s: float, now_s: float, step_s: float = 2.0) -> tuple[float, float]:
        """While no EEG comes, it moves on in steps of `step_s`, and leaves unmonitored time behind it."""
        is_flowing = self._condition(now_s).title not in ("OFFLINE", "NO DATA", "STALLED", "WAITING")
        silent_s = 0.0 if is_flowing or self._trend_at == -np.inf else (now_s - self._trend_at) // step_s * step_s
        return self.trends.span_s(length_s, max(0.0, silent_s))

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
            self._acknowledged.append(_alarm_of(self.seizure))

    def is_monitored(self, now_s: float) -> bool:
        return self._condition(now_s).mood == "good"

    def is_stale(self, now_s: float) -> bool:
        return now_s - self.frame_at > STALE_S or self._condition(now_s).mood == "dead"

    def has_no_map(self, now_s: float) -> bool:
        return now_s - self._map_at > STALE_S

    def _condition(self, now_s: float) -> Headline:
        return condition_of(self.status, now_s - self._status_at <= STALE_S)

    def headline(self, now_s: float) -> Headline:
        """A seizure stays up until it is acknowledged, but never hides that the bed cannot be seen."""
        condition, seizure, time_s = self._condition(now_s), self.seizure, self.status.time_s if self.status else 0.0
        is_seen = seizure is not None and _alarm_of(seizure) in self._acknowledged
        if seizure is None or (is_seen and (seizure.type == "end" or condition.mood != "good")):
            return between_seizures(condition, self.patterns.values(), self._burden)
        return during_seizure(condition, seizure, is_seen, self._burden, time_s)


def _alarm_of(seizure: SeizureEvent) -> tuple[str, bool]:
    """A seizure that was acknowledged alarms again when it becomes status epilepticus."""
    return seizure.id, seizure.status_epilepticus_s is not None


def _check_indices(message: Spread | Flow | Network | Background, parcels: int) -> None:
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
