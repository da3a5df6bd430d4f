"""Writing files so that a reader never sees half of one, and the cache that relies on it."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TypeVar

from platformdirs import user_cache_path

from rtesi.core.errors import InputError

T = TypeVar("T")


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Write beside `path`, and take its name only once everything is on disk."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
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
