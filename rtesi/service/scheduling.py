"""Keeping the slow lane off the core that a sample is waiting for."""

import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress

_TURN_S = 1e-4


def yield_core_often(is_behind: Callable[[], bool]) -> None:
    """From now on the calling thread offers its core every 0.1 ms, unless it is behind. Only on Linux.

    Linux packs light threads onto one core and lets each run for some 3 ms, whatever its niceness, which tripled
    the closed loop's p99. SCHED_IDLE cures that too, but cannot be undone when other programs fill the machine.
    """
    if sys.platform != "linux":
        return
    with suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))  # On waking, it pushes no one aside.
    due_s = 0.0

    def offer_core(*_: object) -> None:
        nonlocal due_s
        if time.perf_counter() > due_s:
            if not is_behind():
                os.sched_yield()
            due_s = time.perf_counter() + _TURN_S

    sys.setprofile(offer_core)  # Called at every function call, so no tracker need know of it.
