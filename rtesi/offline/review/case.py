"""One recording under review: its results, its signal and the verdicts on it."""

import hashlib
from bisect import bisect_left
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import attrgetter
from pathlib import Path
from typing import Any, BinaryIO
from uuid import uuid4

import numpy as np
from msgspec import structs
from platformdirs import user_data_path

from rtesi.anatomy.cortex import Cortex
from rtesi.anatomy.model_file import load_model
from rtesi.anatomy.template import template
from rtesi.config.profiles import dotted, load_settings
from rtesi.config.settings import Settings
from rtesi.core.errors import InputError
from rtesi.drawing.pooling import describe_given_side
from rtesi.drawing.words import describe_origin, side_and_lobe
from rtesi.inputs.matching import set_up
from rtesi.inputs.noise_file import left_out_for_noise
from rtesi.inputs.recordings import open_recording
from rtesi.messages.trends import ROW, Rows
from rtesi.offline.following import NOT_CARRIED
from rtesi.offline.ledger import holds, model_of, plan_jobs, read_entry
from rtesi.offline.review.clusters import Cluster, reviewed_clusters
from rtesi.offline.review.old_trends import trends_of
from rtesi.offline.review.placing import SOUGHT_S, Placed, needs_placing, place_seizure
from rtesi.offline.review.results import Event, Kind, Results, spike_event
from rtesi.offline.review.reviewed import reviewed_events
from rtesi.offline.review.signal import Signal
from rtesi.offline.review.verdicts import VERDICTS_NAME, Correction, Judgement, Verdicts
from rtesi.outputs.folder import EVENTS_NAME, SUMMARY_NAME
from rtesi.outputs.trend_file import TRENDS_VERSION
from rtesi.system.files import cached

# Given what is being done, it gives a function that takes shares of the work.
Progress = Callable[[str], AbstractContextManager[Callable[[float], None]]]
_TIME = attrgetter("time_s")


def _no_progress(_: str) -> AbstractContextManager[Callable[[float], None]]:
    return nullcontext(lambda _: None)


@dataclass(frozen=True)
class ReviewOptions:
    out: Path | None = None
    recording: Path | None = None
    model: Path | None = None
    profile: str | None = None
    overrides: dict[str, Any] = field(default_factory=dict)


def is_output_folder(path: Path) -> bool:
    return (path / SUMMARY_NAME).is_file() or (path / EVENTS_NAME).is_file()


def open_case(path: Path, options: ReviewOptions, progress: Progress = _no_progress) -> "Case":
    """`path` is an output folder, or a recording, which is analysed first unless that was done before."""
    if not path.exists():
        raise InputError(f"There is no file or folder {path}. Check the path.")
    if is_output_folder(path):
        return Case(path, options.recording, options, progress)
    if path.is_dir() and not path.suffix and not any(path.glob("recording.json")):
        raise InputError(
            f"{path} holds no results of one recording. Give a recording, or a folder with a {SUMMARY_NAME}: "
            "`rtesi analyze` makes one for each recording inside its --out."
        )
    out = options.out or user_data_path("rtesi") / "reviews"
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot create {out}: {error.strerror}. Choose another --out.") from error
    (job,) = plan_jobs([path], out, options.profile, options.overrides, options.model)
    if not job.is_done:
        from rtesi.offline.analyze import analyze

        with progress(f"Analysing {path.name}") as advance:
            if failure := analyze(job, advance):
                raise InputError(failure)
    return Case(job.folder, path, options, progress)


class Case:
    def __init__(
        self, folder: Path, recording: Path | None, options: ReviewOptions, progress: Progress = _no_progress
    ) -> None:
        self.results, self.verdicts = Results(folder), Verdicts(folder)
        self.options, entry = replace(options, model=options.model or model_of(folder)), read_entry(folder)
        self._path = recording or (Path(entry.path) if entry else folder)
        self.warnings = [warning for warning in self.results.summary.warnings if warning.startswith(NOT_CARRIED)]
        if self.verdicts.damaged_lines:
            self.warnings.append(f"Damaged lines in {VERDICTS_NAME} were passed over: {self.verdicts.damaged_lines}.")
        self.signal: Signal | None = None
        self.why_no_signal, self._has_grown, self.is_own_model = "", False, True
        self._list_events()
        if recording is not None or self._has_recording():
            self._open_signal()
        self._worked_out = self._work_out_trends(progress) if not len(self.results.rows) else None

    def _has_recording(self) -> bool:
        if self._path == self.results.folder and not any(self._path.glob("recording/*.vhdr")):
            self.why_no_signal = "This run kept no recording"
        elif not self._path.exists():
            self.why_no_signal = f"{self._path.name} has moved: give it with --recording"
        else:
            self.why_no_signal = ""
        return not self.why_no_signal

    def _open_signal(self) -> None:
        summary, options = self.results.summary, self.options
        known = dotted(load_settings())
        # Only what bears on the picture, since a file that another setting names may be on another machine.
        sections = (
            "input.",
            "cleaning.",
            "inverse.method",
            "inverse.snr_db",
            "inverse.modes",
            "inverse.solver",
            "inverse.freeze_after_s",
            "seizure.temporal_prior",
        )

        def settings_from(stored: dict[str, Any]) -> Settings:
            kept = {name: value for name, value in stored.items() if name in known and name.startswith(sections)}
            return load_settings("replay", {n: v for n, v in kept.items() if v is not None} | options.overrides)

        recording = open_recording(self._path, settings_from(summary.settings).input)
        if not holds(self.results.folder, recording):
            if options.recording is None:
                self.why_no_signal = f"{self._path.name} now holds other EEG: give the one analysed with --recording"
                return
            self.warnings.append(f"{self._path.name} does not hold the samples that were analysed. Check it.")
        settings = settings_from(summary.settings or recording.settings)
        unusable = recording.source.unusable | left_out_for_noise(recording.source, summary.channels_left_out)
        setup = set_up(
            replace(recording.source, unusable=unusable), settings, load_model(options.model) if options.model else None
        )
        if (summary.model_id or recording.model_id) not in ("", setup.model.id):
            self.is_own_model = False
            self.warnings.append("The results are from another head model than this cortex. Give it with --model.")
        if self._path.is_file() and summary.samples and abs(recording.duration_s - summary.duration_s) > 2:
            self.warnings.append(
                f"{self._path.name} is not as long as what was analysed, so the events may not fit it."
            )
        seizures_s = [(event.start_s, event.stop_s) for event in self.events if event.kind == "seizure"]
        self.signal = Signal(recording, setup, summary, seizures_s)
        self._list_events()

    def _work_out_trends(self, progress: Progress) -> Rows:
        if self.signal is None or not self.results.summary.duration_s:
            return trends_of(self.results, None)

        def read(path: Path) -> Rows:
            if not path.exists():
                raise InputError("Not worked out yet.")
            return np.fromfile(path, ROW)

        def write(file: BinaryIO) -> None:
            with progress("Working out the trends") as advance:
                file.write(trends_of(self.results, self.signal, advance).tobytes())

        facts = (ROW, self._path.resolve(), self.results.summary, self.signal.recording.sample_count, self.options)
        return cached(f"trends-{TRENDS_VERSION}-{hashlib.sha256(repr(facts).encode()).hexdigest()[:16]}", read, write)

    @property
    def rows(self) -> Rows:
        return self.results.rows if len(self.results.rows) or self._worked_out is None else self._worked_out

    @property
    def name(self) -> str:
        return self.results.summary.source or self.results.folder.resolve().name

    @property
    def duration_s(self) -> float:
        return max(self.results.duration_s, self.signal.stop_s if self.signal else 0.0, 1e-3)

    def refresh(self) -> bool:
        """For a folder that is still being written. It says whether there is anything new."""
        self.verdicts.check_folder()
        if not self.results.refresh():
            return False
        self.verdicts.reload()
        self._list_events()
        self._has_grown = self.signal is not None
        if self.signal is None and self._has_recording():
            self._open_signal()
        return True

    def read_as_far_as(self, time_s: float) -> None:
        """Open a growing recording again, which costs too much to do before its newest part is wanted."""
        if self._has_grown and self.signal is not None and time_s > self.signal.stop_s:
            self.signal.recording = open_recording(self._path, self.signal.setup.settings.input)
            self._has_grown = False

    def _list_events(self) -> None:
        self.placed: dict[str, Placed | None] = {}  # Of the seizures whose origin is not, or no longer, the analysis's.
        self.events = [self._with_origin(event) for event in reviewed_events(self.results, self.verdicts)]

    def _with_origin(self, event: Event) -> Event:
        if not needs_placing(event, event.key in self.verdicts.by_key) or self.verdicts.judgement(event) == "false":
            return event
        self.read_as_far_as(event.start_s + SOUGHT_S)
        placed = self.placed[event.key] = place_seizure(event, self.results, self.own_signal)
        if placed is None:
            return replace(event, detail="; ".join(filter(None, [self.why_not_placed, event.detail])))
        origin = placed.origin
        name = f"{event.side} {origin.lobe}" if event.side else side_and_lobe(origin)
        detail = describe_given_side(origin) if event.side else describe_origin(origin)
        return replace(event, origin=origin, title=f"Seizure, {name}", detail=f"placed anew: {detail}")

    @property
    def own_signal(self) -> Signal | None:
        """If it is EEG, in the head that the results are from, so that anything can be placed by it."""
        return self.signal if self.is_own_model and self.results.summary.sensors == "eeg" else None

    @property
    def monitored_s(self) -> float:
        return float(np.sum(self.rows["monitored"].astype(float) * self.rows["duration_s"]))

    @property
    def why_not_placed(self) -> str:
        lack = "no EEG" if self.signal is None else "no plain rhythm" if self.is_own_model else "not its head model"
        return f"not placed from the reader's onset and side: {lack}"

    @cached_property
    def cortex(self) -> Cortex:
        if self.signal is not None:
            return self.signal.setup.model.cortex
        return load_model(self.options.model).cortex if self.options.model else template().cortex

    def clusters(self) -> list[Cluster]:
        return reviewed_clusters(self.results.spikes, self.verdicts)

    def spikes_between(self, start_s: float, stop_s: float) -> list[Event]:
        first, stop = (bisect_left(self.results.spikes, time_s, key=_TIME) for time_s in (start_s, stop_s))
        judged = {(event.found or event).key: event for event in self.events if event.kind == "spike" or event.found}
        return [judged.get(event.key, event) for event in map(spike_event, self.results.spikes[first:stop])]

    def next_event(self, kind: Kind, time_s: float, direction: int) -> Event | None:
        """The nearest one that starts after `time_s`, or with a `direction` of -1 before it."""
        choices: Iterable[Event] = [event for event in self.events if event.kind == kind]
        if kind == "spike":
            at = bisect_left(self.results.spikes, time_s, key=_TIME)
            choices = [*choices, *map(spike_event, self.results.spikes[max(0, at - 3) : at + 3])]
        ahead = [event for event in choices if (event.start_s - time_s) * direction > 1e-3]
        return min(ahead, key=lambda event: abs(event.start_s - time_s), default=None)

    def judge(self, event: Event, judgement: Judgement, note: str, correction: Correction | None = None) -> None:
        self.verdicts.save(event, judgement, note, correction)
        self._list_events()

    def correct(self, event: Event, **changes: Any) -> None:
        """Fields of a `Correction`. An event that is worth correcting is real, so an unreviewed one is confirmed."""
        start_s, stop_s = changes.get("start_s"), changes.get("stop_s")
        if start_s is not None and event.start_s < event.stop_s <= start_s and stop_s is None:
            raise InputError("The onset must come before the end. Move the end first.")
        if stop_s is not None and stop_s <= (event.start_s if start_s is None else start_s):
            raise InputError("The end must come after the onset. Move the onset first.")
        if changes.get("kind") == self.verdicts.as_found(event).kind:
            changes["kind"] = None
        correction, judgement = (
            structs.replace(self.verdicts.correction(event), **changes),
            self.verdicts.judgement(event),
        )
        judgement = "confirmed" if judgement == "unreviewed" and correction != Correction() else judgement
        self.judge(event, judgement, self.verdicts.note(event), correction)

    def add(self, kind: Kind, start_s: float, stop_s: float, note: str) -> Event:
        event = Event(f"added {uuid4().hex[:12]}", kind, start_s, stop_s, "Event" if kind == "other" else kind.title())
        beside = [
            (e.found or e).key for e in self.events if e.kind == kind and e.start_s <= stop_s and start_s <= e.stop_s
        ]
        self.verdicts.save(event, "added", note, beside=beside)
        self._list_events()
        return event

    def export(self) -> list[Path]:
        """Every seizure and pattern, and whatever else was judged or added."""
        self.verdicts.reload()
        self._list_events()
        return self.verdicts.export([e for e in self.events if e.kind != "marker" or e.key in self.verdicts.by_key])
