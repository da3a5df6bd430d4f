"""The interlocks' tally, in a mapped file that the service owns, so that it outlives any reader."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from rtesi.core.errors import InputError
from rtesi.stimulation.interlocks import TALLY


@contextmanager
def new_tally() -> Iterator[Path]:
    with ExitStack() as stack:
        try:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="rtesi-", ignore_cleanup_errors=True))
            (path := Path(folder, "tally")).write_bytes(bytes(TALLY.itemsize))
        except OSError as error:
            raise InputError(
                f"Triggers need a temporary file, which cannot be written ({error}). Free some space, or set TMPDIR."
            ) from error
        yield path


def open_tally(path: Path) -> np.ndarray:
    return np.asarray(np.memmap(path, TALLY, "r+", shape=(1,))).reshape(())
