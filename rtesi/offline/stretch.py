"""Cutting a stretch out of a recording or an average, cleaned and referenced. Offline, filters may look ahead."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import signal

from rtesi.anatomy.model import SubjectModel
from rtesi.cleaning.filters import cleaning_sections, find_mains
from rtesi.cleaning.meg import quality_for, units_for
from rtesi.config.settings import Settings
from rtesi.config.setup import Setup
from rtesi.core.arrays import Bools, Floats
from rtesi.core.errors import InputError
from rtesi.core.history import HOP_S
from rtesi.core.markers import is_bad_span
from rtesi.inputs.formats.base import Recording
from rtesi.inputs.formats.mne_raw import source_of_evoked
from rtesi.inputs.matching import set_up
from rtesi.inputs.noise_file import BAD_IN_NOISE
from rtesi.sensors.space import SensorSpace, sensor_space

LONGEST_S = 180.0
_CONTEXT_S = 20.0
_LEAST_FILTERED_S = 1.5
Span = tuple[float | None, float | None]


@dataclass(frozen=True, eq=False)
class Stretch:
    model: SubjectModel
    sensors: SensorSpace
    rate_hz: float
    start_s: float
    samples_v: Floats
    context_v: Floats  # The marked noise stretch if there is one, or else the EEG on both sides.
    trials: int
    warnings: tuple[str, ...]
    baseline_v: Floats | None = None  # What an average holds from before its stimulus.


def stretch_of_evoked(
    evoked: Any, model: SubjectModel | None, settings: Settings, span_s: Span, noise_cov: Any = None
) -> Stretch:
    setup = set_up(source_of_evoked(evoked, "the evoked response"), settings, model, noise_cov)
    samples_v, times_s = evoked.data.T[:, setup.channels.columns], evoked.times
    samples_v = samples_v * setup.channels.meg.gains if setup.channels.meg else samples_v
    if np.sum(times_s < 0) > 5:
        samples_v = samples_v - samples_v[times_s < 0].mean(axis=0)
    sensors = sensor_space(setup.channels, np.isfinite(samples_v).all(axis=0))
    span_s = (0.0 if span_s[0] is None and times_s[0] < 0 < times_s[-1] else span_s[0], span_s[1])
    stretch = _cut(setup, sensors, np.nan_to_num(samples_v), times_s, span_s, max(1, evoked.nave), [])
    return replace(stretch, baseline_v=np.nan_to_num(samples_v[times_s < 0]) @ stretch.sensors.to_electrodes)


def stretch_of_recording(
    recording: Recording, model: SubjectModel | None, settings: Settings, span_s: Span, noise_cov: Any = None
) -> Stretch:
    start_s, rate_hz, noise = span_s[0] or 0.0, recording.source.rate_hz, settings.inverse.noise
    stop_s = recording.duration_s if span_s[1] is None else span_s[1]
    marked_s = noise if isinstance(noise, tuple) else (start_s, stop_s)
    first_s, last_s = min(start_s, marked_s[0]) - _CONTEXT_S, max(stop_s, marked_s[1]) + _CONTEXT_S
    if min(last_s, recording.duration_s + _CONTEXT_S) - first_s > LONGEST_S + 2 * _CONTEXT_S:
        raise InputError(
            f"That is more than {LONGEST_S:g} s to localize at once. Choose a stretch with --start and --stop."
        )
    setup = set_up(recording.source, settings, model, noise_cov)
    chunk = recording.read(first_s, last_s)
    raw, times_s = chunk.samples[:, setup.channels.columns].astype(float), chunk.stamps_s
    inside = _inside(times_s, span_s)
    clean = _filtered(raw, rate_hz, settings)
    units = units_for(recording.source, setup.channels, settings.input.unit)
    # A noise-free simulation is mostly zeros, so the unit is judged where the signal is.
    energy = np.sum(clean**2, axis=1)
    warnings = [*recording.warnings, *filter(None, [units.check(clean[energy >= 0.01 * energy.max()])])]
    sensors, bad = _good_sensors(setup, raw[inside], clean[inside], units.volts)
    warnings += [f"{name} was left out: {reason}." for name, reason in bad.items()]
    is_bad = np.zeros(len(times_s), bool)
    for span in filter(is_bad_span, recording.markers):
        is_bad |= (times_s >= span.stamp_s) & (times_s < span.stamp_s + span.duration_s)
    if is_bad[inside].any():
        warnings.append(f"The file marks {is_bad[inside].mean():.0%} of this stretch as BAD. It was used all the same.")
    kept = inside | ~is_bad  # Such samples are no measure of the noise.
    return _cut(setup, sensors, (clean * units.volts)[kept], times_s[kept], span_s, 1, warnings)


def _inside(times_s: Floats, span_s: Span) -> Bools:
    start_s, stop_s = -np.inf if span_s[0] is None else span_s[0], np.inf if span_s[1] is None else span_s[1]
    inside = (times_s >= start_s - 1e-9) & (times_s <= stop_s + 1e-9)
    if not inside.any() and len(times_s) and times_s[0] <= start_s <= stop_s <= times_s[-1]:
        inside[np.argmin(np.abs(times_s - start_s))] = True
    if not inside.any():
        raise InputError(
            f"There are no samples from {span_s[0] or 0:g} s to {stop_s:g} s. Give a --start and a later --stop "
            "within the recording."
        )
    return inside


def _filtered(raw: Floats, rate_hz: float, settings: Settings) -> Floats:
    finite = np.isfinite(raw)
    level = np.where(finite, raw, np.ma.median(np.ma.masked_array(raw, ~finite), axis=0).filled(0))
    level -= np.median(level, axis=0)
    if len(level) < _LEAST_FILTERED_S * rate_hz:
        return level
    mains_hz = settings.cleaning.mains_hz
    sections = cleaning_sections(
        rate_hz, settings.cleaning.highpass_hz, ((find_mains(level, rate_hz) if mains_hz is None else mains_hz) or 0,)
    )
    return signal.sosfiltfilt(sections, level, axis=0, padtype="even", padlen=round(rate_hz))


def _good_sensors(setup: Setup, raw: Floats, clean: Floats, volts: Floats) -> tuple[SensorSpace, dict[str, str]]:
    """One verdict for the whole stretch, which stays the same for a transient as for the pause around it."""
    quality = quality_for(setup.channels, setup.model.electrodes_mm)
    if len(raw) < HOP_S * setup.source.rate_hz:
        return sensor_space(setup.channels, np.isfinite(raw.sum(axis=0))), {}
    quality.judge_whole(raw, clean, volts)
    if quality.sensors.good.mean() < 0.5:  # Noise-free or clipped throughout: there is nothing better to go by.
        return sensor_space(setup.channels, np.isfinite(raw).mean(axis=0) > 0.5), {}
    return quality.sensors, quality.bad


def _cut(
    setup: Setup, sensors: SensorSpace, clean_v: Floats, times_s: Floats, span_s: Span, trials: int, warnings: list[str]
) -> Stretch:
    if sensors.rank < 4:
        raise InputError("Too few electrodes hold data in that stretch. Choose another with --start and --stop.")
    if setup.settings.cleaning.project_eyes:
        sensors = sensors.without(setup.model.eye_fields)
    eeg, inside, noise = (clean_v @ sensors.to_electrodes, _inside(times_s, span_s), setup.settings.inverse.noise)
    context = (times_s >= noise[0]) & (times_s <= noise[1]) if isinstance(noise, tuple) else ~inside
    marked = [label for label, reason in setup.channels.left_out.items() if reason == BAD_IN_NOISE]
    notes = (*setup.channels.warnings, *warnings, *(f"{label} was left out: {BAD_IN_NOISE}." for label in marked))
    return Stretch(
        setup.model,
        sensors,
        setup.source.rate_hz,
        float(times_s[inside][0]),
        eeg[inside],
        eeg[context],
        trials,
        notes,
    )
