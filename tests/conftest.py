import asyncio
import os
import shutil
import tempfile
from pathlib import Path

# Before NumPy and liblsl load. The session id keeps parallel test runs from seeing each other's streams.
_LSL_CONFIG = Path(tempfile.mkdtemp(prefix="rtesi-tests-"), "lsl_api.cfg")
_LSL_CONFIG.write_text(Path(__file__).with_name("lsl_loopback.cfg").read_text() + f"SessionID = tests{os.getpid()}\n")
os.environ.update(LSLAPICFG=str(_LSL_CONFIG), QT_QPA_PLATFORM="offscreen", OPENBLAS_NUM_THREADS="1")
# The display's choices and the results of a review must not be the user's own.
os.environ.update(XDG_CONFIG_HOME=str(_LSL_CONFIG.parent / "config"), XDG_DATA_HOME=str(_LSL_CONFIG.parent / "data"))
os.environ.update(WIN_PD_OVERRIDE_LOCAL_APPDATA=str(_LSL_CONFIG.parent / "data"))
os.environ.setdefault("RTESI_CACHE", str(Path(__file__).parents[1] / ".pytest_cache" / "rtesi"))

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

from rtesi.anatomy.template import template_model  # noqa: E402
from rtesi.simulation.head import cap  # noqa: E402
from tests.processes import IS_WINDOWS, Broker, Processes, skip_or_fail  # noqa: E402
from tools.common import DATA  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
if IS_WINDOWS:  # As aiomqtt needs.
    asyncio.set_event_loop_policy(asyncio.WindowsSelectorEventLoopPolicy())


def pytest_unconfigure():
    shutil.rmtree(_LSL_CONFIG.parent)


@pytest.fixture(scope="session")
def data():
    if not (DATA / "siena").is_dir():
        skip_or_fail(f"There are no real recordings in {DATA}. Set RTESI_TEST_DATA.")
    return DATA


@pytest.fixture(scope="session")
def model():
    return template_model(cap(64))


@pytest.fixture
def processes(tmp_path):
    started = Processes(tmp_path)
    yield started
    started.end_all()


@pytest.fixture
def broker(processes):
    return Broker(processes).start()
