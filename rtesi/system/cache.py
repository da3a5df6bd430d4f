"""Arrays that are slow to derive and quick to load."""

import hashlib
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from tokenize import TokenError
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from rtesi.core.errors import InputError
from rtesi.system.files import cached
from rtesi.version import __version__

_WORD_BYTES = 8


def cached_array(name: str, inputs: Sequence[Any], compute: Callable[[], NDArray[Any]]) -> NDArray[Any]:
    """What `compute` gives, read-only and mapped from the cache, so that it loads at once and processes share it.

    `inputs` are the arrays and numbers that it depends on. Where the cache cannot be written, it is just computed.
    """
    digest, compute = hashlib.sha256(__version__.encode()), cache(compute)
    for each in inputs:
        digest.update(np.asarray(each).tobytes())

    def write(file: BinaryIO) -> None:
        array = np.ascontiguousarray(compute())
        np.save(file, array)
        file.write(_checksum(array))

    try:
        return cached(f"{name}-{digest.hexdigest()[:16]}.npy", _read, write)
    except InputError:
        return compute()


def _read(path: Path) -> NDArray[Any]:
    try:
        array = np.asarray(np.load(path, mmap_mode="r"))
        with path.open("rb") as file:
            file.seek(-_WORD_BYTES, 2)
            if file.read() != _checksum(array):
                raise ValueError("damaged")
    except (OSError, ValueError, EOFError, SyntaxError, TokenError) as error:
        raise InputError(f"Cannot read {path}: {error}.") from error
    return array


def _checksum(array: NDArray[Any]) -> bytes:
    """The sum of its whole words, which is many times faster than a CRC."""
    return np.frombuffer(array.data, np.uint64, array.nbytes // _WORD_BYTES).sum().tobytes()
