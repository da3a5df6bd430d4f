"""An average as its sensors' traces over one another, for the display and the report alike."""

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.sensors.meg import SCALE_IN_WORDS

_MOST_TRACES = 64


def butterfly(samples_uv: Floats) -> tuple[Floats, float]:
    """The (samples, traces) to draw, from the largest sensor to the smallest, and a round limit for their axis."""
    sizes_uv = np.abs(samples_uv).max(axis=0)
    chosen = np.argsort(-sizes_uv)[:: -(-len(sizes_uv) // _MOST_TRACES)]
    largest_uv = max(float(sizes_uv.max()), 0.01)
    steps_uv = 10 ** np.floor(np.log10(largest_uv)) * np.array([1, 1.5, 2, 3, 5, 7.5, 10])
    return samples_uv[:, chosen], float(f"{steps_uv[np.argmax(steps_uv >= largest_uv)]:.2g}")


def butterfly_caption(is_meg: bool, bridged_s: tuple[float, float] | None) -> str:
    words = f"MEG sensors; {SCALE_IN_WORDS}." if is_meg else "Average reference, positive up."
    return words + (f" Bridged from {bridged_s[0] * 1e3:.0f} to {bridged_s[1] * 1e3:.0f} ms." if bridged_s else "")
