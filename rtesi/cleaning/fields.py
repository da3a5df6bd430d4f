"""Whether a pattern on the electrodes is one that a brain could make. It needs their positions and no head model."""

from collections import Counter
from itertools import combinations

import numpy as np

from rtesi.core.arrays import Bools, Complexes, Floats, Ints
from rtesi.core.geometry import distances
from rtesi.sensors.channels import Channels

_TWINS = 48
_MOST_ELECTRODES = 40
_REACH_MM = 80.0
_OWN_NOISE = 0.05


def _likeness(positions_mm: Floats) -> Floats:
    return np.exp(-((distances(positions_mm, positions_mm) / _REACH_MM) ** 2)) + _OWN_NOISE * np.eye(len(positions_mm))


def roughness(fields: Floats | Complexes, positions_mm: Floats) -> float:
    """Of (k, electrodes) fields: about 1 for unrelated values on the electrodes, and under 0.5 for a brain's."""
    precision = np.linalg.inv(_likeness(positions_mm))
    return float(
        np.vdot(fields, fields @ precision).real / (np.vdot(fields, fields).real + 1e-30) / precision.diagonal().mean()
    )


def far_field_share(fields: Floats, positions_mm: Floats) -> float:
    """How much of (k, electrodes) fields is a plain slope across the head, as the heart's field is."""
    slopes = np.linalg.qr(positions_mm - positions_mm.mean(axis=0))[0]
    return float(np.sum((fields @ slopes) ** 2) / (np.sum(fields**2) + 1e-30))


def twin_derivations(channels: Channels, positions_mm: Floats, good: Bools) -> Ints:
    """(4, pairs): electrodes a, b, c, d, all different, for which a brain makes a - b most like c - d.

    With no electrode in common, the two are uncorrelated in noise, whatever its size and whatever the reference.
    """
    index = {name: row for row, name in enumerate(channels.electrodes) if good[row]}
    is_bipolar = max(Counter(reference for _, reference in channels.pairs).values()) <= len(channels.pairs) / 3
    # Noise that is added to bipolar channels looks smooth in any derivations but those.
    edges = [(index[a], index[b]) for a, b in channels.pairs if is_bipolar and a in index and b in index]
    some = list(index.values())[:: -(-len(index) // _MOST_ELECTRODES) or 1]
    first, second = np.array(edges or list(combinations(some, 2)), int).reshape(-1, 2).T
    wiring = np.eye(len(good))[first] - np.eye(len(good))[second]
    covariance = wiring @ _likeness(positions_mm) @ wiring.T
    expected = covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    expected *= np.abs(wiring) @ np.abs(wiring).T == 0
    if not expected.any():
        return np.zeros((4, 0), int)
    partners = np.abs(expected).argmax(axis=1)
    best = expected[np.arange(len(first)), partners]
    # The better ones, but from all over the head, so that a few electrodes do not decide.
    chosen = np.flatnonzero(np.abs(best) >= np.quantile(np.abs(best), 0.1 if edges else 0.5))
    chosen = chosen[:: -(-len(chosen) // _TWINS)]
    ends = np.array([first[partners[chosen]], second[partners[chosen]]])
    return np.vstack([first[chosen], second[chosen], np.where(best[chosen] > 0, ends, ends[::-1])])


def shared_field(coefficients: Complexes, twins: Ints) -> Floats:
    """Of (..., bins, electrodes): the mean correlation of the twins, with every frequency given the same weight."""
    weights = 1 / np.sqrt(np.vecdot(coefficients, coefficients).real + 1e-30)[..., None]
    parts = np.ascontiguousarray((coefficients.view(weights.dtype) * weights).view(coefficients.dtype).mT)
    ends = parts.view(weights.dtype).take(twins, axis=-2)
    first, second = ends[..., 0, :, :] - ends[..., 1, :, :], ends[..., 2, :, :] - ends[..., 3, :, :]
    sizes = np.sqrt((np.vecdot(first, first) + 1e-15) * (np.vecdot(second, second) + 1e-15))
    return (np.vecdot(first, second) / sizes).sum(axis=-1) / max(1, twins.shape[1])
