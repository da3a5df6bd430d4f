"""Blinks, eye movement and muscle: their patterns on the scalp, and marks for when they occur."""

import numpy as np

from rtesi.anatomy.model import SubjectModel
from rtesi.arrays import Floats
from rtesi.cleaning.sensors import SensorSpace

_BLINK_V = 60e-6
_GAZE_V = 35e-6
_MUSCLE_V = 12e-6
_MUSCLE_FROM_HZ = 30.0


def eye_patterns(model: SubjectModel) -> Floats:
    """(electrodes, 2), each peaking at 1: both eyes turning up, as in a blink, and to the right."""
    cortex_mm = model.cortex.positions_mm
    low, high = cortex_mm.min(axis=0), cortex_mm.max(axis=0)
    patterns = np.zeros((len(model.electrodes), 2))
    # The eyes lie under the frontal poles; shares of the cortex's extent place them in any head.
    for across in (0.26, 0.74):
        offsets = model.electrodes_mm - (low + np.array([across, 0.96, 0.1]) * (high - low))
        falloff = np.linalg.norm(offsets, axis=1).clip(30)[:, None] ** -3
        patterns += offsets @ np.array([[0, 0.35, 1], [1, 0, 0]]).T * falloff
    return patterns / np.abs(patterns).max(axis=0)


def mark_artifacts(eeg_v: Floats, rate_hz: float, eyes: Floats, sensors: SensorSpace) -> list[str]:
    """Which of blink, eye and muscle a short window of referenced EEG holds."""
    if sensors.rank < 3:
        return []
    marks = []
    patterns = sensors.basis @ (sensors.basis.T @ eyes)
    strongest = eeg_v[np.argmax(np.einsum("te,te->t", eeg_v, eeg_v))]
    for name, pattern, least_v in zip(("blink", "eye"), patterns.T, (_BLINK_V, _GAZE_V), strict=True):
        along = abs(strongest @ pattern) / max(pattern @ pattern, 1e-9)
        if along > least_v and along * np.linalg.norm(pattern) > 0.8 * np.linalg.norm(strongest):
            marks.append(name)
    spectrum = np.fft.rfft(eeg_v * np.hanning(len(eeg_v))[:, None], axis=0)
    fast = spectrum[np.fft.rfftfreq(len(eeg_v), 1 / rate_hz) >= _MUSCLE_FROM_HZ]
    fast_v = np.sqrt(np.sum(np.abs(fast) ** 2, axis=0) * 16 / 3) / len(
        eeg_v
    )  # 8/3 for the window, 2 for one side.
    return [*marks, "muscle"] if np.sum(fast_v > _MUSCLE_V) >= 2 else marks
