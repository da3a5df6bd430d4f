"""The report on one recording or on several of a patient's: the first page, each recording, and each seizure."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from rtesi.anatomy.cortex import Cortex
from rtesi.drawing.maps import evidence_map, recruitment_map
from rtesi.drawing.spread_words import describe_spread
from rtesi.drawing.times import duration
from rtesi.drawing.words import counted, seizure_cautions
from rtesi.messages.seizures import Seizure
from rtesi.messages.summary import Findings
from rtesi.messages.trends import Rows
from rtesi.outputs import report_pictures as pictures
from rtesi.outputs.report_cortex import CortexPictures
from rtesi.outputs.report_facts import IN_WORDS, Chapter, ReportedSeizure, as_found
from rtesi.outputs.report_front import front_page
from rtesi.outputs.report_html import MAX_ROWS, heading, page, paragraph, sentence, table
from rtesi.outputs.report_studies import flow, studies
from rtesi.sensors.meg import SCALE_IN_WORDS
from rtesi.tracking.ictal.pages import PAGE_S

REPORT_NAME = "report.html"
STUDIES_FOLLOW = "<!-- No verdict changes what follows. -->"
_ONSET_FITTED_S = 4.0
_MOST_WARNINGS = 3  # On the first page.
_LISTS = {
    "background": "Abnormal background",
    "pattern": "Periodic and rhythmic patterns",
    "mark": "Marks from the bedside",
    "spike": "Single spikes",
    "other": "Other events",
    "false": "Rejected",
    "marker": "Markers",
}


def render_report(findings: Findings, cortex: Cortex, trends: Rows, marks: Sequence[tuple[float, str]] = ()) -> str:
    """A folder's, before any verdict."""
    chapter, views = as_found(findings, cortex, trends, marks), CortexPictures(cortex, findings.uncovered)
    return render(findings.summary.source, [chapter], [STUDIES_FOLLOW, *studies(findings, views)], views=views)


def render(
    title: str,
    chapters: Sequence[Chapter],
    ending: Sequence[str],
    warnings: Sequence[str] = (),
    views: CortexPictures | None = None,
) -> str:
    """`ending` is HTML. The first chapter's cortex is the one that pooled maps are drawn on."""
    views, is_alone = views or CortexPictures(chapters[0].cortex, chapters[0].uncovered), len(chapters) == 1
    named = ["" if is_alone else f"{chapter.summary.source}: " for chapter in chapters]
    own = [name + text for name, chapter in zip(named, chapters, strict=True) for text in chapter.all_warnings]
    first = [*warnings, *own[:_MOST_WARNINGS]]
    first += [f"And {counted(len(own) - _MOST_WARNINGS, 'more warning')}, below."] * (len(own) > _MOST_WARNINGS)
    recordings, seizures = [], []
    for number, chapter in enumerate(chapters, 1):
        texts = own[_MOST_WARNINGS:] if is_alone else chapter.all_warnings
        recordings.append(heading(2, "Trends" if is_alone else f"Recording {number}: {chapter.summary.source}"))
        recordings += [*(paragraph(text, "warning lead") for text in texts), *_recording(chapter, number == 1)]
        shown = views.on(chapter.cortex, chapter.uncovered)
        for seizure in chapter.seizures:  # On paper, no seizure's map lies beside another's EEG.
            seizures.append(f'<div class="{"sheet" if seizure.pages else "whole"}">')
            seizures += [*_seizure(seizure, chapter, shown), "</div>"]
    body = recordings + seizures if is_alone else seizures + recordings
    return page(title, [*front_page(title, chapters, views, first), _overview(chapters), *body, *ending])


def _cautions(seizure: ReportedSeizure, chapter: Chapter) -> list[str]:
    cautions = seizure_cautions(seizure.record, chapter.times) if seizure.record else []
    return cautions[bool(seizure.record and seizure.record.under_way and not seizure.is_onset_unseen) :]


def _overview(chapters: Sequence[Chapter]) -> str:
    rows = [
        [
            s.name,
            chapter.times.in_full(s.onset_s),
            "at least " * s.is_open + duration(s.length_s) * (s.length_s > 0),
            IN_WORDS[s.judgement],
            s.origin_in_words,
            "; ".join(filter(None, [*_cautions(s, chapter), *s.remarks, s.note])),
        ]
        for chapter in chapters
        for s in chapter.seizures
    ]
    return heading(2, "All seizures") * bool(rows) + table(
        ["No.", "Onset", "Lasted", "Verdict", "Origin", "Remarks"], rows, len(rows)
    )


def _recording(chapter: Chapter, is_first: bool) -> Iterator[str]:
    summary, times = chapter.summary, chapter.times
    spans_s = {s.name: (s.onset_s, s.stop_s) for s in chapter.seizures}
    yield pictures.trends(chapter.trends, chapter.span_s, spans_s, times)
    yield paragraph(f"For MEG, {SCALE_IN_WORDS}.", "small") * (summary.sensors == "meg")
    yield is_first * paragraph(
        "PD: periodic discharges. RDA: rhythmic delta activity. SW: spike-and-wave. L or G before them: "
        "lateralized or generalized. aEEG: amplitude-integrated EEG.",
        "small",
    )
    yield table(
        ["Not monitored from", "To", "Why"],
        ([times.at(s.start_s), times.at(s.stop_s), s.reason] for s in summary.unmonitored),
    )
    for kind, title in _LISTS.items():
        events = [event for event in chapter.listed if kind == ("false" if event.judgement == "false" else event.kind)]
        # A long table is cut short, but not of what the reader wrote.
        events.sort(key=lambda event: (kind == "marker" and not event.note, event.start_s))
        rows = [
            [
                times.in_full(event.start_s),
                duration(event.stop_s - event.start_s) * (event.stop_s - event.start_s >= 0.5),
                ", ".join(filter(None, [event.name, event.detail])),
                IN_WORDS[event.judgement]
                * (kind != "false" and (kind[:4] != "mark" or event.judgement != "unreviewed")),
                event.note,
            ]
            for event in events
        ]
        most = max(MAX_ROWS, len(rows) * (kind != "marker"))
        yield heading(3, title) * bool(rows) + table(["At", "Lasted", "What", "Verdict", "Note"], rows, most)
    rows = [
        [
            str(focus.cluster),
            str(focus.count),
            IN_WORDS[focus.judgement],
            f"{focus.place.side} {focus.place.lobe} ({focus.place.region})" if focus.place else "not placed",
            str(list(focus.place.position_mm)) if focus.place else "",
            f"{focus.radius_mm:.0f} mm" if focus.radius_mm else "",
        ]
        for focus in chapter.foci
    ]
    yield heading(3, "Spike clusters") * bool(rows) + table(["No.", "Spikes", "Verdict", "Place", "mm", "Within"], rows)


def _pages(seizure: ReportedSeizure, chapter: Chapter) -> Iterator[str]:
    marks = [(seizure.onset_s, "onset"), *[(seizure.stop_s, "end")] * (seizure.length_s > 0 and not seizure.is_open)]
    low_hz = chapter.summary.settings.get("cleaning.highpass_hz")
    band = f"{low_hz:g}–" if isinstance(low_hz, float | int) else "up to "
    for each in seizure.pages:
        is_cut_off = each.part == "end" and seizure.is_open
        fit_s = {
            "onset": (seizure.onset_s, seizure.onset_s + _ONSET_FITTED_S),
            "end": (each.start_s, seizure.stop_s),
        }.get(each.part, (each.start_s, each.start_s + PAGE_S))
        yield '<div class="whole">'
        yield heading(3, f"EEG {'when the recording ended' if is_cut_off else f'at its {each.part}'}")
        yield (
            f"<figure>{pictures.traces(each, chapter.times, marks, fit_s)}<figcaption>Longitudinal bipolar, negative "
            f"up, {band}{pictures.HIGH_FILTER_HZ} Hz. Left is blue and right is red"
            f"{'; a grey trace has a bad electrode' * any(each.is_bad)}. Each page has its own scale."
            "</figcaption></figure></div>"
        )


def _odds(probabilities: Mapping[Any, float]) -> str:
    likeliest = sorted(probabilities.items(), key=lambda item: -item[1])
    return ", ".join(f"{name} {value:.0%}" for name, value in likeliest if value > 0.005)


def _seizure(seizure: ReportedSeizure, chapter: Chapter, views: CortexPictures) -> Iterator[str]:
    record, origin, has_pictures = seizure.record, seizure.origin, bool(seizure.pages)
    ending = f"lasted {duration(seizure.length_s)}" if seizure.length_s > 0 else "its end was not marked"
    ending = "still under way when the recording ended" if seizure.is_open else ending
    alarm = ""
    if record is not None:
        delay_s = record.detected_s - seizure.onset_s
        alarm = (
            f", alarm {duration(abs(delay_s))} {'later' if delay_s >= 0 else 'before'} at {record.frequency_hz:g} Hz"
        )
    yield heading(2, f"Seizure {seizure.name}: {seizure.place_name}")
    verdict = sentence("; ".join([IN_WORDS[seizure.judgement], *seizure.remarks]))
    yield paragraph(f"Onset at {chapter.times.at(seizure.onset_s)}{alarm}; {ending}. {verdict}")
    yield paragraph(f"Reader's note: {seizure.note}", "reader") * bool(seizure.note)
    yield from (paragraph(sentence(text), "warning") for text in _cautions(seizure, chapter))
    yield from _pages(seizure, chapter)
    if origin is not None:
        yield '<div class="whole">' + heading(3, "Origin")
        yield paragraph(f"Most likely {seizure.origin_in_words}, at {list(origin.position_mm)} mm.")
        yield table(["Side", "Lobe"], [[_odds(origin.side_probability), _odds(origin.lobe_probability)]])
        yield from (paragraph(warning, "warning") for warning in origin.warnings)
        if has_pictures and seizure.evidence is not None:
            yield views.map(evidence_map(seizure.evidence, "Evidence for the origin"), seizure.uncovered)
        yield "</div>"
    if not isinstance(record, Seizure):
        return
    as_traced = " It was traced from rtesi's onset and origin." * (origin != record.origin)
    yield heading(3, "Spread") + paragraph(describe_spread(record) + as_traced)
    yield views.course(seizure.snapshots, seizure.onset_s)
    if has_pictures and seizure.recruitment_s is not None and np.isfinite(seizure.recruitment_s).any():
        yield views.map(recruitment_map(seizure.recruitment_s), seizure.uncovered)
    regions = (f"{entry.region} ({entry.time_s - seizure.onset_s:+.0f} s)" for entry in record.recruitment)
    yield paragraph(", ".join(regions), "small")
    yield flow("in its rhythm", record.flow, views if seizure.snapshots else None)
