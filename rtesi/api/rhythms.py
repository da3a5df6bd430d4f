"""Phase flow and connectivity of data that is already in hand."""

from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from rtesi.anatomy.model import SubjectModel
from rtesi.arrays import Floats
from rtesi.errors import InputError, did_you_mean
from rtesi.inverse.linear import Inverter
from rtesi.inverse.noise import whitener
from rtesi.offline.stretch import stretch_of_evoked
from rtesi.profiles import load_settings
from rtesi.settings import Band, InverseSettings, Measure
from rtesi.tracking import connectivity as measures
from rtesi.tracking.flow import CrossSpectrum
from rtesi.tracking.waves import FlowField, WaveModel


def phase_flow(
    evoked: Any,
    band_hz: Band = (8.0, 13.0),
    *,
    start_s: float | None = None,
    stop_s: float | None = None,
    model: SubjectModel | None = None,
) -> FlowField:
    """The travelling wave in a window of an mne.Evoked. The window should hold a few cycles of the band."""
    stretch = stretch_of_evoked(evoked, model, load_settings(), (start_s, stop_s))
    _check_band(band_hz, stretch.rate_hz)
    spectrum, waves = CrossSpectrum(len(stretch.model.electrodes)), WaveModel(stretch.model)
    spectrum.add(stretch.samples_v, stretch.rate_hz, band_hz)
    plane = spectrum.fit(waves, stretch.basis)
    if plane is None:
        raise InputError("That window holds no signal in the band. Choose another.")
    return waves.field(plane, Inverter(stretch.model).build(InverseSettings(), whitener(stretch.basis)).parcels)


def connectivity(
    signals: ArrayLike, rate_hz: float, measure: Measure = "wpli", band_hz: Band = (8.0, 13.0), order: int = 8
) -> Floats:
    """(nodes, nodes) from (samples, nodes). A directed measure is indexed [source, target]."""
    return measures.connectivity(_checked(signals, rate_hz, measure, band_hz), rate_hz, measure, band_hz, order)


def surrogate_threshold(
    signals: ArrayLike, rate_hz: float, measure: Measure, band_hz: Band = (8.0, 13.0), order: int = 8, count: int = 100
) -> Floats:
    """For each entry of `connectivity`, what 95% of `count` surrogates with no link stay below."""
    return measures.surrogate_threshold(
        _checked(signals, rate_hz, measure, band_hz), rate_hz, measure, band_hz, order, count
    )


def _check_band(band_hz: Band, rate_hz: float) -> None:
    if not 0 < band_hz[0] < band_hz[1] < rate_hz / 2:
        raise InputError(f"A band is (low, high) below the Nyquist rate of {rate_hz / 2:g} Hz, not {band_hz}.")


def _checked(signals: ArrayLike, rate_hz: float, measure: str, band_hz: Band) -> Floats:
    values = np.asarray(signals, float)
    _check_band(band_hz, rate_hz)
    if measure not in get_args(Measure):
        raise InputError(f"There is no measure {measure}. {did_you_mean(measure, get_args(Measure))}")
    if values.ndim != 2 or len(values) <= values.shape[1] or not np.isfinite(values).all():
        raise InputError(f"Signals are finite and (samples, nodes), with more samples than nodes, not {values.shape}.")
    return values
