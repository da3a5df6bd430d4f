"""Recordings through the whole pipeline, by the networks that never saw the person."""

from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from unittest import mock

import msgspec
import numpy as np

from rtesi.pipeline.lanes import Lanes
from rtesi.tracking.detection import scorer
from tools.detector.corpus import FOLDS, Case, chunks_of, opened

LATE_S, LEAST_LEFT_S = 20.0, 35.0
_load = cache(scorer.load_scorer)


@dataclass(frozen=True)
class Run:
    case: Case
    summary: dict
    spikes: int
    probabilities: np.ndarray  # (hops, 2): the time, and the probability.


def joined_late(cases: list[Case]) -> list[Case]:
    """Each long seizure, cut to start LATE_S into it."""
    return [
        replace(case, span_s=(onset_s + LATE_S, end_s), seizures_s=((0.0, end_s - onset_s - LATE_S),), label="late")
        for case in cases
        for onset_s, end_s in case.seizures_s
        if end_s - onset_s >= LATE_S + LEAST_LEFT_S
    ]


def without(person: str, whole: scorer.Scorer, folds: dict[str, int]) -> scorer.Scorer:
    """The networks that were fitted without this person: all of them, for a stranger."""
    return whole.networks(slice(folds[person], None, FOLDS)) if person in folds else whole


def left_out(person: str, path: Path = scorer.SCORER_PATH) -> AbstractContextManager:
    """Meanwhile rtesi scores by those."""
    return mock.patch.object(scorer, "shipped_scorer", return_value=without(person, *_load(path)))


def run(case: Case, scorer_path: Path = scorer.SCORER_PATH, overrides: dict | None = None) -> Run:
    setup, recording = opened(case, overrides)
    with left_out(case.person, scorer_path):
        lanes = Lanes(setup)
    pushed = (lanes.push(chunk.samples, chunk.stamps_s).messages for chunk in chunks_of(case, recording))
    messages = [m for batch in pushed for m in batch if m.is_event or m.topic == "probability"] + lanes.finish()
    assert not [message for message in messages if getattr(message, "type", "") == "fault"], case
    probabilities = np.array([(m.time_s, m.probability) for m in messages if m.topic == "probability"]).reshape(-1, 2)
    spikes = sum(message.topic == "spike" for message in messages)
    return Run(case, msgspec.to_builtins(lanes.findings.summary), spikes, probabilities)
