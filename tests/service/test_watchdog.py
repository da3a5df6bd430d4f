import os
import subprocess
import sys
import threading
import time

import pytest

from rtesi.service import watchdog


def is_called_hung(work, for_s, monkeypatch):
    """With a limit of 0.4 s."""
    monkeypatch.setattr(watchdog, "_HUNG_S", 0.4)
    done, dog, verdict = threading.Event(), watchdog.Watchdog(), False
    (thread := threading.Thread(target=work, args=(done,))).start()
    until_s = (last_s := time.monotonic()) + for_s
    while not verdict and last_s < until_s:
        time.sleep(watchdog.TICK_S)
        elapsed_s = time.monotonic() - last_s
        verdict, last_s = dog.is_hung(thread, work, elapsed_s), last_s + elapsed_s
    done.set()
    thread.join()
    return verdict


def spin(done):
    while not done.is_set():
        pass


@pytest.mark.parametrize("work", [spin, threading.Event.wait])
def test_a_thread_that_spins_or_blocks_is_hung(work, monkeypatch):
    assert is_called_hung(work, 30, monkeypatch)


@pytest.mark.skipif(not os.access("/proc/self/schedstat", os.R_OK), reason="Only Linux says how long a thread queued.")
def test_one_that_is_starved_is_not(monkeypatch):
    core = {max(os.sched_getaffinity(0))}

    def starved(done):
        os.sched_setaffinity(0, core)
        os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), os.getpriority(os.PRIO_PROCESS, 0) + 7)
        while not done.is_set():
            hash(bytes(100_000))

    hogs = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(3)]
    try:
        for hog in hogs:
            os.sched_setaffinity(hog.pid, core)
        assert not is_called_hung(starved, 1.5, monkeypatch)
    finally:
        for hog in hogs:
            hog.kill()
            hog.wait()
