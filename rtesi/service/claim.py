"""One run for each bed on a machine. The operating system lets go of the claim however the run ends."""

import hashlib
import socket
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from filelock import FileLock

from rtesi.core.errors import InputError
from rtesi.system.files import cache_folder


@contextmanager
def claim_bed(bed: str, broker: str) -> Iterator[None]:
    name = "rtesi-bed-" + hashlib.sha256(f"{bed} {broker}".encode()).hexdigest()[:24]
    with ExitStack() as held:
        try:
            if sys.platform == "linux":  # An abstract socket also holds across users, who have separate caches.
                held.enter_context(socket.socket(socket.AF_UNIX)).bind(f"\0{name}")
            else:
                held.enter_context(FileLock(cache_folder() / f".{name}.lock", timeout=0))
        except OSError as error:
            raise InputError(
                f"Another rtesi on this machine is running as bed {bed}. Stop it, or choose another --bed."
            ) from error
        yield
