"""Phase flow, live and over a whole recording or seizure."""

from collections.abc import Iterator

import numpy as np

from rtesi.arrays import Floats
from rtesi.messages.base import Message
from rtesi.messages.rhythms import WAVE_CONSISTENCY, Flow, Wave
from rtesi.messages.seizures import Seizure
from rtesi.spectra import in_band
from rtesi.tracking.scene import Scene, Tracker
from rtesi.tracking.waves import PlaneWave, WaveModel

_WINDOW_S = 1.0
_FADE = 0.85  # Each tenth of a second.


class CrossSpectrum:
    """Of the electrodes in one band, summed over windows."""

    def __init__(self, electrodes: int) -> None:
        self.matrix = np.zeros((electrodes, electrodes), np.complex128)
        self._weight = self._weighted_hz = 0.0

    def add(self, eeg: Floats, rate_hz: float, band_hz: tuple[float, float], fade: float = 1.0) -> None:
        frequencies, coefficients = in_band(eeg, rate_hz, band_hz)
        powers = np.sum(np.abs(coefficients) ** 2, axis=1).astype(float)
        if powers.sum() > 0:
            # Each window counts alike, so that a burst of movement cannot decide the result.
            self.matrix *= fade
            self.matrix += coefficients.T @ (coefficients.conj() / float(powers.sum()))
            peaked = (powers / powers.sum()) ** 2
            self._weight = fade * self._weight + peaked.sum()
            self._weighted_hz = fade * self._weighted_hz + peaked @ frequencies

    def fit(self, waves: WaveModel, basis: Floats) -> PlaneWave | None:
        if not self._weight or basis.shape[1] < 3:
            return None
        return waves.fit(self.matrix, float(self._weighted_hz / self._weight), basis)


class FlowTracker(Tracker):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._waves = WaveModel(scene.model)
        self._recent, self._overall, self._ictal = (CrossSpectrum(len(scene.model.electrodes)) for _ in range(3))
        self._seizure: Seizure | None = None
        self._basis = scene.sensors.basis  # The electrodes that were good for most of what `_overall` holds.
        self._longest_steady_s = 0.0

    def update(self) -> Iterator[Message]:
        scene, episode = self.scene, self.scene.seizure
        if self._seizure is not None and (episode is None or episode.record is not self._seizure):
            self._close_seizure()
        if not scene.can_see or scene.unbroken_s < _WINDOW_S:
            return
        band_hz = scene.settings.flow.band
        if episode is not None:
            self._seizure, band_hz = episode.record, episode.band_hz
        if scene.every(1.0, 2):
            eeg = scene.eeg(_WINDOW_S)
            self._overall.add(eeg, scene.rate_hz, scene.settings.flow.band)
            if episode is not None:
                self._ictal.add(eeg, scene.rate_hz, band_hz)
            if scene.steady_s > self._longest_steady_s:
                self._basis, self._longest_steady_s = scene.imaging.sensors.basis, scene.steady_s
        if scene.live and not scene.shedding:
            self._recent.add(scene.eeg(_WINDOW_S), scene.rate_hz, band_hz, _FADE)
            if plane := self._recent.fit(self._waves, scene.imaging.sensors.basis):
                yield self._frame(plane, band_hz)

    def _frame(self, plane: PlaneWave, band_hz: tuple[float, float]) -> Flow:
        wave = plane.wave
        frame = Flow(
            time_s=self.scene.time_s,
            band_hz=band_hz,
            direction=wave.direction,
            speed_m_s=wave.speed_m_s,
            consistency=wave.consistency,
            is_wave=wave.consistency >= WAVE_CONSISTENCY,
        )
        if frame.is_wave:
            field = self._waves.field(plane, self.scene.imaging.smooth.parcels)
            frame.streamlines, frame.travel_times_s = field.streamlines, field.travel_times_s
            frame.sources_mm, frame.sinks_mm = (
                ends.astype(float).round(1).tolist() for ends in (field.sources_mm, field.sinks_mm)
            )
        return frame

    def _mean_wave(self, spectrum: CrossSpectrum, basis: Floats) -> Wave | None:
        plane = spectrum.fit(self._waves, basis)
        return plane.wave if plane else None

    def _close_seizure(self) -> None:
        if self._seizure is not None:
            self._seizure.flow = self._mean_wave(self._ictal, self.scene.imaging.sensors.basis)
        self._seizure, self._ictal = None, CrossSpectrum(len(self._ictal.matrix))

    def finish(self) -> list[Message]:
        self._close_seizure()
        self.scene.findings.summary.flow = self._mean_wave(self._overall, self._basis)
        return []
