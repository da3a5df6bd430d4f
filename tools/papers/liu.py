"""Liu et al.'s Table I: how well the network of imaged sources correlates with that of nine simulated ones.

python -m tools.papers.liu

The paper does not say whether the matrices' diagonals, which are zero in both, enter the correlation. Both ways are
scored. So is a control: the network imaged from sensor noise, which knows nothing of the sources.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from rtesi.anatomy.cortex import Cortex, averaging_matrix
from rtesi.anatomy.template import template_model
from rtesi.core.arrays import Floats, Ints
from rtesi.core.covariance import covariance_of
from rtesi.inverse.linear import Inverter
from rtesi.inverse.methods import InverseParameters
from rtesi.sensors.space import average_reference
from rtesi.simulation.head import cap
from rtesi.simulation.noise import at_snr
from rtesi.simulation.sources import nine_nodes, nine_vertices
from rtesi.tracking.rhythms.connectivity import DIRECTED, connectivity
from tools.common import command_line, print_table

RATE_HZ, BAND_HZ, ORDER, RUNS = 100.0, (1.0, 45.0), 20, 20
SIZES = ("voxels", "discs", "regions")
PAPER = {  # With sLORETA, for each of SIZES.
    "dtf": (0.20, 0.17, 0.56),
    "pdc": (0.17, 0.15, 0.38),
    "eec": (0.31, 0.42, 0.50),
    "wpli": (0.73, 0.78, 0.99),
    "pcc": (0.19, 0.15, 0.56),
    "aec": (0.57, 0.38, 0.34),
}
_MEMBERS, _DIRECTED_MEMBERS = 16, 3  # Vertices that stand for a disc. One autoregressive model cannot hold many.


def mean_after(matrix: Floats, nodes: int) -> Floats:
    """(nodes, nodes), with a diagonal of zeros."""
    mean = averaging_matrix(np.arange(len(matrix)) * nodes // len(matrix), nodes).toarray()
    return mean @ np.abs(matrix) @ mean.T * (1 - np.eye(nodes))


def correlations(found: Floats, truth: Floats) -> tuple[float, float]:
    """Of the whole matrices, and of their links alone."""
    is_link = ~np.eye(len(truth), dtype=bool)
    return np.corrcoef(found.ravel(), truth.ravel())[0, 1], np.corrcoef(found[is_link], truth[is_link])[0, 1]


def _nodes(cortex: Cortex, sources: Ints, members: int, random: np.random.Generator) -> Iterator[tuple[Ints, int]]:
    """For each of SIZES: the vertices, node by node, and the number of nodes."""
    discs = [np.flatnonzero(np.isfinite(cortex.geodesic_mm(vertex, 12.5))) for vertex in sources]
    regions = [np.flatnonzero(cortex.regions == cortex.regions[vertex]) for vertex in sources[::3]]
    yield sources, len(sources)
    for extents, count in ((discs, members), (regions, 2 * members)):
        yield np.concatenate([np.resize(random.permutation(extent), count) for extent in extents]), len(extents)


def scores(runs: int = RUNS, measures: tuple[str, ...] = tuple(PAPER)) -> dict[tuple[str, str], Floats]:
    """By measure and by what was imaged: the median `correlations` for each of SIZES, as (sizes, 2)."""
    model, random, found = template_model(cap(128)), np.random.default_rng(0), defaultdict(list)
    inverter, white = Inverter(model), average_reference(128).whitener()
    for _ in range(runs):
        sources, signals = nine_vertices(model.cortex, random), nine_nodes(3000, RATE_HZ, random)
        clean = signals @ model.leadfield[:, sources].T
        noise = at_snr(clean, random.normal(size=clean.shape), 20)
        few, many = (list(_nodes(model.cortex, sources, count, random)) for count in (_DIRECTED_MEMBERS, _MEMBERS))
        truths = {measure: connectivity(signals, RATE_HZ, measure, BAND_HZ, ORDER) for measure in measures}
        for name in ("sloreta", "wmne", "lcmv", "noise"):
            method, eeg = ("sloreta", noise) if name == "noise" else (name, clean + noise)
            inverse = inverter.build(InverseParameters(method=method, snr_db=20), white, covariance_of(eeg))
            for measure, truth in truths.items():
                by_size = []
                for vertices, count in few if measure in DIRECTED else many:
                    imaged = inverse.solution.operator(inverse.prior.vertices[:, vertices]).apply(eeg)
                    matrix = connectivity(imaged, RATE_HZ, measure, BAND_HZ, ORDER)
                    by_size.append(correlations(mean_after(matrix, count), mean_after(truth, count)))
                found[measure, name].append(by_size)
    return {key: np.median(values, axis=0) for key, values in found.items()}


def main() -> None:
    found, rows = scores(), []
    for measure, published in PAPER.items():
        for index, size in enumerate(SIZES):
            whole = [found[measure, name][index, 0] for name in ("sloreta", "wmne", "lcmv", "noise")]
            links = [found[measure, name][index, 1] for name in ("sloreta", "noise")]
            rows.append([f"`{measure}`", size, *(f"{value:.2f}" for value in (published[index], *whole, *links))])
    whole_heads = ["The paper's sLORETA", "sLORETA", "wMNE", "LCMV", "Noise"]
    print_table(["Measure", "Nodes", *whole_heads, "Links only: sLORETA", "Links only: noise"], rows)


if __name__ == "__main__":
    command_line(__doc__).parse_args()
    main()
