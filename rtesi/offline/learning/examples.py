"""The judged events of reviewed folders and marked recordings, as the detector hears them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from msgspec import structs

from rtesi.anatomy.model_file import load_model
from rtesi.config.profiles import load_settings
from rtesi.config.settings import PluginSettings
from rtesi.config.setup import Setup
from rtesi.core.arrays import Bools, Complexes, Floats
from rtesi.core.errors import InputError
from rtesi.core.history import HOP_S
from rtesi.inputs.bids import marked_seizures
from rtesi.inputs.formats.base import Recording
from rtesi.inputs.matching import set_up
from rtesi.inputs.recordings import open_recording
from rtesi.messages.base import Message
from rtesi.offline.review.case import Case, Progress, ReviewOptions, is_output_folder
from rtesi.pipeline.lanes import Lanes
from rtesi.tracking.detection.derivations import Sites
from rtesi.tracking.detection.measures import BINS
from rtesi.tracking.tracker import Tracker
from rtesi.tracking.view import SignalView

Kind = Literal["seizure", "rejected", "unreviewed", "quiet"]
_KINDS: dict[str, Kind] = {"confirmed": "seizure", "added": "seizure", "false": "rejected", "unreviewed": "unreviewed"}
_LEAD_S, _LONGEST_S = 90.0, 60.0  # Before an event, for its baseline, and of the event itself.
_CLEAR_BEFORE_S, _CLEAR_AFTER_S = 10.0, 30.0  # An onset may be marked late, and a seizure leaves the EEG slow.
_QUIET_S, _LEAST_QUIET_S, _QUIET_PIECES = 90.0, 20.0, 16
_MOST_OF_A_KIND = 16  # The latest.


class Span(NamedTuple):
    kind: Kind
    start_s: float
    stop_s: float


@dataclass(frozen=True, eq=False)
class Judged:
    """One recording, with its events."""

    name: str
    recording: Recording
    setup: Setup
    events: list[Span]
    first_s: float = 0.0  # Of the recording, among the events' times.


@dataclass(frozen=True, eq=False)
class Example:
    """A span and what led up to it."""

    name: str
    span: Span
    times_s: Floats  # At which each window ends.
    coefficients_uv: Complexes  # (hops, bins, derivations)
    is_quiet: Bools  # For each hop, whether it is clear of all events.


def open_judged(path: Path, options: ReviewOptions, progress: Progress) -> Judged:
    judged = _reviewed(path, options, progress) if is_output_folder(path) else _marked(path, options, progress)
    if judged.setup.model.meg:
        raise InputError(f"{path} is MEG, in which no seizures are looked for. Give EEG.")
    return judged


def _reviewed(folder: Path, options: ReviewOptions, progress: Progress) -> Judged:
    case = Case(folder, options.recording, options, progress)
    if case.signal is None:
        raise InputError(f"There is no EEG to learn from in {folder}. {case.why_no_signal}.")
    events = []
    for event in case.events:
        if event.kind == "seizure":
            events.append(Span(_KINDS[case.verdicts.judgement(event)], event.start_s, event.stop_s))
        elif event.found and event.found.kind == "seizure":  # The reader said that it is something else.
            events.append(Span("rejected", event.start_s, event.stop_s))
    events = _without_rejections_near_seizures(events)
    return Judged(folder.resolve().name, case.signal.recording, case.signal.setup, events, case.signal.first_s)


def _marked(path: Path, options: ReviewOptions, progress: Progress) -> Judged:
    """Its marks are taken to be complete, so any alarm far from them is a false one."""
    if path.is_dir() and not path.suffix:
        raise InputError(f"{path} holds no results of one recording. Give reviewed folders, or marked recordings.")
    settings = load_settings(options.profile or "replay", options.overrides)
    recording = open_recording(path, settings.input)
    events = [Span("seizure", *span_s) for span_s in marked_seizures(path, recording.duration_s)]
    setup = set_up(recording.source, settings, load_model(options.model) if options.model else None)
    lanes = _untaught_lanes(setup)
    with progress(f"Looking for false alarms in {path.name}") as advance:
        for chunk in recording.chunks():
            lanes.push(chunk.samples, chunk.stamps_s)
            advance(len(chunk.stamps_s) / recording.sample_count)
    lanes.finish()
    alarms = [Span("rejected", s.onset_s, s.end_s or recording.duration_s) for s in lanes.findings.summary.seizures]
    return Judged(path.name, recording, setup, _without_rejections_near_seizures(events + alarms))


def _without_rejections_near_seizures(events: list[Span]) -> list[Span]:
    """Such an alarm is that seizure, dated otherwise. The rest are in order of time."""
    seizures = [event for event in events if event.kind == "seizure"]
    kept = [e for e in events if e.kind != "rejected" or _is_clear(np.arange(e.start_s, e.stop_s + 1), seizures).all()]
    return sorted(kept, key=lambda event: event.start_s)


def _untaught_lanes(setup: Setup, *trackers: type[Tracker]) -> Lanes:
    old = setup.settings
    settings = structs.replace(
        old,
        seizure=structs.replace(old.seizure, learned=""),
        spikes=structs.replace(old.spikes, enabled=False),
        network=structs.replace(old.network, enabled=False),
        trigger=structs.replace(old.trigger, mode="off"),
        plugins=PluginSettings(trackers=trackers),
    )
    return Lanes(replace(setup, settings=settings))


def _is_clear(times_s: Floats, events: Sequence[Span]) -> Bools:
    is_clear = np.ones(len(times_s), bool)
    for event in events:
        is_clear &= (times_s < event.start_s - _CLEAR_BEFORE_S) | (times_s > event.stop_s + _CLEAR_AFTER_S)
    return is_clear


def _quiet_spans(judged: Judged) -> Iterator[Span]:
    """All that neither an event nor its lead takes up, in pieces."""
    from_s, last_s = judged.first_s, judged.first_s + judged.recording.duration_s
    for event in [*judged.events, Span("quiet", last_s + _LEAD_S, 0)]:
        until_s = min(last_s, event.start_s - (_CLEAR_BEFORE_S if event.kind == "unreviewed" else _LEAD_S))
        for start_s in np.arange(from_s, until_s - _LEAST_QUIET_S, _QUIET_S).tolist():
            yield Span("quiet", start_s, min(start_s + _QUIET_S, until_s))
        from_s = max(from_s, event.stop_s + _CLEAR_AFTER_S)


def chosen_spans(inputs: Sequence[Judged]) -> list[tuple[Judged, Span]]:
    """The latest events of each kind, and quiet EEG from all over the recordings, so that it includes any sleep."""
    events = [(judged, event) for judged in inputs for event in judged.events]
    latest = [[each for each in events if each[1].kind == kind][-_MOST_OF_A_KIND:] for kind in ("seizure", "rejected")]
    quiet = [(judged, span) for judged in inputs for span in _quiet_spans(judged)]
    spread = np.linspace(0, len(quiet) - 1, min(len(quiet), _QUIET_PIECES)).round().astype(int)
    return [*latest[0], *latest[1], *(quiet[index] for index in spread)]


def hear(judged: Judged, span: Span) -> Example:
    """Through the pipeline, so that the filters and the choice of electrodes are those of a live run."""
    sites, times_s, spectra = Sites(judged.setup.model), [], []

    class Listener(Tracker):
        def update(self, view: SignalView) -> list[Message]:
            if view.every(HOP_S) and view.is_watched:
                times_s.append(view.time_s)
                spectra.append(view.spectrum()[:BINS] @ sites.to_derivations(view.sensors))
            return []

    start_s, stop_s = span.start_s, span.stop_s
    if span.kind != "quiet":  # An earlier event must not get into the baseline.
        ends_s = [event.stop_s for event in judged.events if event.start_s < span.start_s]
        start_s, stop_s = min(start_s, max([start_s - _LEAD_S, *ends_s])), min(stop_s, start_s + _LONGEST_S)
    chunk = judged.recording.read(start_s - judged.first_s, stop_s - judged.first_s)
    lanes = _untaught_lanes(judged.setup, Listener)
    lanes.push(chunk.samples, chunk.stamps_s)
    lanes.finish()
    ends = np.array(times_s) + judged.first_s + chunk.stamps_s[:1].sum()
    return Example(judged.name, span, ends, np.array(spectra, np.complex64), _is_clear(ends, judged.events))
