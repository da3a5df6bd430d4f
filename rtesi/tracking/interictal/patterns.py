"""Periodic discharges, rhythmic delta and spike-and-wave: one at a time, from its start to its end."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import msgspec
import numpy as np

from rtesi.core.arrays import Floats
from rtesi.core.history import HOP_S, Lookahead
from rtesi.messages.base import Message, Place, Side
from rtesi.messages.patterns import Pattern, PatternEvent, PatternEventType, PatternKind
from rtesi.messages.summary import Findings
from rtesi.tracking.detection.acns import PatternSearch, Sighting, prepared, resampled
from rtesi.tracking.detection.cycles import RATE_HZ
from rtesi.tracking.detection.derivations import Sites
from rtesi.tracking.tracker import CoreTracker, RunContext
from rtesi.tracking.view import Batch, SignalView

_SEARCH_S = 3.0  # From one search to the next.
_SHORTEST_S, _LONGEST_S = 6.0, 16.0  # Searched at once. Six cycles at 0.5 Hz take 12 s.
_PAUSE_S = 20.0
_UPDATE_S = 30.0
_LATERALIZED = 0.33  # One side has twice the other's power.
_MEMORY = 20  # Sightings.


class PatternTracker(CoreTracker):
    skips_blocks = True

    def __init__(self, context: RunContext, view: SignalView) -> None:
        super().__init__(context, view)
        self._sites = Sites(context.model)
        self._ahead = Lookahead[Sighting | None](_SEARCH_S)
        self._count, self._is_open = 0, False
        self._due_s = 0.0
        self._latest: Pattern | None = None
        self._unreported: dict[str, Pattern] = {}
        self._seized_at = view.samples  # When a seizure was last under way.

    def restart(self, view: SignalView) -> None:
        self._ahead.clear()

    def update(self, view: SignalView) -> Iterator[Message]:
        self._seized_at = view.samples if not view.is_background and view.every(HOP_S) else self._seized_at
        if not view.every(_SEARCH_S, 5):
            return
        span_s = min(_LONGEST_S, (view.samples - self._seized_at) // view.rate_hz, view.eeg_s // 1)
        if span_s >= _SHORTEST_S and (sighting := self._search(view, span_s)):
            yield from self._note(view, sighting, span_s)
        if self._is_open and self._latest and view.time_s - self._latest.stop_s > _PAUSE_S:
            yield from self.finish(view)

    def _search(self, view: SignalView, span_s: float) -> Sighting | None:
        if span_s < _LONGEST_S:
            self._ahead.clear()  # The span is still growing, so no later search would be the same.
        return view.ahead(self._ahead, lambda batch: self._search_each(view, span_s, batch))

    def _search_each(self, view: SignalView, span_s: float, batch: Batch) -> list[Sighting | None]:
        batch = batch if span_s == _LONGEST_S else replace(batch, most=1)
        count, good = view.samples_in(span_s), view.sensors.good
        to_sites = view.to_electrodes @ self._sites.from_electrodes(view.sensors)
        stored, positions_mm = batch.windows(count, _SEARCH_S), self.context.model.electrodes_mm[good]

        def electrodes_uv(at: int) -> Floats:
            return 1e6 * resampled(stored[at] @ view.to_electrodes[:, good], view.rate_hz)

        return [
            PatternSearch(stretch, partial(electrodes_uv, at), positions_mm).find()
            for at, stretch in enumerate(prepared(batch.windows(count, _SEARCH_S, to_sites), view.rate_hz))
        ]

    def _note(self, view: SignalView, sighting: Sighting, span_s: float) -> Iterator[PatternEvent]:
        times_s = view.times_s(span_s)
        start_s, stop_s = (
            round(float(times_s[int(at * view.rate_hz / RATE_HZ)]), 2) for at in (sighting.start, sighting.stop)
        )
        if not self._is_open:
            self._count += 1
            self._kinds: Counter[PatternKind] = Counter()
            self._frequency_hz = self._asymmetry = 0.0
        self._kinds[sighting.kind] += 1
        kind = self._kinds.most_common(1)[0][0]
        if sighting.kind == kind:
            rate = 1 / min(self._kinds[kind], _MEMORY)
            self._frequency_hz += rate * (sighting.frequency_hz - self._frequency_hz)
            self._asymmetry += rate * (sighting.asymmetry - self._asymmetry)
        side: Side = "bilateral" if abs(self._asymmetry) < _LATERALIZED else "left" if self._asymmetry > 0 else "right"
        earlier = self._latest if self._is_open else None
        is_news = earlier is None or (kind, side) != (earlier.kind, earlier.side) or view.time_s >= self._due_s
        self._latest = Pattern(
            id=f"{self.context.run_id}p{self._count}",  # Never a seizure's id.
            kind=kind,
            side=side,
            start_s=earlier.start_s if earlier else start_s,
            stop_s=max(stop_s, earlier.stop_s if earlier else 0.0),
            frequency_hz=round(self._frequency_hz, 2),
            place=earlier.place if earlier and not is_news else self._place(view, sighting),
        )
        self._unreported[self._latest.id] = self._latest
        if is_news:
            self._is_open, self._due_s = True, view.time_s + _UPDATE_S
            yield _event(view, "pattern_update" if earlier else "pattern_start", self._latest)

    def _place(self, view: SignalView, sighting: Sighting) -> Place:
        cycle_v = np.zeros((len(sighting.cycle_uv), len(view.sensors.good)))
        cycle_v[:, view.sensors.good] = 1e-6 * sighting.cycle_uv
        return self.context.model.cortex.place(self.context.localizer.locate(cycle_v, view.sensors).vertex)

    def finish(self, view: SignalView) -> list[Message]:
        was_open, self._is_open = self._is_open, False
        return [_event(view, "pattern_end", self._latest)] if was_open and self._latest else []

    def report(self, findings: Findings) -> None:
        patterns = findings.summary.patterns
        for pattern in self._unreported.values():
            patterns[len(patterns) - bool(patterns and patterns[-1].id == pattern.id) :] = [pattern]
        self._unreported = {}


def _event(view: SignalView, news: PatternEventType, pattern: Pattern) -> PatternEvent:
    return PatternEvent(time_s=round(view.time_s, 3), type=news, **msgspec.structs.asdict(pattern))
