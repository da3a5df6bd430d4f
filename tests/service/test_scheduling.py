import os
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from rtesi.service.scheduling import give_way, go_first, on_every_core

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Only Linux needs it.")


def after(*steps):
    """The policy, niceness and slice of a new thread that has taken these steps."""

    def work():
        for step in steps:
            step()
        facts = Path("/proc/thread-self/sched")
        found = re.search(r"se\.slice\s*:\s*(\d+)", facts.read_text()) if facts.exists() else None
        return os.sched_getscheduler(0), os.getpriority(os.PRIO_PROCESS, 0), found and int(found[1]), sys.getprofile()

    with ThreadPoolExecutor(1) as pool:
        return pool.submit(work).result()


def test_a_thread_gives_way_with_no_hook_and_no_loss_of_share():
    usual, patient, urgent = after(), after(give_way), after(give_way, go_first)
    assert (patient[0], urgent[0]) == (os.SCHED_BATCH, os.SCHED_OTHER) and after() == usual
    assert patient[1] == urgent[1] == usual[1] and patient[3] is None
    if usual[2] and tuple(map(int, re.findall(r"\d+", os.uname().release)[:2])) >= (6, 12):
        assert urgent[2] < usual[2] < patient[2]


def test_the_service_leaves_a_core_free_and_its_reader_may_use_all():
    allowed, seen = os.sched_getaffinity(0), []

    def start_reader():
        with on_every_core():
            seen.append(os.sched_getaffinity(0))

    after(give_way, give_way, start_reader, lambda: seen.append(os.sched_getaffinity(0)))
    assert seen[0] == allowed and seen[1] <= allowed and len(seen[1]) == max(1, len(allowed) - 1)


def test_a_policy_that_the_user_chose_stays():
    assert after(lambda: os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0)), go_first)[0] == os.SCHED_IDLE
