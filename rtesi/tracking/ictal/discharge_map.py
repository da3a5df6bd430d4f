"""A live map of the seizure's own rhythm. Broadband power in a seizure is mostly muscle and eyes."""

from collections.abc import Iterator

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.core.spectra import covariance_of_bins, in_band
from rtesi.inverse.methods import InverseParameters
from rtesi.messages.base import Message
from rtesi.messages.frames import Discharge
from rtesi.tracking.episode import Episode
from rtesi.tracking.ictal.noise import noise_during
from rtesi.tracking.tracker import CoreTracker, RunContext
from rtesi.tracking.view import SignalView

_WINDOW_S = 1.0
_PERIOD_S = 0.2
_WHITE_SHARE = 1.0
_LEAST_BACKGROUND_S = 4.0


class DischargeMapTracker(CoreTracker):
    def __init__(self, context: RunContext, view: SignalView) -> None:
        super().__init__(context, view)
        self._made_for: tuple[object, ...] = ()

    def restart(self, view: SignalView) -> None:
        self._made_for = ()

    def update(self, view: SignalView) -> Iterator[Message]:
        episode, is_wanted = view.episode, not view.shedding and view.every(_PERIOD_S)
        if episode is None or not (is_wanted and view.can_see) or view.unbroken_s < _WINDOW_S:
            return
        if (needs := (episode.id, view.sensors, round(episode.frequency_hz))) != self._made_for:
            self._made_for = needs
            self._prepare(view, episode)
        amplitudes = self._operator.rms(_covariance(view.eeg(_WINDOW_S), view.rate_hz, episode))
        # With no background to go by, the quieter half of the cortex stands in for it.
        background = self._background or float(np.median(amplitudes))
        yield Discharge(
            time_s=view.time_s,
            id=episode.id,
            frequency_hz=episode.frequency_hz,
            activity=(amplitudes / max(background, 1e-30)).astype("<f4").tobytes(),
        )

    def _prepare(self, view: SignalView, episode: Episode) -> None:
        """Whitening by the background and the eyes takes them out of the map, and leaves one level for all parcels."""
        inverter = self.context.inverter
        assumed = inverter.scan.background(_WHITE_SHARE)
        noise = noise_during(view, episode.before, episode.frequency_hz, assumed, self.context.eyes)
        self._operator = inverter.build(InverseParameters("auto", snr_db=3.0), view.sensors.whitener(noise)).parcels
        self._background = 0.0
        if len(episode.before) >= view.samples_in(_LEAST_BACKGROUND_S):
            before = _covariance(episode.before @ view.to_electrodes, view.rate_hz, episode)
            self._background = float(np.median(self._operator.rms(before)))


def _covariance(eeg: Floats, rate_hz: float, episode: Episode) -> Floats:
    return covariance_of_bins(in_band(eeg, rate_hz, episode.band_hz)[1])
