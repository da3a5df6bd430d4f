"""Blinks, eye movement and muscle: their patterns on the scalp, and marks for when they occur."""

from itertools import compress

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.core.spectra import in_band

_BLINK_V = 60e-6
_GAZE_V = 35e-6
_MUSCLE_V = 12e-6
_MUSCLE_FROM_HZ = 30.0


class ArtifactMarker:
    def __init__(self, eyes: Floats) -> None:
        """The eye patterns are referenced as the EEG will be."""
        sizes = np.linalg.norm(eyes, axis=0) + 1e-9
        self._directions, self._least_v = eyes / sizes, sizes * [_BLINK_V, _GAZE_V]

    def mark(self, eeg_v: Floats, rate_hz: float) -> list[tuple[str, ...]]:
        """Which of blink, eye and muscle each of (windows, samples, electrodes) holds."""
        energy = np.einsum("wte,wte->wt", eeg_v, eeg_v)
        strongest = np.arange(len(energy)), energy.argmax(axis=1)
        sizes_v = np.abs(eeg_v[strongest][:, None] @ self._directions)[:, 0]
        seen = sizes_v > np.maximum(self._least_v, 0.8 * np.sqrt(energy[strongest])[:, None])
        fast = in_band(eeg_v, rate_hz, (_MUSCLE_FROM_HZ, rate_hz))[1].mT
        tense = (np.vecdot(fast, fast).real > _MUSCLE_V**2).sum(axis=1) >= 2
        return [
            tuple(compress(("blink", "eye", "muscle"), (*eyes, is_tense)))
            for eyes, is_tense in zip(seen.tolist(), tense.tolist(), strict=True)
        ]
