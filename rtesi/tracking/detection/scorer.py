"""The fitted scorer: from every derivation's features to the log-odds of a seizure. It needs only NumPy."""

import math
from dataclasses import asdict, dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.tracking.detection.derivations import NEIGHBOUR_MEANS, PAIRS

SCORER_PATH = Path(__file__).with_name("scorer.npz")
_SETTLED_LOG_ODDS = -6.0
_TO_MEAN = np.full((len(PAIRS), 1), 1 / len(PAIRS), np.float32)


@dataclass(frozen=True, eq=False)
class Scorer:
    """A few small networks, whose answers are averaged. Each array is (networks, outputs, inputs or 1).

    Each applies the same two layers to every derivation. The second also sees the mean of the derivation's neighbours,
    and of the whole head. It then takes the maximum and the mean over the head, so left and right are treated alike.
    """

    first: Floats
    first_bias: Floats
    second: Floats
    neighbours: Floats
    head: Floats
    second_bias: Floats
    third: Floats
    third_bias: Floats
    last: Floats
    last_bias: Floats

    def log_odds(self, features: Floats) -> float:
        """`features` is (features, derivations). Most EEG is so plainly no seizure that a few networks settle it."""
        few, rest = self._parts
        total = few._total(features)
        if total < _SETTLED_LOG_ODDS * len(few.first):
            return total / len(few.first)
        return (total + rest._total(features)) / len(self.first)

    def networks(self, chosen: slice) -> "Scorer":
        return Scorer(**{name: np.ascontiguousarray(part[chosen]) for name, part in asdict(self).items()})

    @cached_property
    def _parts(self) -> tuple["Scorer", "Scorer"]:
        count = math.ceil(len(self.first) / 3)
        return self.networks(slice(count)), self.networks(slice(count, None))

    def _total(self, features: Floats) -> float:
        own = (self.first.reshape(-1, len(features)) @ features).reshape(*self.first.shape[:2], len(PAIRS))
        own += self.first_bias
        np.maximum(own, 0, out=own)
        each = self.second @ own + self.neighbours @ own @ NEIGHBOUR_MEANS
        each += self.head @ (own @ _TO_MEAN) + self.second_bias
        np.maximum(each, 0, out=each)
        pooled = np.concatenate([each.max(axis=2, keepdims=True), each @ _TO_MEAN], axis=1)
        answers = self.last @ np.maximum(self.third @ pooled + self.third_bias, 0) + self.last_bias
        return float(answers.sum())

    def save(self, path: Path) -> None:
        np.savez_compressed(path, **asdict(self))

    @classmethod
    def load(cls, path: Path) -> "Scorer":
        with np.load(path, allow_pickle=False) as arrays:
            return cls(**arrays)


@cache
def shipped_scorer() -> Scorer:
    """`python -m tools.detector.fit` wrote it."""
    return Scorer.load(SCORER_PATH)
