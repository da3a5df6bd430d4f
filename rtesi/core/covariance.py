"""Covariances, and their shrinkage."""

import numpy as np

from rtesi.core.arrays import Floats

INDEPENDENT_PER_S = 40  # About how many independent samples a second of EEG is worth, at any rate.


def covariance_of(samples: Floats) -> Floats:
    samples = samples.astype(float, copy=False)
    return samples.T @ samples / max(1, len(samples))


def shrunk_by_sensor(samples: Floats, independent_samples: float) -> Floats:
    """From few samples: each sensor keeps its own variance, and only the correlations are shrunk."""
    sizes = np.sqrt(np.mean(samples.astype(float) ** 2, axis=0))
    sizes = sizes.clip(max(0.1 * float(np.median(sizes)), 1e-30))
    return shrunk(covariance_of(samples / sizes), independent_samples) * np.outer(sizes, sizes)


def shrunk(covariance: Floats, independent_samples: float) -> Floats:
    """Pulled toward white by the oracle-approximating amount (Chen et al. 2010, Eq. 23), and by at least 1%."""
    size, trace, square = len(covariance), np.trace(covariance), np.sum(covariance**2)
    spread = (independent_samples + 1) * (square - trace**2 / size)
    amount = np.clip((square + trace**2) / spread, 0.01, 1) if spread > 0 else 1.0
    powers, rotation = np.linalg.eigh(covariance)
    # With samples enough, an empty direction was projected out, and stays so.
    span = rotation[:, powers > 1e-9 * powers[-1]] if independent_samples > 2 * size else rotation
    return (1 - amount) * covariance + amount * trace / size * span @ span.T
