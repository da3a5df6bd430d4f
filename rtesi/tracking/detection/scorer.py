"""The fitted scorer: from every derivation's features to the log-odds of a seizure. It needs only NumPy."""

from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.tracking.detection.derivations import MIRRORS
from rtesi.tracking.detection.features import ITS_ARTIFACT_SHARES, NEW_SLOW_RHYTHM

SCORER_PATH = Path(__file__).with_name("scorer.npz")
# The networks have seen few patients, and rate a faint rhythm in a new one too low. A lasting rhythm below 8 Hz that
# the baseline lacks is the commonest sign of a seizure, so it earns log-odds of its own. These were chosen on the
# scores of people left out of the fit.
_RHYTHM_FROM, _RHYTHM_WEIGHT, _MOST_FOR_RHYTHM = 1.7, 2.0, 3.5
# With these shares of its field in the eyes' or on one electrode, it earns from all of that to a loss of twice as much.
_ARTIFACT_SHARES, _ARTIFACT_FACTORS = (0.65, 0.88), (1.0, -2.0)


@dataclass(frozen=True, eq=False)
class Scorer:
    """A few small networks, whose answers are averaged. The first axis of each array runs over them.

    Each applies the same two layers to every derivation, the second of which also sees the derivation's mirror image.
    It then takes their maximum and mean over the head, so that left and right are treated alike.
    """

    first: Floats
    first_bias: Floats
    second: Floats
    second_bias: Floats
    mirror: Floats
    third: Floats
    third_bias: Floats
    last: Floats
    last_bias: Floats

    def log_odds(self, features: Floats) -> float:
        """`features` is (derivations, features)."""
        own = np.maximum(features @ self.first + self.first_bias, 0)
        each = np.maximum(own @ self.second + (own @ self.mirror)[:, MIRRORS] + self.second_bias, 0)
        pooled = np.concatenate([each.max(axis=1), each.sum(axis=1) / len(MIRRORS)], axis=1)[:, None]
        answers = np.maximum(pooled @ self.third + self.third_bias, 0) @ self.last + self.last_bias
        heights = features[:, NEW_SLOW_RHYTHM].max(axis=1)
        for_rhythm = min(max(_RHYTHM_WEIGHT * (float(heights.max()) - _RHYTHM_FROM), 0.0), _MOST_FOR_RHYTHM)
        if for_rhythm:
            share = features[heights.argmax(), ITS_ARTIFACT_SHARES].max()
            for_rhythm *= float(np.interp(share, _ARTIFACT_SHARES, _ARTIFACT_FACTORS))
        return float(answers.sum()) / len(answers) + for_rhythm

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
