"""One seizure at a time: its alarm, the updates of its origin, and its end."""

import math
from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from typing import Literal

from msgspec import structs

from rtesi.core.arrays import Floats
from rtesi.core.history import HOP_S, SPECTRUM_S
from rtesi.messages.base import Message
from rtesi.messages.seizures import Seizure, SeizureEvent, SeizureProbability
from rtesi.messages.status import Notice
from rtesi.messages.summary import Findings
from rtesi.tracking.detection.alarm import NEUTRAL_LOG_ODDS, Alarm
from rtesi.tracking.detection.baseline import log_powers_of
from rtesi.tracking.detection.burden import Burden
from rtesi.tracking.detection.detector import Detector
from rtesi.tracking.detection.features import FIRST_S
from rtesi.tracking.detection.learned_watch import LearnedWatch
from rtesi.tracking.detection.tracing import Trace, onset_of, plain_from
from rtesi.tracking.episode import Episode
from rtesi.tracking.ictal.course import NO_COURSE, revised
from rtesi.tracking.ictal.noise import BEFORE_GAP_S, BEFORE_S
from rtesi.tracking.ictal.origin import ORIGIN_S, origin_of, rehearse_origin
from rtesi.tracking.tracker import CoreTracker, RunContext
from rtesi.tracking.view import SignalView

_UPDATE_S = 2.0
_STALE_BASELINE_S = 120.0  # After a seizure or a blind spell this long, the background may have changed for good.
_LOST_S = 30.0  # Blind for this long, a seizure is closed where it was last seen.
_LONGEST_PLACING_S = 22.0
_OPENING_HOPS = 12
_HIGH_LAG_S, _DOUBTFUL_LAG_S = 4.0, 6.0  # For which the log-odds stay high, or doubtful, after a discharge stops.
_CLEAR = 0.8
_FAST_LOG_ODDS = 4.5


class SeizureTracker(CoreTracker):
    skips_blocks = True

    def __init__(self, context: RunContext, view: SignalView) -> None:
        super().__init__(context, view)
        self._burden, self._watch = Burden(), LearnedWatch(context.setup, context.live)
        self._active_s = view.time_s
        self._count = 0
        self._record: Seizure | None = None  # Of the latest seizure.
        self._unreported: dict[str, tuple[Seizure, Floats | None, Floats]] = {}  # With its origin's map and course.
        self._origin_map: Floats | None = None
        self.episode: Episode | None = None
        self.restart(view)

    def restart(self, view: SignalView) -> None:
        self._detector, self._alarm = Detector(self.context.model), Alarm(self.context.settings.seizure.sensitivity)
        self._alarm.is_on = self.episode is not None
        self._heard_s = self._reported_s = view.time_s
        self._placing_until_s = -math.inf
        self._trace = Trace(None)
        self.is_running = False

    def warm_up(self, view: SignalView) -> None:
        rehearse_origin(self.context, view)

    def share(self, view: SignalView) -> SignalView:
        is_background = self.episode is None and not self._alarm.is_suspicious
        return structs.replace(view, episode=self.episode, is_background=is_background, is_watched=self.is_running)

    def update(self, view: SignalView) -> Iterator[Message]:
        self.is_running &= view.eeg_s >= FIRST_S
        if not view.every(HOP_S):
            return
        yield from self._watch.update(view.time_s)
        if not self.is_running and self._detector.hops:
            self._detector.interrupt()
            if self.episode is None:
                self._alarm.clear()
        if self.episode and view.time_s - self._heard_s > _LOST_S:
            yield self._end(view, self.episode, interrupted=True)
        if view.eeg_s < FIRST_S:
            return
        # A long seizure must stand on absolute evidence, or any lasting change of the background would hold it open.
        if view.time_s - (self.episode.onset_s if self.episode else self._heard_s) > _STALE_BASELINE_S:
            self._detector.forget_baseline()
        log_odds = self._detector.listen(view, self._watch.learned)
        # The ACNS calls this a seizure, whatever the scorer makes of it. Only the patient's reader can overrule that.
        if view.fast_since_s is not None and not self._detector.was_rejected(view.fast_since_s):
            log_odds = max(log_odds, _FAST_LOG_ODDS)
        self.is_running, self._heard_s = True, view.time_s
        if self._detector.hops <= _OPENING_HOPS:
            self._opening_log_odds = log_odds
        if self.episode is not None:
            self._alarm.update(log_odds)
            yield from self._follow(view, self.episode, log_odds)
        elif not view.is_in_doubt:
            self._alarm.update(log_odds)
            self._detector.learn()
            if self._alarm.is_on:
                yield self._begin(view)
        yield SeizureProbability(
            time_s=round(view.time_s, 3),
            probability=round(0.5 + 0.5 * math.tanh((log_odds - NEUTRAL_LOG_ODDS) / 2), 5),
            burden=round(self._burden.share(view.time_s), 4),
        )

    def _begin(self, view: SignalView) -> SeizureEvent:
        detector = self._detector
        first_s = detector.windows[0][0]
        is_early = detector.hops == len(detector.windows)  # All that has been heard since the start is still at hand.
        fast_since_s = math.inf if view.fast_since_s is None else view.fast_since_s
        under_way = is_early and (self._opening_log_odds > 0 or fast_since_s < first_s)
        if under_way and detector.baseline.maturity < 1:
            detector.forget_baseline()  # It was learnt from the seizure.
        self._trace = Trace(log_powers_of([detector.baseline])[0] if detector.baseline.is_ready else None)
        for time_s, window in detector.windows:
            self._trace.add(time_s, window)
        path = self._trace.path()
        under_way = is_early and (under_way or onset_of(path) < first_s)
        onset_s = first_s - FIRST_S if under_way else min(self._trace.onset_s(), fast_since_s)
        onset_s = round(max(onset_s, (self._record.end_s or 0.0) if self._record else 0.0), 3)
        placed_s = onset_s if under_way else max(onset_s, onset_of(path))  # The best path may begin later.
        since = view.samples_in(view.ago_s(onset_s) + BEFORE_GAP_S)
        before = view.stored(min(since + view.samples_in(BEFORE_S), view.samples_in(view.eeg_s)))[:-since].copy()
        frequency_hz = self._trace.latest().frequency_hz
        origin, vertex, self._origin_map = origin_of(self.context, view, path, placed_s, before)
        self._count += 1
        self._record = Seizure(
            id=f"{self.context.run_id}{self._count}",
            onset_s=onset_s,
            detected_s=round(view.time_s, 3),
            end_s=None,
            frequency_hz=frequency_hz,
            origin=origin,
            under_way=under_way,
        )
        course = revised(NO_COURSE, path)
        self.episode = Episode(self._record.id, onset_s, frequency_hz, vertex, before, view.time_s, course)
        self._active_s, self._placing_until_s = view.time_s, max(placed_s + ORIGIN_S, view.time_s + _UPDATE_S)
        self._burden.note(onset_s, view.time_s)
        detector.discard_waiting()
        return self._event(view, "onset", self.episode)

    def _follow(self, view: SignalView, episode: Episode, log_odds: float) -> Iterator[Message]:
        record = self._record
        assert record is not None
        if not self._alarm.is_on:
            yield self._end(view, episode)
            return
        self._trace.add(*self._detector.windows[-1])
        step = self._trace.latest()
        is_placing = self._reported_s < self._placing_until_s
        if self._alarm.is_active:
            is_high = log_odds > NEUTRAL_LOG_ODDS
            lag_s = _DOUBTFUL_LAG_S if not is_high else SPECTRUM_S / 2 if step.clarity > _CLEAR else _HIGH_LAG_S
            self._active_s = max(self._active_s, view.time_s - lag_s)
            self._burden.note(record.onset_s, self._active_s)
            if step.clarity > 0:
                episode = replace(episode, frequency_hz=step.frequency_hz, course=revised(episode.course, [step]))
        self.episode = episode = replace(episode, is_active=self._alarm.is_active)
        why = "" if record.status_epilepticus_s else self._burden.why_status_epilepticus(view.time_s)
        if why:
            record.status_epilepticus_s = round(view.time_s, 3)
            yield Notice(time_s=record.status_epilepticus_s, type="warning", text=f"Status epilepticus: {why}.")
        if why or view.time_s - self._reported_s >= (_UPDATE_S if is_placing else 5 * _UPDATE_S):
            if is_placing:
                self.episode = episode = self._place_again(view, record, episode)
            yield self._event(view, "update", episode)

    def _place_again(self, view: SignalView, record: Seizure, episode: Episode) -> Episode:
        """By the plainest rhythm so far, since an early alarm may have come before it did."""
        path = self._trace.path(since_s=record.detected_s)
        start_s = max(record.onset_s, plain_from(path))
        record.origin, vertex, self._origin_map = origin_of(self.context, view, path, start_s, episode.before)
        self._placing_until_s = min(start_s + ORIGIN_S, record.detected_s + _LONGEST_PLACING_S)
        return replace(episode, vertex=vertex, course=revised(episode.course, path))

    def _end(self, view: SignalView, episode: Episode, interrupted: bool = False) -> SeizureEvent:
        assert self._record is not None
        self._record.end_s, self.episode = round(self._active_s, 3), None
        self._alarm.clear()
        event = self._event(view, "end", episode)
        event.interrupted = interrupted
        return event

    def _event(self, view: SignalView, kind: Literal["onset", "update", "end"], episode: Episode) -> SeizureEvent:
        record, self._reported_s = self._record, view.time_s
        assert record is not None
        self._unreported[record.id] = record, self._origin_map, episode.course
        return SeizureEvent(
            time_s=round(view.time_s, 3),
            type=kind,
            id=record.id,
            onset_s=record.onset_s,
            detected_s=record.detected_s,
            end_s=record.end_s,
            frequency_hz=episode.frequency_hz,
            origin=record.origin,
            under_way=record.under_way,
            status_epilepticus_s=record.status_epilepticus_s,
        )

    def finish(self, view: SignalView) -> list[Message]:
        if self.episode and self._record:
            self._unreported[self._record.id] = self._record, self._origin_map, self.episode.course
        return [self._end(view, self.episode)] if self.episode and self._alarm.is_ending else []

    def report(self, findings: Findings) -> None:
        seizures = findings.summary.seizures
        for record, origin_map, course in self._unreported.values():
            if not seizures or seizures[-1].id != record.id:
                seizures.append(copy(record))
            findings.describe(
                record.id, origin=record.origin, end_s=record.end_s, status_epilepticus_s=record.status_epilepticus_s
            )
            findings.courses[record.id] = course
            if origin_map is not None:
                findings.origin_maps[record.id] = origin_map
        self._unreported = {}
