"""Fit the seizure scorer, seeded, and write it into the package. It needs PyTorch: pip install ".[fit]".

People are dealt into folds. Each network is fitted with one fold left out, and the scorer is the mean of them all.
So `tools.detector.evaluate` can score every person by the shipped networks that never saw them.
"""

from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from rtesi.cli.options import check_writable
from rtesi.core.errors import InputError
from rtesi.tracking.detection.scorer import SCORER_PATH, Scorer, load_scorer
from tools.common import DATA, command_line, run_main
from tools.detector.corpus import Case, all_cases, folds_of
from tools.detector.corrections import fit_corrections
from tools.detector.examples import make_examples

# Steps and weight decay of each fold's networks. A brief fit is better at faint rhythms, and errs in other places.
RECIPES = ((3500, 0.08), (3500, 0.08), (900, 0.3))


def _new_networks(cases: list[Case], folds: dict[str, int], rounds: int, effort: float) -> Scorer:
    if find_spec("torch") is None:
        raise InputError('Fitting networks needs PyTorch: pip install ".[fit]". Or give --keep-networks.')
    if len({folds[case.person] for case in cases if case.seizures_s}) < 2:
        raise InputError("Too few people have a marked seizure to leave any out. For one patient, use `rtesi learn`.")
    examples = make_examples(cases, folds, rounds)
    print(f"{np.count_nonzero(examples.weights)} windows, {examples.is_seizure.sum()} of them in seizures", flush=True)

    from tools.detector.network import fit_networks

    fitted = [fit_networks(examples, seed, round(effort * steps), decay) for seed, (steps, decay) in enumerate(RECIPES)]
    return Scorer(**{name: np.concatenate([each[name] for each in fitted]) for name in fitted[0]})


def main(folders: list[Path], rounds: int, effort: float, keep_networks: bool, out: Path) -> None:
    check_writable(out)
    cases = all_cases(folders)
    if keep_networks:
        scorer, folds = load_scorer(SCORER_PATH)
    else:
        scorer = _new_networks(cases, folds := folds_of(cases), rounds, effort)
    print(corrections := fit_corrections(scorer, cases, folds))
    replace(scorer, corrections=corrections).save(out, folds)


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("folders", type=Path, nargs="*", default=[DATA], help="SzCORE BIDS trees, or the public data")
    parser.add_argument("--rounds", type=int, default=6, help="how many varied copies of the data to make")
    parser.add_argument("--effort", type=float, default=1.0, help="multiplies the steps; raise it for more data")
    parser.add_argument("--keep-networks", action="store_true", help="fit only the corrections of the shipped scorer")
    parser.add_argument("--out", type=Path, default=SCORER_PATH)
    run_main(main, parser)
