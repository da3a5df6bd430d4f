"""Fit the seizure scorer, seeded, and write it into the package. It needs PyTorch: pip install ".[fit]".

People are dealt into folds. Each network is fitted with one fold left out, and the scorer is the mean of them all.
So `tools.detector.evaluate` can score every person by the shipped networks that never saw them.
"""

from functools import partial
from pathlib import Path

import numpy as np

from rtesi.tracking.detection.features import HOP_S
from rtesi.tracking.detection.measures import WINDOW_S
from rtesi.tracking.detection.scorer import SCORER_PATH
from tools.common import command_line, on_two_cores
from tools.detector.clips import UNSURE, ClipMaker, features_of
from tools.detector.corpus import FOLDS, RATE_HZ, all_cases, folds_of, sites_uv

NETWORKS_PER_FOLD = 2
_EARLY_WINDOWS, _EARLY_WEIGHT = 12, 2.0  # A seizure's first seconds decide the delay.
_KIND_WEIGHTS = {"quiet": 1.0, "seizure": 1.0, "late": 0.6, "synthetic": 0.8}


def examples_of(fold: int, rounds: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Features, labels and weights, of every other window."""
    cases = all_cases()
    folds = folds_of(cases)
    clips = ClipMaker({case: sites_uv(case) for case in cases if folds[case.person] == fold}, seed=fold).clips(rounds)
    examples = []
    for number, (clip, features) in enumerate(zip(clips, features_of([clip.eeg for clip in clips]), strict=True)):
        labels = clip.labels[round(WINDOW_S * RATE_HZ) - 1 :: round(HOP_S * RATE_HZ)][: len(features)]
        kept = (labels != UNSURE) & ((np.arange(len(labels)) + number) % 2 == 0)
        is_early = (labels[kept] > 0) & (np.cumsum(labels[kept] > 0) <= _EARLY_WINDOWS) & (clip.kind == "seizure")
        examples.append((features[kept], labels[kept], _KIND_WEIGHTS[clip.kind] * np.where(is_early, _EARLY_WEIGHT, 1)))
    return tuple(map(np.concatenate, zip(*examples, strict=True)))


def main(rounds: int, steps: int, out: Path) -> None:
    by_fold = on_two_cores(partial(examples_of, rounds=rounds), range(FOLDS))
    folds = np.repeat(np.arange(FOLDS), [len(labels) for _, labels, _ in by_fold])
    features, labels, weights = map(np.concatenate, zip(*by_fold, strict=True))
    print(f"{len(labels)} windows, {labels.sum(dtype=int)} of them in seizures", flush=True)

    from tools.detector.network import fit_network, scorer_of

    seeds = range(NETWORKS_PER_FOLD * FOLDS)
    scorer_of([fit_network(features, labels, weights * (folds != seed % FOLDS), seed, steps) for seed in seeds]).save(
        out
    )


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="how many varied copies of the data to make")
    parser.add_argument("--steps", type=int, default=1000, help="of the optimizer, for each network")
    parser.add_argument("--out", type=Path, default=SCORER_PATH)
    main(**vars(parser.parse_args()))
