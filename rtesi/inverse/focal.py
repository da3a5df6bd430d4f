"""Solvers for one compact source (Lahtinen et al. 2023).

Each takes a whitened lead field, (rank, vertices), and whitened patterns, (rank, k), and gives a strength for each
vertex. Several patterns share one support.
"""

import numpy as np
import scipy

from rtesi.core.arrays import Floats

_ITERATIONS = 20
_PRUNED_BELOW = 1e-6  # Of the largest prior variance: such a source has left the solution for good.
_SSLOFO_RADIUS_MM = 10.0
_SSLOFO_KEPT = 0.1


def dipole_scan(leadfield: Floats, patterns: Floats) -> Floats:
    """Each vertex's goodness of fit alone, Eq. 9."""
    powers = np.einsum("ev,ev->v", leadfield, leadfield).clip(1e-30)
    return ((patterns.T @ leadfield) ** 2).sum(axis=0) / powers / np.sum(patterns**2)


def _weighted_estimate(leadfield: Floats, patterns: Floats, variances: Floats, noise: float) -> tuple[Floats, Floats]:
    """The posterior mean's amplitude, and the diagonal of the resolution matrix, Eq. 3."""
    gram = ((leadfield * variances.astype(np.float32)) @ leadfield.T).astype(float)
    filters = np.linalg.inv(gram + noise * np.eye(len(gram))).astype(np.float32) @ leadfield
    amplitudes = variances * np.linalg.norm(patterns.T @ filters, axis=0)
    return amplitudes, (variances * np.einsum("ev,ev->v", filters, leadfield)).clip(1e-30)


def _scaled(leadfield: Floats, patterns: Floats) -> tuple[Floats, Floats]:
    """Both at unit size, so that hyperparameters need no unit."""
    gain = leadfield / np.linalg.norm(leadfield, axis=0).max()
    return gain.astype(np.float32), (patterns / np.linalg.norm(patterns)).astype(np.float32)


def halpr(leadfield: Floats, patterns: Floats, noise_ratio: float, degree: int, standardized: bool) -> Floats:
    """Hierarchical adaptive Lp regularization, Eq. 8, with one reweighting step for each update of gamma."""
    gain, patterns = _scaled(leadfield, patterns)
    # Among so many candidates some will fit the noise, unless it is taken this much larger (the universal threshold).
    noise = noise_ratio / len(gain) * np.log(gain.shape[1])
    variances = np.ones(gain.shape[1])
    active, strengths, theta = np.arange(gain.shape[1]), np.zeros(gain.shape[1]), 0.0
    for _ in range(_ITERATIONS):
        # This fixes the hyperprior's shape, kappa: the prior predicts as much power as was measured.
        variances = variances / (variances @ np.einsum("ev,ev->v", gain, gain))
        amplitudes, resolution = _weighted_estimate(gain, patterns, variances, noise)
        scores = amplitudes / np.sqrt(resolution) if standardized else amplitudes
        strengths[:] = 0
        strengths[active] = scores
        # As in App. C the standardized estimate sets the next weights; it is first brought back to the data's size.
        scores = scores * np.linalg.norm(amplitudes) / np.linalg.norm(scores)
        theta = theta or 0.01 * float(scores.max()) ** degree
        variances = scores ** (2 - degree) * (scores**degree + theta)
        kept = variances > _PRUNED_BELOW * variances.max()
        if not kept.all():
            gain, variances, active = gain[:, kept], variances[kept], active[kept]
    return strengths


def sslofo(leadfield: Floats, patterns: Floats, noise_ratio: float, positions_mm: Floats) -> Floats:
    """Standardized shrinking LORETA-FOCUSS, App. A."""
    gain, patterns = _scaled(leadfield, patterns)
    variances = np.ones(gain.shape[1])
    active, strengths = np.arange(gain.shape[1]), np.zeros(gain.shape[1])
    for _ in range(_ITERATIONS // 2):
        powers = np.einsum("ev,ev->v", gain, gain)
        variances = variances / (variances @ powers)
        amplitudes, resolution = _weighted_estimate(gain, patterns, variances, noise_ratio / len(gain))
        scores = amplitudes**2 / resolution
        strengths[:] = 0
        strengths[active] = np.sqrt(scores)
        tree = scipy.spatial.KDTree(positions_mm[active])
        distances, near = tree.query(tree.data, k=[*range(1, 13)], distance_upper_bound=_SSLOFO_RADIUS_MM)
        smooth = np.append(scores, 0)[near].sum(axis=1) / np.isfinite(distances).sum(axis=1)
        kept = smooth >= _SSLOFO_KEPT * smooth.max()
        variances = variances * np.sqrt(scores / powers.clip(1e-12))
        gain, variances, active = gain[:, kept], variances[kept], active[kept]
    return strengths
