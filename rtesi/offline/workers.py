"""Worker processes that fail one at a time."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from multiprocessing import get_context
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def in_processes(work: Callable[[T], R], items: Sequence[T], processes: int) -> Iterator[tuple[T, Future[R]]]:
    """Each item as it ends. A pool fails all its work when one process dies, so every process is a pool of its own."""
    waiting = deque(items)
    pools = [_new_pool() for _ in range(min(processes, len(items)))]
    running: dict[Future[R], tuple[T, int]] = {}

    def feed(slot: int) -> None:
        item = waiting.popleft()
        try:
            future = pools[slot].submit(work, item)
        except BrokenProcessPool:
            pools[slot].shutdown()
            pools[slot] = _new_pool()
            future = pools[slot].submit(work, item)
        running[future] = (item, slot)

    try:
        for slot in range(len(pools)):
            feed(slot)
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                item, slot = running.pop(future)
                if waiting:
                    feed(slot)
                yield item, future
    finally:
        for pool in pools:
            pool.shutdown()


def _new_pool() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, get_context("spawn"))
