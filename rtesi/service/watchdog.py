"""Telling a thread that is stuck from one that is starved of the processor."""

import threading
from pathlib import Path

TICK_S = 0.1
_HUNG_S = 8.0  # Eighty times a block's length, and well above the slowest honest one, which builds an operator.
_LONGEST_TICK_S = 1.0  # After a longer one, it was the whole process that stood still.


class Watchdog:
    """It counts the time for which one piece of work ran or slept, but not the time that it queued for a core."""

    def __init__(self) -> None:
        self._work: object = None
        self._spent_s, self._queued_s = 0.0, 0.0

    def is_hung(self, thread: threading.Thread, work: object, elapsed_s: float) -> bool:
        """Call it every TICK_S, with the time that has really passed. `work` is None while the thread is idle."""
        if work is None:
            return False
        queued_s = _queued_s(thread)
        if work is not self._work:
            self._work, self._spent_s = work, 0.0
        elif queued_s is None:  # The caller's own lateness is then the best sign of busy cores.
            self._spent_s += min(elapsed_s, TICK_S) * (elapsed_s < 1.5 * TICK_S)
        else:
            self._spent_s += min(elapsed_s, _LONGEST_TICK_S) - (queued_s - self._queued_s)
        self._queued_s = queued_s or 0.0
        return self._spent_s > _HUNG_S


def _queued_s(thread: threading.Thread) -> float | None:
    """For how long in all it has been ready to run, and has not. Only Linux says."""
    try:
        return int(Path(f"/proc/self/task/{thread.native_id}/schedstat").read_bytes().split()[1]) / 1e9
    except (OSError, IndexError, ValueError):
        return None
