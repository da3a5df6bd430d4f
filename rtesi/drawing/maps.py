"""What colours the cortex on screen. The scales are against the patient's background, so quiet looks quiet."""

from dataclasses import dataclass, replace

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.drawing.canvas import ACTIVITY_COLOURS, CHANGE_COLOURS, TIME_COLOURS, fading_in
from rtesi.drawing.words import VAGUE_MM
from rtesi.messages.erd import Desynchronization, Erd
from rtesi.messages.frames import Discharge

UNCOVERED = "Hatched: no electrode near"
# A second of waking EEG seldom reaches twice its usual size anywhere, unless the eyes or the muscles move.
_VISIBLE_RATIO, _OPAQUE_RATIO, TOP_RATIO = 2.0, 3.0, 8.0
_EVIDENCE_FADE = (0.05, 0.3)


@dataclass(frozen=True, eq=False)
class CortexMap:
    """Each parcel's place on the colour scale and its opacity, from 0 to 1, and the words for the colour bar."""

    levels: Floats
    opacity: Floats
    low: str
    high: str
    meaning: str
    colours: str = ACTIVITY_COLOURS
    is_vague: bool = False  # It names no place, so all of it is hatched.


def ratio_levels(ratios: Floats) -> Floats:
    return np.log(ratios.clip(1)) / np.log(TOP_RATIO)


def activity_map(ratios: Floats) -> CortexMap:
    opacity = np.interp(ratios, (_VISIBLE_RATIO, _OPAQUE_RATIO), (0, 1))
    return CortexMap(ratio_levels(ratios), opacity, "×1", f"×{TOP_RATIO:g}", "Activity, against background")


def evidence_map(evidence: Floats, meaning: str) -> CortexMap:
    """Even a tenth of the peak shows, so that a doubtful place looks wide and a doubtful side shows on both."""
    levels = evidence / max(float(evidence.max()), 1e-30)
    return CortexMap(levels, np.interp(levels, _EVIDENCE_FADE, (0, 1)), "0", "peak", meaning)


def seizure_map(evidence: Floats, frequency_hz: float) -> CortexMap:
    return evidence_map(evidence, f"Latest place of the {frequency_hz:.1f} Hz rhythm")


def discharge_map(ratios: Floats, frame: Discharge) -> CortexMap:
    shown = seizure_map((ratios - 1).clip(0), frame.frequency_hz)
    if frame.summed_s:
        return shown
    # Release 0.2.0 sent one second's amplitudes. Below half their peak they are mostly the peak leaking.
    opacity = np.interp(shown.levels, (0.5, 0.7), (0, 1))
    return replace(shown, opacity=opacity, meaning=f"{frame.frequency_hz:.1f} Hz rhythm, in the last second")


def erd_map(changes_db: Floats, found: Desynchronization | Erd) -> CortexMap:
    """A fall is blue and a rise red. Either is coloured only if it is clear."""
    kept_db = changes_db * np.where(changes_db < 0, found.fall.is_clear, found.rise.is_clear)
    top_db = float(np.abs(kept_db).max()) or 1.0
    meaning = f"Change of {found.band[0]:g}–{found.band[1]:g} Hz power" if kept_db.any() else "No clear change of power"
    opacity = np.interp(np.abs(kept_db) / top_db, (0.3, 0.6), (0, 1))
    ends = f"−{top_db:.1f} dB", f"+{top_db:.1f} dB"
    return CortexMap((1 + kept_db / top_db) / 2, opacity, *ends, meaning, CHANGE_COLOURS)


def pattern_map(amplitudes: Floats) -> CortexMap:
    """A pattern may fill the recording, and then is its own background."""
    levels = amplitudes / max(float(amplitudes.max()), 1e-30)
    return CortexMap(levels, np.interp(levels, (0.6, 0.8), (0, 1)), "0", "peak", "The pattern, at the cursor")


def focus_map(strengths: Floats, radius_mm: float, meaning: str) -> CortexMap:
    """Any map has a peak. If the source may lie far from it, the colours are faint, so that it draws no eye."""
    levels = strengths / max(float(strengths.max()), 1e-30)
    if radius_mm > VAGUE_MM:
        meaning = f"Place unknown: anywhere within {radius_mm:.0f} mm"
        return CortexMap(levels, fading_in(levels) / 4, "0", "peak", meaning, is_vague=True)
    return CortexMap(levels, fading_in(levels), "0", "peak", meaning)


def recruitment_map(times_s: Floats, until_s: float = np.inf) -> CortexMap:
    """From when each parcel was recruited; NaN if it never was. The scale is the same whatever `until_s` is."""
    delays_s = times_s - np.nanmin(times_s)
    longest_s = max(1.0, float(np.nanmax(delays_s)))
    levels, opacity = 1 - delays_s / longest_s, (times_s <= until_s) * 1.0
    return CortexMap(levels, opacity, f"{longest_s:.0f} s", "0 s", "Recruited, after onset", TIME_COLOURS)
