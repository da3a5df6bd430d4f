"""Every public name documents each of its parameters, and its example runs."""

import doctest
import inspect
import re
from contextlib import chdir

import mne
import numpy as np
import pytest

import rtesi
from rtesi.offline.analyze import analyze
from rtesi.offline.ledger import plan_jobs
from rtesi.offline.operator import InverseOperator
from tests.recordings import seizure_uv, write_edf

PUBLIC = {name: getattr(rtesi, name) for name in rtesi.__all__ if name != "__version__"}
PUBLIC |= {"push": rtesi.Pipeline.push, "finish": rtesi.Pipeline.finish}
PUBLIC |= {"matrix": InverseOperator.matrix, "apply": InverseOperator.apply}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    path = write_edf(folder / "seizure.edf", seizure_uv(region="lh.middletemporal"))
    rtesi.save_model(rtesi.prepare(like=path), folder / "patient.rtesi")
    (job,) = plan_jobs([path], folder / "results", None, {}, None)
    job.folder.parent.mkdir(exist_ok=True)
    assert analyze(job) == ""
    job.folder.rename(folder / "out")
    return folder


def test_every_parameter_is_documented():
    for name, value in PUBLIC.items():
        listed = ", ".join(re.findall(r"^(\w[\w, ]*) : ", inspect.getdoc(value), re.MULTILINE)).split(", ")
        assert name == "InputError" or set(inspect.signature(value).parameters) <= {"self", *listed}, name


def test_every_example_runs(folder):
    names = {"rtesi": rtesi, "mne": mne, "np": np, "raw": mne.io.read_raw(folder / "seizure.edf", verbose="error")}
    with chdir(folder), mne.use_log_level("error"):
        for name, value in PUBLIC.items():
            example = doctest.DocTestParser().get_doctest(inspect.getdoc(value), names, name, None, 0)
            failed, attempted = doctest.DocTestRunner().run(example)
            assert attempted and not failed, name
