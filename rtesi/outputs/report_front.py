"""A report's first page: which seizure types and spike foci there are, where and how surely, and whether they agree."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from msgspec import structs

from rtesi.drawing.agreement import describe_agreement
from rtesi.drawing.background_words import totals
from rtesi.drawing.maps import CortexMap, evidence_map, focus_map
from rtesi.drawing.pooling import RADIUS_SHARE, Pooled, pool, worth
from rtesi.drawing.times import clock, duration
from rtesi.drawing.words import DISCLAIMER, VAGUE_MM, counted, side_is_clear
from rtesi.messages.base import Place
from rtesi.messages.seizures import Seizure
from rtesi.messages.spikes import SpikeFocus
from rtesi.messages.summary import Summary
from rtesi.outputs.report_cortex import CortexPictures
from rtesi.outputs.report_facts import IN_WORDS, Chapter, Judgement, ReportedFocus, ReportedSeizure
from rtesi.outputs.report_html import heading, paragraph, sentence, table
from rtesi.version import __version__

_MOST_ROWS, _MOST_PICTURED = 5, 3  # Of each table, so that the answer stays on one page; and of the types and the foci.
_UNSEEN = "onset not seen"


@dataclass(frozen=True, eq=False)
class _Type:
    name: str
    seizures: list[ReportedSeizure]
    pooled: Pooled | None  # None if they have no origin to compare.


def front_page(
    title: str, chapters: Sequence[Chapter], views: CortexPictures, warnings: Sequence[str]
) -> Iterator[str]:
    """The words come first, so that only pictures can run over to the next page."""
    types, foci = _types(chapters), _foci(chapters)
    yield heading(1, title) + paragraph(f"{_span(chapters)}rtesi {__version__}. {DISCLAIMER}", "small")
    yield paragraph(" ".join(_headline(chapters)), "answer")
    yield paragraph(" ".join(_agreement(chapters, foci)))
    impressions = {chapter.impression: chapter.summary.source for chapter in chapters if chapter.impression}
    for text, source in impressions.items():
        yield paragraph(f"Reader's impression{f' of {source}' * (len(impressions) > 1)}: {text}", "reader")
    yield from (paragraph(warning, "warning") for warning in warnings)
    if types:
        heads = ["Type", "Seizures", "Lasting", "Place", "Side", "Lobe", "Within"]
        yield heading(2, "Seizure types") + table(heads, map(_type_row, types), _MOST_ROWS)
        yield paragraph(_on_certainty(types), "small")
    if chapters[0].summary.sensors == "eeg":
        yield heading(2, "Spike foci") + _focus_table(foci, chapters)
    yield from _pictures(types, foci, chapters, views)


def _span(chapters: Sequence[Chapter]) -> str:
    first, last = chapters[0], chapters[-1]
    moment, count = first.times.moment(0), f"{len(chapters)} recordings. " * (len(chapters) > 1)
    if moment is None or last.times.start is None:
        return count
    zone = f" {moment:%Z}" if moment.tzinfo else ""
    return f"{count}From {first.times.in_full(0)} to {last.times.in_full(last.summary.duration_s)}{zone}. "


def _tally(judgements: Iterable[Judgement]) -> str:
    counts = Counter(judgements)
    return ", ".join(f"{counts[judgement]} {words}" for judgement, words in IN_WORDS.items() if counts[judgement])


def _headline(chapters: Sequence[Chapter]) -> Iterator[str]:
    """No seizure is never said alone where the background or a pattern is abnormal."""
    seizures = [seizure for chapter in chapters for seizure in chapter.seizures]
    listed = [event for chapter in chapters for event in chapter.listed]
    rejected = sum(event.kind == "seizure" for event in listed)
    standing = [event for event in listed if event.judgement != "false"]
    others = ", ".join(
        total
        for kind in ("background", "pattern")
        for total in totals((event.name, event.stop_s - event.start_s) for event in standing if event.kind == kind)
    )
    if all(chapter.summary.sensors == "meg" for chapter in chapters):
        yield f"{clock(sum(chapter.span_s for chapter in chapters))} of MEG, in which seizures are not looked for."
        return
    yield from ["STATUS EPILEPTICUS."] * any(s.record and s.record.status_epilepticus_s is not None for s in seizures)
    if seizures:
        yield f"{counted(len(seizures), 'seizure')}: {_tally(seizure.judgement for seizure in seizures)}."
        yield from [f"{rejected} more rejected."] * bool(rejected) + [sentence(others)] * bool(others)
    else:
        none = f"no seizure stands: {rejected} rejected" if rejected else "no seizure found"
        yield sentence(f"{others}, but {none}" if others else none)
    monitored_s = sum(chapter.summary.monitored_s for chapter in chapters if chapter.summary.sensors == "eeg")
    so_far = " so far: the run has not ended" * any(chapter.is_running for chapter in chapters)
    yield f"{clock(monitored_s)} of {clock(sum(chapter.span_s for chapter in chapters))} monitored{so_far}."


def _types(chapters: Sequence[Chapter]) -> list[_Type]:
    """Those with most confirmed seizures first, then the commonest, and those that cannot be compared last."""
    groups: dict[str, list[ReportedSeizure]] = {}
    for seizure in (seizure for chapter in chapters for seizure in chapter.seizures):
        groups.setdefault(_UNSEEN if seizure.is_onset_unseen else seizure.place_name, []).append(seizure)
    cortex, prior = chapters[0].cortex, chapters[0].summary.settings.get("seizure.temporal_prior", 1.0)
    types = []
    for name, seizures in groups.items():
        origins = [s.origin for s in seizures if s.origin and (s.side or side_is_clear(s.origin)) and name != _UNSEEN]
        maps = [
            s.evidence for s in seizures if s.evidence is not None and len(s.evidence) == len(cortex.parcel_centres)
        ]
        types.append(_Type(name, seizures, pool(origins, maps, cortex, prior) if origins else None))
    types.sort(key=lambda each: -len(each.seizures))
    return sorted(types, key=lambda each: (not each.pooled, -sum(s.judgement != "unreviewed" for s in each.seizures)))


def _percent(probability: float) -> str:
    return f"{probability:.0%}" if probability <= 0.99 else "over 99%"


def _where(place: Place) -> str:
    return f"{place.region} at {', '.join(f'{mm:.0f}' for mm in place.position_mm)} mm"


def _type_row(found: _Type) -> list[str]:
    by_length = sorted((s for s in found.seizures if s.length_s > 0), key=lambda seizure: seizure.length_s)
    lasting = " to ".join(dict.fromkeys(duration(seizure.length_s) for seizure in by_length[:1] + by_length[-1:]))
    lasting += " or more" * any(seizure.is_open for seizure in by_length)
    row = [found.name, _tally(seizure.judgement for seizure in found.seizures), lasting]
    if found.pooled is None:
        return [*row, "cannot tell", "", "", ""]
    origin, radius_mm = found.pooled.origin, found.pooled.radius_mm
    given = sum(seizure.side is not None for seizure in found.seizures)
    side = _percent(origin.side_probability.get(origin.side, 0)) + f" ({given} by the reader)" * bool(given)
    within = f"{radius_mm:.0f} mm" if radius_mm else ""
    where = "perhaps " * ((radius_mm or 0) > VAGUE_MM) + _where(origin)
    return [*row, where, side, _percent(origin.lobe_probability.get(origin.lobe, 0)), within]


def _on_certainty(types: Sequence[_Type]) -> str:
    pooled = [each for each in types if each.pooled]
    most = max((len(each.seizures) for each in pooled), default=0)
    words = [f"Side and lobe are probabilities; the radius holds {RADIUS_SHARE:.0%} of the evidence."] * bool(pooled)
    words += [
        f"Like seizures are pooled, but they share the head model's error: {most} count as {worth(most):.1f}, and "
        "their agreement is no proof."
    ] * (most > 1)
    return " ".join(words + [text for each in pooled[:1] if each.pooled for text in each.pooled.origin.warnings])


def _foci(chapters: Sequence[Chapter]) -> dict[str, list[ReportedFocus]]:
    """Clusters by their side and lobe. The most spikes come first, there and within each."""
    groups: dict[str, list[ReportedFocus]] = {}
    for focus in sorted((focus for chapter in chapters for focus in chapter.foci), key=lambda focus: -focus.count):
        if focus.judgement != "false":
            place = focus.place if (focus.radius_mm or 0) <= VAGUE_MM else None
            groups.setdefault(f"{place.side} {place.lobe}" if place else "place unknown", []).append(focus)
    return dict(sorted(groups.items(), key=lambda item: -sum(focus.count for focus in item[1])))


def _focus_table(foci: dict[str, list[ReportedFocus]], chapters: Sequence[Chapter]) -> str:
    minutes = max(1.0, sum(chapter.summary.monitored_s for chapter in chapters)) / 60
    rows = [
        [
            name,
            count := sum(focus.count for focus in group),
            f"{count / minutes:.2g}" if count < 10 * minutes else f"{count / minutes:.0f}",
            _tally(focus.judgement for focus in group),
            _where(group[0].place) if group[0].place and name != "place unknown" else "",
            f"{group[0].radius_mm:.0f} mm" if group[0].radius_mm else "",
        ]
        for name, group in foci.items()
    ]
    rejected = [focus.count for chapter in chapters for focus in chapter.foci if focus.judgement == "false"]
    return (
        table(["Focus", "Spikes", "A minute", "Clusters", "Place of the largest", "Within"], rows, _MOST_ROWS)
        or paragraph("None with three spikes or more.")
    ) + paragraph(
        f"Rejected: {counted(len(rejected), 'cluster')}, of {counted(sum(rejected), 'spike')}." * bool(rejected)
    )


def _agreement(chapters: Sequence[Chapter], foci: dict[str, list[ReportedFocus]]) -> list[str]:
    seizures = [seizure for chapter in chapters for seizure in chapter.seizures]
    spikes = [
        SpikeFocus(cluster=focus.cluster, count=focus.count, rate_per_min=0, place=focus.place)
        for name, group in foci.items()
        for focus in group
        if focus.place and name != "place unknown"
    ]

    def among(chosen: Sequence[ReportedSeizure]) -> list[str]:
        records = [
            Seizure(
                id=s.name,
                onset_s=s.onset_s,
                detected_s=s.onset_s,
                end_s=s.stop_s,
                frequency_hz=0,
                origin=structs.replace(s.origin, side_probability={s.side: 1.0}) if s.side else s.origin,
                under_way=s.is_onset_unseen,
            )
            for s in chosen
            if s.origin
        ]
        return describe_agreement(Summary(seizures=records, spikes=spikes), [s.side for s in chosen if not s.origin])

    words, judged = among(seizures), [seizure for seizure in seizures if seizure.judgement != "unreviewed"]
    if len({s.place_name for s in judged}) not in (0, len({s.place_name for s in seizures})) and len(judged) > 1:
        words.append(f"Without the unreviewed: {(first := among(judged)[0])[0].lower()}{first[1:]}")
    return words


def _pictures(
    types: Sequence[_Type], foci: dict[str, list[ReportedFocus]], chapters: Sequence[Chapter], views: CortexPictures
) -> Iterator[str]:
    model = next((chapter.model for chapter in chapters if chapter.model and chapter.cortex is views.cortex), None)

    def shown(title: str, picture: CortexMap, place: Place, radius_mm: float | None) -> str:
        slices = views.slices(model, picture, place.position_mm, radius_mm) if model else ""
        return f'<div class="whole">{heading(2, title)}{views.map(picture)}{slices}</div>'

    for found in types[:_MOST_PICTURED]:
        if (pooled := found.pooled) and pooled.evidence is not None:
            title = f"Origin of {counted(len(found.seizures), f'{found.name} seizure')}"
            yield shown(
                title, evidence_map(pooled.evidence, "Evidence for the origin"), pooled.origin, pooled.radius_mm
            )
    for name, (focus, *_) in list(foci.items())[:_MOST_PICTURED]:
        is_mapped = focus.strengths is not None and len(focus.strengths) == len(views.cortex.positions_mm)
        if is_mapped and focus.strengths is not None and focus.place and focus.radius_mm and name != "place unknown":
            picture = focus_map(focus.strengths, focus.radius_mm, "Evidence for its place at half rise")
            yield shown(f"Average of {counted(focus.count, f'{name} spike')}", picture, focus.place, focus.radius_mm)
