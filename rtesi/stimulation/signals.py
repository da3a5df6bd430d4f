"""The signal that the closed loop follows: a region, a virtual electrode, or a lab's own electrode weights."""

import numpy as np

from rtesi.anatomy.cortex import Cortex
from rtesi.anatomy.model import SubjectModel
from rtesi.config.trigger import Site
from rtesi.core.arrays import Floats, Ints
from rtesi.core.errors import InputError, did_you_mean
from rtesi.inverse.linear import METHODS, PooledPrior
from rtesi.sensors.channels import spellings
from rtesi.sensors.labels import bare
from rtesi.tracking.imaging import Imaging
from rtesi.tracking.rhythms.network import disc_at
from rtesi.tracking.tracker import RunContext
from rtesi.tracking.view import SignalView

_DISC_MM = 10.0  # A single vertex may lie on a sulcal wall that no coil is aimed at.
_CORE_PARTS = 20
_MOST_LOST_WEIGHT = 0.1  # One of Hjorth's four neighbours is more.


def vertices_of(cortex: Cortex, site: Site) -> Ints:
    """Those whose mean is the signal. A region's ends have rhythms of their own, so its core makes a third of it."""
    if site.position_mm:
        return disc_at(cortex, site.position_mm, _DISC_MM, "position_mm")[1]
    region = np.flatnonzero(cortex.regions == cortex.region_index(site.region))
    points_mm = cortex.positions_mm[region]
    core = region[
        np.argsort(np.linalg.norm(points_mm - points_mm.mean(axis=0), axis=1))[: 1 + len(region) // _CORE_PARTS]
    ]
    return np.concatenate([region, np.resize(core, len(region) // 2)])


class Signal:
    def __init__(self, context: RunContext, site: Site) -> None:
        if not site.is_given:
            raise InputError(
                'These triggers need a region to follow. Set trigger.region, for example to "lh.precentral", or else '
                "trigger.position_mm or trigger.weights."
            )
        self._imaging: Imaging | None = None
        self._prior: PooledPrior | None = None
        self._weights: Floats | None = None
        self._own = electrode_weights(context.model, site.weights) if site.weights else None
        self.name, self.unit = site.name, "µV"
        if self._own is None:
            cortex, is_current = context.model.cortex, METHODS[context.settings.inverse.method].unit == "A·m"
            self._vertices = vertices_of(cortex, site)
            self._region = None if site.position_mm else cortex.region_index(site.region)
            self.unit, self._scale = ("nA·m", 1e9) if is_current else ("standardized", 1.0)

    def weights(self, view: SignalView) -> Floats | None:
        """From stored channel values to `unit`. None while electrodes that it needs are bad."""
        if view.imaging is not self._imaging:
            self._imaging, kernel = view.imaging, self._kernel(view) if view.can_see else None
            self._weights = None if kernel is None else view.to_electrodes @ kernel.astype(float)
        return self._weights

    def _kernel(self, view: SignalView) -> Floats | None:
        if self._own is not None:
            sizes = np.abs(self._own)
            return 1e6 * self._own if sizes @ ~view.sensors.good <= _MOST_LOST_WEIGHT * sizes.sum() else None
        inverse = view.imaging.chosen
        if (prior := inverse.prior) is not self._prior:
            self._prior, self._cross = prior, prior.pooled(np.zeros(len(self._vertices), int), self._vertices)
            if self._region is not None and self._cross[:, 0] @ prior.regions[:, self._region] < 0:
                self._cross = -self._cross  # Its sign is that of the region in the stream.
        return self._scale * inverse.solution.operator(self._cross).kernel[:, 0]


def electrode_weights(model: SubjectModel, weights: dict[str, float]) -> Floats:
    if model.meg:
        raise InputError("Electrode weights are for EEG. For MEG, set trigger.region or trigger.position_mm.")
    electrodes = model.electrodes
    known, values = spellings(electrodes), np.zeros(len(electrodes))
    for name, weight in weights.items():
        if bare(name) not in known:
            raise InputError(f"The weights name {name}, which is no electrode in use. {did_you_mean(name, electrodes)}")
        values[electrodes.index(known[bare(name)])] += weight
    return values
