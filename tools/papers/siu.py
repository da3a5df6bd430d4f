"""Siu et al.'s comparison on Epileptor seizures: methods, noise levels, surrogate modes and the mode count.

python -m tools.papers.siu [SEIZURES]

As in the paper, each of about 1,000 regions is one dipole along its mean normal, and modes are averaged over regions.
The paper's seizures spread about 10 s into their minute. On this connectome that takes 40 to 60 s, so the minute that
is scored starts 10 s before a tenth of the regions have seized. The run's first minute is shown beside it.
"""

from functools import cache

import numpy as np
from nibabel.freesurfer import read_annot

from rtesi.anatomy.connectome import Connectome, read_tvb_zip
from rtesi.anatomy.cortex import averaging_matrix
from rtesi.anatomy.template import template_model
from rtesi.cleaning.cleaner import Cleaner
from rtesi.cleaning.filters import cleaning_sections
from rtesi.core.arrays import Floats
from rtesi.inverse import priors
from rtesi.inverse.operator import Prior, solve
from rtesi.sensors.space import average_reference
from rtesi.simulation import epileptor, scores
from rtesi.simulation.head import cap, different_head
from rtesi.simulation.noise import at_snr
from tools.common import DATA, command_line, on_two_cores, print_table

ELECTRODES = 88
COUPLINGS = (8.0, 10.0)
DURATION_S = 100
EVERY = 32  # Samples between those that are scored.
NO_NOISE_DB = 60
SURROGATES = 10
MOVED_ROWS = {7: 994, 325: 997, 921: 996, 949: 995}  # The atlas's labels that are other rows of the connectome.


@cache
def anatomy() -> dict:
    model = template_model(cap(ELECTRODES))
    labels = []
    for side in ("lh", "rh"):
        own, _, names = read_annot(DATA / "atlases" / f"{side}.tvb994.annot")
        labels.append(np.array([int(name) for name in names])[own])
    labels = np.where(np.concatenate(labels) < 994, np.concatenate(labels), -1)
    present = np.unique(labels[labels >= 0])
    nodes = np.where(labels >= 0, np.searchsorted(present, labels), -1)
    rows = np.ix_(*[[MOVED_ROWS.get(label, label) for label in present]] * 2)
    weights, lengths_mm = read_tvb_zip(DATA / "connectomes" / "connectivity_998.zip")
    mean = averaging_matrix(nodes, len(present))
    coherence = np.linalg.norm(mean @ model.cortex.normals, axis=1).clip(0.2)
    own_field, other_field = (
        (mean @ leadfield.T).T / coherence
        for leadfield in (model.leadfield, different_head(model.electrodes).leadfield)
    )
    return {
        "connectome": Connectome(nodes, weights[rows], lengths_mm[rows]),
        "leadfield": own_field.astype(float),
        "other": other_field.astype(float),
        "modes": [mean[:, half] @ model.modes.shapes[half] for half in model.cortex.hemispheres],
        "variances": priors.gem_variances(model.modes.eigenvalues_per_m2),
        "positions_mm": mean @ model.cortex.positions_mm,
    }


def run_seizure(index: int) -> dict:
    parts, random = anatomy(), np.random.default_rng(index)
    focus = random.choice(np.flatnonzero(parts["connectome"].weights.sum(axis=1) > 0))
    moments = epileptor.epileptor(parts["connectome"], focus, COUPLINGS[index % 2], DURATION_S, random)
    filtered = Cleaner(cleaning_sections(epileptor.RATE_HZ, 1.0, (50,)), moments.shape[1]).process(moments)
    reached = np.logical_or.accumulate(moments > 1.2e-8).mean(axis=1)
    minute, lead = round(60 * epileptor.RATE_HZ), round(10 * epileptor.RATE_HZ)
    start = np.clip(np.argmax(reached > 0.1) - lead, 0, len(moments) - minute)
    scored = slice(start, start + minute, EVERY)
    return {
        "truth": moments[scored].copy(),
        "filtered": filtered[scored].astype(np.float32),
        "early": moments[:minute:EVERY].copy(),
        "spread": reached[-1],
    }


def basis_prior(modes: Floats, variances: Floats) -> Prior:
    modes = modes / np.linalg.norm(modes, axis=0).clip(1e-12)
    fields = anatomy()["leadfield"] @ modes
    return Prior((fields * variances) @ modes.T, (fields * variances) @ fields.T)


def gem(count: int = 500, change=lambda modes: modes) -> Prior:
    parts = anatomy()
    return basis_prior(
        np.hstack([change(half)[:, :count] for half in parts["modes"]]), parts["variances"][:, :count].ravel()
    )


def kernel(method: str, snr_db: float, prior: Prior | None = None) -> Floats:
    parts, ratio = anatomy(), 10 ** (-snr_db / 10)
    white = average_reference(ELECTRODES).whitener()
    if method == "CEM":
        eigenvalues, modes = parts["connectome"].eigenmodes()
        prior = basis_prior(modes, (eigenvalues + 0.1 * eigenvalues.mean()) ** -2)
    elif method != "GEM":
        variances = priors.eloreta_variances(white.T @ parts["leadfield"], ratio) if method == "eLORETA" else 1.0
        prior = priors.vertex_prior(parts["leadfield"], variances)
    prior, standardization = prior or gem(), {"dSPM": "noise", "sLORETA": "prior"}.get(method, "none")
    return (
        solve(prior.gram, white, ratio, standardization, truncate=method in ("GEM", "CEM")).operator(prior.cross).kernel
    )


def observed(run: dict, snr_db: float, key: str = "truth", head: str = "leadfield") -> Floats:
    eeg = run[key] @ anatomy()[head].T
    eeg -= eeg.mean(axis=1, keepdims=True)
    return eeg if snr_db == NO_NOISE_DB else eeg + at_snr(eeg, np.random.default_rng(0).normal(size=eeg.shape), snr_db)


def cosines(
    runs: list[dict], matrix: Floats, snr_db: float = NO_NOISE_DB, key: str = "truth", head: str = "leadfield"
) -> Floats:
    return np.array([scores.cosine(observed(run, snr_db, key, head) @ matrix, run[key]).mean() for run in runs])


def at_half_power(runs: list[dict], matrix: Floats) -> list[str]:
    """The other scores, where the EEG first reaches half its greatest power."""
    results, positions_mm = [], anatomy()["positions_mm"]
    for run in runs:
        eeg = observed(run, NO_NOISE_DB)
        at = np.argmax(np.sum(eeg**2, axis=1) >= np.sum(eeg**2, axis=1).max() / 2)
        maps = eeg[at] @ matrix, run["truth"][at]
        results.append(
            [
                scores.region_error_mm(*maps, positions_mm),
                scores.variance_explained(*maps),
                scores.auc(*maps),
                *scores.precision_and_recall(*maps),
            ]
        )
    return [f"{value:.2f}" for value in np.mean(results, axis=0)]


def main(count: int) -> None:
    runs = on_two_cores(run_seizure, range(count))
    wide, local = ([run for run in runs if (run["spread"] > 0.1) == spreads] for spreads in (True, False))
    print(f"{len(wide)} of {count} seizures reached over a tenth of the regions, and {len(local)} stayed local.")
    rows, others = [], []
    for method in ("GEM", "CEM", "MNE", "dSPM", "sLORETA", "eLORETA"):
        clean, usual = kernel(method, NO_NOISE_DB), kernel(method, 10)
        columns = [
            cosines(wide, clean),
            cosines(wide, usual, 10),
            cosines(wide, kernel(method, 3), 3),
            cosines(wide, usual, 10, "filtered"),
            cosines(wide, usual, 10, head="other"),
            cosines(wide, clean, key="early"),
        ]
        rows.append(
            [
                method,
                *(f"{column.mean():.2f}" for column in columns),
                f"{cosines(local, clean).mean():.2f}" if local else "",
            ]
        )
        others.append([method, *at_half_power(wide, clean)])
    flat = [
        np.mean([scores.cosine(np.ones(run[key].shape), run[key]).mean() for run in group or wide])
        for group, key in ((wide, "truth"), (wide, "filtered"), (local, "truth"), (wide, "early"))
    ]
    rows.append(["A constant map", *(f"{flat[at]:.2f}" for at in (0, 0, 0, 1, 0, 3, 2))])
    print_table(
        [
            "Cosine",
            "No noise",
            "10 dB",
            "3 dB",
            "10 dB, live filters",
            "10 dB, other head",
            "First minute, no noise",
            "Local ones, no noise",
        ],
        rows,
    )
    print_table(
        ["At half power, no noise", "Region error, mm", "Variance explained", "AUC", "Precision", "Recall"], others
    )

    real, random, rows = cosines(wide, kernel("GEM", NO_NOISE_DB)), np.random.default_rng(0), []
    for name, change in (("rolled", scores.rolled), ("rotated", scores.rotated)):
        fakes = np.column_stack(
            [
                cosines(
                    wide, kernel("GEM", NO_NOISE_DB, gem(change=lambda modes, change=change: change(modes, random)))
                )
                for _ in range(SURROGATES)
            ]
        )
        rows.append([name, f"{real.mean():.2f}", f"{fakes.mean():.2f}", f"{scores.beats_surrogates(real, fakes):.1g}"])
    print_table(["Surrogates", "GEM", "Theirs", "Wilcoxon p"], rows)
    counts = (4, 9, 16, 25, 44, 64, 100, 200, 500)
    print_table(
        ["Modes in all", *(str(2 * each) for each in counts)],
        [
            [
                "Cosine, no noise",
                *(f"{cosines(wide, kernel('GEM', NO_NOISE_DB, gem(each))).mean():.2f}" for each in counts),
            ]
        ],
    )


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("seizures", type=int, nargs="?", default=48, help="how many to simulate")
    main(parser.parse_args().seizures)
