"""Blinks, eye movement and muscle: their patterns on the scalp, and marks for when they occur."""

import numpy as np

from rtesi.anatomy.model import SubjectModel
from rtesi.core.arrays import Floats
from rtesi.core.spectra import spectrum

_BLINK_V = 60e-6
_GAZE_V = 35e-6
_MUSCLE_V = 12e-6
_MUSCLE_FROM_HZ = 30.0


def eye_patterns(model: SubjectModel) -> Floats:
    """(electrodes, 2), each peaking at 1: both eyes turning up, as in a blink, and to the right."""
    if model.meg:  # Its eye artifacts are left to the recording's projectors.
        return np.zeros((len(model.electrodes), 2))
    cortex_mm = model.cortex.positions_mm
    low, high = cortex_mm.min(axis=0), cortex_mm.max(axis=0)
    patterns = np.zeros((len(model.electrodes), 2))
    # The eyes lie under the frontal poles; shares of the cortex's extent place them in any head.
    for across in (0.26, 0.74):
        offsets = model.electrodes_mm - (low + np.array([across, 0.96, 0.1]) * (high - low))
        falloff = np.linalg.norm(offsets, axis=1).clip(30)[:, None] ** -3
        patterns += offsets @ np.array([[0, 0.35, 1], [1, 0, 0]]).T * falloff
    return patterns / np.abs(patterns).max(axis=0)


def mark_artifacts(eeg_v: Floats, rate_hz: float, eyes: Floats) -> list[str]:
    """Which of blink, eye and muscle a short window holds. The eye patterns are referenced as the EEG is."""
    energy = np.einsum("te,te->t", eeg_v, eeg_v)
    strongest = int(energy.argmax())
    sizes = np.sqrt(np.einsum("ek,ek->k", eyes, eyes)) + 1e-9
    along = np.abs(eeg_v[strongest] @ eyes) / sizes
    seen = (along > np.array([_BLINK_V, _GAZE_V]) * sizes) & (along > 0.8 * np.sqrt(energy[strongest]))
    frequencies, coefficients = spectrum(eeg_v, rate_hz)
    fast = coefficients[np.searchsorted(frequencies, _MUSCLE_FROM_HZ) :]
    is_tense = np.count_nonzero((fast.real**2 + fast.imag**2).sum(axis=0) > _MUSCLE_V**2) >= 2
    return [name for name, found in zip(("blink", "eye", "muscle"), (*seen, is_tense), strict=True) if found]
