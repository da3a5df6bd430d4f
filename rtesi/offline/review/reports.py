"""The two reports that follow the verdicts: a folder's own, and a patient's."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

from rtesi.core.errors import InputError
from rtesi.messages.summary import HELD_SEIZURES
from rtesi.offline.ledger import INDEX_NAME, is_same_eeg, model_of, read_entry
from rtesi.offline.review.case import Case, Progress, ReviewOptions, is_output_folder
from rtesi.offline.review.chapter import chapter_of, standing_seizures
from rtesi.offline.review.verdicts import VERDICTS_NAME
from rtesi.outputs.folder import read_summary, write_file
from rtesi.outputs.report import REPORT_NAME, STUDIES_FOLLOW, render
from rtesi.outputs.report_html import paragraph
from rtesi.outputs.report_studies import how_analysed

AS_FOUND_NAME = "report-as-found.html"
_STAMP = "<!-- From the verdicts "
_MOST_PICTURED = 24  # Of a patient's seizures.


def renew_report(folder: Path, options: ReviewOptions) -> None:
    """Bring a folder's report up to its verdicts, if it has any and its run has ended. The first one is kept."""
    path, as_found = folder / REPORT_NAME, folder / AS_FOUND_NAME
    try:
        if not ((folder / VERDICTS_NAME).exists() and path.exists()):
            return
        given = [each and each.resolve() for each in (options.model or model_of(folder), options.recording)]
        basis = (folder / VERDICTS_NAME).read_bytes() + repr(given).encode()
        stamp = f"{_STAMP}{hashlib.sha256(basis).hexdigest()[:16]} -->"
        if stamp in (present := path.read_text("utf-8", "replace")):
            return
        if _STAMP not in present:
            write_file(as_found, present.encode())
        case = Case(folder, options.recording, options)
        chapter = chapter_of(case, [event.key for event in standing_seizures(case)[:HELD_SEIZURES]], is_brief=False)
        _, has_studies, studies = present.removesuffix("</body></html>").partition(STUDIES_FOLLOW)
        ending = [
            paragraph(f"This report follows the reader's verdicts. {AS_FOUND_NAME} has all as it was found.", "small"),
            stamp,
            STUDIES_FOLLOW,
            *([studies] if has_studies else how_analysed(chapter.summary)),
        ]
        html = render(case.name, [chapter], ending).encode(errors="replace")
        case.verdicts.check_folder()
        write_file(path, html)
    except OSError as error:
        raise InputError(
            f"{path} does not follow the verdicts yet: {error.strerror}. Make the folder writable."
        ) from error


def patient_report(
    paths: Sequence[Path], options: ReviewOptions, title: str | None, progress: Progress
) -> tuple[str, list[str]]:
    """The HTML, and warnings."""
    folders, warnings = _folders(paths)
    cases = [Case(folder, None, options, progress) for folder in folders]
    starts = [case.results.times.start for case in cases]
    if all(starts):  # Otherwise in the order given.
        cases.sort(key=lambda case: start.timestamp() if (start := case.results.times.start) else 0.0)
    if len({case.cortex.subject for case in cases}) > 1:
        raise InputError(
            "These folders were analysed in different heads. Give one patient's, analysed with one --model."
        )
    seizures = [(case, event) for case in cases for event in standing_seizures(case)]
    pictured = sorted(seizures, key=lambda each: each[0].verdicts.judgement(each[1]) == "unreviewed")[:_MOST_PICTURED]
    chapters = []
    with progress("Reporting") as advance:
        for number, case in enumerate(cases, 1):
            keys = [event.key for owner, event in pictured if owner is case]
            chapters.append(chapter_of(case, keys, is_brief=True, prefix=f"{number}." * (len(cases) > 1)))
            advance(1 / len(cases))
    names = [case.name for case in cases]
    title = title or (names[0] if len(set(names)) == 1 else f"{names[0]} to {names[-1]}")
    html = render(title, chapters, [], warnings)
    return html, warnings + [f"{each.summary.source}: {text}" for each in chapters for text in each.warnings]


def _folders(paths: Sequence[Path]) -> tuple[list[Path], list[str]]:
    """Each recording once: of two folders with the same EEG, the one with the latest verdict, or the latest."""
    given: list[Path] = []
    for path in [path for path in paths if path.name != INDEX_NAME] or paths:  # As in `results/*`.
        inside = [path] if is_output_folder(path) else sorted(filter(is_output_folder, path.glob("[!.]*")))
        if not inside:
            raise InputError(
                f"{path} holds no results. Give the folders that `rtesi analyze` or `rtesi run --out` wrote."
                if path.exists()
                else f"There is no folder {path}. Check the path."
            )
        given += [folder.resolve() for folder in inside]
    # An analysis that was replaced may be of another patient, whose file had the same name.
    current = [f for f in dict.fromkeys(given) if ".earlier-" not in f.name or len(set(given)) == 1]
    if not current:
        raise InputError("These analyses were all replaced by later ones. Give those, or one of these alone.")
    kept, replaced = list[Path](), [folder for folder in dict.fromkeys(given) if folder not in current]
    warnings = [
        f"{_short(folder)} is left out: other EEG has since been analysed under its name."
        for folder in replaced
        if not any(_same_recording(folder, other) for other in current)
    ]
    for folder in sorted(current, key=_last_changed, reverse=True):
        if (twin := next((other for other in kept if _same_recording(folder, other)), None)) is None:
            kept.append(folder)
        else:
            lost = " Its verdicts are not used." * _has_more_verdicts(folder, twin)
            warnings.append(f"{_short(folder)} is left out: it has the same EEG as {_short(twin)}.{lost}")
    return [folder for folder in current if folder in kept], warnings


def _short(folder: Path) -> str:
    return "/".join(folder.parts[-2:])


def _lines(folder: Path) -> set[bytes]:
    return set(path.read_bytes().splitlines()) if (path := folder / VERDICTS_NAME).is_file() else set()


def _has_more_verdicts(folder: Path, other: Path) -> bool:
    return not _lines(folder) <= _lines(other)


def _last_changed(folder: Path) -> tuple[bool, float]:
    path = folder / VERDICTS_NAME
    return path.exists(), (path if path.exists() else folder).stat().st_mtime


def _same_recording(first: Path, second: Path) -> bool:
    one, other = read_entry(first), read_entry(second)
    if one and other and one.probes and other.probes:
        return is_same_eeg(one.probes, other.probes)
    if one and other:  # Release 0.2.0 kept no probes.
        sizes = {(summary.start_utc, summary.samples) for summary in map(read_summary, (first, second))}
        return one.path == other.path and len(sizes) == 1
    entry, run = (one, second) if one else (other, first)
    return entry is not None and Path(entry.path) in (run, run / "recording")
