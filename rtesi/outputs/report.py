"""report.html: one file that loads nothing from outside. Every piece of outside text goes through `escape`."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from rtesi.anatomy.cortex import Cortex
from rtesi.drawing.agreement import describe_agreement
from rtesi.drawing.butterfly import butterfly_caption
from rtesi.drawing.canvas import fading_in
from rtesi.drawing.maps import CortexMap, erd_map, evidence_map, focus_map, recruitment_map
from rtesi.drawing.spread_words import describe_spread
from rtesi.drawing.times import WallClock, duration
from rtesi.drawing.words import (
    DISCLAIMER,
    describe_erd,
    describe_origin,
    describe_response,
    describe_summary,
    describe_wave,
    pattern_name,
    seizure_cautions,
    side_and_lobe,
)
from rtesi.messages.cautions import DEEP_IN_BRIEF
from rtesi.messages.rhythms import Wave
from rtesi.messages.seizures import Seizure
from rtesi.messages.summary import Findings, Summary
from rtesi.messages.trends import Rows
from rtesi.outputs import report_pictures as pictures
from rtesi.outputs.report_cortex import CortexPictures
from rtesi.sensors.meg import SCALE_IN_WORDS
from rtesi.tracking.ictal.pages import PAGE_S, PAGED_SEIZURES

_ONSET_FITTED_S = 4.0
_MAX_ROWS = 200
_STYLE = """
body{font:15px/1.45 system-ui,sans-serif;color:#1b1b1b;max-width:960px;margin:2em auto;
     padding:0 1em;overflow-wrap:anywhere}
h1{font-size:1.7em;margin-bottom:.1em}h2{border-bottom:1px solid #ccc;margin-top:1.6em}h3{margin:1.1em 0 .3em}
h2,h3{break-after:avoid}figure,svg,tr{break-inside:avoid}figure{margin:.4em 0}img,svg{width:100%}
svg text{font-size:12px}svg .tick{font-size:10px}
.trace{fill:none;stroke-width:7;stroke-linejoin:round;transform:scale(.1)}
table{border-collapse:collapse;margin:.4em 0}
td,th{text-align:left;padding:.15em 1.4em .15em 0;border-bottom:1px solid #eee;vertical-align:top}
.views{display:flex;font-size:12px;color:#555}.views span{flex:1;text-align:center}
.pairs{display:grid;grid-template-columns:1fr 1fr;column-gap:2em}
figcaption,.small{font-size:13px;color:#555}figcaption i{display:inline-block;width:140px;height:10px}
.warning{border-left:4px solid #e69f00;padding-left:.7em}.settings{columns:2;font-size:12.5px}
*{print-color-adjust:exact;-webkit-print-color-adjust:exact}@media print{body{margin:0;font-size:12px}}
"""


def _paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>'


def _table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["".join(f"<td>{escape(str(cell))}</td>" for cell in row) for row in rows]
    more = _paragraph(f"And {len(lines) - _MAX_ROWS} more, in summary.json.", "small") * (len(lines) > _MAX_ROWS)
    body = "".join(f"<tr>{line}</tr>" for line in lines[:_MAX_ROWS])
    return f"<table><tr>{''.join(f'<th>{head}</th>' for head in heads)}</tr>{body}</table>{more}" if lines else ""


def _odds(probabilities: Mapping[Any, float]) -> str:
    return ", ".join(
        f"{name} {value:.0%}"
        for name, value in sorted(probabilities.items(), key=lambda item: -item[1])
        if value >= 0.005
    )


def render_report(findings: Findings, cortex: Cortex, trends: Rows) -> str:
    summary, views = findings.summary, CortexPictures(cortex, findings.uncovered)
    times, result = WallClock.starting(summary.start_utc), describe_summary(summary)
    span = f"From {times.in_full(0)} to {times.in_full(summary.duration_s)}{_zone(times)}. " * bool(times.start)
    parts = [
        f"<h1>{escape(summary.source)}</h1>",
        _paragraph(f"{span}rtesi {summary.version}. {DISCLAIMER}", "small"),
        _paragraph(result[:1].upper() + result[1:] + "."),
        *(_paragraph(warning, "warning") for warning in summary.warnings),
        "<h2>Trends</h2>",
        pictures.trends(summary, trends, times),
        _paragraph(f"For MEG, {SCALE_IN_WORDS}.", "small") * (summary.sensors == "meg"),
        _paragraph(
            "PD: periodic discharges. RDA: rhythmic delta activity. SW: spike-and-wave. L or G before them: "
            "lateralized or generalized. aEEG: amplitude-integrated EEG.",
            "small",
        ),
        _table(
            ["Not monitored from", "To", "Why"],
            ([times.at(s.start_s), times.at(s.stop_s), s.reason] for s in summary.unmonitored),
        ),
        _table(["Marker at", "Text"], ([times.at(time_s), text] for time_s, text in findings.markers)),
        *_overview(summary, times),
        *_patterns(summary, times),
    ]
    for number, seizure in enumerate(summary.seizures, 1):
        parts += _seizure(number, seizure, findings, views if number <= PAGED_SEIZURES else None)
    parts += [
        *_evoked(findings, views),
        *_desynchronization(findings, views),
        *_between_seizures(findings, views),
        *_triggers(summary),
        *_input(summary),
    ]
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        f'<meta name="viewport" content="width=device-width"><title>rtesi: {escape(summary.source)}</title>'
        f"<style>{_STYLE}</style></head><body>{''.join(parts)}</body></html>"
    )


def _zone(times: WallClock) -> str:
    moment = times.moment(0)
    return f" {moment:%Z}" if moment and moment.tzinfo else ""


def _length(seizure: Seizure) -> str:
    return "past the end of the recording" if seizure.end_s is None else duration(seizure.end_s - seizure.onset_s)


def _overview(summary: Summary, times: WallClock) -> Iterator[str]:
    if summary.seizures:
        yield "<h2>Across seizures</h2>" + _paragraph(" ".join(describe_agreement(summary)))
        rows = (
            [
                number,
                times.in_full(s.onset_s),
                _length(s),
                describe_origin(s.origin),
                "; ".join(seizure_cautions(s, times)),
            ]
            for number, s in enumerate(summary.seizures, 1)
        )
        yield _table(["No.", "Onset", "Lasted", "Origin", ""], rows)


def _patterns(summary: Summary, times: WallClock) -> Iterator[str]:
    rows = (
        [
            times.in_full(pattern.start_s),
            duration(pattern.stop_s - pattern.start_s),
            pattern_name(pattern.kind, pattern.side),
            f"{pattern.frequency_hz:.1f} Hz",
            pattern.place.lobe if pattern.side == "bilateral" else f"{pattern.place.lobe} ({pattern.place.region})",
        ]
        for pattern in summary.patterns
    )
    if table := _table(["From", "Lasted", "Pattern", "Rate", "Strongest"], rows):
        yield "<h2>Periodic and rhythmic patterns</h2>" + table


def _pages(seizure: Seizure, findings: Findings, times: WallClock) -> Iterator[str]:
    marks = [(seizure.onset_s, "onset"), *([] if seizure.end_s is None else [(seizure.end_s, "end")])]
    low_hz = findings.summary.settings.get("cleaning.highpass_hz")
    for page in findings.pages.get(seizure.id, ()):
        is_cut_off = page.part == "end" and seizure.end_s is None
        fit_s = {
            "onset": (seizure.onset_s, seizure.onset_s + _ONSET_FITTED_S),
            "end": (page.start_s, seizure.end_s or np.inf),
        }.get(page.part, (page.start_s, page.start_s + PAGE_S))
        yield f"<h3>EEG {'when the recording ended' if is_cut_off else f'at its {page.part}'}</h3>"
        yield (
            f"<figure>{pictures.traces(page, times, marks, fit_s)}<figcaption>Longitudinal bipolar, negative up, "
            f"{low_hz:g}–{pictures.HIGH_FILTER_HZ} Hz. Left is blue and right is red"
            f"{'; a grey trace has a bad electrode' * any(page.is_bad)}. Each page has its own scale."
            "</figcaption></figure>"
        )


def _seizure(number: int, seizure: Seizure, findings: Findings, views: CortexPictures | None) -> Iterator[str]:
    times = WallClock.starting(findings.summary.start_utc)
    ending = f"lasted {_length(seizure)}" if seizure.end_s is not None else "still under way when the recording ended"
    yield f"<h2>Seizure {number}: {escape(side_and_lobe(seizure.origin))}</h2>"
    yield _paragraph(
        f"Onset at {times.at(seizure.onset_s)}, alarm {duration(seizure.detected_s - seizure.onset_s)} later at "
        f"{seizure.frequency_hz:g} Hz; {ending}."
    )
    yield from (_paragraph(f"{text[:1].upper()}{text[1:]}.", "warning") for text in seizure_cautions(seizure, times))
    yield from _pages(seizure, findings, times)
    yield "<h3>Origin</h3>" + _paragraph(
        f"Most likely {describe_origin(seizure.origin)}, at {list(seizure.origin.position_mm)} mm."
    )
    yield _table(["Side", "Lobe"], [[_odds(seizure.origin.side_probability), _odds(seizure.origin.lobe_probability)]])
    yield from (_paragraph(warning, "warning") for warning in seizure.origin.warnings)
    snapshots = findings.snapshots.get(seizure.id, [])
    uncovered = snapshots[0].uncovered if snapshots else None
    if views and seizure.id in findings.origin_maps:
        yield views.map(evidence_map(findings.origin_maps[seizure.id], "Evidence for the origin"), uncovered)
    yield "<h3>Spread</h3>" + _paragraph(describe_spread(seizure))
    if views:
        yield views.course(snapshots, seizure.onset_s)
    if views and np.isfinite(times_s := findings.recruitment_maps.get(seizure.id, np.zeros(0))).any():
        yield views.map(recruitment_map(times_s), uncovered)
    yield _paragraph(
        ", ".join(f"{entry.region} (+{entry.time_s - seizure.onset_s:.0f} s)" for entry in seizure.recruitment), "small"
    )
    yield _flow("in its rhythm", seizure.flow, views)


def _flow(when: str, wave: Wave | None, views: CortexPictures | None) -> str:
    if wave is None:
        return ""
    return _paragraph(f"Phase flow {when}: {describe_wave(wave)}.") + (views.flow(wave) if views else "")


def _between_seizures(findings: Findings, views: CortexPictures) -> Iterator[str]:
    summary = findings.summary
    rows = [
        [
            focus.cluster,
            focus.count,
            focus.rate_per_min,
            f"{focus.place.side} {focus.place.lobe}",
            focus.place.region,
            list(focus.place.position_mm),
        ]
        for focus in summary.spikes
    ]
    yield "<h2>Spike foci</h2>" + (
        _table(["Cluster", "Spikes", "A minute", "Place", "Region", "mm"], rows)
        or _paragraph("None with three spikes or more.")
    )
    yield "<h2>Rhythms</h2>"
    for band, levels in findings.band_maps.items():
        yield f"<h3>{band.capitalize()}: peak in {escape(summary.band_peaks[band].region)}</h3>"
        yield views.map(CortexMap(levels, fading_in(levels**2), "0", "peak", "Standardized amplitude"))
    yield _flow("over the recording", summary.flow, views)


def _evoked(findings: Findings, views: CortexPictures) -> Iterator[str]:
    yield "<h2>Evoked responses</h2>" * bool(findings.averages)
    for average in findings.averages:
        response = average.response
        caption = butterfly_caption(findings.summary.sensors == "meg", response.bridged_s)
        yield f"<h3>{escape(describe_response(response))}</h3>"
        yield f"<figure>{pictures.average(average)}<figcaption>{caption}</figcaption></figure>"
        if not response.is_clear:
            continue
        yield views.map(focus_map(average.evidence, response.uncertain_radius_mm, "Evidence for the peak's place"))
        if response.place.lobe == "subcortical":
            yield _paragraph(f"{DEEP_IN_BRIEF.capitalize()}.", "warning")
        yield _flow("after the stimulus", response.flow, views)


def _desynchronization(findings: Findings, views: CortexPictures) -> Iterator[str]:
    yield "<h2>Event-related desynchronization</h2>" * bool(findings.summary.erd)
    for found in findings.summary.erd:
        yield f"<h3>{escape(describe_erd(found))}</h3>"
        if found.fall.is_clear or found.rise.is_clear:
            yield views.map(erd_map(findings.erd_maps[found.marker], found))


def _triggers(summary: Summary) -> Iterator[str]:
    if (triggers := summary.triggers) is None:
        return
    kind = "were sent" if triggers.armed else "would have been sent, had rtesi been armed"
    yield "<h2>Triggers</h2>" + _paragraph(f"{triggers.count} {kind}. {triggers.late} more were dropped as late.")
    if triggers.mean_phase_deg is not None and triggers.target_phase_deg is not None:
        yield _paragraph(
            f"Aimed at {triggers.target_phase_deg:g}°, they hit {triggers.mean_phase_deg:g}° on average, with a "
            f"mean error of {triggers.mean_error_deg}°."
        )
        yield pictures.phase_histogram(triggers.phase_histogram, triggers.target_phase_deg)


def _input(summary: Summary) -> Iterator[str]:
    mains = f"{summary.mains_hz:g} Hz mains" if summary.mains_hz else "no mains line found"
    yield "<h2>Channels</h2>" + _paragraph(
        f"{summary.samples} samples at {summary.rate_hz:g} Hz, {summary.samples_lost} lost; {mains}. Used: "
        f"{', '.join(summary.channels_used)}."
    )
    yield _table(
        ["Left out", "Why"],
        [
            *summary.channels_left_out.items(),
            *((name, f"for a time: {why}") for name, why in summary.bad_channels.items()),
        ],
    )
    lines = "".join(
        f"<div>{escape(f'{name} = {json.dumps(value, ensure_ascii=False)}')}</div>"
        for name, value in summary.settings.items()
    )
    yield f'<h2>Settings</h2><div class="settings">{lines}<div>model = {escape(summary.model_id)}</div></div>'
