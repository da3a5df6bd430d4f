"""Fit the seizure scorer, seeded, and write it into the package. It needs PyTorch: pip install ".[fit]".

People are dealt into folds. Each network is fitted with one fold left out, and the scorer is the mean of them all.
So `tools.detector.evaluate` can score every person by the shipped networks that never saw them.
"""

from pathlib import Path

import numpy as np

from rtesi.tracking.detection.scorer import SCORER_PATH, Scorer
from tools.common import command_line
from tools.detector.examples import make_examples

# Steps and weight decay of each fold's networks. A brief fit is better at faint rhythms, and errs in other places.
RECIPES = ((3500, 0.08), (3500, 0.08), (900, 0.3))


def main(rounds: int, out: Path) -> None:
    examples = make_examples(rounds)
    print(f"{np.count_nonzero(examples.weights)} windows, {examples.is_seizure.sum()} of them in seizures", flush=True)

    from tools.detector.network import fit_networks

    fitted = [fit_networks(examples, seed, *recipe) for seed, recipe in enumerate(RECIPES)]
    Scorer(**{name: np.concatenate([each[name] for each in fitted]) for name in fitted[0]}).save(out)


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("--rounds", type=int, default=6, help="how many varied copies of the data to make")
    parser.add_argument("--out", type=Path, default=SCORER_PATH)
    main(**vars(parser.parse_args()))
