"""The service's handle on its reader process."""

import asyncio
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from rtesi.core.errors import InputError
from rtesi.pipeline.fast_lane import ParameterUpdate
from rtesi.service.scheduling import on_every_core
from rtesi.service.threads import from_any_thread
from rtesi.service.wire import HEADER, Delivery, Found, Refusal, Search, Start, Stop, Trouble, pack

_RESTART_PAUSE_S = 0.5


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


class Intake:
    """Keeps a reader alive. One that dies is replaced, and takes up where the last block left off."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._inbox: asyncio.Queue[Any] = asyncio.Queue()  # Emptied as fast as it fills: the worker holds the backlog.
        self._receive = from_any_thread(self._inbox.put_nowait)
        self._reader = ReaderProcess(search, self._receive)
        self._blocks = self._stimuli = 0
        self._is_stopping = False

    def send(self, update: ParameterUpdate) -> None:
        """From any thread."""
        self._reader.send(update)

    def stop(self) -> None:
        """The reader hands over what it holds, and ends."""
        self._is_stopping = True
        self._reader.send(Stop())

    def kill(self) -> None:
        self._reader.kill()

    async def first_stream(self) -> Found:
        answer = await self._inbox.get()
        if isinstance(answer, Refusal):
            raise InputError(answer.text)
        if not isinstance(answer, Found):
            raise RuntimeError("The reader process ended before it found a stream.")
        self._search = replace(self._search, known=answer)
        return answer

    async def news(self, start: Callable[[], Start]) -> AsyncIterator[Delivery | Trouble | Refusal | None]:
        """All that the readers send until the stop, and None for each that dies. `start` says how one begins."""
        self._reader.send(start())
        while (item := await self._inbox.get()) is not None or not self._is_stopping:
            if isinstance(item, Delivery):
                self._blocks = item.block.number + 1
                self._stimuli += sum(not each.withheld for each in item.block.loop.stimuli) if item.block.loop else 0
            if not isinstance(item, Found):
                yield item
            if item is None:
                await asyncio.sleep(_RESTART_PAUSE_S)
                self._reader, again = ReaderProcess(self._search, self._receive), start()
                plan = replace(again.plan, first_block=self._blocks, stimuli_logged=self._stimuli)
                self._reader.send(replace(again, plan=plan))
