"""How near an estimated map is to the true one (Siu et al., Eq. 12–15), and surrogate modes to test against."""

import numpy as np
from scipy import sparse, stats
from scipy.optimize import linprog
from scipy.spatial.distance import cdist

from rtesi.core.arrays import Bools, Floats

_MAX_MOVED_POINTS = 300


def cosine(estimate: Floats, truth: Floats) -> Floats:
    """Along the last axis, as are the next two."""
    norms = np.linalg.norm(estimate, axis=-1) * np.linalg.norm(truth, axis=-1)
    return np.sum(estimate * truth, axis=-1) / np.where(norms > 0, norms, 1)


def _to_unit_peak(maps: Floats) -> Floats:
    peaks = np.abs(maps).max(axis=-1, keepdims=True)
    return maps / np.where(peaks > 0, peaks, 1)


def nrss(estimate: Floats, truth: Floats) -> Floats:
    return np.sum((_to_unit_peak(estimate) - _to_unit_peak(truth)) ** 2, axis=-1)


def variance_explained(estimate: Floats, truth: Floats) -> Floats:
    return 1 - nrss(estimate, truth) / np.sum(_to_unit_peak(truth) ** 2, axis=-1)


def active(amplitudes: Floats) -> Bools:
    """The sources above Otsu's threshold, which best splits the magnitudes into two classes."""
    values = np.sort(np.abs(amplitudes).astype(float))
    below = np.arange(1, len(values))
    sums = np.cumsum(values)[:-1]
    contrast = below * below[::-1] * (sums / below - (values.sum() - sums) / below[::-1]) ** 2
    return np.abs(amplitudes) >= values[np.argmax(contrast) + 1]


def region_error_mm(estimate: Floats, truth: Floats, positions_mm: Floats) -> float:
    distances = cdist(positions_mm[active(estimate)], positions_mm[active(truth)])
    return float(distances.min(axis=0).mean() + distances.min(axis=1).mean()) / 2


def precision_and_recall(estimate: Floats, truth: Floats) -> tuple[float, float]:
    found, real = active(estimate), active(truth)
    return float(real[found].mean()), float(found[real].mean())


def auc(estimate: Floats, truth: Floats) -> float:
    """The chance that an active source is estimated stronger than a silent one."""
    real = active(truth)
    wins = stats.mannwhitneyu(np.abs(estimate[real]), np.abs(estimate[~real])).statistic
    return float(wins / (real.sum() * (~real).sum()))


def peak_error_mm(estimate: Floats, centre: int, positions_mm: Floats) -> float:
    return float(np.linalg.norm(positions_mm[np.argmax(np.abs(estimate))] - positions_mm[centre]))


def earth_movers_mm(estimate: Floats, truth: Floats, positions_mm: Floats) -> float:
    """The least mean distance over which one map's mass must move to become the other's."""
    (starts, supply), (ends, demand) = (_gathered(np.abs(amounts), positions_mm) for amounts in (estimate, truth))
    leaving = sparse.kron(sparse.eye(len(starts)), np.ones((1, len(ends))))
    arriving = sparse.kron(np.ones((1, len(starts))), sparse.eye(len(ends)))
    # The last constraint follows from the others, and rounding could make it contradict them.
    rules, amounts = sparse.vstack([leaving, arriving]).tocsr()[:-1], np.concatenate([supply, demand])[:-1]
    return float(linprog(cdist(starts, ends).ravel(), A_eq=rules, b_eq=amounts).fun)


def _gathered(masses: Floats, positions_mm: Floats) -> tuple[Floats, Floats]:
    """Unit mass on few enough points for an exact solution: centres of mass of ever larger cubes."""
    positions_mm, masses = positions_mm[masses > 0], masses[masses > 0].astype(float)
    cubes, cube_mm = np.arange(len(masses)), 2.0
    while cubes.max() >= _MAX_MOVED_POINTS:
        cubes, cube_mm = (np.unique(positions_mm // cube_mm @ [1, 1e4, 1e8], return_inverse=True)[1], cube_mm * 1.2)
    totals = np.bincount(cubes, masses)
    centres = np.column_stack([np.bincount(cubes, masses * axis) / totals for axis in positions_mm.T])
    return centres, totals / totals.sum()


def rolled(modes: Floats, random: np.random.Generator) -> Floats:
    """(sources, modes) shifted along the sources: still orthogonal, but no longer tied to the anatomy."""
    return np.roll(modes, random.integers(1, len(modes)), axis=0)


def rotated(modes: Floats, random: np.random.Generator) -> Floats:
    """One hemisphere's modes mixed within each group of 2l + 1, which keeps their wavelengths."""
    mixed = modes.copy()
    for degree in range(1, int(np.sqrt(modes.shape[1] - 1)) + 1):
        group = mixed[:, degree**2 : (degree + 1) ** 2]
        group[:] = group @ np.linalg.qr(random.normal(size=(group.shape[1],) * 2))[0]
    return mixed


def beats_surrogates(scores: Floats, surrogate_scores: Floats) -> float:
    """Wilcoxon's p that each of `scores` ranks above the middle of its row of surrogates only by chance."""
    ranks = np.mean(scores[:, None] > surrogate_scores, axis=1) - 0.5
    return float(stats.wilcoxon(ranks, alternative="greater").pvalue) if ranks.any() else 1.0
