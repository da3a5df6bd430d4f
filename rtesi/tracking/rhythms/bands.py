"""Where each of the classical rhythms peaks, over a whole recording."""

import math
from collections.abc import Iterable

import numpy as np

from rtesi.core.arrays import Complexes, Floats
from rtesi.core.history import HOP_S, SPECTRUM_S, blocks_in
from rtesi.core.spectra import covariance_of_bins, spectrum
from rtesi.messages.base import Message
from rtesi.messages.summary import Findings
from rtesi.tracking.imaging import Imaging
from rtesi.tracking.tracker import CoreTracker, RunContext
from rtesi.tracking.view import SignalView

BANDS_HZ = {"delta": (1.0, 4.0), "theta": (4.0, 8.0), "alpha": (8.0, 13.0), "beta": (13.0, 30.0)}
_DELAY_S = 1.5  # By then an electrode that went bad within the window has been found out.
_KEPT_SETS = 6


class BandTracker(CoreTracker):
    """Covariances are summed for each set of good electrodes, and become maps only at the end."""

    skips_blocks = True

    def __init__(self, context: RunContext, view: SignalView) -> None:
        super().__init__(context, view)
        self._sums: dict[bytes, tuple[Imaging, Floats]] = {}
        self._powers = np.zeros((len(BANDS_HZ), len(context.model.cortex.parcels)))
        self._windows = 0
        self._waiting: Complexes | None = None
        self._eyes_moved_s = -np.inf
        self._log_level = np.zeros(len(BANDS_HZ))

    def update(self, view: SignalView) -> Iterable[Message]:
        if view.every(HOP_S) and ("blink" in view.artifacts or "eye" in view.artifacts):
            self._eyes_moved_s = view.time_s + HOP_S / 2
        if view.every(SPECTRUM_S, 5 - blocks_in(_DELAY_S)):
            self._waiting = view.spectrum() if view.can_see else None
        elif view.every(SPECTRUM_S, 5) and self._waiting is not None and view.steady_s >= SPECTRUM_S + _DELAY_S:
            self._add(view, self._waiting, view.rate_hz / view.samples_in(SPECTRUM_S))
        return ()

    def _add(self, view: SignalView, coefficients: Complexes, bin_hz: float) -> None:
        bands = (coefficients[math.ceil(low / bin_hz) : math.ceil(high / bin_hz)] for low, high in BANDS_HZ.values())
        covariances = np.array([covariance_of_bins(band) for band in bands])
        powers = covariances.trace(axis1=1, axis2=2)
        elsewhere = np.maximum(np.vdot(coefficients, coefficients).real - powers, 1e-30)
        self._windows += 1
        self._log_level += (np.log(elsewhere) - self._log_level) / min(self._windows, 100)
        # Movement and muscle are loud outside the band too, and one burst must not outweigh minutes of rhythm.
        covariances *= np.minimum(1, np.exp(self._log_level) / elsewhere)[:, None, None] ** 2
        if self._eyes_moved_s > view.time_s - SPECTRUM_S - _DELAY_S:
            covariances *= 0.01  # Blinks reach well into the alpha band.
        key = view.sensors.basis.tobytes()
        imaging, earlier = self._sums.pop(key, (view.imaging, 0.0))
        self._sums[key] = imaging, earlier + covariances
        if len(self._sums) > _KEPT_SETS:
            self._image_oldest()

    def _image_oldest(self) -> None:
        imaging, covariances = self._sums.pop(next(iter(self._sums)))
        inverse = imaging.standardized
        operator = inverse.solution.operator(inverse.prior.vertices)  # Not cached: it is large, and used once.
        self._powers += [operator.rms(covariance) ** 2 for covariance in covariances]

    def finish(self, view: SignalView) -> list[Message]:
        if not self._windows and view.sensors.rank > 1 and len(view.stored()) >= view.samples_in(0.25):
            eeg_v = view.eeg(2 * SPECTRUM_S)
            self._add(view, spectrum(eeg_v, view.rate_hz)[1], view.rate_hz / len(eeg_v))
        while self._sums:
            self._image_oldest()
        return []

    def report(self, findings: Findings) -> None:
        if self._sums:  # The maps are whole only once `finish` has run.
            return
        cortex = self.context.model.cortex
        for band, power in zip(BANDS_HZ, self._powers, strict=True):
            if power.any():
                findings.band_maps[band] = np.sqrt(power / power.max())
                findings.summary.band_peaks[band] = cortex.place(cortex.peak(power))
