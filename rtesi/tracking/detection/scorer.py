"""The fitted scorer: from every derivation's features to the log-odds of a seizure. It needs only NumPy."""

import math
from dataclasses import asdict, dataclass, fields, replace
from functools import cache, cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtesi.anatomy.archive import read_archive, write_archive
from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError
from rtesi.system.files import replacing
from rtesi.tracking.detection.derivations import NEIGHBOUR_MEANS, PAIRS, TO_MEAN
from rtesi.tracking.detection.features import RELATIVE, Description, describe

SCORER_PATH = Path(__file__).with_name("scorer.npz")
_KIND, _VERSION = "seizure scorer", 1
_REMEDY = "Install rtesi again, or fit it again with `python -m tools.detector.fit`."
_SETTLED_LOG_ODDS = -6.0
_MOST_HEIGHT = 2.0


class Corrections(NamedTuple):
    """For what networks get wrong in people whom they never saw, which only scores of people left out can show."""

    rhythm_weight: float = 0.0  # Log-odds for each unit by which a new slow rhythm is higher than the next.
    rhythm_from: float = 0.0
    second_opinion_cost: float = math.inf  # What the log-odds without a young baseline give up.

    def applied(self, description: Description, log_odds: Floats, without_baseline: Floats) -> Floats:
        rhythm = (description.slow_heights - self.rhythm_from).clip(0, _MOST_HEIGHT) * description.slow_trusts
        return np.maximum(log_odds + self.rhythm_weight * rhythm, without_baseline - self.second_opinion_cost)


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
    corrections: Corrections = Corrections()  # noqa: RUF009

    def judge(self, description: Description) -> Floats:
        return self.corrections.applied(description, *self.opinions(description))

    def opinions(self, description: Description) -> tuple[Floats, Floats]:
        """The networks' log-odds, and theirs without the baseline where that is young."""
        second = np.full(len(description.features), -np.inf)
        if description.is_young.any():
            absolute = description.features[description.is_young]
            absolute[:, -RELATIVE:] = 0
            second[description.is_young] = self.log_odds(absolute)
        return self.log_odds(description.features), second

    def log_odds(self, features: Floats) -> Floats:
        """Of (hops, features, derivations). Most EEG is so plainly no seizure that a few networks settle it."""
        few, rest = self._parts
        totals = few._totals(features)
        log_odds = totals / len(few.first)
        if (is_open := log_odds >= _SETTLED_LOG_ODDS).any():
            log_odds[is_open] = (totals[is_open] + rest._totals(features[is_open])) / len(self.first)
        return log_odds

    def networks(self, chosen: slice) -> "Scorer":
        arrays = {name: part for name, part in asdict(self).items() if isinstance(part, np.ndarray)}
        return replace(self, **{name: np.ascontiguousarray(part[chosen]) for name, part in arrays.items()})  # type: ignore[arg-type]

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

    def save(self, path: Path, folds: dict[str, int]) -> None:
        """With the fold of each person that it was fitted on, and a sample of the features as they are today."""
        with replacing(path) as file:
            write_archive(file, _KIND, _VERSION, asdict(self) | {"folds": folds, "probe": _probe()}, compress=True)


def load_scorer(path: Path) -> tuple[Scorer, dict[str, int]]:
    """And each person's fold. It is refused if any feature is no longer worked out as it was in the fit."""
    entries, probe = read_archive(path, _KIND, _VERSION, _REMEDY), _probe()
    # Another machine's rounding may move a ridge on a few derivations, where a changed feature differs on most.
    if entries["probe"].shape != probe.shape or np.mean(np.abs(entries["probe"] - probe) > 2e-3, axis=1).max() > 0.25:
        raise InputError(f"The {_KIND} {path} was fitted on other features than this rtesi's. {_REMEDY}")
    entries["corrections"] = Corrections(*entries["corrections"])
    return Scorer(**{field.name: entries[field.name] for field in fields(Scorer)}), entries["folds"]


def _probe() -> Floats:
    """The features at the end of 10 s of made-up noise, in which a rhythm grows and slows."""
    times_s, turns = np.arange(1000)[:, None] / 100, np.arange(len(PAIRS))
    noise = np.sin(np.arange(1000.0 * len(PAIRS)).reshape(1000, -1) ** 2)
    rhythm = np.sin(times_s * (40 - times_s)) * np.cos(turns) * (times_s / 7) ** 4
    last = describe(20 * (noise + rhythm), 100)
    return np.vstack([last.features[-1], np.outer([last.slow_heights[-1], last.slow_trusts[-1]], np.ones(len(PAIRS)))])


def _rectified(values: Floats) -> Floats:
    """In place."""
    return values.clip(0, np.inf, out=values)


def _across(values: Floats, mixing: Floats) -> Floats:
    """Mixes the derivations, for all networks at once."""
    return (values.reshape(-1, len(PAIRS)) @ mixing).reshape(*values.shape[:-1], -1)


@cache
def shipped_scorer() -> Scorer:
    """`python -m tools.detector.fit` wrote it."""
    return load_scorer(SCORER_PATH)[0]
