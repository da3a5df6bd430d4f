"""The commands that read recordings."""

from pathlib import Path

import click

from rtesi.cli import options
from rtesi.cli.options import PATH, Number
from rtesi.cli.review import follow_verdicts
from rtesi.cli.startup import quick_imports
from rtesi.core.errors import InputError

_LONGEST_STC_S = 10.0


@click.command(epilog="Example: rtesi analyze night.edf archive/ --out results --jobs 2")
@click.argument("files", nargs=-1, required=True, type=PATH)
@click.option("--out", required=True, type=PATH, help="Results go into OUT/<file stem>/, with OUT/index.csv.")
@click.option("--jobs", "processes", type=click.IntRange(1), default=1, show_default=True, help="Files at a time.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on a Dask cluster that sees the same paths.")
@options.model
@options.profile(None)
@options.assignments
def analyze(
    files: tuple[Path, ...],
    out: Path,
    processes: int,
    scheduler: str | None,
    model: Path | None,
    profile: str | None,
    assignments: tuple[str, ...],
) -> None:
    """Run the live pipeline on files, folders or BIDS trees, at full speed."""
    with quick_imports():
        from rtesi.config.profiles import load_settings, parse_overrides
        from rtesi.drawing.words import describe_summary
        from rtesi.offline.archive import run_jobs
        from rtesi.offline.finding import find_recordings
        from rtesi.offline.ledger import plan_jobs, write_index
        from rtesi.offline.review.verdicts import VERDICTS_NAME
        from rtesi.outputs.folder import read_summary
        from rtesi.system.files import HeldError
        from rtesi.system.terminal import printable, progress, say
        from rtesi.tracking.plugins import check_trackers

    overrides = parse_overrides(assignments)
    settings = load_settings(profile or "replay", overrides)
    check_trackers(settings)
    found = find_recordings(files, out, settings)
    jobs = plan_jobs(found.recordings, out, profile, overrides, model)
    if len(jobs) == 1 and not jobs[0].path.exists():
        raise InputError(f"There is no file {found.recordings[0]}. Check the path.")
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot create {out}: {error.strerror}. Choose another --out.") from error
    waiting, failures = [job for job in jobs if not job.is_done], {}
    if len(waiting) < len(jobs):
        say(f"Skipping {len(jobs) - len(waiting)} already done with these settings.")
    with progress("Analysing", len(waiting)) as advance:
        for job, failure in run_jobs(waiting, processes, scheduler, advance):
            if failure:
                failures[job.path] = failure
                if len(jobs) > 1:
                    say(f"{job.path.name}: {failure}", "red")
                continue
            summary = read_summary(job.folder)
            print(printable(f"{out / job.folder.name}: {describe_summary(summary)}"))
            for warning in summary.warnings:
                say(f"Warning, {job.path.name}: {warning}", "yellow")
            if (job.folder / VERDICTS_NAME).exists():
                say(f"The verdicts on {job.path.name} were carried over.")
                follow_verdicts(job.folder, model)
    for reason in found.skipped.values():
        say(f"Skipped: {reason}", "yellow")
    try:
        write_index(out, failures, found.skipped)
    except HeldError as error:
        say(f"The index is out of date: {error.strerror}. Close it and repeat the command, which is quick.", "yellow")
    except OSError as error:
        raise InputError(
            f"Cannot write the index in {out}: {error.strerror}. Mend that, and repeat the command."
        ) from error
    if failures:
        several = f"{len(failures)} of {len(jobs)} recordings failed, as listed above and in {out / 'index.csv'}."
        raise InputError(several if len(jobs) > 1 else failures[jobs[0].path])


@click.command(epilog="Example: rtesi localize spike.edf --start 12.30 --stop 12.36 --picture spike.png")
@click.argument("file", type=PATH)
@click.option(
    "--method",
    metavar="M",
    help="patch (the default), dipole, shal1r, shal2r, hal1r, hal2r, sslofo, or any linear method.",
)
@click.option("--start", type=Number(), metavar="S", help="Seconds from the first sample, or an average's own time.")
@click.option("--stop", type=Number(), metavar="S", help="The default is the end.")
@click.option("--condition", metavar="NAME", help="Which average of an evoked file.")
@click.option("--noise", type=PATH, metavar="COV", help="An MNE noise covariance; the same as inverse.noise.")
@click.option("--json", "as_json", is_flag=True, help="Print the place as JSON.")
@click.option("--stc", type=PATH, metavar="STEM", help="Write STEM-lh.stc and STEM-rh.stc.")
@click.option("--nifti", type=PATH, help="Write the map as a volume (.nii.gz or .nii), in the space of the MRI.")
@click.option("--gifti", type=PATH, metavar="STEM", help="Write STEM.L.func.gii and STEM.L.surf.gii, and those of R.")
@click.option("--picture", type=PATH, metavar="PNG", help="Draw the map, on the cortex and on three slices.")
@options.model
@options.profile("replay")
@options.assignments
def localize(
    file: Path,
    method: str | None,
    start: float | None,
    stop: float | None,
    condition: str | None,
    noise: Path | None,
    as_json: bool,
    stc: Path | None,
    nifti: Path | None,
    gifti: Path | None,
    picture: Path | None,
    model: Path | None,
    profile: str,
    assignments: tuple[str, ...],
) -> None:
    """Say where a short stretch or an average comes from."""
    import msgspec

    from rtesi.anatomy.model_file import load_model
    from rtesi.config.profiles import load_settings, parse_overrides
    from rtesi.drawing.words import describe_localization
    from rtesi.inverse.localizer import DEFAULT_METHOD
    from rtesi.offline.localize import locate
    from rtesi.outputs.map_files import check_nifti, describe_space, write_gifti, write_nifti
    from rtesi.system.terminal import printable, say

    for path in filter(None, (stc, nifti, gifti, picture)):
        options.check_writable(path)
    given = load_model(model) if model else None
    if nifti is not None:
        check_nifti(nifti, given)
    overrides = parse_overrides(assignments) | ({"inverse.noise": str(noise)} if noise else {})
    method = method or str(overrides.pop("inverse.method", DEFAULT_METHOD))
    found = locate(file, method, given, load_settings(profile, overrides), (start, stop), condition=condition)
    for warning in found.warnings:
        say(f"Note: {warning}", "yellow")
    click.echo(msgspec.json.encode(found.result) if as_json else printable(describe_localization(found.result)))
    if stc is not None:
        is_short = len(found.stretch.samples_v) <= _LONGEST_STC_S * found.stretch.rate_hz
        found.estimate(in_time=is_short).save(stc, ftype="stc", overwrite=True, verbose="error")
    head, focus = found.stretch.model, found.focus
    if nifti is not None:
        write_nifti(nifti, head, focus.strengths, focus.vertex)
    if gifti is not None:
        write_gifti(gifti, head, focus.strengths, focus.vertex)
    if nifti or gifti:
        say(f"Note: {describe_space(head, focus.vertex)}", "yellow")
    if picture is not None:
        from rtesi.drawing.figures import draw_focus
        from rtesi.tracking.ictal.coverage import uncovered

        unknown = uncovered(head, found.stretch.sensors.good)
        draw_focus(head, focus.strengths, focus.vertex, found.result, unknown, picture)
