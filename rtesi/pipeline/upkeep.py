"""Keeping the unit, the filters, the good electrodes and the operators up to date."""

from collections.abc import Iterator

import numpy as np

from rtesi.arrays import Floats
from rtesi.cleaning.artifacts import mark_artifacts
from rtesi.cleaning.filters import MAINS_HZ, cleaning_sections, find_mains
from rtesi.cleaning.quality import HOP_S, WINDOW_S, Quality
from rtesi.cleaning.units import Units
from rtesi.inverse.linear import METHODS
from rtesi.inverse.noise_file import read_noise
from rtesi.matching import Setup
from rtesi.messages.status import Notice
from rtesi.ring import Ring
from rtesi.tracking.imaging import Imaging, RunningCovariance
from rtesi.tracking.scene import Scene

_LEAST_GOOD = 6
_REFIT_S = 10.0


class Upkeep:
    projection: Floats  # (channels, regions), for the fast lane.

    def __init__(self, setup: Setup, scene: Scene) -> None:
        self._scene, self._settings, self._rate_hz = scene, setup.settings, setup.source.rate_hz
        count = len(setup.channels.names)
        self._units = Units(setup.source, setup.channels.columns, self._settings.input.unit)
        self._raw = Ring(round(2 * self._rate_hz), (count,))
        self.quality = Quality(setup.channels, setup.model.electrodes_mm)
        noise = self._settings.inverse.noise
        self._noise_file = (
            read_noise(noise, setup.model.electrodes)
            if isinstance(noise, str) and noise not in ("", "baseline")
            else None
        )
        self._noise = RunningCovariance(count, np.inf if isinstance(noise, tuple) else 120.0)
        self._data = RunningCovariance(count, 20.0)
        self._set_mains(self._settings.cleaning.mains_hz)
        self._rebuild()

    @property
    def blindness(self) -> str:
        """Why a seizure could not be seen, or nothing."""
        good = self.quality.sensors.good
        if good.sum() >= max(_LEAST_GOOD, len(good) / 2):
            return ""
        return f"only {good.sum()} of {len(good)} electrodes are good"

    def check_unit(self, clean: Floats) -> Iterator[Notice]:
        if warning := self._units.check(clean):
            self._rebuild()
            yield Notice(time_s=self._scene.time_s, type="warning", text=warning)

    def update(self, raw: Floats) -> Iterator[Notice]:
        scene, summary = self._scene, self._scene.findings.summary
        self._raw.extend(raw)
        if scene.every(2.0) and scene.blocks > 20:
            yield from self.check_unit(scene.stored.last(scene.samples_in(2.0)))
        searching = self._settings.cleaning.mains_hz is None and summary.mains_hz is None
        if searching and scene.every(30.0, 20) and (mains_hz := find_mains(self._raw.last(), self._rate_hz)):
            self._set_mains(mains_hz)
        if scene.every(HOP_S):
            yield from self._judge()
        if scene.every(1.0) and scene.can_see and scene.steady_s >= 2.5:
            self._learn()

    def _set_mains(self, mains_hz: int | None) -> None:
        """Until one is found, both are notched."""
        self._scene.findings.summary.mains_hz = mains_hz or None
        notches_hz = MAINS_HZ if mains_hz is None else (mains_hz,)
        self.sections = cleaning_sections(self._rate_hz, self._settings.cleaning.highpass_hz, notches_hz)

    def _judge(self) -> Iterator[Notice]:
        scene, summary, volts = self._scene, self._scene.findings.summary, self._units.volts
        raw = self._raw.last(round(HOP_S * self._rate_hz))
        changes = self.quality.update(raw, scene.stored.last(scene.samples_in(WINDOW_S)), volts)
        for change in changes:
            if change.reason:
                summary.bad_channels[change.name] = change.reason
                yield Notice(time_s=scene.time_s, type="bad_channel", text=change.name, reason=change.reason)
            else:
                yield Notice(time_s=scene.time_s, type="good_channel", text=change.name)
        if changes:
            scene.steady_s = 0.0
            self._rebuild()
        scene.artifacts = mark_artifacts(scene.eeg(HOP_S), scene.rate_hz, self._eyes)
        for kind in scene.artifacts:
            summary.artifacts_s[kind] = summary.artifacts_s.get(kind, 0.0) + HOP_S

    def _learn(self) -> None:
        """From the second that ended 1.5 s ago: an electrode that went bad in it would be known by now."""
        scene, noise = self._scene, self._settings.inverse.noise
        if not (noise == "baseline" or isinstance(noise, tuple) or METHODS[self._settings.inverse.method].learns):
            return
        second = scene.stored.last(scene.samples_in(2.5))[: scene.samples_in(1.0)]
        refit = False
        if isinstance(noise, tuple) and noise[0] <= scene.time_s - 2 <= noise[1]:
            self._noise.add(second, 1.0)
            refit = scene.time_s - 1 > noise[1]
        elif noise == "baseline" and scene.seizure is None and not scene.suspicious:
            self._noise.add(second, 1.0)
            refit = scene.every(_REFIT_S)
        if METHODS[self._settings.inverse.method].learns:
            self._data.add(second, 1.0)
            refit |= scene.every(_REFIT_S / 2)
        if refit:
            self._rebuild()

    def _rebuild(self) -> None:
        scene, volts = self._scene, self._units.volts[:, None]
        scene.sensors = sensors = self.quality.sensors
        to_electrodes = volts * sensors.to_electrodes
        scene.to_electrodes = to_electrodes.astype(np.float32)
        scene.to_all_electrodes = (volts * self.quality.unmasked.to_electrodes).astype(np.float32)
        self._eyes = sensors.basis @ (sensors.basis.T @ scene.eyes)
        scene.can_see = not self.blindness
        noise = self._noise.referenced(to_electrodes) if self._noise.duration_s else self._noise_file
        data = self._data.referenced(to_electrodes) if self._data.duration_s else None
        imaged = sensors.without(scene.eyes) if self._settings.cleaning.project_eyes and scene.can_see else sensors
        scene.imaging = Imaging(scene.inverter, self._settings.inverse, imaged, noise, data)
        if scene.can_see:
            self.projection = (to_electrodes @ scene.imaging.chosen.regions.kernel).astype(np.float32)
        else:
            self.projection = np.full((len(volts), len(scene.model.cortex.region_names)), np.nan, np.float32)
