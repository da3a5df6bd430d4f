"""Liu et al.'s Table I: how well the network of imaged sources correlates with that of nine simulated ones.

python -m tools.papers.liu
"""

import time

import numpy as np

from rtesi.anatomy.cortex import averaging_matrix
from rtesi.anatomy.template import template_model
from rtesi.core.arrays import Floats
from rtesi.core.covariance import covariance_of
from rtesi.inverse.linear import Inverter
from rtesi.inverse.methods import InverseParameters
from rtesi.sensors.space import average_reference
from rtesi.simulation.head import cap
from rtesi.simulation.noise import at_snr
from rtesi.simulation.sources import nine_nodes, nine_vertices
from rtesi.tracking.rhythms.connectivity import connectivity
from tools.common import command_line, print_table

RATE_HZ, BAND_HZ, ORDER, RUNS = 100.0, (1.0, 45.0), 20, 20
MEASURES = ("dtf", "pdc", "eec", "wpli", "pcc", "aec")
MEMBERS = 3  # Vertices that stand for a disc or a region.
PAPER = {
    "dtf": "0.20 / 0.17 / 0.56",
    "pdc": "0.17 / 0.15 / 0.38",
    "eec": "0.31 / 0.42 / 0.50",
    "wpli": "0.73 / 0.78 / 0.99",
    "pcc": "0.19 / 0.15 / 0.56",
    "aec": "0.57 / 0.38 / 0.34",
}


def mean_after(matrix: Floats, nodes: int) -> Floats:
    mean = averaging_matrix(np.arange(len(matrix)) * nodes // len(matrix), nodes).toarray()
    return (mean @ np.abs(matrix) @ mean.T)[~np.eye(nodes, dtype=bool)]


def main() -> None:
    model, random = template_model(cap(128)), np.random.default_rng(0)
    cortex, inverter, white = model.cortex, Inverter(model), average_reference(128).whitener()
    found: dict[tuple[str, str], list] = {}
    for _ in range(RUNS):
        vertices, signals = nine_vertices(cortex, random), nine_nodes(3000, RATE_HZ, random)
        eeg = signals @ model.leadfield[:, vertices].T
        eeg += at_snr(eeg, random.normal(size=eeg.shape), 20)
        discs = np.concatenate(
            [random.choice(np.flatnonzero(np.isfinite(cortex.geodesic_mm(v, 12.5))), MEMBERS, False) for v in vertices]
        )
        regions = np.concatenate(
            [
                random.choice(np.flatnonzero(cortex.regions == cortex.regions[v]), 2 * MEMBERS, False)
                for v in vertices[::3]
            ]
        )
        truths = {measure: connectivity(signals, RATE_HZ, measure, BAND_HZ, ORDER) for measure in MEASURES}
        for method in ("sloreta", "wmne", "lcmv"):
            inverse = inverter.build(InverseParameters(method=method, snr_db=20), white, covariance_of(eeg))
            imaged = [
                (inverse.solution.operator(inverse.prior.vertices[:, chosen]).apply(eeg), nodes)
                for chosen, nodes in ((vertices, 9), (discs, 9), (regions, 3))
            ]
            for measure, truth in truths.items():
                pairs = [
                    (
                        mean_after(connectivity(nodes_signals, RATE_HZ, measure, BAND_HZ, ORDER), nodes),
                        mean_after(truth, nodes),
                    )
                    for nodes_signals, nodes in imaged
                ]
                found.setdefault((measure, method), []).append([np.corrcoef(*pair)[0, 1] for pair in pairs])
    rows = [
        [
            measure,
            *(
                " / ".join(f"{value:.2f}" for value in np.median(found[measure, method], axis=0))
                for method in ("sloreta", "wmne", "lcmv")
            ),
            PAPER[measure],
        ]
        for measure in MEASURES
    ]
    print_table(["Voxels / discs / regions", "sLORETA", "wMNE", "LCMV", "The paper's sLORETA"], rows)
    signals, started = random.normal(size=(1000, 136)).astype(np.float32), time.perf_counter()
    for _ in range(50):
        connectivity(signals, 250, "wpli", (8, 13))
    print(f"\nwPLI over 68 regions, two vertices each, 4 s: {(time.perf_counter() - started) * 20:.1f} ms")


if __name__ == "__main__":
    command_line(__doc__).parse_args()
    main()
