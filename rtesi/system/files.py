"""Writing files so that a reader never sees half of one, and the cache that relies on it."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

from platformdirs import user_cache_path

from rtesi.core.errors import InputError

T = TypeVar("T")
_PAUSES_S = (0.02, 0.08, 0.3)  # For a reader or a virus scanner to let go.


class HeldError(PermissionError):
    """Windows does not replace a file, or move its folder, while another program has it open."""


def move(path: Path, target: Path) -> None:
    """Give a file or a folder another name, in place of any file that has it."""
    for pause_s in _PAUSES_S:
        with suppress(PermissionError):
            path.replace(target)
            return
        time.sleep(pause_s)
    try:
        path.replace(target)
    except PermissionError as error:
        held = f"a file in {path.name}" if path.is_dir() else target.name
        raise HeldError(error.errno, f"{held} is open in another program, or is protected") from error


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Write beside `path`, and take its name only once everything is on disk."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        move(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def cache_folder() -> Path:
    """Where derived data is kept: `RTESI_CACHE`, or the platform's cache folder for the user."""
    folder = Path(os.environ.get("RTESI_CACHE") or user_cache_path("rtesi"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot create the cache folder {folder}: {error.strerror}. Set RTESI_CACHE to a writable folder."
        ) from error
    return folder


def cached(name: str, read: Callable[[Path], T], write: Callable[[BinaryIO], None]) -> T:
    """Read a cache entry, building it first if it is missing or `read` refuses it with InputError."""
    path = cache_folder() / name
    try:
        return read(path)
    except InputError:
        pass
    from filelock import FileLock

    try:
        with FileLock(path.with_name(f".{name}.lock")):
            try:
                return read(path)  # Another process built it while we waited.
            except InputError:
                for killed_build in path.parent.glob(f".{name}.*.partial"):
                    killed_build.unlink()
            with replacing(path) as file:
                write(file)
    except OSError as error:
        raise InputError(
            f"Cannot write to the cache folder {path.parent}: {error.strerror}. "
            "Set RTESI_CACHE to a writable folder with 100 MB free."
        ) from error
    return read(path)
