"""The commands of a closed-loop experiment."""

from pathlib import Path
from typing import Literal

import click

from rtesi.cli import options
from rtesi.cli.options import PATH
from rtesi.core.errors import InputError


@click.command(epilog="Example: rtesi calibrate rest.edf -o participant.toml --set trigger.region=lh.precentral")
@click.argument("file", type=PATH)
@click.option("-o", "--out", required=True, type=PATH, metavar="PROFILE", help="The profile to write.")
@click.option("--picture", type=PATH, metavar="PNG", help="The default is beside the profile.")
@options.model
@options.profile("closed-loop")
@options.assignments
def calibrate(
    file: Path, out: Path, picture: Path | None, model: Path | None, profile: str, assignments: tuple[str, ...]
) -> None:
    """Find a participant's rhythm and its best filter, in minutes of rest."""
    from rtesi.anatomy.model_file import load_model
    from rtesi.config.profiles import load_settings, parse_overrides, write_profile
    from rtesi.offline.calibrate import calibrate
    from rtesi.system.terminal import printable

    picture = picture or out.parent / f"{out.stem}.png"
    for path in (out, picture):
        options.check_writable(path)
    if len({path.resolve() for path in (file, Path(profile), out, picture)}) < 4:
        raise InputError("The profile or its picture would overwrite another of these files. Choose another -o.")
    found = calibrate(file, load_settings(profile, parse_overrides(assignments)), load_model(model) if model else None)
    write_profile(out, found.settings, found.sentences)
    found.draw(picture)
    click.echo(printable("\n".join([*found.stretch.warnings, *found.sentences, f"Wrote {out} and {picture}."])))


@click.command(epilog="Example: rtesi control --bed rig pause")
@click.option("--bed", default="bed1", show_default=True, metavar="ID", help="The run's own --bed.")
@click.argument("command", type=click.Choice(["arm", "pause"]))
def control(bed: str, command: Literal["arm", "pause"]) -> None:
    """Arm or pause the triggers of your own run on this machine."""
    from rtesi.service.control import control
    from rtesi.system.terminal import printable

    done = control(bed, command)
    click.echo(printable(f"{bed} is {'armed' if command == 'arm' else 'paused'}. Trials done: {done}."))
