"""The sections of a folder's report that no verdict changes."""

import json
from collections.abc import Iterator
from html import escape

from rtesi.drawing.butterfly import butterfly_caption
from rtesi.drawing.canvas import fading_in
from rtesi.drawing.maps import CortexMap, erd_map, focus_map
from rtesi.drawing.words import describe_erd, describe_response, describe_wave
from rtesi.messages.cautions import DEEP_IN_BRIEF
from rtesi.messages.rhythms import Wave
from rtesi.messages.summary import Findings, Summary
from rtesi.outputs import report_pictures as pictures
from rtesi.outputs.report_cortex import CortexPictures
from rtesi.outputs.report_html import paragraph, table
from rtesi.outputs.report_triggers import triggers_section


def studies(findings: Findings, views: CortexPictures) -> Iterator[str]:
    yield from _evoked(findings, views)
    yield from _desynchronization(findings, views)
    yield from _rhythms(findings, views)
    yield from triggers_section(findings.summary.triggers)
    yield from how_analysed(findings.summary)


def flow(when: str, wave: Wave | None, views: CortexPictures | None) -> str:
    if wave is None:
        return ""
    picture = views.flow(wave) if views else ""
    return paragraph(f"Phase flow {when}: {describe_wave(wave)}.", "lead" * bool(picture)) + picture


def _rhythms(findings: Findings, views: CortexPictures) -> Iterator[str]:
    summary = findings.summary
    yield "<h2>Rhythms</h2>"
    for band, levels in findings.band_maps.items():
        yield f"<h3>{band.capitalize()}: peak in {escape(summary.band_peaks[band].region)}</h3>"
        yield views.map(CortexMap(levels, fading_in(levels**2), "0", "peak", "Standardized amplitude"))
    yield flow("over the recording", summary.flow, views)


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
            yield paragraph(f"{DEEP_IN_BRIEF.capitalize()}.", "warning")
        yield flow("after the stimulus", response.flow, views)


def _desynchronization(findings: Findings, views: CortexPictures) -> Iterator[str]:
    yield "<h2>Event-related desynchronization</h2>" * bool(findings.summary.erd)
    for found in findings.summary.erd:
        yield f"<h3>{escape(describe_erd(found))}</h3>"
        if found.fall.is_clear or found.rise.is_clear:
            yield views.map(erd_map(findings.erd_maps[found.marker], found))


def how_analysed(summary: Summary) -> Iterator[str]:
    mains = f"{summary.mains_hz:g} Hz mains" if summary.mains_hz else "no mains line found"
    yield "<h2>Channels</h2>" + paragraph(
        f"{summary.samples} samples at {summary.rate_hz:g} Hz, {summary.samples_lost} lost; {mains}. Used: "
        f"{', '.join(summary.channels_used)}."
    )
    yield table(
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
