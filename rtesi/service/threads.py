"""Blocking work beside the event loop."""

import asyncio
import ctypes
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import TypeVar

T = TypeVar("T")


def in_background(work: Callable[[], T]) -> asyncio.Future[T]:
    """Like `asyncio.to_thread`, but the process can exit without waiting, as after Ctrl-C during a long build."""
    result: Future[T] = Future()

    def run() -> None:
        if result.set_running_or_notify_cancel():
            try:
                result.set_result(work())
            except BaseException as error:
                result.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return asyncio.wrap_future(result)


def from_any_thread(call: Callable[[T], None]) -> Callable[[T], None]:
    """The same call, which then runs on the present event loop."""
    loop = asyncio.get_running_loop()

    def hand_over(value: T) -> None:
        with suppress(RuntimeError):  # The loop has closed, and nobody is left to tell.
            loop.call_soon_threadsafe(call, value)

    return hand_over


class Abandoned(BaseException):
    """Ends a thread that was given up for hung."""


def abandon(thread: threading.Thread) -> None:
    """A thread that spins ends at once. One that is blocked ends when it wakes, before it can touch anything."""
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread.ident or 0), ctypes.py_object(Abandoned))
