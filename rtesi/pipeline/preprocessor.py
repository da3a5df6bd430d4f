"""Keeping the unit, the filters, the good electrodes and the operators up to date."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rtesi.anatomy.model import Learnt
from rtesi.cleaning import validity
from rtesi.cleaning.artifacts import ArtifactMarker
from rtesi.cleaning.bridges import Bridges
from rtesi.cleaning.filters import MAINS_HZ, cleaning_sections, find_mains
from rtesi.cleaning.meg import quality_for, units_for
from rtesi.core.arrays import Floats
from rtesi.core.history import HOP_S, SPECTRUM_S, History, Lookahead, blocks_in
from rtesi.inputs.noise_file import names_file, read_noise
from rtesi.inverse.linear import METHODS
from rtesi.messages.status import Notice
from rtesi.messages.summary import Summary
from rtesi.pipeline.learner import PERIOD_S, Learner
from rtesi.tracking.episode import Episode
from rtesi.tracking.imaging import Imaging, RunningCovariance
from rtesi.tracking.tracker import RunContext
from rtesi.tracking.view import Referencing

_LEAST_GOOD = 6
_REFIT_S = 10.0
_SOUND_S = 2.5  # Of steady EEG before any is learnt from.
_FIRST_MAINS_SEARCH, _MAINS_SEARCH_S = 20, 30.0  # A block, and the period after it.
_LOSS_WINDOW_S = 5.0
_MOST_LOST_S = 0.7  # Within that window. With more, the detector misses plain seizures.


class Preprocessor:
    referencing: Referencing

    def __init__(self, context: RunContext, history: History) -> None:
        self._context, self._history, setup = context, history, context.setup
        self._settings, self._rate_hz = setup.settings, setup.source.rate_hz
        self._changed_at = self._blind_at = 0  # Counts of samples.
        self.validity = validity.Validity(setup.channels, setup.model.electrodes_mm, self._rate_hz)
        self._is_meg = setup.model.meg is not None  # Then neither `validity` nor the artifacts of EEG are looked for.
        self._is_losing = False
        self.artifacts: tuple[str, ...] = ()
        self._artifacts_s: dict[str, float] = {}
        self._ever_bad: dict[str, str] = {}
        count = len(setup.channels.names)
        self._units = units_for(setup.source, setup.channels, self._settings.input.unit)
        self._marks = Lookahead[tuple[str, ...]](HOP_S)
        self.quality = quality_for(setup.channels, setup.model.electrodes_mm)
        self._bridges = None if self._is_meg else Bridges(setup.channels.electrodes, setup.model.electrodes_mm)
        noise = self._settings.inverse.noise
        self._noise_file = read_noise(noise, setup.model) if names_file(noise) else None
        self._learns = noise == "baseline" or isinstance(noise, tuple) or METHODS[self._settings.inverse.method].learns
        self._learner = Learner(setup.model) if self._settings.inverse.method == "adaptive" else None
        frozen_s = self._settings.inverse.freeze_after_s
        self._frozen_s = np.inf if frozen_s is None else frozen_s
        self.references = 0  # How often the good electrodes or the unit have been set.
        self._noise = RunningCovariance(count, np.inf if isinstance(noise, tuple) else 120.0)
        self._data = RunningCovariance(count, 20.0)
        self._set_mains(self._settings.cleaning.mains_hz)
        self._rebuild()

    @property
    def steady_s(self) -> float:
        """Since the start, the last gap or the last change of good electrodes."""
        return self._history.since_s(self._changed_at)

    @property
    def eeg_s(self) -> float:
        """For how long there has been no `blindness` and no long gap."""
        return 0.0 if self.blindness else min(self._history.since_s(self._blind_at), self._history.unbroken_s)

    @property
    def next_mains_search(self) -> float:
        """The next block after which the filters may change."""
        if self._settings.cleaning.mains_hz is not None or self.mains_hz is not None:
            return np.inf
        after = self._history.blocks + 1
        return after + (_FIRST_MAINS_SEARCH - after) % blocks_in(_MAINS_SEARCH_S)

    @property
    def blindness(self) -> str:
        """Why a seizure could not be seen, or nothing."""
        if self.validity.reason:
            return self.validity.reason
        if not self.referencing.can_see:
            good = self.quality.sensors.good
            return f"only {good.sum()} of {len(good)} {'sensors' if self._is_meg else 'electrodes'} are good"
        return "too many samples are being lost" if self._is_losing else ""

    def check_unit(self, clean: Floats) -> Iterator[Notice]:
        if warning := self._units.check(clean):
            self._rebuild()
            yield Notice(time_s=self._history.time_s, type="warning", text=warning)

    def note_gap(self) -> None:
        self._changed_at = self._history.samples

    def report(self, summary: Summary) -> None:
        summary.mains_hz, summary.bad_channels, summary.artifacts_s = self.mains_hz, self._ever_bad, self._artifacts_s

    def update(self, is_background: bool, episode: Episode | None) -> Iterator[Notice]:
        history = self._history
        if not history.every(HOP_S):
            return
        if self.blindness:
            self._blind_at = history.samples - history.block_samples
        yield from self._check_unit_and_mains()
        yield from self._judge()
        self._judge_validity(episode is not None)
        is_sound = min(self.eeg_s, self.steady_s) >= _SOUND_S and not self.validity.is_in_doubt
        if self._bridges is not None and episode is None and not self.blindness:
            for text in self._bridges.update(history, self.referencing.to_electrodes, self.quality.sensors.good):
                yield Notice(time_s=history.time_s, type="warning", text=text)
        if self._learns and is_sound and history.every(1.0):
            self._learn(is_background)
        if self._learner is not None and history.time_s < self._frozen_s:
            self._adapt(self._learner, is_sound and is_background, episode)

    def _check_unit_and_mains(self) -> Iterator[Notice]:
        history = self._history
        if history.every(2.0) and history.blocks > 20:
            yield from self.check_unit(history.stored(history.samples_in(2.0)))
        is_due = history.every(_MAINS_SEARCH_S, _FIRST_MAINS_SEARCH) and self.next_mains_search < np.inf
        if is_due and (mains_hz := find_mains(history.raw(), self._rate_hz)):
            self._set_mains(mains_hz)

    def _set_mains(self, mains_hz: int | None) -> None:
        """Until one is found, both are notched."""
        self.mains_hz = mains_hz or None
        notches_hz = MAINS_HZ if mains_hz is None else (mains_hz,)
        self.sections = cleaning_sections(self._rate_hz, self._settings.cleaning.highpass_hz, notches_hz)

    def _judge(self) -> Iterator[Notice]:
        history = self._history
        changes = self.quality.update(history, self._units.volts)
        for change in changes:
            if change.reason:
                self._ever_bad[change.name] = change.reason
                yield Notice(time_s=history.time_s, type="bad_channel", text=change.name, reason=change.reason)
            else:
                yield Notice(time_s=history.time_s, type="good_channel", text=change.name)
        if changes:
            self._changed_at = history.samples
            self._rebuild()
        if self._is_meg:
            return
        self.artifacts = self._marks.take(history.blocks, self.referencing.to_electrodes, self._mark_artifacts)
        for kind in self.artifacts:
            self._artifacts_s[kind] = self._artifacts_s.get(kind, 0.0) + HOP_S

    def _mark_artifacts(self, most: int) -> list[tuple[str, ...]]:
        history = self._history
        eeg_v = history.windows(history.samples_in(HOP_S), HOP_S, most, self.referencing.to_electrodes)
        return self._marker.mark(eeg_v, history.rate_hz)

    def _judge_validity(self, in_seizure: bool) -> None:
        history, count = self._history, self._history.samples_in(SPECTRUM_S)
        times_s = history.times_s(max(1, history.samples_in(min(_LOSS_WINDOW_S, history.unbroken_s) - 0.1)))
        self._is_losing = times_s.item(-1) - times_s.item(0) - len(times_s) / history.rate_hz > _MOST_LOST_S
        if self._is_meg or history.samples < count:
            return
        if self.referencing.can_see:
            self.validity.update(history, self.referencing.to_electrodes, self.quality.sensors.good, in_seizure)
        else:
            self.validity.note_blindness(history.stored(count) * self._units.volts)

    def _learn(self, is_background: bool) -> None:
        """From the second that ended 1.5 s ago: an electrode that went bad in it would be known by now."""
        history, noise = self._history, self._settings.inverse.noise
        second = history.stored(history.samples_in(2.5))[: history.samples_in(1.0)]
        refit = False
        if isinstance(noise, tuple) and noise[0] <= history.time_s - 2 <= noise[1]:
            self._noise.add(second, 1.0)
            refit = history.time_s - 1 > noise[1]
        elif noise == "baseline" and is_background:
            self._noise.add(second, 1.0)
            refit = history.every(_REFIT_S)
        if METHODS[self._settings.inverse.method].learns:
            self._data.add(second, 1.0)
            refit |= history.every(_REFIT_S / 2)
        if refit:
            self._refit()

    def _adapt(self, learner: Learner, may_learn: bool, episode: Episode | None) -> None:
        history, referencing = self._history, self.referencing
        if episode is not None:
            learner.forget_since(episode.onset_s)
        elif may_learn and history.every(PERIOD_S):
            learner.add(history.spectra(referencing.to_electrodes)[0], referencing.sensors.basis, history.time_s)
        if learner.learnt is not referencing.imaging.learnt:
            self._refit()

    def _covariances(self) -> tuple[Floats | None, Floats | None, Learnt | None]:
        noise = self._noise.referenced(self._to_electrodes) if self._noise.duration_s else self._noise_file
        data = self._data.referenced(self._to_electrodes) if self._data.duration_s else None
        return noise, data, self._learner.learnt if self._learner else None

    def _refit(self) -> None:
        """A new operator for the same electrodes. Work done ahead on them stays valid."""
        imaging = self.referencing.imaging.refitted(*self._covariances())
        self.referencing = replace(self.referencing, imaging=imaging)

    def _rebuild(self) -> None:
        context, sensors, volts = self._context, self.quality.sensors, self._units.volts[:, None]
        self._to_electrodes, eyes = volts * sensors.to_electrodes, context.model.eye_fields
        self._marker = ArtifactMarker(sensors.project(eyes))
        if self._learner is not None:
            self._learner.drop_stretch()
        can_see = bool(sensors.good.sum() >= max(_LEAST_GOOD, len(sensors.good) / 2))
        imaged = sensors.without(eyes) if self._settings.cleaning.project_eyes and can_see else sensors
        imaging = Imaging(context.inverter, self._settings.inverse, imaged, *self._covariances())
        to_all_electrodes = volts * self.quality.unmasked.to_electrodes
        self.referencing = Referencing(
            sensors, self._to_electrodes.astype(np.float32), to_all_electrodes.astype(np.float32), imaging, can_see
        )
        self.references += 1
