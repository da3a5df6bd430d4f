"""The command that teaches the detector one patient."""

from pathlib import Path

import click

from rtesi.cli import options
from rtesi.cli.options import PATH
from rtesi.cli.startup import quick_imports
from rtesi.core.errors import InputError


@click.command(epilog="Example: rtesi learn results/monday results/tuesday -o bed1.npz")
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=PATH)
@click.option("-o", "--out", required=True, type=PATH, metavar="FILE", help="For the setting seizure.learned.")
@click.option("--recording", type=PATH, metavar="FILE", help="A folder's recording, if it has moved.")
@options.model
@options.profile(None)
@options.assignments
def learn(
    inputs: tuple[Path, ...],
    out: Path,
    recording: Path | None,
    model: Path | None,
    profile: str | None,
    assignments: tuple[str, ...],
) -> None:
    """Teach the detector one patient's seizures and false alarms.

    Each INPUT is a reviewed output folder, or X_eeg.edf with a SzCORE X_events.tsv beside it.
    """
    with quick_imports():
        from rtesi.config.profiles import parse_overrides
        from rtesi.offline.learning.learn import learn as learn_from
        from rtesi.offline.review.case import ReviewOptions
        from rtesi.system.terminal import printable, progress, say

    options.check_writable(out)
    if out.resolve() in {path.resolve() for path in inputs}:
        raise InputError(f"{out} is one of the inputs. Choose another --out.")
    chosen = ReviewOptions(None, recording, model, profile, parse_overrides(assignments))
    teaching = learn_from(inputs, chosen, lambda doing: progress(doing, 1.0))
    teaching.learned.save(out)
    for note in teaching.notes:
        say(f"Warning: {note}", "yellow")
    for line in teaching.account():
        click.echo(printable(line))
    click.echo(printable(f"Wrote {out}. Use it with --set seizure.learned={out}"))
