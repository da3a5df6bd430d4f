"""Periodic discharges, rhythmic delta and spike-and-wave, from start to end: one pattern, or one on each side."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from msgspec import structs

from rtesi.core.arrays import Floats
from rtesi.core.history import Lookahead
from rtesi.messages.base import Message, Place, Side
from rtesi.messages.patterns import Pattern, PatternEvent, PatternEventType, PatternKind
from rtesi.messages.summary import Findings
from rtesi.tracking.detection.acns import PatternSearch, Sighting, in_bands, prepared
from rtesi.tracking.detection.cycles import RATE_HZ
from rtesi.tracking.detection.derivations import Sites
from rtesi.tracking.tracker import CoreTracker, RunContext
from rtesi.tracking.view import Batch, SignalView

_SEARCH_S = 3.0  # From one search to the next.
_SHORTEST_S, _LONGEST_S = 6.0, 16.0  # Searched at once. Six cycles at 0.5 Hz take 12 s.
_PAUSE_S = 20.0
_UPDATE_S = 30.0
_SETTLED_S = 120.0  # A pattern this old that changes its name is a new one.
_LATERALIZED, _INDEPENDENT = 0.3, 0.5  # One side has about twice the other's power, or three times.
# Plainness adds up over searches, and fades. So a plain run is named at once, and a doubtful one if it lasts.
_ENOUGH, _FADING = 0.75, 0.7
_FULL_CAP = 18  # With fewer electrodes, a smooth field proves less.
_MEMORY = 0.95  # What a sighting's weight in a pattern's name is multiplied by at the next.
_STOPPED_S = 2.0  # A run that was last seen so long ago is over.


@dataclass(eq=False)
class _Track:
    """The sightings that are taken for one pattern."""

    start_s: float
    stop_s: float
    evidence: float = 0.0
    sums: dict[PatternKind, Floats] = field(default_factory=dict)  # Of weights, and weighted hertz and asymmetries.
    pattern: Pattern | None = None  # Once there is enough evidence.
    due_s: float = 0.0

    def add(self, sighting: Sighting) -> None:
        self.sums = {kind: _MEMORY * sums for kind, sums in self.sums.items()}
        added = sighting.plainness * np.array([1, sighting.frequency_hz, sighting.asymmetry])
        self.sums[sighting.kind] = self.sums.get(sighting.kind, 0) + added

    @property
    def means(self) -> tuple[PatternKind, float, float]:
        """The commonest kind, with its frequency and asymmetry."""
        kind, (weight, hertz, asymmetry) = max(self.sums.items(), key=lambda item: item[1][0])
        return kind, float(hertz / weight), float(asymmetry / weight)


def _are_independent(asymmetry: float, other: float) -> bool:
    return min(asymmetry, other) < -_INDEPENDENT and max(asymmetry, other) > _INDEPENDENT


def _distinct(sightings: list[Sighting]) -> list[Sighting]:
    """Unless each hemisphere has its own, they saw one pattern, and each leant to its own side."""
    if len(sightings) < 2 or _are_independent(sightings[0].asymmetry, sightings[1].asymmetry):
        return sightings
    plainer, other = sorted(sightings, key=lambda each: -each.plainness)
    share = other.plainness / (plainer.plainness + other.plainness) * (plainer.kind == other.kind)
    return [replace(plainer, asymmetry=plainer.asymmetry + share * (other.asymmetry - plainer.asymmetry))]


class PatternTracker(CoreTracker):
    skips_blocks = True

    def __init__(self, context: RunContext, view: SignalView) -> None:
        super().__init__(context, view)
        self._sites = Sites(context.model)
        self._ahead = Lookahead[list[Sighting]](_SEARCH_S)
        self._count = 0
        self._enough = 0.0  # Less at first, since a pattern that was already there has had no time to add up.
        self._tracks: list[_Track] = []
        self._unreported: dict[str, Pattern] = {}
        self._seized_s = -np.inf  # When a seizure was last under way.
        self._fast_since_s: float | None = None
        self._fields: tuple[Floats, ...] = ()

    def restart(self, view: SignalView) -> None:
        self._ahead.clear()
        self._fast_since_s, self._fields = None, ()

    def share(self, view: SignalView) -> SignalView:
        if view.fast_since_s == self._fast_since_s and view.discharge_fields is self._fields:
            return view
        return structs.replace(view, fast_since_s=self._fast_since_s, discharge_fields=self._fields)

    def update(self, view: SignalView) -> Iterator[Message]:
        if view.every(_SEARCH_S, 5):
            yield from self._look(view)

    def _look(self, view: SignalView) -> Iterator[PatternEvent]:
        self._seized_s = view.time_s if view.episode else self._seized_s
        fast_since_s, self._fast_since_s = self._fast_since_s, None
        span_s, free = min(_LONGEST_S, view.eeg_s // 1), list(self._tracks)
        sightings = self._search(view, span_s) if span_s >= _SHORTEST_S else []
        self._enough += (1 - _FADING) * (_ENOUGH - self._enough) * (span_s >= _SHORTEST_S)
        self._fields = ()
        for track in self._tracks:
            track.evidence *= _FADING
        for sighting in sightings:
            start_s, stop_s = _span_s(view, sighting, span_s)
            if sighting.is_seizure and view.time_s - stop_s < _STOPPED_S:
                self._fast_since_s = start_s if fast_since_s is None else fast_since_s
        for sighting in _distinct(sightings):
            start_s, stop_s = _span_s(view, sighting, span_s)
            if stop_s - _SHORTEST_S > self._seized_s:
                track = self._track_for(sighting, free, max(start_s, round(self._seized_s, 2)))
                track.stop_s = max(track.stop_s, stop_s)
                yield from self._note(view, track, sighting)
                self._fields += (_field(view, sighting),) if track.pattern and sighting.is_of_discharges else ()
        yield from self._close(view, [track for track in self._tracks if view.time_s - track.stop_s > _PAUSE_S])

    def _search(self, view: SignalView, span_s: float) -> list[Sighting]:
        if span_s < _LONGEST_S:
            self._ahead.clear()  # The span is still growing, so no later search would be the same.
        return view.ahead(self._ahead, lambda batch: self._search_each(view, span_s, batch))

    def _search_each(self, view: SignalView, span_s: float, batch: Batch) -> list[list[Sighting]]:
        batch = batch if span_s == _LONGEST_S else replace(batch, most=1)
        count, good, highpass_hz = (
            view.samples_in(span_s),
            view.sensors.good,
            self.context.settings.cleaning.highpass_hz,
        )
        to_sites = view.to_electrodes @ self._sites.from_electrodes(view.sensors)
        stored, positions_mm = batch.windows(count, _SEARCH_S), self.context.model.electrodes_mm[good]

        def electrodes_uv(at: int) -> Floats:
            return 1e6 * in_bands(stored[at] @ view.to_electrodes[:, good], view.rate_hz, highpass_hz)[1][0]

        return [
            PatternSearch(stretch, partial(electrodes_uv, at), positions_mm).find()
            for at, stretch in enumerate(prepared(batch.windows(count, _SEARCH_S, to_sites), view.rate_hz, highpass_hz))
        ]

    def _track_for(self, sighting: Sighting, free: list[_Track], start_s: float) -> _Track:
        """The nearest in side of those that are still free, which it takes, or a new one."""
        fitting = [track for track in free if not _are_independent(track.means[2], sighting.asymmetry)]
        if not fitting:
            self._tracks.append(_Track(start_s, start_s))
            return self._tracks[-1]
        free.remove(track := min(fitting, key=lambda track: abs(track.means[2] - sighting.asymmetry)))
        if track.pattern is None and track.evidence < _ENOUGH / 10:  # That was a stray sighting.
            track.start_s, track.sums = start_s, {}
        return track

    def _note(self, view: SignalView, track: _Track, sighting: Sighting) -> Iterator[PatternEvent]:
        track.add(sighting)
        track.evidence += sighting.plainness * min(1.0, np.count_nonzero(view.sensors.good) / _FULL_CAP)
        earlier, (kind, frequency_hz, asymmetry) = track.pattern, track.means
        if earlier is None and (track.evidence < self._enough or not view.is_background):
            return
        side: Side = "bilateral" if abs(asymmetry) < _LATERALIZED else "left" if asymmetry > 0 else "right"
        is_renamed = earlier is not None and (kind, side) != (earlier.kind, earlier.side)
        if earlier and is_renamed and earlier.stop_s - earlier.start_s > _SETTLED_S:
            yield _event(view, "pattern_end", earlier)
            track.start_s, earlier = earlier.stop_s, None
        self._count += earlier is None
        is_news = earlier is None or is_renamed or view.time_s >= track.due_s
        track.pattern = Pattern(
            id=earlier.id if earlier else f"{self.context.run_id}p{self._count}",  # Never a seizure's id.
            kind=kind,
            side=side,
            start_s=track.start_s,
            stop_s=track.stop_s,
            frequency_hz=round(frequency_hz, 2),
            place=earlier.place if earlier and not is_news else self._place(view, sighting),
        )
        self._unreported[track.pattern.id] = track.pattern
        if is_news:
            track.due_s = view.time_s + _UPDATE_S
            yield _event(view, "pattern_update" if earlier else "pattern_start", track.pattern)

    def _place(self, view: SignalView, sighting: Sighting) -> Place:
        cycle_v = np.zeros((len(sighting.cycle_uv), len(view.sensors.good)))
        cycle_v[:, view.sensors.good] = 1e-6 * sighting.cycle_uv
        return self.context.model.cortex.place(self.context.localizer.locate(cycle_v, view.sensors).vertex)

    def _close(self, view: SignalView, tracks: list[_Track]) -> list[PatternEvent]:
        self._tracks = [track for track in self._tracks if track not in tracks]
        return [_event(view, "pattern_end", track.pattern) for track in tracks if track.pattern]

    def finish(self, view: SignalView) -> Iterator[Message]:
        try:
            if not view.every(_SEARCH_S, 5):  # The last seconds have not been searched.
                yield from self._look(view)
        finally:
            yield from self._close(view, self._tracks)

    def report(self, findings: Findings) -> None:
        patterns = findings.summary.patterns
        for pattern in self._unreported.values():
            row = next((row for row in range(len(patterns))[::-1] if patterns[row].id == pattern.id), len(patterns))
            patterns[row : row + 1] = [pattern]
        if self._unreported:
            patterns.sort(key=lambda pattern: pattern.start_s)
        self._unreported = {}


def _field(view: SignalView, sighting: Sighting) -> Floats:
    """That of the cycle's sharpest moment."""
    bends, field = np.diff(sighting.cycle_uv, 2, axis=0), np.zeros(len(view.sensors.good))
    field[view.sensors.good] = bends[np.vecdot(bends, bends).argmax()]
    referenced = view.sensors.project(field)
    return referenced / np.linalg.norm(referenced)


def _span_s(view: SignalView, sighting: Sighting, searched_s: float) -> list[float]:
    rows = (sighting.peaks[[0, -1]] * view.rate_hz / RATE_HZ).astype(int)
    return [round(time_s, 2) for time_s in view.times_s(searched_s)[rows].tolist()]


def _event(view: SignalView, news: PatternEventType, pattern: Pattern) -> PatternEvent:
    return PatternEvent(time_s=round(view.time_s, 3), type=news, **structs.asdict(pattern))
