"""Reading and analysing a file, for the tests of formats."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import rtesi
from rtesi.cli import main
from rtesi.config.settings import InputSettings
from rtesi.inputs.recordings import open_recording
from rtesi.offline.analyze import analyze
from rtesi.offline.ledger import plan_jobs
from tests.processes import events_in

OPENBCI = ["Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2"]
fresh_files = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


def analysed(path, out, overrides=None):
    (job,) = plan_jobs([path], out, None, overrides or {}, None)
    if failure := analyze(job):
        return failure
    assert not events_in(job.folder, "fault")
    return rtesi.read_summary(job.folder)


def read(path, **options):
    recording = open_recording(path, InputSettings(**options))
    chunks = list(recording.chunks())
    return (
        recording,
        np.concatenate([c.samples for c in chunks]),
        np.concatenate([c.stamps_s for c in chunks]),
        [m for c in chunks for m in c.markers],
    )


def command(*arguments):
    """The exit status of a command, run in this process."""
    with patch("sys.argv", ["rtesi", *map(str, arguments)]), pytest.raises(SystemExit) as stopped:
        main()
    return stopped.value.code or 0
