"""Noise covariances, and whitening at their true rank."""

import numpy as np

from rtesi.arrays import Floats

WHITE_NOISE_V = 1e-6


def whitener(basis: Floats, covariance: Floats | None = None, shrinkage: float = 0.0) -> Floats:
    """(electrodes, rank): makes noise white within `basis`, and drops directions in which there is none."""
    if covariance is None:
        return basis / WHITE_NOISE_V
    powers, rotation = np.linalg.eigh(basis.T @ covariance @ basis)
    # Where a projection or an interpolation left no noise, it left no signal either.
    alive = powers > 1e-9 * powers[-1]
    if not alive.any():
        return basis / WHITE_NOISE_V
    powers = (1 - shrinkage) * powers[alive] + shrinkage * powers[alive].mean()
    return basis @ rotation[:, alive] / np.sqrt(powers)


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
