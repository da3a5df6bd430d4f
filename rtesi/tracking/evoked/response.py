"""An average, the place of its peak, and its phase flow (GBF, 2.3 and 2.5)."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from rtesi.core.arrays import Bools, Floats
from rtesi.core.covariance import covariance_of
from rtesi.core.spectra import in_band
from rtesi.messages.evoked import Average, Response
from rtesi.tracking.evoked.peak import binned, find_peak
from rtesi.tracking.evoked.sums import Sums
from rtesi.tracking.rhythms.flow import CrossSpectrum
from rtesi.tracking.rhythms.waves import WaveModel
from rtesi.tracking.tracker import RunContext

_EARLIEST_S = 0.01  # Nothing from the cortex comes sooner.
_BASELINE_SHARE = 0.1  # Steadies the scatter of the first few trials.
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
        averages_v = _without_hum(np.array([level_v, *condition.without_response()]), times_s, measured, mains_hz)
        average_v, searched = averages_v[0], measured & (times_s >= min(_EARLIEST_S, times_s[-1]))
        scatter = condition.scatter + _BASELINE_SHARE * sums.noise
        peak = find_peak(averages_v, times_s, searched, scatter, sensors, model.parcel_fields)
        focus = self._context.localizer.locate(average_v[peak.lobe], sensors, sums.noise / trials)
        spectrum = CrossSpectrum(len(model.electrodes))
        spectrum.add(*in_band(average_v[times_s >= 0], sums.rate_hz, self._context.settings.flow.band))
        plane = spectrum.fit(self._waves, sensors)
        response = Response(
            marker=marker,
            trials=trials,
            rejected=condition.rejected,
            peak_s=round(peak.time_s, 4),
            peak_uv=round(1e6 * float(np.abs(average_v[np.abs(times_s - peak.time_s).argmin()]).max()), 2),
            is_clear=peak.is_clear and trials >= _LEAST_TRIALS,
            place=model.cortex.place(focus.vertex),
            uncertain_radius_mm=round(focus.radius_mm, 1),
            flow=plane.wave if plane else None,
            bridged_s=condition.bridged_s,
        )
        step = -(-len(times_s) // _MOST_SHOWN)
        shown_v = binned(average_v, step)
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

    def on_cortex(self, average: Average) -> Average:
        """With its course at every vertex, by `inverse.method`, whitened by the baseline."""
        condition, parameters = (
            self._sums.conditions[average.response.marker],
            self._context.settings.inverse.parameters,
        )
        white = condition.sensors.whitener(self._sums.noise / condition.trials)
        operator = self._context.inverter.build(parameters, white, covariance_of(average.shown_v), True).vertices
        return replace(average, factors=(average.shown_v.astype(np.float32) @ operator.spatial, operator.sources))


def _without_hum(averages_v: Floats, times_s: Floats, measured: Bools, mains_hz: float | None) -> Floats:
    """Stimuli at whole seconds are locked to the mains, which then does not average out. A fit cannot ring."""
    if not mains_hz:
        return averages_v
    waves = np.column_stack([np.cos(2 * np.pi * mains_hz * times_s), np.sin(2 * np.pi * mains_hz * times_s)])
    taper = (np.hanning(len(times_s)) * measured)[:, None]
    return averages_v - (waves * measured[:, None]) @ (np.linalg.pinv(waves * taper, 1e-9) * taper.T @ averages_v)
