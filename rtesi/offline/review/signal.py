"""Any stretch of a recording, cleaned as the pipeline cleans it, and its map on the cortex."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from rtesi.cleaning.cleaner import Cleaner
from rtesi.cleaning.filters import MAINS_HZ, Decimator, cleaning_sections
from rtesi.cleaning.meg import units_for
from rtesi.config.setup import Setup
from rtesi.core.arrays import Floats
from rtesi.core.spectra import covariance_of_bins, spectrum
from rtesi.drawing.times import WallClock
from rtesi.inputs.formats.base import Recording
from rtesi.inverse.adaptive import learnt_at_once
from rtesi.inverse.linear import Inverter
from rtesi.inverse.methods import InverseParameters
from rtesi.messages.summary import Summary
from rtesi.sensors.space import SensorSpace, sensor_space
from rtesi.tracking.ictal.coverage import uncovered
from rtesi.tracking.ictal.noise import eye_covariance
from rtesi.tracking.imaging import Imaging
from rtesi.tracking.viewing.background import parcel_rms, source_montage
from rtesi.tracking.viewing.ecg import EcgLead

_SETTLING_CYCLES = 2.0  # Of the high-pass's corner, by when what came before has died away.
_LONGEST_SETTLING_S = 12.0
SAMPLE_S = 2.0
_BACKGROUND_SAMPLES = 16
_RHYTHMS_HZ = (2.0, 14.0)  # Between the eyes and the muscles.
_MOST_RATIO = 10.0
_HALF_BAND_HZ = 1.0
_RHYTHM_INVERSE = InverseParameters("auto", snr_db=3.0)
_LEAST_RANK = 4


@dataclass(frozen=True, eq=False)
class Cleaned:
    """(samples, channels) in volts at even steps, with NaN where the recording has none."""

    samples_v: Floats
    last_s: float
    ecg_uv: Floats | None = None  # (samples, 1)


class Imager:
    """Maps for one set of bad channels, against the recording's background."""

    def __init__(self, signal: "Signal", bad: frozenset[str]) -> None:
        self._signal, channels = signal, signal.setup.channels
        good_channels, good_electrodes = (~np.isin(names, list(bad)) for names in (channels.names, channels.electrodes))
        self.sensors = sensor_space(channels, good_channels, good_electrodes)
        self.can_see = self.sensors.rank >= _LEAST_RANK
        self.uncovered = tuple(np.flatnonzero(uncovered(signal.setup.model, self.sensors.good)).tolist())
        self._background_v = [samples_v @ self.sensors.to_electrodes for samples_v in signal.background_v]

    @cached_property
    def _imaging(self) -> Imaging:
        """An adaptive operator learns the background, as the live one did."""
        signal, model = self._signal, self._signal.setup.model
        settings, learnt = signal.setup.settings.inverse, model.learnt
        if settings.method == "adaptive" and learnt is None and settings.freeze_after_s != 0:
            spectra = spectrum(np.array(self._background_v), signal.rate_hz)[1]
            learnt = learnt_at_once(model, self.sensors.basis, spectra, SAMPLE_S)
        return Imaging(signal.inverter, settings, self.sensors, None, None, learnt)

    @cached_property
    def to_shown(self) -> Floats:
        """From channels to all electrodes, against the average of the good ones, so a bad one spoils only itself."""
        everything, good = self._signal.sensors, self.sensors.good
        if not everything.has_reference:
            return everything.to_electrodes
        together = np.abs(everything.basis @ everything.basis.T) > 1e-6
        means = together * good[:, None]
        return everything.to_electrodes @ (np.eye(len(good)) - means / means.sum(axis=0).clip(1))

    @cached_property
    def source_montage(self) -> tuple[list[str], Floats]:
        return source_montage(self._signal.setup.model, self._imaging.standardized)

    @cached_property
    def _usual(self) -> Floats:
        levels = [parcel_rms(self._imaging.chosen, eeg_v) for eeg_v in self._background_v]
        return np.median(levels, axis=0).clip(1e-30)

    def activity(self, samples_v: Floats) -> Floats:
        """Each parcel's RMS, as a multiple of its usual one."""
        return parcel_rms(self._imaging.chosen, samples_v @ self.sensors.to_electrodes) / self._usual

    def strongest_hz(self, samples_v: Floats) -> float:
        """The strongest rhythm in SAMPLE_S of signal."""
        hz, coefficients = spectrum(samples_v @ self.sensors.to_electrodes, self._signal.rate_hz)
        power = np.sum(np.abs(coefficients) ** 2, axis=1)
        # Muscle stands further above the background than a discharge does, but has less power in any one bin.
        scores = (power - self._usual_power) * (power / self._usual_power.clip(1e-30)).clip(max=_MOST_RATIO)
        return float(hz[np.argmax(np.where((hz >= _RHYTHMS_HZ[0]) & (hz <= _RHYTHMS_HZ[1]), scores, -np.inf))])

    @cached_property
    def _usual_power(self) -> Floats:
        spectra = [spectrum(eeg_v, self._signal.rate_hz)[1] for eeg_v in self._background_v]
        return np.median([np.sum(np.abs(each) ** 2, axis=1) for each in spectra], axis=0)

    def pattern(self, samples_v: Floats) -> Floats:
        """That rhythm's amplitude at each parcel. It may fill the background too, so that is not taken out."""
        hz, coefficients = spectrum(samples_v @ self.sensors.to_electrodes, self._signal.rate_hz)
        band = np.abs(hz - self.strongest_hz(samples_v)) <= _HALF_BAND_HZ
        operator = self._signal.inverter.build(_RHYTHM_INVERSE, self.sensors.whitener(self._assumed_noise)).parcels
        return operator.rms(covariance_of_bins(coefficients[band]))

    @cached_property
    def _assumed_noise(self) -> Floats:
        """Activity all over the cortex, as much white noise, and the eyes."""
        model = self._signal.setup.model
        fields = model.parcel_fields.astype(float)
        brain = fields @ fields.T
        return brain / brain.diagonal().mean() + np.eye(len(brain)) + eye_covariance(model.eye_fields)


class Signal:
    """The background is taken from all over the recording, but not from `seizures_s` if that can be helped."""

    def __init__(
        self, recording: Recording, setup: Setup, summary: Summary, seizures_s: Sequence[tuple[float, float]]
    ) -> None:
        self.recording, self.setup, self._began = recording, setup, WallClock.starting(summary.start_utc).start
        self.inverter = Inverter(setup.model)
        self.sensors: SensorSpace = sensor_space(setup.channels)
        self._decimator = Decimator(setup.source.rate_hz, len(setup.channels.columns))
        self.rate_hz = self._decimator.rate_hz
        self.imager = lru_cache(maxsize=4)(lambda bad: Imager(self, bad))
        mains = setup.settings.cleaning.mains_hz if summary.mains_hz is None else round(summary.mains_hz)
        self._notches_hz = MAINS_HZ if mains is None else (mains,)
        self._cleaner = lru_cache(maxsize=4)(lambda hz: Cleaner(self._sections(hz), len(setup.channels.columns)))
        self._volts: Floats = np.ones(len(setup.channels.columns))
        background = self._sample_background(seizures_s)
        units = units_for(setup.source, setup.channels, setup.settings.input.unit)
        units.check(np.concatenate(background))
        self._volts = units.volts
        self.background_v = [samples * units.volts for samples in background]

    @property
    def first_s(self) -> float:
        """Where the recording starts among the results' times: later than 0 once its oldest files have been deleted."""
        own, began = self.recording.start, self._began
        if own is None or began is None or not (own.tzinfo and began.tzinfo):
            return 0.0
        return late_s if (late_s := (own - began).total_seconds()) > 1 else 0.0

    @property
    def stop_s(self) -> float:
        return self.first_s + self.recording.duration_s

    def _sample_background(self, seizures_s: Sequence[tuple[float, float]]) -> list[Floats]:
        count, size = self.recording.sample_count, round(SAMPLE_S * self.setup.source.rate_hz)
        indices = np.arange(0, max(count - size, 1), max(size, count // 500))  # Not times, most of which may be gaps.
        starts_s = self.first_s + np.nan_to_num(self.recording.timeline.times_of(indices))
        clear = np.ones(len(starts_s), bool)
        for start_s, stop_s in seizures_s:
            clear &= (starts_s + 2 * SAMPLE_S < start_s) | (starts_s > stop_s + SAMPLE_S)
        starts_s = starts_s[clear] if clear.any() else starts_s
        chosen_s = np.unique(starts_s[np.linspace(0, len(starts_s) - 1, _BACKGROUND_SAMPLES).astype(int)])
        samples = [self.read(start_s, start_s + SAMPLE_S).samples_v for start_s in chosen_s]
        return [each for each in samples if np.isfinite(each).all() and each.any()] or [np.nan_to_num(samples[0])]

    def _sections(self, highpass_hz: float) -> Floats:
        return cleaning_sections(self.setup.source.rate_hz, highpass_hz, self._notches_hz)

    def read(self, start_s: float, stop_s: float, highpass_hz: float | None = None, with_ecg: bool = False) -> Cleaned:
        """The high-pass is the pipeline's unless another is given."""
        highpass_hz = highpass_hz or self.setup.settings.cleaning.highpass_hz
        rate_hz, decimator = self.setup.source.rate_hz, self._decimator.copy()
        count = max(1, round((stop_s - start_s) * self.rate_hz))
        lead = round(min(_SETTLING_CYCLES / highpass_hz, _LONGEST_SETTLING_S) * self.rate_hz)
        first = (round(start_s * self.rate_hz) - lead) * decimator.factor
        raw = np.full(((lead + count) * decimator.factor, len(self._volts)), np.nan, np.float32)
        own = first - round(self.first_s * rate_hz)
        chunk = self.recording.read((own - 0.5) / rate_hz, (own + len(raw) - 0.5) / rate_hz)
        slots = np.round(chunk.stamps_s * rate_hz - own).astype(int)
        inside = (slots >= 0) & (slots < len(raw))
        raw[slots[inside]] = chunk.samples[inside][:, self.setup.channels.columns]
        samples = decimator.process(self._cleaner(highpass_hz).copy().process(raw)) * self._volts
        samples[np.isnan(raw[decimator.factor - 1 :: decimator.factor]).all(axis=1)] = np.nan
        ecg_uv = None
        if with_ecg and (ecg := EcgLead(self.setup)).columns:
            chest = np.full((len(raw), len(ecg.columns)), np.nan)
            chest[slots[inside]] = chunk.samples[inside][:, ecg.columns]
            ecg_uv = ecg.process(chest, self._sections(highpass_hz))[lead:]
        return Cleaned(samples[lead:].astype(np.float32), (first + len(raw) - 1) / rate_hz, ecg_uv)
