"""What colours the cortex on screen. The scales are against the patient's background, so quiet looks quiet."""

from dataclasses import dataclass

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.drawing.canvas import ACTIVITY_COLOURS, TIME_COLOURS, fading_in

# A second of waking EEG seldom reaches twice its usual size anywhere, unless the eyes or the muscles move.
_VISIBLE_RATIO, _OPAQUE_RATIO, TOP_RATIO = 2.0, 3.0, 8.0
_LEAST_DISCHARGE_TOP = 4.0
_DISCHARGE_FADE = (0.5, 0.7)  # Below half its peak, a map from few electrodes is mostly the peak leaking.


@dataclass(frozen=True, eq=False)
class CortexMap:
    """Each parcel's place on the colour scale and its opacity, from 0 to 1, and the words for the colour bar."""

    levels: Floats
    opacity: Floats
    low: str
    high: str
    meaning: str
    colours: str = ACTIVITY_COLOURS


def ratio_levels(ratios: Floats) -> Floats:
    return np.log(ratios.clip(1)) / np.log(TOP_RATIO)


def activity_map(ratios: Floats) -> CortexMap:
    opacity = np.interp(ratios, (_VISIBLE_RATIO, _OPAQUE_RATIO), (0, 1))
    return CortexMap(ratio_levels(ratios), opacity, "×1", f"×{TOP_RATIO:g}", "Activity, against background")


def discharge_map(ratios: Floats, frequency_hz: float) -> CortexMap:
    """A strong one stretches the scale, or half the brain would be at its top and the peak lost."""
    top = max(_LEAST_DISCHARGE_TOP, float(ratios.max()))
    levels = (ratios - 1).clip(0) / (top - 1)
    opacity = np.interp(levels, _DISCHARGE_FADE, (0, 1))
    return CortexMap(levels, opacity, "×1", f"×{top:.0f}", f"{frequency_hz:.1f} Hz rhythm, against background")


def pattern_map(amplitudes: Floats) -> CortexMap:
    """A pattern may fill the recording, and then is its own background."""
    levels = amplitudes / max(float(amplitudes.max()), 1e-30)
    return CortexMap(levels, np.interp(levels, (0.6, 0.8), (0, 1)), "0", "peak", "The pattern, at the cursor")


def focus_map(strengths: Floats) -> CortexMap:
    levels = strengths / max(float(strengths.max()), 1e-30)
    return CortexMap(levels, fading_in(levels), "0", "peak", "The stretch, localized")


def recruitment_map(times_s: Floats) -> CortexMap:
    """From when each parcel was recruited; NaN if it never was."""
    delays_s = times_s - np.nanmin(times_s)
    longest_s = max(1.0, float(np.nanmax(delays_s)))
    levels, opacity = 1 - delays_s / longest_s, np.isfinite(delays_s) * 1.0
    return CortexMap(levels, opacity, f"{longest_s:.0f} s", "0 s", "Recruited, after onset", TIME_COLOURS)
