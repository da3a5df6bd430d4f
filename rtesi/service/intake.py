"""The service's handle on its reader process."""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from rtesi.service.scheduling import on_every_core
from rtesi.service.wire import HEADER, Search, pack


class ReaderProcess:
    """`receive` is called on a thread with all that the reader sends, and with None when it has ended."""

    def __init__(self, search: Search, receive: Callable[[Any], None]) -> None:
        # Products this small are slower on several threads than on one.
        single = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        root = str(Path(__file__).parents[2])
        code = f"import sys; sys.path.append({root!r}); from rtesi.service.reader import main; main()"
        command, pipe = [sys.executable, "-P", "-c", code], subprocess.PIPE
        with on_every_core():
            self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, env=os.environ | single)
        self._unsent: SimpleQueue[bytes] = SimpleQueue()  # At most one answer for each block that the reader sent.
        self.send(search)
        threading.Thread(target=self._write, daemon=True, name="to reader").start()
        threading.Thread(target=self._read, args=(receive,), daemon=True, name="from reader").start()

    def send(self, item: Any) -> None:
        self._unsent.put(pack(item))

    def kill(self) -> None:
        self._process.kill()

    def _write(self) -> None:
        assert self._process.stdin is not None
        with suppress(OSError), self._process.stdin as pipe:
            while data := self._unsent.get():
                pipe.write(data)
                pipe.flush()

    def _read(self, receive: Callable[[Any], None]) -> None:
        assert self._process.stdout is not None
        with suppress(EOFError, pickle.UnpicklingError), self._process.stdout as pipe:
            while len(header := pipe.read(HEADER.size)) == HEADER.size:
                receive(pickle.loads(pipe.read(*HEADER.unpack(header))))
        self._process.wait()
        self._unsent.put(b"")
        receive(None)
