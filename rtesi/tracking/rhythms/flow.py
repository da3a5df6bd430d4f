"""Phase flow, live and over a whole recording or seizure, judged against its own scatter from second to second."""

from collections.abc import Iterator

import numpy as np
from msgspec import structs
from scipy import special

from rtesi.config.parts import Band
from rtesi.core.arrays import Complexes, Floats
from rtesi.core.spectra import in_band
from rtesi.inverse.linear import Inverter
from rtesi.messages.base import Message
from rtesi.messages.rhythms import Flow, Wave
from rtesi.messages.summary import Findings
from rtesi.sensors.space import SensorSpace
from rtesi.tracking.rhythms.waves import PlaneWave, WaveModel
from rtesi.tracking.tracker import CoreTracker, RunContext
from rtesi.tracking.view import SignalView

_WINDOW_S, SPAN_S = 1.0, 1.5
MEMORY_S = 30.0  # Of a live frame. Real alpha needs about so long to stand out, and then holds still.
_CHANCE = 0.04  # A little under 5%, since the test is not exact.
CHANCE_TO_SHOW, _CHANCE_TO_HIDE = 0.02, 0.3  # A live verdict is asked for each second, and must not flicker.
_LEAST_SECONDS = 2.5  # The scatter of fewer says nothing.
_ALWAYS_COUNTED = 8  # Seconds, however alike. Else a strong wave that drifts a little would count as one.
_LEAST_SHARE = 1e-3  # Of the power. Less is rounding, or channels sampled in turn, however steady it is.


class CrossSpectrum:
    """Of the electrodes in one band, summed over windows."""

    def __init__(self, electrodes: int) -> None:
        self.matrix = np.zeros((electrodes, electrodes), np.complex128)
        self._weight = self._weighted_hz = 0.0

    def add(self, frequencies: Floats, coefficients: Complexes, fade: float = 1.0) -> None:
        """(bins, electrodes), as `in_band` gives them."""
        powers = np.vecdot(coefficients, coefficients).real.astype(float)
        if (total := float(powers.sum())) > 0:
            if fade != 1:
                self.matrix *= fade
            self.matrix += coefficients.T @ coefficients.conj()
            self._weight = fade * self._weight + float(powers @ powers) / total**2
            self._weighted_hz = fade * self._weighted_hz + float(powers**2 @ frequencies) / total**2

    def fit(self, waves: WaveModel, sensors: SensorSpace) -> PlaneWave | None:
        if not self._weight or sensors.rank < 3:
            return None
        return waves.fit(self.matrix, float(self._weighted_hz / self._weight), sensors)


class NetFlux:
    """Sums of each second's flux. With no lag between sources, a second's flux is as likely as its reverse."""

    def __init__(self) -> None:
        self._sum: Floats = np.zeros(3)
        self._last: Floats = np.zeros(3)
        self._weight = self._squared_weight = self._squares = self._squared_steps = self._step_weight = 0.0

    def add(self, flux: Floats, fade: float = 1.0) -> None:
        step = flux - self._last
        if self._weight:
            self._squared_steps = fade * self._squared_steps + float(step @ step)
            self._step_weight = fade * self._step_weight + 1
        self._sum, self._last = fade * self._sum + flux, flux
        self._squares = fade * self._squares + float(flux @ flux)
        self._weight, self._squared_weight = fade * self._weight + 1, fade**2 * self._squared_weight + 1

    @property
    def chance(self) -> float:
        """At most how often no lag gives so long a mean: Student's test, as if all the scatter lay along one axis."""
        if self._weight < _LEAST_SECONDS:
            return 1.0
        count, squared_mean = self._weight**2 / self._squared_weight, float(self._sum @ self._sum) / self._weight**2
        variance = max(1e-30, self._squares / self._weight - squared_mean)
        # A narrow rhythm keeps its phases from one second to the next, which makes them count as fewer.
        likeness = max(0.0, 1 - self._squared_steps / self._step_weight / (2 * variance))
        freedom = max(min(count, _ALWAYS_COUNTED), count * (1 - likeness) / (1 + likeness)) - 1
        return 2 * float(special.stdtr(freedom, -np.sqrt(freedom * squared_mean / variance)))


class MeanFlow:
    def __init__(self, electrodes: int) -> None:
        self._spectrum, self._flux = CrossSpectrum(electrodes), NetFlux()

    def add(self, frequencies: Floats, coefficients: Complexes, flux: Floats, fade: float = 1.0) -> None:
        self._spectrum.add(frequencies, coefficients, fade)
        self._flux.add(flux, fade)

    def fit(self, waves: WaveModel, sensors: SensorSpace, chance: float) -> PlaneWave | None:
        if plane := self._spectrum.fit(waves, sensors):
            plane.wave.is_wave = self._flux.chance < chance and plane.travelling_share >= _LEAST_SHARE
        return plane

    def traced(self, waves: WaveModel, inverter: Inverter, sensors: SensorSpace, chance: float) -> Wave | None:
        """With its streamlines, if it is a wave."""
        if (plane := self.fit(waves, sensors, chance)) is None:
            return None
        if plane.wave.is_wave:
            field = waves.field(plane, inverter)
            plane.wave.streamlines, plane.wave.travel_times_s = field.streamlines, field.travel_times_s
        return plane.wave


def second_of(
    stored: Floats, rate_hz: float, band_hz: Band, to_electrodes: Floats, waves: WaveModel, sensors: SensorSpace
) -> tuple[Floats, Complexes, Floats] | None:
    """Frequencies, coefficients and flux of two windows that overlap by half, so that the taper loses little."""
    size = round(_WINDOW_S * rate_hz)
    (frequencies, earlier), (_, later) = (in_band(part, rate_hz, band_hz) for part in (stored[:size], stored[-size:]))
    parts = np.hstack([earlier.T, later.T]).view(np.float32)
    coefficients = (to_electrodes.T @ parts).view(np.complex64).T
    if not (power := waves.whitened_power(coefficients, sensors)) > 0:
        return None
    coefficients /= power**0.5  # Each second counts alike, so that a burst of movement cannot decide the result.
    return np.concatenate([frequencies, frequencies]), coefficients, waves.flux(coefficients, sensors)


class FlowTracker(CoreTracker):
    skips_blocks = True

    def __init__(self, context: RunContext, view: SignalView) -> None:
        super().__init__(context, view)
        self._waves = WaveModel(context.model)
        self._recent, self._overall, self._ictal = (MeanFlow(len(context.model.electrodes)) for _ in range(3))
        self._recent_s = 0.0  # When `_recent` was last added to.
        self._frame: Flow | None = None
        self._seizure_id: str | None = None
        self._ictal_waves: dict[str, Wave | None] = {}  # Of seizures that have ended and are not yet reported.
        self._overall_wave: Wave | None = None
        self._sensors = view.sensors  # The electrodes that were good for most of what `_overall` holds.
        self._ictal_sensors = view.sensors  # Those last good in the seizure: at its end there may be none.
        self._longest_steady_s = 0.0

    def warm_up(self, view: SignalView) -> None:
        self._waves.detail(self.context.inverter, view.imaging.sensors)

    def update(self, view: SignalView) -> Iterator[Message]:
        episode = view.episode
        if (seizure_id := episode.id if episode else None) != self._seizure_id:
            self._close_seizure()
            self._seizure_id = seizure_id
            self._recent, self._frame = MeanFlow(len(view.electrodes)), None  # Another rhythm is followed from now.
        if not view.can_see or view.unbroken_s < _WINDOW_S:
            self._frame = None
            return
        band_hz, is_due = episode.band_hz if episode else self.context.settings.flow.band, view.every(1.0)
        if is_due:
            self._take_second(view, band_hz)
        if self.context.live and not view.shedding:
            if is_due or self._frame is None:
                self._frame = self._new_frame(view, band_hz)
            if self._frame:
                yield structs.replace(self._frame, time_s=view.time_s)

    def _take_second(self, view: SignalView, band_hz: Band) -> None:
        if second := self._last_second(view, self.context.settings.flow.band):
            self._overall.add(*second)
        if view.episode and (second := self._last_second(view, band_hz)):
            self._ictal.add(*second)
            self._ictal_sensors = view.imaging.sensors
        if second and self.context.live:
            self._recent.add(*second, np.exp(-max(1.0, view.time_s - self._recent_s) / MEMORY_S))
            self._recent_s = view.time_s
        if view.steady_s > self._longest_steady_s:
            self._sensors, self._longest_steady_s = view.imaging.sensors, view.steady_s

    def _last_second(self, view: SignalView, band_hz: Band) -> tuple[Floats, Complexes, Floats] | None:
        stored = view.stored(view.samples_in(min(SPAN_S, view.unbroken_s)))
        return second_of(stored, view.rate_hz, band_hz, view.to_electrodes, self._waves, view.imaging.sensors)

    def _new_frame(self, view: SignalView, band_hz: Band) -> Flow | None:
        chance = _CHANCE_TO_HIDE if self._frame and self._frame.is_wave else CHANCE_TO_SHOW
        if (plane := self._recent.fit(self._waves, view.imaging.sensors, chance)) is None:
            return None
        frame = Flow(time_s=view.time_s, band_hz=band_hz, **structs.asdict(plane.wave))
        if frame.is_wave:
            field = self._waves.field(plane, self.context.inverter)
            frame.streamlines, frame.travel_times_s = field.streamlines, field.travel_times_s
            frame.sources_mm, frame.sinks_mm = (
                ends.astype(float).round(1).tolist() for ends in (field.sources_mm, field.sinks_mm)
            )
        return frame

    def _close_seizure(self) -> None:
        if self._seizure_id is not None:
            self._ictal_waves[self._seizure_id] = self._ictal.traced(
                self._waves, self.context.inverter, self._ictal_sensors, _CHANCE
            )
        self._seizure_id, self._ictal = None, MeanFlow(len(self.context.model.electrodes))

    def finish(self, view: SignalView) -> list[Message]:
        self._close_seizure()
        self._overall_wave = self._overall.traced(self._waves, self.context.inverter, self._sensors, _CHANCE)
        return []

    def report(self, findings: Findings) -> None:
        findings.summary.flow = self._overall_wave
        while self._ictal_waves:
            seizure_id, wave = self._ictal_waves.popitem()
            findings.describe(seizure_id, flow=wave)
