"""Source maps and EEG traces for viewers."""

from collections.abc import Iterator

import numpy as np

from rtesi.anatomy.layout import layout_of
from rtesi.config.setup import Setup
from rtesi.core.arrays import Floats
from rtesi.inverse.linear import METHODS
from rtesi.messages.base import Message
from rtesi.messages.frames import Eeg, Mesh, Meta, Sources
from rtesi.sensors.space import sensor_space
from rtesi.tracking.tracker import CoreTracker, RunContext
from rtesi.tracking.view import SignalView
from rtesi.tracking.viewing.ecg import EcgLead
from rtesi.version import __version__


def eeg_frame(view: SignalView, time_s: float, stored: Floats, ecg_uv: Floats | None) -> Eeg:
    shown_uv = np.clip(stored @ view.to_all_electrodes * 1e6, -6e4, 6e4)
    ecg = b"" if ecg_uv is None else ecg_uv.astype("<f4").tobytes()
    return Eeg(time_s=time_s, rate_hz=view.rate_hz, samples_uv=shown_uv.astype("<f2").tobytes(), ecg_uv=ecg)


class FrameTracker(CoreTracker):
    def __init__(self, context: RunContext, view: SignalView) -> None:
        super().__init__(context, view)
        self._lead = EcgLead(context.setup)

    def update(self, view: SignalView) -> Iterator[Message]:
        lead = self._lead
        ecg_uv = lead.process(view.arrival.raw[:, lead.columns], view.sections) if lead.columns else None
        if view.shedding:
            return
        stored = view.stored(view.fresh)
        yield eeg_frame(view, view.time_s, stored, ecg_uv)
        if view.can_see:
            activity = view.imaging.chosen.parcels.apply(stored @ view.to_electrodes)
            rms = np.sqrt(np.mean(activity.astype(float) ** 2, axis=0))
            yield Sources(time_s=view.time_s, activity=rms.astype("<f4").tobytes())


def introductions(setup: Setup) -> tuple[Meta, Mesh]:
    """What a viewer needs before any frame makes sense."""
    cortex, method = setup.model.cortex, setup.settings.inverse.method
    meta = Meta(
        time_s=0.0,
        version=__version__,
        method=method,
        unit=METHODS[method].unit,
        model_id=setup.model.id,
        rate_hz=setup.source.rate_hz,
        electrodes=list(setup.model.electrodes),
        parcel_names=cortex.parcel_names,
        parcel_positions_mm=cortex.parcel_positions_mm.astype(float).round(1).tolist(),
        parcel_regions=cortex.parcel_regions.tolist(),
        region_names=list(cortex.region_names),
        region_lobes=list(cortex.region_lobes),
        layout=layout_of(setup.model, sensor_space(setup.channels)),
        sensors="meg" if setup.model.meg else "eeg",
        highpass_hz=setup.settings.cleaning.highpass_hz,
    )
    mesh = Mesh(
        time_s=0.0,
        model_id=setup.model.id,
        left_vertices=cortex.left_vertices,
        positions_mm=cortex.positions_mm.astype("<f2").tobytes(),
        inflated_mm=cortex.inflated_mm.astype("<f2").tobytes(),
        sulcal_depth=cortex.sulcal_depth.astype("<f2").tobytes(),
        parcels=cortex.parcels.astype("<i2").tobytes(),
        triangles=cortex.triangles.astype("<u2").tobytes(),
    )
    return meta, mesh
