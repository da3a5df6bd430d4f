"""What a viewer scales the cortex by, and the weights of the source montage."""

from collections.abc import Iterator

import numpy as np

from rtesi.anatomy.model import SubjectModel
from rtesi.core.arrays import Floats
from rtesi.inverse.linear import Inverse
from rtesi.messages.base import Message
from rtesi.messages.frames import Background
from rtesi.tracking.ictal.coverage import uncovered
from rtesi.tracking.tracker import CoreTracker, RunContext
from rtesi.tracking.view import SignalView

_MEMORY_S = 600  # Longer than most seizures, and short enough to follow the patient into sleep.
_SEND_EVERY_S = 10.0
# Front to back, the temporal lobe first as in the bipolar montage. Few, since a scalp cap tells few apart.
_MONTAGE_REGIONS = (
    "temporalpole",
    "middletemporal",
    "fusiform",
    "lateralorbitofrontal",
    "rostralmiddlefrontal",
    "superiorfrontal",
    "precentral",
    "inferiorparietal",
    "lateraloccipital",
)
_CORTICAL_LOBES = ("temporal", "frontal", "insular", "cingulate", "parietal", "occipital")


class RunningLevel:
    """A geometric mean, which a burst of artifact hardly moves. It is given one value a second."""

    def __init__(self) -> None:
        self._log_mean: Floats | float = 0.0
        self.seconds = 0

    def add(self, rms: Floats) -> None:
        self.seconds += 1
        self._log_mean = self._log_mean + (np.log(rms.clip(1e-30)) - self._log_mean) / min(self.seconds, _MEMORY_S)

    @property
    def level(self) -> Floats:
        return np.exp(np.asarray(self._log_mean))


def parcel_rms(inverse: Inverse, eeg_v: Floats) -> Floats:
    return inverse.parcels.rms(eeg_v.T.astype(float) @ eeg_v / len(eeg_v))


def _montage_regions(model: SubjectModel) -> list[int]:
    """The usual ones, or with another atlas the largest of each lobe; and any that lie beneath the cortex."""
    cortex = model.cortex
    names, lobes = cortex.region_names, np.array(cortex.region_lobes)
    areas_mm2 = np.bincount(cortex.parcel_regions, cortex.parcel_areas_mm2, len(names))
    chosen: list[int] = []
    for prefix in ("lh.", "rh."):
        own = np.array([name.startswith(prefix) for name in names])
        usual = [names.index(prefix + name) for name in _MONTAGE_REGIONS if prefix + name in names]
        members = [np.flatnonzero(own & (lobes == lobe)) for lobe in _CORTICAL_LOBES]
        largest = [int(each[np.argmax(areas_mm2[each])]) for each in members if len(each)]
        chosen += usual if len(usual) == len(_MONTAGE_REGIONS) else largest
        chosen += np.flatnonzero(own & ~np.isin(lobes, _CORTICAL_LOBES)).tolist()
    return chosen


def source_montage(model: SubjectModel, inverse: Inverse) -> tuple[list[str], Floats]:
    """Regions and their (electrodes, regions) weights.

    Each is scaled so that activity all over the cortex makes it as large as an electrode's trace, and so one
    sensitivity serves every montage.
    """
    regions, fields = _montage_regions(model), model.parcel_fields.astype(float)
    weights = inverse.regions.kernel[:, regions]
    sizes = np.linalg.norm(fields.T @ weights, axis=0) / np.sqrt(np.mean(np.sum(fields**2, axis=1)))
    return [model.cortex.region_names[region] for region in regions], (weights / sizes.clip(1e-30)).astype("<f4")


class BackgroundTracker(CoreTracker):
    def __init__(self, context: RunContext, view: SignalView) -> None:
        super().__init__(context, view)
        self._level, self._sent_s = RunningLevel(), -np.inf

    def warm_up(self, view: SignalView) -> None:
        source_montage(self.context.model, view.imaging.standardized)
        parcel_rms(view.imaging.chosen, np.zeros((1, len(view.electrodes))))

    def update(self, view: SignalView) -> Iterator[Message]:
        if not (view.every(1.0, 7) and view.can_see and view.steady_s >= 1) or view.shedding:
            return
        if view.is_background or not self._level.seconds:
            self._level.add(parcel_rms(view.imaging.chosen, view.eeg(1.0)))
        if view.time_s - self._sent_s >= min(_SEND_EVERY_S, self._level.seconds / 2):  # Often, while it settles.
            self._sent_s = view.time_s
            regions, weights = source_montage(self.context.model, view.imaging.standardized)
            yield Background(
                time_s=view.time_s,
                activity=self._level.level.astype("<f4").tobytes(),
                regions=regions,
                weights=weights.tobytes(),
                uncovered=np.flatnonzero(uncovered(self.context.model, view.sensors.good)).tolist(),
            )
