import os
import sys
import threading
import time

import pytest

from rtesi.service.scheduling import yield_core_often


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux needs it.")
@pytest.mark.parametrize("is_behind", [False, True])
def test_a_thread_offers_its_core_unless_it_is_behind(monkeypatch, is_behind):
    offered_by = []
    monkeypatch.setattr(os, "sched_yield", lambda: offered_by.append(threading.current_thread()))

    def work():
        yield_core_often(lambda: is_behind)
        time.sleep(0.01)

    thread = threading.Thread(target=work)
    thread.start()
    thread.join()
    assert set(offered_by) == (set() if is_behind else {thread})
