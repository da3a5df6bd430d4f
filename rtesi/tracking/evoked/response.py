"""The peak of an average, its place and its phase flow (GBF, 2.3 and 2.5)."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from rtesi.core.arrays import Bools, Floats
from rtesi.core.covariance import covariance_of
from rtesi.core.spectra import in_band
from rtesi.messages.evoked import Average, Response
from rtesi.tracking.evoked.sums import Sums
from rtesi.tracking.rhythms.flow import CrossSpectrum
from rtesi.tracking.rhythms.waves import WaveModel
from rtesi.tracking.tracker import RunContext

_EARLIEST_S = 0.01  # Nothing from the cortex comes sooner.
_LOBE_SHARE = 0.5  # Of the peak's power: the samples that are taken as the peak.
_BASELINE_SHARE = 0.1  # Steadies the scatter of the first few trials.
_LEAST_PATTERNS = 12
_CLEAR_POWER = 5.5  # Against the standard error's. Twenty averages of real EEG with no response stayed under it.
_CLEAR_RATIO = 2.0  # To the largest power in the average with alternate trials negated, in which a response cancels.
_LEAST_TRIALS = 4
_MOST_SHOWN = 400  # Samples, which bounds a message and an .stc file.


class Responses:
    def __init__(self, context: RunContext, sums: Sums) -> None:
        self._context, self._sums = context, sums

    @cached_property
    def _waves(self) -> WaveModel:
        return WaveModel(self._context.model)

    def average(self, marker: str, mains_hz: float | None) -> Average:
        sums, model = self._sums, self._context.model
        condition, times_s = sums.conditions[marker], sums.times_s
        sensors, trials = condition.sensors, condition.trials
        plain_v, level_v = (sensors.project(total.T).T / trials for total in (condition.plain, condition.level))
        measured = ~sums.inside(condition.bridged_s) if condition.bridged_s else np.ones(len(times_s), bool)
        average_v, residue_v = (
            _without_hum(each_v, times_s, measured, mains_hz) for each_v in (level_v, condition.alternating / trials)
        )
        noise = sums.noise / trials
        white = self._brain_patterns(sensors.whitener(condition.scatter / max(1, trials - 1) + _BASELINE_SHARE * noise))
        power, chance = (np.mean((each_v @ white) ** 2, axis=1) for each_v in (average_v, residue_v))
        after = measured & (times_s >= min(_EARLIEST_S, times_s[-1]))
        lobe = _lobe(power * after)
        weights = (power[lobe] - _LOBE_SHARE * power[lobe].max()).clip(1e-300)
        peak_s = float(times_s[lobe] @ weights / weights.sum())
        is_clear = trials >= _LEAST_TRIALS and bool(power[lobe].max() > max(_CLEAR_POWER, _CLEAR_RATIO * chance.max()))
        focus = self._context.localizer.locate(average_v[lobe], sensors, noise)
        spectrum = CrossSpectrum(len(model.electrodes))
        spectrum.add(*in_band(average_v[times_s >= 0], sums.rate_hz, self._context.settings.flow.band))
        plane = spectrum.fit(self._waves, sensors)
        response = Response(
            marker=marker,
            trials=trials,
            rejected=condition.rejected,
            peak_s=round(peak_s, 4),
            peak_uv=round(1e6 * float(np.abs(average_v[np.abs(times_s - peak_s).argmin()]).max()), 2),
            is_clear=is_clear,
            place=model.cortex.place(focus.vertex),
            uncertain_radius_mm=round(focus.radius_mm, 1),
            flow=plane.wave if plane else None,
            bridged_s=condition.bridged_s,
        )
        step = -(-len(times_s) // _MOST_SHOWN)
        shown_v = average_v[: len(times_s) // step * step].reshape(-1, step, average_v.shape[1]).mean(axis=1)
        return Average(
            response,
            float(times_s[0]),
            sums.rate_hz,
            plain_v,
            tuple(name for name, is_good in zip(model.electrodes, sensors.good, strict=True) if not is_good),
            float(times_s[:step].mean()),
            sums.rate_hz / step,
            shown_v,
            focus.strengths[model.cortex.parcel_centres],
        )

    def _brain_patterns(self, whitener: Floats) -> Floats:
        """The whitened patterns that a brain makes most strongly. The rest would add only noise to the search."""
        patterns = np.linalg.svd(whitener.T @ self._context.model.parcel_fields, full_matrices=False)[0]
        return whitener @ patterns[:, : max(_LEAST_PATTERNS, len(patterns) // 10)]

    def on_cortex(self, average: Average) -> Average:
        """With its course at every vertex, by `inverse.method`, whitened by the baseline."""
        condition, parameters = (
            self._sums.conditions[average.response.marker],
            self._context.settings.inverse.parameters,
        )
        white = condition.sensors.whitener(self._sums.noise / condition.trials)
        operator = self._context.inverter.build(parameters, white, covariance_of(average.shown_v), True).vertices
        return replace(average, factors=(average.shown_v.astype(np.float32) @ operator.spatial, operator.sources))


def _without_hum(average_v: Floats, times_s: Floats, measured: Bools, mains_hz: float | None) -> Floats:
    """Stimuli at whole seconds are locked to the mains, which then does not average out. A fit cannot ring."""
    if not mains_hz:
        return average_v
    waves = np.column_stack([np.cos(2 * np.pi * mains_hz * times_s), np.sin(2 * np.pi * mains_hz * times_s)])
    taper = (np.hanning(len(times_s)) * measured)[:, None]
    return average_v - (waves * measured[:, None]) @ np.linalg.lstsq(waves * taper, average_v * taper)[0]


def _lobe(power: Floats) -> slice:
    """The unbroken stretch about the largest value."""
    peak = int(power.argmax())
    low = np.flatnonzero(power < _LOBE_SHARE * power[peak])
    return slice(int(low[low < peak].max(initial=-1)) + 1, int(low[low > peak].min(initial=len(power))))
