"""Covariances, and their shrinkage."""

import numpy as np

from rtesi.core.arrays import Floats


def covariance_of(samples: Floats) -> Floats:
    samples = samples.astype(float, copy=False)
    return samples.T @ samples / max(1, len(samples))


def shrunk(covariance: Floats, independent_samples: float) -> Floats:
    """Pulled toward white by the oracle-approximating amount (Chen et al. 2010, Eq. 23), and by at least 1%."""
    size, trace, square = len(covariance), np.trace(covariance), np.sum(covariance**2)
    spread = (independent_samples + 1) * (square - trace**2 / size)
    amount = np.clip((square + trace**2) / spread, 0.01, 1) if spread > 0 else 1.0
    powers, rotation = np.linalg.eigh(covariance)
    # With samples enough, an empty direction was projected out, and stays so.
    span = rotation[:, powers > 1e-9 * powers[-1]] if independent_samples > 2 * size else rotation
    return (1 - amount) * covariance + amount * trace / size * span @ span.T
