"""What a report says of a folder once its verdicts count. Pictures that no file holds are drawn from the recording."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
from msgspec import structs

from rtesi.anatomy.layout import layout_of
from rtesi.core.arrays import Floats
from rtesi.drawing.trend_strips import with_patterns
from rtesi.messages.patterns import Pattern, PatternEvent
from rtesi.messages.seizures import Seizure, SeizureEvent
from rtesi.messages.summary import Page, Snapshot
from rtesi.offline.review.averages import Averager
from rtesi.offline.review.case import Case
from rtesi.offline.review.results import Event
from rtesi.offline.review.seizure_map import SeizureMapper
from rtesi.offline.review.signal import Signal
from rtesi.outputs.report_facts import Chapter, Listed, ReportedFocus, ReportedSeizure, listed_pattern
from rtesi.sensors.montages import longitudinal
from rtesi.tracking.ictal.coverage import uncovered
from rtesi.tracking.ictal.discharge_map import SNAPSHOTS_S
from rtesi.tracking.ictal.pages import BEFORE_END_S, BEFORE_ONSET_S, PAGE_S
from rtesi.tracking.interictal.spikes import LEAST_FOR_A_FOCUS

_MOST_AVERAGED = 6  # Of a folder's clusters, beside those that the reader changed or judged.


def standing_seizures(case: Case) -> list[Event]:
    return [event for event in case.events if event.kind == "seizure" and case.verdicts.judgement(event) != "false"]


def chapter_of(case: Case, pictured: Collection[str], is_brief: bool, prefix: str = "") -> Chapter:
    """`pictured` are the keys of the seizures that get pictures. In brief, each has only its onset's page."""
    results, signal, standing = case.results, case.signal, standing_seizures(case)
    summary = structs.replace(results.summary, source=case.name, duration_s=results.analysed_s)
    if is_running := not results.has_ended:
        summary.monitored_s = max(summary.monitored_s, case.monitored_s)
    found = [event.key for event in results.events() if event.kind == "seizure"]
    added = [event.key for event in standing if (event.found or event).key not in found]
    seizures = []
    for event in standing:  # One that was found keeps the number that its files have.
        name = f"A{1 + added.index(event.key)}" if event.key in added else 1 + found.index((event.found or event).key)
        seizure = _seizure(case, event, f"{prefix}{name}")
        seizures.append(
            _with_pictures(seizure, event, case, signal, is_brief) if signal and event.key in pictured else seizure
        )
    others = [event for event in case.events if event not in standing]
    patterns = [event for event in case.events if event.found and event.found.kind == "pattern"]
    gone = [results.latest_of(e) for e in patterns if case.verdicts.judgement(e) == "false" or e.kind != "pattern"]
    lacks = [f"{case.why_no_signal}, so there are no pages of EEG."] * bool(signal is None and standing)
    return Chapter(
        summary,
        case.cortex,
        with_patterns(case.rows, [pattern for pattern in results.patterns if pattern not in gone]),
        results.times,
        seizures,
        list(_foci(case)),
        [_listed(case, event) for event in others],
        uncovered(signal.setup.model, signal.sensors.good) if signal else None,
        case.verdicts.impression,
        case.own_signal.setup.model if case.own_signal else None,
        is_running,
        case.warnings + lacks,
    )


def _changes(case: Case, event: Event) -> list[str]:
    found, times = event.found, case.results.times
    if found is None:
        is_lost = event.key in case.verdicts.by_key and case.verdicts.judgement(event) != "added"
        return ["found by an earlier analysis only"] * (is_lost and event.kind != "spike")
    moves = ("onset", found.start_s, event.start_s), ("end", found.stop_s, event.stop_s)
    return [
        *(
            f"{what} moved by {new_s - old_s:+.1f} s from {times.at(old_s)}"
            for what, old_s, new_s in moves
            if new_s != old_s
        ),
        *[f"found as a {found.kind}"] * (found.kind != event.kind),
    ]


def _seizure(case: Case, event: Event, name: str) -> ReportedSeizure:
    def fitting(values: Floats | None) -> Floats | None:
        """A map from another head model may have other parcels."""
        return values if values is not None and len(values) == len(case.cortex.parcel_centres) else None

    latest, maps, remarks = case.results.latest_of(event), case.results.maps_of(event), _changes(case, event)
    record = latest if isinstance(latest, Seizure | SeizureEvent) else None
    origin, evidence = record.origin if record else None, maps.origin_map if maps else None
    if placed := case.placed.get(event.key):
        origin, evidence = placed.origin, np.array(placed.evidence)
        since = case.results.times.at(placed.from_s)
        remarks.append(f"origin placed{' anew' * bool(record)}, by the rhythm from {since}")
    elif event.key in case.placed:
        remarks.append(case.why_not_placed)
        if origin and event.side not in (None, origin.side):
            origin = evidence = None
    return ReportedSeizure(
        name,
        event.start_s,
        event.stop_s,
        event.is_open,
        origin,
        case.results.record_of(event) or record,
        case.verdicts.judgement(event),
        case.verdicts.note(event),
        event.side,
        remarks,
        fitting(evidence),
        fitting(maps.recruitment_map if maps else None),
    )


def _with_pictures(
    seizure: ReportedSeizure, event: Event, case: Case, signal: Signal, is_brief: bool
) -> ReportedSeizure:
    model, results = signal.setup.model, case.results
    first_s, last_s = max(signal.first_s, event.start_s - BEFORE_ONSET_S), event.stop_s - BEFORE_END_S
    starts_s = {"onset": first_s}
    if not is_brief:
        last_s = min(last_s, signal.stop_s - PAGE_S)
        starts_s |= {"middle": (first_s + last_s) / 2} if last_s - first_s >= 1.5 * PAGE_S else {}
        starts_s |= {"end": last_s} if event.stop_s > first_s + PAGE_S - 1 else {}
    montage, pages = longitudinal(model.electrodes, layout_of(model, signal.sensors)), []
    for part, start_s in starts_s.items():
        imager = signal.imager(results.bad_channels(start_s + PAGE_S / 2))
        samples_uv = signal.read(start_s, start_s + PAGE_S).samples_v @ imager.to_shown @ montage.weights * 1e6
        if np.isfinite(samples_uv).any() and signal.first_s <= event.start_s:
            is_bad = montage.spoilt_by(~imager.sensors.good)
            pages.append(Page(part, start_s, signal.rate_hz, montage.traces, is_bad, samples_uv))
    mapper, snapshots = SeizureMapper(signal, results), []
    times_s = [event.start_s + after_s for after_s in SNAPSHOTS_S if event.start_s + after_s < event.stop_s - 5]
    for time_s in [*times_s, event.stop_s] if pages and not is_brief and case.own_signal else []:
        imager = signal.imager(results.bad_channels(time_s))
        if imager.can_see and (found := mapper.at(time_s, event, imager)):
            snapshots.append(Snapshot(time_s, found[0], uncovered(model, imager.sensors.good)))
    bare = uncovered(model, signal.imager(results.bad_channels(event.start_s)).sensors.good)
    recruitment_s = None if is_brief else seizure.recruitment_s
    return replace(seizure, pages=pages, snapshots=snapshots, uncovered=bare, recruitment_s=recruitment_s)


def _listed(case: Case, event: Event) -> Listed:
    name = event.title if event.kind in ("marker", "mark") else event.title[:1].lower() + event.title[1:]
    pattern, detail = case.results.latest_of(event) if event.kind == "pattern" else None, ""
    if isinstance(pattern, Pattern | PatternEvent):
        shown = listed_pattern(structs.replace(pattern, side=event.side or pattern.side))
        name, detail = shown.name, shown.detail
    elif event.kind == "pattern" and event.found is None and case.verdicts.judgement(event) != "added":
        name = event.title  # An abbreviation.
    detail = "; ".join(filter(None, [detail, *_changes(case, event)]))
    verdict = case.verdicts.judgement(event), case.verdicts.note(event)
    return Listed(event.kind, event.start_s, event.stop_s, name, detail, *verdict)


def _foci(case: Case) -> Iterator[ReportedFocus]:
    averager = case.own_signal and Averager(case.own_signal, case.results)
    clusters = [c for c in case.clusters() if len(c.times_s) >= LEAST_FOR_A_FOCUS or c.judgement != "unreviewed"]
    for rank, cluster in enumerate(clusters):
        focus = ReportedFocus(cluster.number, len(cluster.times_s), cluster.place, cluster.judgement)
        is_wanted = rank < _MOST_AVERAGED or cluster.is_changed or cluster.judgement == "confirmed"
        if averager and is_wanted and cluster.judgement != "false" and (average := averager.average(cluster.times_s)):
            located = average.located(average.rise)
            radius_mm = located.result.uncertain_radius_mm
            focus = replace(focus, place=located.result, radius_mm=radius_mm, strengths=located.focus.strengths)
        yield focus
