"""Where one compact source is, such as a spike or an evoked peak, given the patch scan."""

from dataclasses import dataclass

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.inverse.scan import POINT_MM, PatchScan, Shape, Trust

# Chosen on the tuning half of tools/evaluations/localization.py, as loose as that allows: real fields need it.
_SHAPES = (Shape(POINT_MM, turn=0.1, slope=0.4), Shape(14.0, turn=0.1, slope=0.5))
_TRUST = Trust(degrees=24.0, signal_to_error=12.0, misfit=0.005)
_WHITE_SHARE = 0.25
_MODEL_ERROR = 0.05  # The share of a field's power that no template or three-shell head gets right.
_PLACEMENT_ERROR_MM = 6.0  # Set so that the radius holds the truth as often as it claims.


@dataclass(frozen=True, eq=False)
class Posterior:
    vertex: int
    probabilities: Floats  # That each parcel holds the centre.
    density: Floats  # The same for each mm², peaking at 1.
    explained: float  # The share of the whitened data that the best patch explains.
    whitener: Floats  # Of the noise and the head's error together.


def focal_posterior(scan: PatchScan, data: Floats, whitener: Floats, noise_is_known: bool) -> Posterior:
    """`data` is a covariance. Noise that is not known is taken to be ongoing brain activity."""
    error = whitener.T @ scan.background(_WHITE_SHARE) @ whitener
    error *= max(np.trace(data), 1e-300) / whitener.shape[1] / (1 + _WHITE_SHARE)
    # The head's error grows with the signal, and so rules when that is clean.
    noise = np.eye(len(error)) + _MODEL_ERROR * error if noise_is_known else error
    white = np.linalg.solve(np.linalg.cholesky(noise), whitener.T).T
    evidence, explained = scan.log_likelihoods(data, white, _SHAPES, _TRUST)
    sharp = np.exp(evidence - evidence.max()) * scan.prior
    probabilities = scan.blurred(sharp / sharp.sum(), _PLACEMENT_ERROR_MM)
    density = probabilities / scan.model.cortex.parcel_areas_mm2
    return Posterior(scan.peak(sharp / sharp.sum()), probabilities, density / density.max(), explained, white)
