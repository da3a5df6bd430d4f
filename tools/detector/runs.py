"""Recordings through the whole pipeline: today's with the person left out, or that of an earlier release."""

import json
import pickle
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import msgspec
import numpy as np

from rtesi.config.setup import Setup
from rtesi.pipeline.lanes import Lanes
from rtesi.tracking.detection import scorer
from tools.common import unpack_first_release
from tools.detector.corpus import FOLDS, Case, all_cases, folds_of, read

LATE_S, LEAST_LEFT_S = 20.0, 35.0
# It uses only public names, so that it runs on any release.
_RELEASED = """
import json, pickle, sys
import msgspec, rtesi
for samples, labels, rate_hz, unit, settings in pickle.load(sys.stdin.buffer):
    pipeline = rtesi.Pipeline(labels, rate_hz, unit=unit, settings=settings | {"network.enabled": False})
    messages = pipeline.push(samples).messages + pipeline.finish()
    print(json.dumps([msgspec.to_builtins(pipeline.summary), sum(m.topic == "spike" for m in messages)]))
"""


@dataclass(frozen=True)
class Job:
    case: Case
    is_late: bool = False  # Cut to start LATE_S into its seizure.

    def read(self) -> tuple[Setup, np.ndarray]:
        setup, samples = read(self.case)
        return setup, samples[round((self.case.seizure_s[0] + LATE_S) * setup.source.rate_hz) if self.is_late else 0 :]


@dataclass(frozen=True)
class Run:
    job: Job
    summary: dict
    spikes: int
    probabilities: np.ndarray  # (hops, 2): the time, and the probability.


def jobs_for(cases: list[Case]) -> list[Job]:
    late = [case for case in cases if case.seizure_s and case.seizure_s[1] - case.seizure_s[0] >= LATE_S + LEAST_LEFT_S]
    return [*map(Job, cases), *(Job(case, is_late=True) for case in late)]


def scorer_without(person: str) -> scorer.Scorer:
    """The shipped networks that were fitted with this person left out: all of them, for a stranger."""
    whole, fold = scorer.shipped_scorer(), folds_of(all_cases()).get(person)
    return whole if fold is None else whole.networks(slice(fold, None, FOLDS))


def run(job: Job) -> Run:
    setup, samples = job.read()
    with mock.patch.object(scorer, "shipped_scorer", return_value=scorer_without(job.case.person)):
        lanes = Lanes(setup)
    messages = lanes.push(samples, np.arange(len(samples)) / setup.source.rate_hz).messages + lanes.finish()
    assert not [message for message in messages if getattr(message, "type", "") == "fault"], job
    probabilities = np.array([(m.time_s, m.probability) for m in messages if m.topic == "probability"]).reshape(-1, 2)
    spikes = sum(message.topic == "spike" for message in messages)
    return Run(job, msgspec.to_builtins(lanes.findings.summary), spikes, probabilities)


def run_release(jobs: list[Job]) -> list[Run]:
    """Release 0.1.0, in a process of its own."""
    inputs = []
    for job in jobs:
        setup, samples = job.read()
        first = setup.channels.columns[0]
        inputs.append(
            (
                (samples * setup.source.scales).astype(np.float32),
                setup.source.labels,
                setup.source.rate_hz,
                setup.source.units[first],
                job.case.settings,
            )
        )
    with tempfile.TemporaryDirectory() as folder:
        unpack_first_release(Path(folder))
        lines = subprocess.check_output([sys.executable, "-c", _RELEASED], input=pickle.dumps(inputs), cwd=folder)
    return [Run(job, *json.loads(line), np.zeros((0, 2))) for job, line in zip(jobs, lines.splitlines(), strict=True)]
