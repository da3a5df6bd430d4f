"""Where each of the classical rhythms peaks, over a whole recording."""

from collections.abc import Iterator

import numpy as np

from rtesi.arrays import Floats
from rtesi.messages.base import Message
from rtesi.spectra import covariance_of_bins, spectrum
from rtesi.tracking.imaging import Imaging
from rtesi.tracking.scene import Scene, Tracker

BANDS_HZ = {"delta": (1.0, 4.0), "theta": (4.0, 8.0), "alpha": (8.0, 13.0), "beta": (13.0, 30.0)}
_WINDOW_S = 2.0
_DELAY_S = 1.5  # By then an electrode that went bad within the window has been found out.
_KEPT_SETS = 6


class BandTracker(Tracker):
    """Covariances are summed for each set of good electrodes, and become maps only at the end."""

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._sums: dict[bytes, tuple[Imaging, Floats]] = {}
        self._powers = np.zeros((len(BANDS_HZ), len(scene.model.cortex.parcels)))
        self._windows = 0
        self._eyes_moved_s = -np.inf
        self._log_level = np.zeros(len(BANDS_HZ))

    def update(self) -> Iterator[Message]:
        scene = self.scene
        if "blink" in scene.artifacts or "eye" in scene.artifacts:
            self._eyes_moved_s = scene.time_s
        if scene.every(_WINDOW_S, 3) and scene.can_see and scene.steady_s >= _WINDOW_S + _DELAY_S:
            self._add(scene.eeg(_WINDOW_S, _DELAY_S))
        yield from ()

    def _add(self, eeg: Floats) -> None:
        frequencies, coefficients = spectrum(eeg, self.scene.rate_hz)
        covariances = np.array(
            [
                covariance_of_bins(coefficients[(frequencies >= low) & (frequencies < high)])
                for low, high in BANDS_HZ.values()
            ]
        )
        powers = np.trace(covariances, axis1=1, axis2=2)
        elsewhere = (np.sum(np.abs(coefficients) ** 2) - powers).clip(1e-30)
        self._windows += 1
        self._log_level += (np.log(elsewhere) - self._log_level) / min(self._windows, 100)
        # Movement and muscle are loud outside the band too, and one burst must not outweigh minutes of rhythm.
        covariances *= np.minimum(1, np.exp(self._log_level) / elsewhere)[:, None, None] ** 2
        if self._eyes_moved_s > self.scene.time_s - _WINDOW_S - _DELAY_S:
            covariances *= 0.01  # Blinks reach well into the alpha band.
        key = self.scene.sensors.basis.tobytes()
        imaging, earlier = self._sums.pop(key, (self.scene.imaging, 0.0))
        self._sums[key] = imaging, earlier + covariances
        if len(self._sums) > _KEPT_SETS:
            self._image_oldest()

    def _image_oldest(self) -> None:
        imaging, covariances = self._sums.pop(next(iter(self._sums)))
        inverse = imaging.standardized
        operator = inverse.solution.operator(inverse.prior.vertices)  # Not cached: it is large, and used once.
        self._powers += [operator.rms(covariance) ** 2 for covariance in covariances]

    def finish(self) -> list[Message]:
        scene = self.scene
        if not self._windows and scene.sensors.rank > 1 and len(scene.stored) >= scene.samples_in(0.25):
            self._add(scene.eeg(2 * _WINDOW_S))
        while self._sums:
            self._image_oldest()
        for band, power in zip(BANDS_HZ, self._powers, strict=True):
            if power.any():
                scene.findings.band_maps[band] = np.sqrt(power / power.max())
                scene.findings.summary.band_peaks[band] = scene.model.cortex.place(scene.model.cortex.peak(power))
        return []
