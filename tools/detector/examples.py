"""The windows that the scorer is fitted on, with their labels and weights."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from rtesi.core.history import HOP_S
from rtesi.tracking.detection.derivations import WIRING
from rtesi.tracking.detection.features import FIRST_S, describe
from tools.common import on_two_cores
from tools.detector.clips import UNSURE, ClipMaker
from tools.detector.corpus import FOLDS, RATE_HZ, Case, excerpts, sites_uv

STEPS_PER_UNIT = 16  # Features are kept as bytes, in these steps of their spread, so that a batch is quick to fetch.
_EVERY = 2  # Of the windows. Those next to each other are nearly the same.
_EARLY_WINDOWS, _EARLY_WEIGHT = 12, 2.0  # A seizure's first seconds decide the delay.
_KIND_WEIGHTS = {"quiet": 1.0, "seizure": 1.0, "late": 0.7, "synthetic": 0.8}


@dataclass
class Examples:
    features: np.ndarray  # (windows, derivations, features), packed.
    is_seizure: np.ndarray
    weights: np.ndarray
    folds: np.ndarray
    mean: np.ndarray  # Of each feature, like the next.
    spread: np.ndarray

    def packed(self, features: np.ndarray) -> np.ndarray:
        steps = (features.astype(np.float32) - self.mean) * (STEPS_PER_UNIT / self.spread)
        return steps.round().clip(-127, 127).astype(np.int8)


def examples_of_fold(fold: int, cases: list[Case], folds: dict[str, int], rounds: int) -> list[tuple[np.ndarray, ...]]:
    """For each clip: its features, labels, weights and fold."""
    recordings = {case: sites_uv(case) for case in excerpts([case for case in cases if folds[case.person] == fold])}
    clips = ClipMaker(recordings, seed=fold).clips(rounds) if recordings else []
    rows = []
    for clip in clips:
        features = describe(clip.eeg @ WIRING, RATE_HZ).features[::_EVERY].mT.astype(np.float16, order="C")
        labels = clip.labels[round(FIRST_S * RATE_HZ) - 1 :: round(_EVERY * HOP_S * RATE_HZ)][: len(features)]
        is_early = (labels > 0) & (np.cumsum(labels > 0) <= _EARLY_WINDOWS) & (clip.kind == "seizure")
        weights = (labels != UNSURE) * _KIND_WEIGHTS[clip.kind] * np.where(is_early, _EARLY_WEIGHT, 1)
        rows.append((features, labels > 0, weights, np.full(len(labels), fold)))
    return rows


def make_examples(cases: list[Case], folds: dict[str, int], rounds: int) -> Examples:
    by_fold = on_two_cores(partial(examples_of_fold, cases=cases, folds=folds, rounds=rounds), range(FOLDS))
    features, *others = zip(*(row for rows in by_fold for row in rows), strict=True)
    sample = np.concatenate([each[number % len(each)] for number, each in enumerate(features)]).astype(np.float32)
    examples = Examples(np.zeros(0), *map(np.concatenate, others), sample.mean(axis=0), sample.std(axis=0) + 1e-3)
    examples.features = np.concatenate([examples.packed(each) for each in features])
    return examples
