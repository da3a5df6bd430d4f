"""Which electrode stands at which 10-20 site, whatever the cap calls them."""

import numpy as np

from rtesi.anatomy.model import SubjectModel
from rtesi.anatomy.template import template
from rtesi.messages.frames import Layout, TraceSide
from rtesi.sensors.montages import SITES, named_layout
from rtesi.sensors.space import SensorSpace

_NEAR_MM = 35.0  # Just over one step of the 10-10 system, and half of one in the 10-20.
_MIDLINE_MM = 10.0


def layout_of(model: SubjectModel, sensors: SensorSpace) -> Layout:
    """`sensors` is the space with every channel good."""
    own_mm, standard_mm = model.cortex.positions_mm, template().cortex.positions_mm
    # The box around the cortex carries any subject's electrodes near enough to the template's.
    scale = np.ptp(standard_mm, axis=0) / np.ptp(own_mm, axis=0)
    electrodes_mm = (model.electrodes_mm - own_mm.min(axis=0)) * scale + standard_mm.min(axis=0)
    named = named_layout(model.electrodes)
    across_mm = electrodes_mm[:, 0] - (standard_mm[:, 0].min() + standard_mm[:, 0].max()) / 2
    sides: list[TraceSide] = [
        side
        if name in template().electrodes_mm
        else "midline"
        if abs(x) < _MIDLINE_MM
        else "left"
        if x < 0
        else "right"
        for name, side, x in zip(model.electrodes, named.sides, across_mm, strict=True)
    ]
    if model.meg:  # Planar gradiometers show what lies right beneath them, so they come first.
        electrodes_mm = template().head.scalp.project(electrodes_mm)
        electrodes_mm[~model.meg.is_planar] += 1e3 * model.meg.is_planar.any()
    sites = dict(named.sites)
    vacant = [site for site in SITES if site not in sites]
    spare = [row for row, name in enumerate(model.electrodes) if name not in sites.values()]
    if vacant and spare:
        distances_mm = np.linalg.norm(template().positions_mm(vacant)[:, None] - electrodes_mm[spare], axis=2)
        distances_mm[np.array(named_layout(vacant).sides)[:, None] != np.array(sides)[spare]] = np.inf
        while distances_mm.min() < _NEAR_MM:
            site, row = divmod(int(distances_mm.argmin()), len(spare))
            sites[vacant[site]] = model.electrodes[spare[row]]
            distances_mm[site] = distances_mm[:, row] = np.inf
    together = np.abs(sensors.basis @ sensors.basis.T) > 1e-6
    groups = np.argmax(together, axis=1) if sensors.has_reference else np.arange(len(sides))
    return Layout(sites=sites, sides=sides, groups=groups.tolist())
