"""Which cortex the good electrodes cover. The origin's warnings and the pictures' hatching go by the same rule."""

from collections.abc import Iterable

import numpy as np

from rtesi.anatomy.model import SubjectModel
from rtesi.core.arrays import Bools, Floats
from rtesi.core.geometry import squared_distances
from rtesi.messages.base import Message
from rtesi.messages.summary import Findings
from rtesi.tracking.tracker import CoreTracker, RunContext
from rtesi.tracking.view import SignalView

# A full 10-20 cap is within both of all the lateral surface, but for its deepest folds and its lower rim.
_COVERED_MM = 50.0
_COVERED_DEG = 28.0  # Seen from the brain's middle. Distance alone misses a hole in the cap over shallow cortex.


def _gaps(model: SubjectModel, good: Bools, positions_mm: Floats) -> tuple[Floats, Bools]:
    """How far each position's nearest good electrode is, and whether the position is uncovered."""
    parcels_mm, electrodes_mm = model.cortex.parcel_positions_mm, model.electrodes_mm[good]
    middle_mm = (parcels_mm.min(axis=0) + parcels_mm.max(axis=0)) / 2
    rays = [points - middle_mm for points in (positions_mm, electrodes_mm)]
    own, theirs = (each / np.linalg.norm(each, axis=1, keepdims=True).clip(1e-9) for each in rays)
    is_aside = (own @ theirs.T).max(axis=1, initial=-1) < np.cos(np.radians(_COVERED_DEG))
    nearest_mm = np.sqrt(squared_distances(positions_mm, electrodes_mm).min(axis=1, initial=np.inf).clip(0))
    return nearest_mm, is_aside | (nearest_mm > _COVERED_MM)


def uncovered(model: SubjectModel, good: Bools) -> Bools:
    """Of each parcel. MEG's sensors stand off the head, so their places say nothing of it."""
    return _gaps(model, good, model.cortex.parcel_positions_mm)[1] & (model.meg is None)


def coverage_warnings(model: SubjectModel, good: Bools, position_mm: Floats) -> list[str]:
    (nearest_mm,), (is_uncovered,) = _gaps(model, good, position_mm[None])
    around = good & (np.linalg.norm(model.electrodes_mm - position_mm, axis=1) < 2 * _COVERED_MM)
    if nearest_mm <= _COVERED_MM and position_mm[2] < model.electrodes_mm[around, 2].min():
        return ["No electrode lies below this place, so the true origin may be lower, or deeper."]
    poorly = f"The nearest good electrode is {nearest_mm:.0f} mm from this place, so it is poorly covered."
    return [poorly] if is_uncovered else []


class CoverageTracker(CoreTracker):
    """For the maps of a whole recording."""

    skips_blocks = True

    def __init__(self, context: RunContext, view: SignalView) -> None:
        super().__init__(context, view)
        self._balance = np.zeros(len(view.electrodes), int)  # Each electrode's good seconds, less its bad ones.
        self._uncovered: Bools | None = None

    def update(self, view: SignalView) -> Iterable[Message]:
        if view.every(1.0) and view.can_see:
            self._balance += 2 * view.sensors.good - 1
        return ()

    def finish(self, view: SignalView) -> Iterable[Message]:
        self._uncovered = uncovered(self.context.model, self._balance >= 0)
        return ()

    def report(self, findings: Findings) -> None:
        findings.uncovered = self._uncovered
