"""Letting a sample take the core from the rest of rtesi. Only on Linux, and with no privilege.

Linux packs light threads onto one core and lets each run for some 3 ms, whatever its niceness. From 6.12 a thread may
ask for a time slice, and one that wakes with a shorter slice goes first. Shares of the CPU stay as they were, so
unlike a low priority this cannot starve the seizure detector. Nor does keeping off one core, since the service's
threads share one interpreter lock. New threads and processes inherit these choices.
"""

import ctypes
import os
import platform
import struct
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274, "riscv64": 274}  # Python and older C libraries have no name for it.
_ATTRIBUTES = struct.Struct("IIQiIQQQ")
_SHORT_NS, _LONG_NS = 100_000, 20_000_000
_SENDING_S = 1e-4  # About what liblsl takes to get a sample to a consumer on this machine.


def _own_cores() -> list[int]:
    if sys.platform == "linux":
        return sorted(os.sched_getaffinity(0))
    return []


_CORES = _own_cores()  # Those that the user allows.


def go_first() -> None:
    """For the calling thread, which handles each sample."""
    _ask_for_slice(_SHORT_NS, is_batch=False)


def give_way() -> None:
    """For the calling thread, which can wait a millisecond. It pushes no one aside, and leaves one core free."""
    _ask_for_slice(_LONG_NS, is_batch=True)
    _keep_to(_CORES[1:])


@contextmanager
def on_every_core() -> Iterator[None]:
    """So that a process which is started inside may use the core that was left free."""
    own = _own_cores()
    _keep_to(_CORES)
    try:
        yield
    finally:
        _keep_to(own)


def step_aside() -> None:
    """While a sample goes out. A yield would not do, since the threads that carry it wake one after another."""
    if sys.platform == "linux":
        time.sleep(_SENDING_S)


def _keep_to(cores: list[int]) -> None:
    if sys.platform == "linux" and cores:
        with suppress(OSError):
            os.sched_setaffinity(0, cores)


def _ask_for_slice(slice_ns: int, is_batch: bool) -> None:
    """A policy that the user chose is left alone. A refusal only costs latency, and is ignored."""
    if sys.platform != "linux" or os.sched_getscheduler(0) not in (os.SCHED_OTHER, os.SCHED_BATCH):
        return
    if sys.maxsize > 2**32 and (call := _SCHED_SETATTR.get(platform.machine())):
        policy, niceness = os.SCHED_BATCH if is_batch else os.SCHED_OTHER, os.getpriority(os.PRIO_PROCESS, 0)
        ctypes.CDLL(None).syscall(
            call, 0, _ATTRIBUTES.pack(_ATTRIBUTES.size, policy, 0, niceness, 0, slice_ns, 0, 0), 0
        )
