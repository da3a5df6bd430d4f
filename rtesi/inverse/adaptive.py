"""The adaptive operator, P Lᵀ C⁻¹ with the person's own covariance C, and how that covariance is learnt."""

import numpy as np

from rtesi.anatomy.model import Learnt, SubjectModel
from rtesi.core.arrays import Complexes, Floats, median
from rtesi.core.spectra import covariance_of_bins
from rtesi.inverse.operator import Solution
from rtesi.inverse.priors import gbf_variances, mode_gram

_MUSCLE_FROM_HZ = 30.0  # Above it, the scalp shows mostly muscle and the sensors' own noise.
_FLAT_BELOW_HZ = 2.0
_HIGHEST_PEAK = 10.0  # Times the 1/f power. Ordinary rhythms are learnt whole, which places their changes best.
_HIGHEST_FAST_PEAK = 3.0  # Muscle is broad, and a gamma rhythm is not.
_SETTLING_S = 60.0
_MEMORY_S = 3600.0  # Once it has settled. A change that lasts minutes is then hardly learnt, and so is not cancelled.
_MOST_NOVELTY = 2.0  # In any direction, as a multiple of the power that is known there.
_UNCLIPPED_S = 15.0  # Until then, the person differs from the prior by more than that.
_INDEPENDENT_PER_S = 2 * _MUSCLE_FROM_HZ
_FLOOR = 1e-4  # Of the mean power, so that a direction with no signal in it stays invertible.
_LOADING = 0.01  # Of the mean power. With less, a head that is not the model's cancels its own sources.
_EYE_POWERS = np.array([4.0, 1.0])  # Of a blink and a glance, as multiples of the whole background.
_MUSCLE_WEIGHT, _TENSE_WEIGHT = 2.0, 5.0  # More keeps muscle out better, and blurs the sources beside it.
_MUSCLE_ALONE = 0.2  # The share of it that is taken to be unrelated between electrodes.


def split_covariances(coefficients: Complexes, bin_hz: float) -> tuple[Floats, Floats] | None:
    """Of (bins, electrodes), below and above _MUSCLE_FROM_HZ, as multiples of this window's own 1/f background.

    A beamformer cancels a source that rules its covariance, so each rhythm's peak is first cut down.
    """
    slow, fast = np.split(coefficients, [max(1, round(_MUSCLE_FROM_HZ / bin_hz))])
    shares = 1 / np.maximum(np.arange(len(slow)) * bin_hz, _FLAT_BELOW_HZ)
    levels, fast_powers = np.vecdot(slow, slow).real * shares.sum() / shares, np.vecdot(fast, fast).real
    if not (usual := median(levels)) > 0:
        return None
    # Only the first octave, since an amplifier's low-pass may have emptied the rest.
    is_broad = fast_powers <= _HIGHEST_FAST_PEAK * (median(fast_powers[: len(slow)]) if len(fast) else 0.0)
    kept = np.sqrt(_HIGHEST_PEAK / np.maximum(levels, _HIGHEST_PEAK * usual), dtype=np.float32)
    return covariance_of_bins(slow * kept[:, None]), covariance_of_bins(fast[is_broad]) / usual


def expected(model: SubjectModel, basis: Floats) -> Learnt:
    """What the prior predicts before anything is learnt, with unit power within the sensors' `basis`."""
    gram = mode_gram(model, gbf_variances(model.modes.eigenvalues_per_m2))
    covariance = gram + _LOADING * np.trace(basis.T @ gram @ basis) / basis.shape[1] * np.eye(len(gram))
    return Learnt(covariance / np.trace(basis.T @ covariance @ basis), np.zeros_like(gram), 0.0)


def learnt_at_once(model: SubjectModel, basis: Floats, spectra: Complexes, window_s: float) -> Learnt | None:
    """From (windows, bins, electrodes)."""
    if not (parts := [part for each in spectra if (part := split_covariances(each, 1 / window_s))]):
        return None
    (background, muscle), duration_s = np.mean(parts, axis=0), len(parts) * window_s
    return Learnt(with_stretch(expected(model, basis), basis, background, duration_s), muscle, duration_s)


def with_stretch(learnt: Learnt, basis: Floats, covariance: Floats, duration_s: float) -> Floats:
    """The background after one more stretch, which was measured within the sensors' `basis`.

    The sensors that were bad follow as far as they are correlated with the good ones.
    """
    rank, known = basis.shape[1], basis.T @ learnt.background @ basis
    floor = _FLOOR * np.trace(known) / rank
    powers, rotation = np.linalg.eigh(known)
    whitener = basis @ rotation / np.sqrt(powers.clip(floor / 2))
    novelty, directions = np.linalg.eigh(whitener.T @ covariance @ whitener + floor * whitener.T @ whitener)
    if learnt.duration_s >= _UNCLIPPED_S:
        novelty = novelty.clip(max=_MOST_NOVELTY)
    # The prior counts for as many samples as there are directions to estimate.
    earlier_s = learnt.duration_s + rank / _INDEPENDENT_PER_S if learnt.duration_s < _SETTLING_S else _MEMORY_S
    patterns = learnt.background @ whitener @ directions
    return learnt.background + (patterns * (novelty - 1)) @ patterns.T * duration_s / (earlier_s + duration_s)


def solve_adaptive(gram: Floats, whitener: Floats, noise_ratio: float, eyes: Floats, learnt: Learnt | None) -> Solution:
    """With nothing learnt, it is the prior's own operator, made to ignore the (electrodes, 2) `eyes`."""
    identity, predicted = np.eye(whitener.shape[1]), whitener.T @ gram @ whitener
    size = np.trace(predicted) / len(identity)
    looks = whitener.T @ eyes
    # Eyes that were projected out leave only rounding, which must not be scaled up.
    looks /= np.linalg.norm(looks, axis=0) + 1e-6 * np.abs(whitener).max()
    ignored = (looks * _EYE_POWERS) @ looks.T * len(identity)
    start = predicted / size + noise_ratio * identity + ignored
    if learnt is None:
        return _inverted(size * start, whitener)[0]
    background = whitener.T @ learnt.background @ whitener
    usual = np.trace(background) / len(identity)
    muscle = (1 - _MUSCLE_ALONE) * learnt.muscle + _MUSCLE_ALONE * np.diag(learnt.muscle.diagonal())
    background, muscle = background / usual, whitener.T @ muscle @ whitener / usual
    loaded = background + _LOADING * identity
    # The second term shuts out the directions in which there is more muscle than background.
    avoided = ignored + _MUSCLE_WEIGHT * muscle + _TENSE_WEIGHT * muscle @ np.linalg.solve(loaded + muscle, muscle)
    solution, rotation = _inverted(size * (loaded + avoided), whitener)
    # C⁻¹ alone would make the strongest sources the faintest. So each keeps the level that it has at the start.
    own = np.linalg.cholesky(background + _FLOOR * identity).T
    levels = own @ rotation, own @ np.linalg.solve(size * start, rotation / solution.gains)
    return Solution(solution.components, solution.gains, "none", levels)


def _inverted(covariance: Floats, whitener: Floats) -> tuple[Solution, Floats]:
    powers, rotation = np.linalg.eigh(covariance)
    return Solution(whitener @ rotation[:, ::-1], 1 / powers[::-1], "none"), rotation[:, ::-1]
