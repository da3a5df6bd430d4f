"""All that a viewer knows about one bed, put together from messages alone. No Qt here."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from uuid import uuid4

import numpy as np

from rtesi.anatomy.cortex import averaging_matrix
from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError
from rtesi.core.ring import Ring
from rtesi.display.bed_alarms import BedAlarms
from rtesi.display.bed_log import BedLog
from rtesi.display.bed_trends import BedTrends
from rtesi.display.choices import LONGEST_PAGE_S
from rtesi.display.headline import Headline, condition_of, headline_of
from rtesi.display.moment import (
    PATTERN_PLACE,
    Moment,
    Surface,
    check_indices,
    rows_of,
    unpack_eeg,
    unpack_mesh,
    unpack_onset,
)
from rtesi.display.outbox import Outbox
from rtesi.display.sound import Tone
from rtesi.drawing.maps import activity_map, discharge_map
from rtesi.drawing.mark_words import mark_label
from rtesi.drawing.spread_words import describe_spread
from rtesi.drawing.times import WallClock
from rtesi.drawing.traces import SETTLING_S
from rtesi.drawing.words import is_logged
from rtesi.messages.base import Message
from rtesi.messages.bedside import (
    UNSEEN,
    Acknowledgement,
    Mark,
    MarkerAlarm,
    MarkKind,
    MarkRequest,
    Onset,
    RecentEvents,
)
from rtesi.messages.decoding import decode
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
from rtesi.messages.triggers import Experiment
from rtesi.sensors.montages import Montage, regional
from rtesi.tracking.viewing.background import RunningLevel

CARPET_FRAMES = 600
STALE_S = 1.7
_NEW_SHARE = 0.15  # Of the map, each frame. A tenth of a second is less than a slow wave, and alone would flicker.
_DISCHARGE_HOLDS_S = 2.0
_KEPT_MARKS = 500
_UNSEEN_SOUNDS_S = 5.0  # A stall that is over by then makes no sound.
_KEPT_AVERAGES = 64


class BedState:
    def __init__(self) -> None:
        self.meta: Meta | None = None
        self.surface: Surface | None = None
        self.status: Status | None = None
        self.alarms, self.log, self.outbox = BedAlarms(), BedLog(), Outbox()
        self.marks: dict[str, Mark | MarkerAlarm] = {}  # Those of this run.
        self.onset: Onset | None = None
        self.patterns: dict[str, PatternEvent] = {}  # Those under way.
        self.averages: dict[str, Evoked] = {}  # By marker, like the next.
        self.power_changes: dict[str, Erd] = {}
        self.experiment: Experiment | None = None
        self.source_montage: Montage | None = None
        self.trends, self.times = BedTrends(), WallClock()
        self.now = Moment()
        self.frame_at = -np.inf
        self._status_at = self._map_at = self._trend_at = self._discharge_s = -np.inf
        self._burden = 0.0
        self._seen_at = time.monotonic()
        self._background: Background | None = None
        self._eeg: Ring | None = None
        self._at_onset: Moment | None = None

    @property
    def seizure(self) -> SeizureEvent | None:
        return self.alarms.seizure

    @property
    def events(self) -> list[str]:
        return self.log.lines(self.alarms.is_earlier)

    def take(self, message: Message, now_s: float, is_old: bool = False) -> None:
        """`is_old` marks what the broker had kept, which says nothing about whether rtesi is still alive."""
        try:
            self._take(message, now_s, is_old)
        except (ValueError, IndexError) as error:
            raise InputError(f"A {message.topic} message that does not fit this bed was refused ({error}).") from error

    def _take(self, message: Message, now_s: float, is_old: bool) -> None:
        self._note(message)
        match message:
            case Status():
                self._take_status(message)
                self._status_at = now_s - STALE_S + 1.2 if is_old else now_s
                self._seen_at = self._seen_at if self._condition(now_s).is_unseen else now_s
            case MarkerAlarm():
                self.alarms.take_marker(message)
            case Acknowledgement():
                self.alarms.take_acknowledgement(message.alarm, self._condition(now_s).is_unseen)
            case MarkRequest(kind="acknowledgement"):  # Another viewer's. It counts, since the bed may be dead.
                self.alarms.acknowledge(message.alarm, self._condition(now_s).is_unseen)
            case RecentEvents() if self.status is None or self.status.run_id == message.run_id:
                for past in message.events:
                    with suppress(InputError):  # A later release may have kinds that this one does not know.
                        self._note(decode(past.topic, past.payload.encode()))
            case Meta():
                self._take_meta(message)
            case Mesh():
                self.surface = unpack_mesh(message)
            case Background():
                self._background = message  # The broker may hand it over before `meta`.
                self._apply_background()
            case Onset():
                self.onset = message  # Likewise.
                self._apply_onset()
            case Trend() | TrendHistory():
                self.trends.take(message)
                sent = WallClock.starting(message.utc).start if is_old else None
                self._trend_at = max(self._trend_at, now_s - (max(0, time.time() - sent.timestamp()) if sent else 0))
                self.times = self.times if now_s - self.frame_at < STALE_S else WallClock.of(message)
            case SeizureEvent():
                self._take_seizure(message)
            case Experiment():
                self.experiment = message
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
                check_indices(message, len(self.meta.parcel_names))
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

    def _note(self, event: Message) -> None:
        """As much as an event means whenever it is heard of."""
        if is_logged(event):
            self.log.add(event)
        if isinstance(event, Mark | MarkerAlarm):
            self.marks = dict([*self.marks.items(), (event.id, event)][-_KEPT_MARKS:])
        if isinstance(event, Mark | Acknowledgement):
            self.outbox.confirm(event.id if isinstance(event, Mark) else event.alarm)

    def _take_status(self, status: Status) -> None:
        if status.state == "offline" and not status.samples and self.status and self.status.samples:  # The last will.
            self.remark("Now offline")
        is_new_run = self.status is not None and self.status.run_id != status.run_id
        if status.state in ("offline", "waiting"):
            self.patterns, self._burden = {}, 0.0
            self._place_cross()
        self.status, self.now = status, replace(self.now, bad_channels=tuple(status.bad_channels))
        self.alarms.take_status(status)
        if is_new_run:
            self.marks, self.experiment = {}, None
            self.remark("A new run began. What came before may be another patient's")
        for request in self.outbox.give_up(status.run_id):
            self.remark(f"NOT RECORDED by the bed: {mark_label(request)}")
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
            self._apply_onset()

    def _apply_onset(self) -> None:
        self._at_onset = None
        if self.onset is not None and self.meta is not None:
            with suppress(ValueError):  # It may be an earlier run's, with other electrodes.
                self._at_onset = unpack_onset(self.onset, self.meta)

    def _apply_background(self) -> None:
        background, meta = self._background, self.meta
        if background is None or meta is None or (background.utc or "") < (meta.utc or ""):  # An earlier run's.
            return
        usual = rows_of(background.activity, "<f4", len(meta.parcel_names))[0].clip(1e-20)
        weights = rows_of(background.weights, "<f4", len(background.regions))
        if len(weights) != len(meta.electrodes):
            raise ValueError("its weights are for other electrodes")
        check_indices(background, len(meta.parcel_names))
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
        samples_uv = unpack_eeg(frame, len(meta.electrodes))
        missed_s = min(frame.time_s - self.now.time_s - len(samples_uv) / frame.rate_hz, 60.0)
        if self._eeg is None or frame.rate_hz != self.now.eeg_rate_hz:
            self._eeg = Ring(round((LONGEST_PAGE_S + SETTLING_S) * frame.rate_hz), samples_uv.shape[1:])
        elif missed_s > 0.05:  # What did not arrive is drawn as a hole, never closed up.
            self._eeg.extend(np.full((round(missed_s * frame.rate_hz), samples_uv.shape[1]), np.nan))
            self._carpet.extend(np.full((round(missed_s * 10), len(meta.region_names)), np.nan))
        self._eeg.extend(samples_uv)
        self.now = self.now.with_eeg(frame, self._eeg.last())
        times = WallClock.of(frame)
        if times.start and not (self.times.start and abs(times.start.timestamp() - self.times.start.timestamp()) < 0.5):
            self.times = times

    def _take_average(self, evoked: Evoked, meta: Meta) -> None:
        arrays = (
            rows_of(evoked.samples_uv, "<f2", len(meta.electrodes)),
            rows_of(evoked.evidence, "<f2", len(meta.parcel_names)),
        )
        if not (evoked.rate_hz > 0 and all(len(array) and np.isfinite(array).all() for array in arrays)):
            raise ValueError("it holds no average")
        self.averages = dict([*self.averages.items(), (evoked.marker, evoked)][-_KEPT_AVERAGES:])

    def _take_pattern(self, event: PatternEvent) -> None:
        if event.type == "pattern_update":  # Its start may have been missed.
            self.log.add(event)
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
            self.now = replace(self.now, spread=None, spread_words="")
        self.alarms.take_seizure(event)
        self._place_cross()
        self.log.add_seizure(event, known, self.now.spread_words)

    def remark(self, text: str) -> None:
        """The viewer's own line, at the bed's last status."""
        status = self.status or Status(time_s=0.0, state="waiting")
        self.log.add(Notice(time_s=status.time_s, utc=status.utc, type="warning", text=text))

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
        return [(start_s, min(stop_s, last_s)) for start_s, stop_s in map(self.span_of, self.alarms.seizures.values())]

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
            ecg_uv=None if now.ecg_uv is None else now.ecg_uv.copy(),
            carpet=None if now.carpet is None else now.carpet.copy(),
        )

    @property
    def at_onset(self) -> Moment | None:
        """None for an earlier run's, whose patient may be another."""
        name = self.onset.id if self.onset else ""
        seizure = self.alarms.seizures.get(name)
        alarm = seizure or self.alarms.markers.get(name)
        if self._at_onset is None or alarm is None or self.alarms.is_earlier(alarm):
            return None
        return replace(self._at_onset, uncovered=self.now.uncovered, origin=seizure.origin if seizure else None)

    @property
    def marks_s(self) -> list[tuple[float, str]]:
        own = [mark for mark in self.marks.values() if isinstance(mark, Mark) or not self.alarms.is_earlier(mark)]
        return sorted((mark.time_s, mark_label(mark)) for mark in own)

    def mark(self, kind: MarkKind, text: str) -> None:
        run_id = self.status.run_id if self.status else ""
        self.outbox.add(MarkRequest(kind=kind, id=uuid4().hex, text=text, run_id=run_id), time.monotonic())

    def waiting_alarms(self, now_s: float) -> list[str]:
        return self.alarms.waiting(self._condition(now_s).is_unseen)

    def acknowledge(self, names: Sequence[str] | None = None) -> None:
        """Those that were on screen, or else all."""
        now_s = time.monotonic()
        for name in self.waiting_alarms(now_s) if names is None else names:
            if self.alarms.acknowledge(name, self._condition(now_s).is_unseen):
                # Repeated, `unseen` might meet a later loss of monitoring, which nobody has seen.
                self.outbox.add(MarkRequest(kind="acknowledgement", alarm=name), now_s, is_repeated=name != UNSEEN)

    def requests_due(self, now_s: float) -> list[MarkRequest]:
        return self.outbox.due(now_s, is_bed_heard=self._condition(now_s).mood != "dead")

    def tone(self, now_s: float) -> Tone:
        mood, is_lost = self.headline(now_s).mood, now_s - self._seen_at > _UNSEEN_SOUNDS_S
        if mood == "alarm":
            return "alarm"
        return "soft" if mood == "earlier" or (is_lost and UNSEEN in self.waiting_alarms(now_s)) else "none"

    def is_monitored(self, now_s: float) -> bool:
        return self._condition(now_s).mood == "good"

    def is_stale(self, now_s: float) -> bool:
        return now_s - self.frame_at > STALE_S or self._condition(now_s).mood == "dead"

    def has_no_map(self, now_s: float) -> bool:
        return now_s - self._map_at > STALE_S

    def _condition(self, now_s: float) -> Headline:
        return condition_of(self.status, now_s - self._status_at <= STALE_S)

    def headline(self, now_s: float) -> Headline:
        time_s = self.status.time_s if self.status else 0.0
        return headline_of(self.alarms, self._condition(now_s), self.patterns.values(), self._burden, time_s)
