"""Phase flow, live and over a whole recording or seizure."""

from collections.abc import Iterator

import numpy as np

from rtesi.core.arrays import Complexes, Floats
from rtesi.core.spectra import in_band
from rtesi.inverse.methods import InverseParameters
from rtesi.messages.base import Message
from rtesi.messages.rhythms import WAVE_CONSISTENCY, Flow, Wave
from rtesi.messages.summary import Findings
from rtesi.sensors.space import SensorSpace
from rtesi.tracking.rhythms.waves import PlaneWave, WaveModel
from rtesi.tracking.tracker import CoreTracker, RunContext
from rtesi.tracking.view import SignalView

_WINDOW_S = 1.0
_FADE = 0.85  # Each tenth of a second.


class CrossSpectrum:
    """Of the electrodes in one band, summed over windows."""

    def __init__(self, electrodes: int) -> None:
        self.matrix = np.zeros((electrodes, electrodes), np.complex128)
        self._weight = self._weighted_hz = 0.0

    def add(self, frequencies: Floats, coefficients: Complexes, fade: float = 1.0) -> None:
        """One window, as `in_band` gives it."""
        powers = np.vecdot(coefficients, coefficients).real.astype(float)
        if (total := float(powers.sum())) > 0:
            # Each window counts alike, so that a burst of movement cannot decide the result.
            if fade != 1:
                self.matrix *= fade
            self.matrix += coefficients.T @ (coefficients.conj() / total)
            self._weight = fade * self._weight + float(powers @ powers) / total**2
            self._weighted_hz = fade * self._weighted_hz + float(powers**2 @ frequencies) / total**2

    def fit(self, waves: WaveModel, sensors: SensorSpace) -> PlaneWave | None:
        if not self._weight or sensors.rank < 3:
            return None
        return waves.fit(self.matrix, float(self._weighted_hz / self._weight), sensors)


def _last_window(view: SignalView, band_hz: tuple[float, float]) -> tuple[Floats, Complexes]:
    frequencies, coefficients = in_band(view.stored(view.samples_in(_WINDOW_S)), view.rate_hz, band_hz)
    return frequencies, (view.to_electrodes.T @ coefficients.T.view(np.float32)).view(np.complex64).T


class FlowTracker(CoreTracker):
    skips_blocks = True

    def __init__(self, context: RunContext, view: SignalView) -> None:
        super().__init__(context, view)
        self._waves = WaveModel(context.model)
        self._recent, self._overall, self._ictal = (CrossSpectrum(len(context.model.electrodes)) for _ in range(3))
        self._seizure_id: str | None = None
        self._ictal_waves: dict[str, Wave | None] = {}  # Of seizures that have ended and are not yet reported.
        self._overall_wave: Wave | None = None
        self._sensors = view.sensors  # The electrodes that were good for most of what `_overall` holds.
        self._longest_steady_s = 0.0

    def warm_up(self, view: SignalView) -> None:
        _ = view.imaging.smooth.parcels

    def update(self, view: SignalView) -> Iterator[Message]:
        episode = view.episode
        if self._seizure_id is not None and (episode is None or episode.id != self._seizure_id):
            self._close_seizure(view)
        if not view.can_see or view.unbroken_s < _WINDOW_S:
            return
        band_hz = self.context.settings.flow.band
        if episode is not None:
            self._seizure_id, band_hz = episode.id, episode.band_hz
        if view.every(1.0):
            self._overall.add(*_last_window(view, self.context.settings.flow.band))
            if episode is not None:
                self._ictal.add(*_last_window(view, band_hz))
            if view.steady_s > self._longest_steady_s:
                self._sensors, self._longest_steady_s = view.imaging.sensors, view.steady_s
        if self.context.live and not view.shedding:
            self._recent.add(*_last_window(view, band_hz), _FADE)
            if plane := self._recent.fit(self._waves, view.imaging.sensors):
                yield self._frame(view, plane, band_hz)

    def _frame(self, view: SignalView, plane: PlaneWave, band_hz: tuple[float, float]) -> Flow:
        wave = plane.wave
        frame = Flow(
            time_s=view.time_s,
            band_hz=band_hz,
            direction=wave.direction,
            speed_m_s=wave.speed_m_s,
            consistency=wave.consistency,
            is_wave=wave.consistency >= WAVE_CONSISTENCY,
        )
        if frame.is_wave:
            field = self._waves.field(plane, view.imaging.smooth.parcels)
            frame.streamlines, frame.travel_times_s = field.streamlines, field.travel_times_s
            frame.sources_mm, frame.sinks_mm = (
                ends.astype(float).round(1).tolist() for ends in (field.sources_mm, field.sinks_mm)
            )
        return frame

    def _mean_wave(self, spectrum: CrossSpectrum, sensors: SensorSpace) -> Wave | None:
        if (plane := spectrum.fit(self._waves, sensors)) is None:
            return None
        if plane.wave.is_wave:
            field = self._waves.field(
                plane, self.context.inverter.build(InverseParameters("gem"), sensors.whitener()).parcels
            )
            plane.wave.streamlines, plane.wave.travel_times_s = field.streamlines, field.travel_times_s
        return plane.wave

    def _close_seizure(self, view: SignalView) -> None:
        if self._seizure_id is not None:
            self._ictal_waves[self._seizure_id] = self._mean_wave(self._ictal, view.imaging.sensors)
        self._seizure_id, self._ictal = None, CrossSpectrum(len(self._ictal.matrix))

    def finish(self, view: SignalView) -> list[Message]:
        self._close_seizure(view)
        self._overall_wave = self._mean_wave(self._overall, self._sensors)
        return []

    def report(self, findings: Findings) -> None:
        findings.summary.flow = self._overall_wave
        while self._ictal_waves:
            seizure_id, wave = self._ictal_waves.popitem()
            findings.describe(seizure_id, flow=wave)
