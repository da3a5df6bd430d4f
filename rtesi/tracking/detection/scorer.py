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

    def _totals(self, features: Floats) -> Floats:
        """Layers are (networks, outputs, hops × derivations), so that each is one large product."""
        hops, inputs = features.shape[:2]
        own = self.first.reshape(-1, inputs) @ features.swapaxes(0, 1).reshape(inputs, -1)
        own = own.reshape(*self.first.shape[:2], -1)
        own += self.first_bias
        each = self.second @ _rectified(own)
        each += _across(self.neighbours @ own, NEIGHBOUR_MEANS)
        by_derivation = np.ascontiguousarray(each.reshape(-1, len(PAIRS)).T)  # The quickest order to pool.
        by_derivation += (self.head @ _across(own, TO_MEAN) + self.second_bias).ravel()
        pools = _rectified(by_derivation).max(axis=0), TO_MEAN.T @ by_derivation
        pooled = np.concatenate([pool.reshape(len(each), -1, hops) for pool in pools], axis=1)
        answers = self.last @ _rectified(self.third @ pooled + self.third_bias) + self.last_bias
        return answers.reshape(-1, hops).sum(axis=0, dtype=float)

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
    return (values.reshape(-1, len(PAIRS)) @ mixing).reshape(*values.shape[:-1], -1)


@cache
def shipped_scorer() -> Scorer:
    """`python -m tools.detector.fit` wrote it."""
    return Scorer.load(SCORER_PATH)
