"""Options that several commands share."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from rtesi.core.errors import InputError

Command = TypeVar("Command", bound=Callable[..., None])

PATH = click.Path(path_type=Path)


class Number(click.FloatRange):
    """Unlike click's, it refuses NaN and infinity."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        return number if math.isfinite(number) else self.fail(f"{value} is not a finite number.", param, ctx)

    def _describe_range(self) -> str:
        """With no bounds, click's help would say x<=None."""
        return "" if self.min is None and self.max is None else super()._describe_range()


POSITIVE = Number(min=0, min_open=True)

assignments = click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="SECTION.KEY=VALUE",
    help="Override a setting with a TOML value. Repeatable.",
)
model = click.option(
    "--model", type=PATH, help="A subject model from `rtesi prepare`. The default is the template head."
)
peer = click.option(
    "--peer", "peers", multiple=True, metavar="HOST", help="Also look for LSL streams on this machine. Repeatable."
)
lan = click.option("--lan", is_flag=True, help="Look for LSL streams on the whole local network.")
headless = click.option("--headless", is_flag=True, help="Open no display.")
size = click.option(
    "--size",
    type=(click.IntRange(640, 7680), click.IntRange(480, 4320)),
    default=(1280, 720),
    metavar="W H",
    help="The window's size.",
)


def profile(default: str | None) -> Callable[[Command], Command]:
    shown = f"bedside, closed-loop, replay, or a TOML file.  [default: {default or 'replay'}]"
    return click.option("--profile", default=default, metavar="NAME_OR_FILE", help=shown)


def check_writable(path: Path) -> None:
    """Before minutes of work are spent on what is to go there."""
    if path.is_dir() or not path.absolute().parent.is_dir():
        raise InputError(
            f"Cannot write {path}: {'it is a folder' if path.is_dir() else 'its folder does not exist'}. Choose "
            "another place."
        )
