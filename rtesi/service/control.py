"""Arming and pausing a run. It takes write access to a folder that only its user has, and no socket leads there."""

import hashlib
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Literal

from filelock import FileLock, Timeout

from rtesi.core.arguments import checked
from rtesi.core.errors import InputError
from rtesi.messages.triggers import ARMINGS
from rtesi.service.tally import open_tally, write_tally

_ANSWER_S = 2.0


def _prefix(bed: str) -> str:
    return f"rtesi-{hashlib.sha256(bed.encode(errors='replace')).hexdigest()[:16]}-"


@contextmanager
def controllable(bed: str, armed: bool) -> Iterator[Path]:
    """The folder of a run's tally. The lock in it says that the run is alive."""
    with ExitStack() as stack:
        try:
            folder = Path(
                stack.enter_context(tempfile.TemporaryDirectory(prefix=_prefix(bed), ignore_cleanup_errors=True))
            )
            stack.enter_context(FileLock(folder / "alive"))
            write_tally(folder, armed)
        except OSError as error:
            raise InputError(
                f"Triggers need a temporary file, which cannot be written ({error}). Free some space, or set TMPDIR."
            ) from error
        yield folder


def _is_our_run(folder: Path) -> bool:
    try:
        # Windows gives each user a temporary folder of their own.
        if (sys.platform != "win32" and folder.lstat().st_uid != os.getuid()) or not (folder / "switch").exists():
            return False
        with FileLock(folder / "alive", timeout=0):
            return False
    except OSError as error:
        return isinstance(error, Timeout)


@checked
def control(bed: str, command: Literal["arm", "pause"]) -> int:
    """Arm or pause the triggers of a run that this user started on this machine. Its counts are kept.

    After ``"pause"`` has returned, no stimulus is decided. Arming a dry run starts its trials from the first.

    Parameters
    ----------
    bed : str
        The run's ``--bed``.
    command : str
        ``"arm"`` or ``"pause"``.

    Returns
    -------
    int
        How many trials are done.

    Examples
    --------
    >>> def take_a_break():
    ...     done = rtesi.control("rig", "pause")
    ...     input(f"{done} trials are done. Press Enter to go on.")
    ...     rtesi.control("rig", "arm")
    """
    if command not in ("arm", "pause"):
        raise InputError(f'The command is "arm" or "pause", not {command!r}.')
    runs = [folder for folder in Path(tempfile.gettempdir()).glob(f"{_prefix(bed)}*") if _is_our_run(folder)]
    if not runs:
        raise InputError(
            f"You are running no bed {bed} with triggers on this machine. Check --bed and trigger.mode, and give this "
            "command as the same user, with the same TMPDIR."
        )
    if len(runs) > 1 and command == "arm":
        raise InputError(f"You are running {len(runs)} beds named {bed}, so none was armed. Give each its own --bed.")
    wanted, deadline = ARMINGS.index("armed" if command == "arm" else "paused"), time.monotonic() + _ANSWER_S
    tallies, switches = zip(*map(open_tally, runs), strict=True)
    for switch in switches:
        switch["wanted"] = wanted
    # With no answer, no samples are coming. The switch is read before the next one can fire.
    while any(switch["taken"] != wanted for switch in switches) and time.monotonic() < deadline:
        time.sleep(0.005)
    return sum(int(tally["trials"]) for tally in tallies if tally["is_real"])
