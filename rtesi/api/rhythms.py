"""Phase flow and connectivity of data that is already in hand."""

from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from rtesi.anatomy.model import SubjectModel
from rtesi.config.parts import Band
from rtesi.config.profiles import load_settings
from rtesi.config.settings import Measure
from rtesi.core.arguments import checked
from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError, did_you_mean
from rtesi.core.spectra import in_band
from rtesi.inverse.linear import Inverter
from rtesi.offline.stretch import stretch_of_evoked
from rtesi.tracking.rhythms import connectivity as measures
from rtesi.tracking.rhythms.flow import CrossSpectrum
from rtesi.tracking.rhythms.waves import FlowField, WaveModel


@checked
def phase_flow(
    evoked: Any,
    band_hz: Band = (8.0, 13.0),
    *,
    start_s: float | None = None,
    stop_s: float | None = None,
    model: SubjectModel | None = None,
) -> FlowField:
    """Fit the travelling wave in a window of an average.

    Parameters
    ----------
    evoked : mne.Evoked
        The window should hold a few cycles of the band.
    band_hz : (float, float)
        The rhythm's lowest and highest frequency, in Hz.
    start_s, stop_s : float, optional
        The stretch to use, in seconds on the data's own time axis.
    model : SubjectModel, optional
        From `prepare` or `load_model`. The default is the template head.

    Returns
    -------
    FlowField
        `wave` has the direction, the speed in m/s and the consistency. `velocities_m_s` is (parcels, 3).
        `streamlines` are lists of parcels, with their `travel_times_s`; `sources_mm` and `sinks_mm` are their ends.

    Examples
    --------
    >>> evoked = mne.EvokedArray(raw.get_data(tmin=18, tmax=20), raw.info)
    >>> speed_m_s = rtesi.phase_flow(evoked, (4, 8)).wave.speed_m_s
    """
    stretch = stretch_of_evoked(evoked, model, load_settings(), (start_s, stop_s))
    _check_band(band_hz, stretch.rate_hz)
    spectrum, waves = CrossSpectrum(len(stretch.model.electrodes)), WaveModel(stretch.model)
    spectrum.add(*in_band(stretch.samples_v, stretch.rate_hz, band_hz))
    plane = spectrum.fit(waves, stretch.sensors)
    if plane is None:
        raise InputError("That window holds no signal in the band. Choose another.")
    return waves.field(plane, Inverter(stretch.model))


@checked
def connectivity(
    signals: ArrayLike, rate_hz: float, measure: Measure = "wpli", band_hz: Band = (8.0, 13.0), order: int = 8
) -> Floats:
    """Measure the coupling between every pair of signals.

    Parameters
    ----------
    signals : array, shape (samples, nodes)
        In any one unit.
    rate_hz : float
        The sampling rate, in Hz.
    measure : str
        Undirected: ``wpli``, ``aec``, ``aec_orth``, ``pcc``. Directed: ``dtf``, ``pdc``, ``eec``, ``granger``.
    band_hz : (float, float)
        The lowest and highest frequency, in Hz.
    order : int
        The autoregressive order of the directed measures, in samples.

    Returns
    -------
    ndarray, shape (nodes, nodes)
        A directed measure is indexed [source, target].

    Examples
    --------
    >>> rtesi.connectivity(np.random.default_rng(0).normal(size=(1000, 3)), 250).shape
    (3, 3)
    """
    return measures.connectivity(_checked(signals, rate_hz, measure, band_hz), rate_hz, measure, band_hz, order)


@checked
def surrogate_threshold(
    signals: ArrayLike, rate_hz: float, measure: Measure, band_hz: Band = (8.0, 13.0), order: int = 8, count: int = 100
) -> Floats:
    """Find how large each entry of `connectivity` gets by chance.

    Parameters
    ----------
    signals : array, shape (samples, nodes)
        In any one unit.
    rate_hz : float
        The sampling rate, in Hz.
    measure : str
        Undirected: ``wpli``, ``aec``, ``aec_orth``, ``pcc``. Directed: ``dtf``, ``pdc``, ``eec``, ``granger``.
    band_hz : (float, float)
        The lowest and highest frequency, in Hz.
    order : int
        The autoregressive order of the directed measures, in samples.
    count : int
        How many surrogates with no link to draw.

    Returns
    -------
    ndarray, shape (nodes, nodes)
        What 95% of the surrogates stay below.

    Examples
    --------
    >>> signals = np.random.default_rng(0).normal(size=(1000, 3))
    >>> is_link = rtesi.connectivity(signals, 250, "pdc") > rtesi.surrogate_threshold(signals, 250, "pdc")
    """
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
