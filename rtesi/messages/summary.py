"""What a whole recording came to."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

import msgspec

from rtesi.core.arrays import Bools, Floats
from rtesi.core.typed import doc
from rtesi.messages.background import AbnormalBackground
from rtesi.messages.base import Place
from rtesi.messages.erd import Desynchronization
from rtesi.messages.evoked import Average, Response
from rtesi.messages.frames import Trace
from rtesi.messages.patterns import Pattern
from rtesi.messages.rhythms import NetworkSummary, Wave
from rtesi.messages.seizures import Seizure
from rtesi.messages.spikes import SpikeFocus
from rtesi.messages.status import State
from rtesi.messages.triggers import Trial, TriggerSummary
from rtesi.version import __version__

FOLDER_VERSION = 1
_MAX_WARNINGS = 100
HELD_SEIZURES = 12  # The first so many keep their maps in memory, for the report.


class Stretch(msgspec.Struct, kw_only=True):
    """A time during which a seizure would not have been seen."""

    start_s: Annotated[float, doc("Its start.")]
    stop_s: Annotated[float, doc("Its end, which is past `duration_s` if a run was stopped in a stall.")]
    state: Annotated[State, doc("`learning`, `degraded`, or `stalled` for a gap or a silence.")]
    reason: Annotated[str, doc("Why, for people.")]


class Summary(msgspec.Struct, kw_only=True):
    """The content of summary.json."""

    format_version: Annotated[int, doc("The version of the output folder.")] = FOLDER_VERSION
    version: Annotated[str, doc("The release of rtesi that wrote it.")] = __version__
    source: Annotated[str, doc("The stream's or the file's name.")] = ""
    model_id: Annotated[str, doc("The subject model's fingerprint.")] = ""
    sensors: Annotated[Literal["eeg", "meg"], doc("On MEG no seizure, pattern or spike is looked for.")] = "eeg"
    rate_hz: Annotated[float, doc("The declared sampling rate.")] = 0.0
    start_utc: Annotated[str | None, doc("The first sample's date and time in ISO 8601, if known.")] = None
    duration_s: Annotated[float, doc("From the first sample to the last, gaps included.")] = 0.0
    monitored_s: Annotated[float, doc("The part of that time in which a seizure would have been seen.")] = 0.0
    samples: Annotated[int, doc("Samples received.")] = 0
    samples_lost: Annotated[int, doc("Samples missing in gaps.")] = 0
    samples_unrecorded: Annotated[int, doc("Samples of a live run that a full or slow disk did not take.")] = 0
    channels_used: Annotated[list[str], doc("Standard names.")] = []
    channels_left_out: Annotated[dict[str, str], doc("Labels never used, each with its reason.")] = {}
    bad_channels: Annotated[dict[str, str], doc("Used channels that were left out for a time, and why.")] = {}
    mains_hz: Annotated[float | None, doc("The mains frequency; null if none stood out.")] = None
    artifacts_s: Annotated[dict[str, float], doc("Time marked `blink`, `eye` or `muscle`.")] = {}
    warnings: Annotated[list[str], doc("What was assumed, and what went wrong.")] = []
    unmonitored: Annotated[list[Stretch], doc("When a seizure would not have been seen.")] = []
    seizures: Annotated[list[Seizure], doc("In order of onset.")] = []
    patterns: Annotated[list[Pattern], doc("Periodic and rhythmic patterns, in order of their start.")] = []
    abnormal_background: Annotated[list[AbnormalBackground], doc("In order of their start.")] = []
    spikes: Annotated[list[SpikeFocus], doc("Spike clusters, largest first.")] = []
    band_peaks: Annotated[dict[str, Place], doc("The peak of delta, theta, alpha and beta.")] = {}
    flow: Annotated[Wave | None, doc("Phase flow in `flow.band` over the recording.")] = None
    network: Annotated[NetworkSummary | None, doc("Connectivity, averaged over the recording.")] = None
    triggers: Annotated[TriggerSummary | None, doc("Null unless `trigger.mode` is set.")] = None
    evoked: Annotated[list[Response], doc("For each of `evoked.markers` that has a trial.")] = []
    erd: Annotated[list[Desynchronization], doc("For each of `erd.markers` that has a trial.")] = []
    settings: Annotated[dict[str, Any], doc("Every setting in force.")] = {}


@dataclass(frozen=True)
class Page:
    """One page of a seizure's EEG in a montage, (samples, traces), with NaN in gaps."""

    part: str  # "onset", "middle" or "end".
    start_s: float
    rate_hz: float
    traces: tuple[Trace, ...]
    is_bad: tuple[bool, ...]
    samples_uv: Floats


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A seizure's live map at one time. Both arrays are by parcel."""

    time_s: float
    evidence: Floats
    uncovered: Bools


@dataclass(frozen=True, eq=False)
class SeizureMaps:
    """What is stored of one seizure. The maps are as in `Findings`."""

    number: int  # Its place in the summary, from 1.
    record: Seizure
    origin_map: Floats | None
    recruitment_map: Floats | None
    course: Floats | None = None


@dataclass
class Findings:
    """The summary, and the arrays behind the report's pictures and the .stc files."""

    summary: Summary
    markers: list[tuple[float, str]] = field(default_factory=list)  # The first few; events.jsonl has all.
    band_maps: dict[str, Floats] = field(default_factory=dict)  # Band name: amplitude of each vertex.
    averages: list[Average] = field(default_factory=list)  # As in `summary.evoked`.
    trials: list[Trial] = field(default_factory=list)  # Of the closed loop.
    erd_maps: dict[str, Floats] = field(default_factory=dict)  # Each marker of `summary.erd`: dB at each parcel.
    uncovered: Bools | None = None  # The parcels with no electrode near that was good for half of the time.
    # The rest are keyed by seizure id.
    pages: dict[str, list[Page]] = field(default_factory=dict)
    origin_maps: dict[str, Floats] = field(default_factory=dict)  # Evidence at each parcel, 0 to 1.
    recruitment_maps: dict[str, Floats] = field(default_factory=dict)  # Each parcel's time_s, NaN if never.
    courses: dict[str, Floats] = field(default_factory=dict)  # Rows of a time and the rhythm then, in Hz.
    snapshots: dict[str, list[Snapshot]] = field(default_factory=dict)
    store: Callable[[SeizureMaps], None] = lambda _: None  # Takes each seizure when it ends.
    _stored: Seizure | None = None
    _details: dict[str, dict[str, Any]] = field(default_factory=dict)

    def warn(self, text: str) -> None:
        if text not in self.summary.warnings and len(self.summary.warnings) < _MAX_WARNINGS:
            self.summary.warnings.append(text)

    def describe(self, seizure_id: str, **fields: Any) -> None:
        """Fields of a seizure's record. They wait for it, so that one tracker's fault does not become another's."""
        self._details.setdefault(seizure_id, {}).update(fields)

    def seizure_maps(self, number: int) -> SeizureMaps:
        record = self.summary.seizures[number - 1]
        maps = (each.get(record.id) for each in (self.origin_maps, self.recruitment_maps, self.courses))
        return SeizureMaps(number, copy(record), *maps)

    def put_away(self) -> None:
        """Store the latest seizure if it has ended, and hold only its maps and those that a report shows."""
        seizures = self.summary.seizures
        for record in reversed(seizures):
            if not self._details:
                break
            for name, value in self._details.pop(record.id, {}).items():
                setattr(record, name, value)
        if seizures and seizures[-1].end_s is not None and seizures[-1] != self._stored:
            self._stored = copy(seizures[-1])
            self.store(self.seizure_maps(len(seizures)))
        if len(seizures) > HELD_SEIZURES:
            held = {record.id for record in (*seizures[:HELD_SEIZURES], seizures[-1])}
            for maps in (self.origin_maps, self.recruitment_maps, self.courses):
                for seizure_id in maps.keys() - held:
                    del maps[seizure_id]
