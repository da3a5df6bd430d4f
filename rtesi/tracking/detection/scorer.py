"""The fitted scorer: from every derivation's features to the log-odds of a seizure. It needs only NumPy."""

import math
from dataclasses import asdict, dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.tracking.detection.derivations import NEIGHBOUR_MEANS, PAIRS, TO_MEAN

SCORER_PATH = Path(__file__).with_name("scorer.npz")
_SETTLED_LOG_ODDS = -6.0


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

    def log_odds(self, features: Floats) -> Floats:
        """Of (hops, features, derivations). Most EEG is so plainly no seizure that a few networks settle it."""
        few, rest = self._parts
        totals = few._totals(features)
        log_odds = totals / len(few.first)
        if (is_open := log_odds >= _SETTLED_LOG_ODDS).any():
            log_odds[is_open] = (totals[is_open] + rest._totals(features[is_open])) / len(self.first)
        return log_odds

    def networks(self, chosen: slice) -> "Scorer":
        return Scorer(**{name: np.ascontiguousarray(part[chosen]) for name, part in asdict(self).items()})

    @cached_property
    def _parts(self) -> tuple["Scorer", "Scorer"]:
        count = math.ceil(len(self.first) / 3)
        return self.networks(slice(count)), self.networks(slice(count, None))

    @cached_property
    def _first_biases(self) -> Floats:
        return self.first_bias.repeat(len(PAIRS), axis=2)  # Quicker to add than to broadcast.

    def _totals(self, features: Floats) -> Floats:
        own = (self.first.reshape(-1, features.shape[1]) @ features).reshape(-1, *self._first_biases.shape)
        own += self._first_biases
        each = self.second @ _rectified(own)
        each += _across(self.neighbours @ own, NEIGHBOUR_MEANS)
        each += self.head @ _across(own, TO_MEAN) + self.second_bias
        highest = np.ascontiguousarray(_rectified(each).reshape(-1, len(PAIRS)).T).max(axis=0)
        pooled = np.concatenate([highest.reshape(*each.shape[:-1], 1), _across(each, TO_MEAN)], axis=2)
        answers = self.last @ _rectified(self.third @ pooled + self.third_bias) + self.last_bias
        return answers.reshape(len(features), -1).sum(axis=1, dtype=float)

    def save(self, path: Path) -> None:
        np.savez_compressed(path, **asdict(self))

    @classmethod
    def load(cls, path: Path) -> "Scorer":
        with np.load(path, allow_pickle=False) as arrays:
            return cls(**arrays)


def _rectified(values: Floats) -> Floats:
    """In place."""
    return values.clip(0, np.inf, out=values)


def _across(values: Floats, mixing: Floats) -> Floats:
    """Mixes the derivations, for all networks at once."""
    return (values.reshape(len(values), -1, len(PAIRS)) @ mixing).reshape(*values.shape[:-1], -1)


@cache
def shipped_scorer() -> Scorer:
    """`python -m tools.detector.fit` wrote it."""
    return Scorer.load(SCORER_PATH)
