"""The commands that go through recordings afterwards."""

from pathlib import Path

import click

from rtesi.cli import options
from rtesi.cli.options import PATH, Number
from rtesi.cli.startup import quick_imports
from rtesi.core.errors import InputError


@click.command(epilog="Example: rtesi review night.edf --at 3600")
@click.argument("path", metavar="FILE_OR_FOLDER", type=PATH)
@click.option("--at", "at_s", type=Number(min=0), metavar="S", help="Open here. The default is the first seizure.")
@click.option("--screenshot", type=PATH, metavar="PNG", help="Save a picture and exit.")
@click.option("--export", is_flag=True, help="Write the verdicts as BIDS events and MNE annotations, and exit.")
@click.option("--out", type=PATH, help="A recording's results go into OUT/<file stem>/.  [default: your data folder]")
@click.option("--recording", type=PATH, metavar="FILE", help="A folder's recording, if it has moved.")
@options.size
@options.model
@options.profile(None)
@options.assignments
def review(
    path: Path,
    at_s: float | None,
    screenshot: Path | None,
    export: bool,
    out: Path | None,
    recording: Path | None,
    size: tuple[int, int],
    model: Path | None,
    profile: str | None,
    assignments: tuple[str, ...],
) -> None:
    """Page through a recording or an output folder, and judge its events."""
    with quick_imports():
        from rtesi.cli.screen import use_offscreen_if_need_be, why_no_display
        from rtesi.config.profiles import parse_overrides
        from rtesi.offline.review.case import ReviewOptions, open_case
        from rtesi.system.terminal import printable, progress, say

        if screenshot is not None:
            options.check_writable(screenshot)
            use_offscreen_if_need_be()
        if needs_window := screenshot is not None or not export:
            if obstacle := why_no_display():
                raise InputError(f"No window: {obstacle}. --screenshot needs no screen, and --export no Qt.")
            try:
                from rtesi.display.review_app import run_review
            except ImportError as error:
                raise InputError(f"Qt cannot load ({error}). Install that system library.") from error
    chosen = ReviewOptions(out, recording, model, profile, parse_overrides(assignments))
    case = open_case(path, chosen, lambda doing: progress(doing, 1.0))
    if case.results.folder != path:
        say(f"The results and your verdicts are in {case.results.folder}.")
    for warning in (*case.warnings, *filter(None, [case.why_no_signal and f"{case.why_no_signal}."])):
        say(f"Warning: {warning}", "yellow")
    if export:
        click.echo(printable("\n".join(map(str, case.export()))))
    if needs_window:
        run_review(case, at_s, screenshot, size)
    follow_verdicts(case.results.folder, case.options.model, recording)


def follow_verdicts(folder: Path, model: Path | None, recording: Path | None = None) -> None:
    """In the folder's report. A failure costs no result, so it is only a warning."""
    from rtesi.offline.review.verdicts import VERDICTS_NAME
    from rtesi.system.terminal import say

    if (folder / VERDICTS_NAME).exists():
        from rtesi.offline.review.case import ReviewOptions
        from rtesi.offline.review.reports import renew_report

        try:
            renew_report(folder, ReviewOptions(recording=recording, model=model))
        except InputError as error:
            say(f"Warning: {error}", "yellow")


@click.command(epilog="Example: rtesi report results/monday results/tuesday -o patient.html")
@click.argument("folders", metavar="FOLDER...", nargs=-1, required=True, type=PATH)
@click.option("-o", "--output", required=True, type=PATH, metavar="HTML", help="The report to write.")
@click.option("--title", metavar="TEXT", help="Its heading. The default names the recordings.")
@options.model
def report(folders: tuple[Path, ...], output: Path, title: str | None, model: Path | None) -> None:
    """Join one patient's output folders into one report, which follows the reader's verdicts."""
    options.check_writable(output)
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"Cannot write {output} as a report. Give a name that ends in .html; a browser prints it to PDF."
        )
    with quick_imports():
        from rtesi.offline.review.case import ReviewOptions, is_output_folder
        from rtesi.offline.review.reports import AS_FOUND_NAME, patient_report
        from rtesi.outputs.folder import write_file
        from rtesi.outputs.report import REPORT_NAME
        from rtesi.system.terminal import printable, progress, say

    if output.name in (REPORT_NAME, AS_FOUND_NAME) and is_output_folder(output.parent):
        raise InputError(f"{output} is that folder's own report. Choose another name.")
    html, warnings = patient_report(folders, ReviewOptions(model=model), title, lambda doing: progress(doing, 1.0))
    for warning in warnings:
        say(f"Warning: {warning}", "yellow")
    try:
        write_file(output, html.encode(errors="replace"))
    except OSError as error:
        raise InputError(f"Cannot write {output}: {error.strerror}. Choose another place.") from error
    click.echo(printable(str(output)))
