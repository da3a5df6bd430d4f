"""What a report says of one recording: as rtesi found it, or as a reader left it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from rtesi.anatomy.cortex import Cortex
from rtesi.anatomy.model import SubjectModel
from rtesi.core.arrays import Bools, Floats
from rtesi.drawing.background_words import background_name
from rtesi.drawing.pooling import describe_given_side
from rtesi.drawing.times import WallClock
from rtesi.drawing.trend_strips import with_patterns
from rtesi.drawing.words import describe_origin, pattern_name, side_and_lobe
from rtesi.messages.base import Place, Side
from rtesi.messages.patterns import Pattern, PatternEvent
from rtesi.messages.seizures import Origin, Seizure, SeizureEvent
from rtesi.messages.summary import Findings, Page, Snapshot, Summary
from rtesi.messages.trends import Rows

Judgement = Literal["confirmed", "false", "added", "unreviewed"]
IN_WORDS: dict[Judgement, str] = {
    "confirmed": "confirmed",
    "added": "added",
    "unreviewed": "unreviewed",
    "false": "rejected",
}


@dataclass(frozen=True, eq=False)
class ReportedSeizure:
    """One that has not been rejected."""

    name: str
    onset_s: float
    stop_s: float
    is_open: bool  # It had not ended by `stop_s`.
    origin: Origin | None
    record: Seizure | SeizureEvent | None  # As it was found, if it was.
    judgement: Judgement = "unreviewed"
    note: str = ""
    side: Side | None = None  # The reader's. An `origin` is on it.
    remarks: Sequence[str] = ()  # What the reader changed, and what came of it.
    evidence: Floats | None = None
    recruitment_s: Floats | None = None
    pages: Sequence[Page] = ()  # Only a seizure with pages gets maps too.
    snapshots: Sequence[Snapshot] = ()
    uncovered: Bools | None = None

    @property
    def length_s(self) -> float:
        return self.stop_s - self.onset_s

    @property
    def is_onset_unseen(self) -> bool:
        return self.record is not None and self.record.under_way and self.onset_s == self.record.onset_s

    @property
    def place_name(self) -> str:
        if self.origin is None:
            return f"{self.side}, not placed" if self.side else "not placed"
        return f"{self.side} {self.origin.lobe}" if self.side else side_and_lobe(self.origin)

    @property
    def origin_in_words(self) -> str:
        if self.origin is None:
            return self.place_name
        return describe_given_side(self.origin) if self.side else describe_origin(self.origin)


@dataclass(frozen=True, eq=False)
class ReportedFocus:
    """A cluster of spikes. With the EEG at hand, it is placed from its average at half rise."""

    cluster: int
    count: int
    place: Place | None
    judgement: Judgement = "unreviewed"
    radius_mm: float | None = None
    strengths: Floats | None = None


@dataclass(frozen=True)
class Listed:
    """Any other event, and any that was rejected."""

    kind: str
    start_s: float
    stop_s: float
    name: str
    detail: str = ""
    judgement: Judgement = "unreviewed"
    note: str = ""


@dataclass(frozen=True, eq=False)
class Chapter:
    summary: Summary  # Its seizures and spikes are not read: the lists below stand for them.
    cortex: Cortex
    trends: Rows
    times: WallClock
    seizures: Sequence[ReportedSeizure]
    foci: Sequence[ReportedFocus]
    listed: Sequence[Listed]
    uncovered: Bools | None = None
    impression: str = ""
    model: SubjectModel | None = None  # For slices, which are too slow to draw at the end of each analysis.
    is_running: bool = False
    warnings: Sequence[str] = ()  # Beside the summary's.

    @property
    def all_warnings(self) -> list[str]:
        return list(dict.fromkeys([*self.warnings, *self.summary.warnings]))

    @property
    def span_s(self) -> float:
        """With a stall that lasted until the stop."""
        return max([self.summary.duration_s, *(stretch.stop_s for stretch in self.summary.unmonitored)])


def listed_pattern(pattern: Pattern | PatternEvent) -> Listed:
    place = pattern.place.lobe if pattern.side == "bilateral" else f"{pattern.place.lobe} ({pattern.place.region})"
    detail = f"{pattern.frequency_hz:.1f} Hz, strongest {place}"
    return Listed("pattern", pattern.start_s, pattern.stop_s, pattern_name(pattern.kind, pattern.side), detail)


def as_found(findings: Findings, cortex: Cortex, trends: Rows, marks: Sequence[tuple[float, str]]) -> Chapter:
    summary = findings.summary
    seizures = [
        ReportedSeizure(
            str(number),
            seizure.onset_s,
            summary.duration_s if seizure.end_s is None else seizure.end_s,
            seizure.end_s is None,
            seizure.origin,
            seizure,
            evidence=findings.origin_maps.get(seizure.id),
            recruitment_s=findings.recruitment_maps.get(seizure.id),
            pages=findings.pages.get(seizure.id, ()),
            snapshots=(snapshots := findings.snapshots.get(seizure.id, ())),
            uncovered=snapshots[0].uncovered if snapshots else None,
        )
        for number, seizure in enumerate(summary.seizures, 1)
    ]
    listed = [
        *map(listed_pattern, summary.patterns),
        *(Listed("background", b.start_s, b.stop_s, background_name(b)) for b in summary.abnormal_background),
        *(Listed("mark", time_s, time_s, text) for time_s, text in marks),
        *(Listed("marker", time_s, time_s, text) for time_s, text in findings.markers),
    ]
    foci = [ReportedFocus(focus.cluster, focus.count, focus.place) for focus in summary.spikes]
    times = WallClock.starting(summary.start_utc)
    return Chapter(
        summary, cortex, with_patterns(trends, summary.patterns), times, seizures, foci, listed, findings.uncovered
    )
