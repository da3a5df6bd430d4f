"""Naming a run of cycles by the ACNS terminology (Hirsch et al. 2021), unless the eyes, the heart or a lead made it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from rtesi.cleaning.fields import far_field_share, roughness
from rtesi.core.arrays import Complexes, Floats, median, medians
from rtesi.messages.patterns import PatternKind
from rtesi.tracking.detection.cycles import RATE_HZ, SNIPPET, Run, delta_runs, discharge_run
from rtesi.tracking.detection.derivations import PER_SIDE, WIRING
from rtesi.tracking.detection.measures import EYE_FIELDS

# Each limit lies just beyond what the healthy recordings reach; docs/seizures.md has the counts.
_LEAST_UV = 25.0
# The most that may be in the eyes' fields, on one electrode, and rough. Blinks mimic discharges; pulse and sway, delta.
_DISCHARGE_LIMITS, _DELTA_LIMITS = (0.42, 0.75, 0.6), (0.65, 0.62, 0.52)
_CLEAR_INTERVAL = 6.0  # A discharge's power against that between discharges.
_ALIKE, _BARELY_ALIKE = 0.58, 0.3
_ALIKE_NEAR_THETA, _NEAR_THETA_HZ = 0.78, 3.2  # Children's normal theta reaches down to here.
_SPIKY = 0.2  # The sharpest bend against the swing. A round wave at 3 Hz gives 0.04.
_NARROW_HZ = 6.5  # The mean frequency of a QRS complex or of alpha is higher; a slow wave pulls a discharge's down.
_FAR_FIELD_SHARE = 0.8
_SHARP_HZ = (1.5, 3, 12, 22)  # The corners of the band.
_EYES = np.linalg.qr((EYE_FIELDS @ WIRING).T)[0]


class Stretch(NamedTuple):
    """Signals are (samples, derivations) at RATE_HZ."""

    derivations_uv: Floats
    signals: Floats  # Without the eyes' fields, and with tense derivations weighed down.
    sharp: Floats  # The same in the band of sharp waves.
    delta: Run | None


def _low_spectrum(signals: Floats, rate_hz: float) -> tuple[Complexes, int]:
    """(..., columns, bins) of (..., samples, columns) as they would be at RATE_HZ, and their number of samples then."""
    count = round(signals.shape[-2] * RATE_HZ / rate_hz)
    return fft.rfft(signals.mT)[..., : count // 2 + 1] * np.float32(count / signals.shape[-2]), count


def resampled(signals: Floats, rate_hz: float) -> Floats:
    return fft.irfft(*_low_spectrum(signals, rate_hz)).T


def prepared(sites_uv: Floats, rate_hz: float) -> Iterator[Stretch]:
    """From (stretches, samples, sites)."""
    spectra, count = _low_spectrum(sites_uv, rate_hz)
    derivations_uv = fft.irfft(spectra, count).mT @ WIRING
    bends = np.diff(derivations_uv, 2, axis=1)
    muscle = np.einsum("std,std->sd", bends, bends) / (count - 2) + 1e-9
    weights = 1 / np.sqrt(1 + muscle / (3 * np.sort(muscle)[:, muscle.shape[1] // 3, None]))[:, :, None]
    eyes = np.linalg.qr(_EYES * weights)[0]
    mixing = weights * (np.eye(len(_EYES), dtype=np.float32) - eyes @ eyes.mT)
    signals, sharp = derivations_uv @ mixing, fft.irfft(spectra * _sharp_gains(count), count).mT @ (WIRING @ mixing)
    return map(Stretch, derivations_uv, signals, sharp, delta_runs(signals))


@lru_cache(maxsize=16)
def _sharp_gains(count: int) -> Complexes:
    gains = np.interp(fft.rfftfreq(count, 1 / RATE_HZ), _SHARP_HZ, [0, 1, 1, 0])
    return gains.astype(np.complex64)


@dataclass(frozen=True, eq=False)
class Sighting:
    kind: PatternKind
    start: int  # In samples at RATE_HZ.
    stop: int
    frequency_hz: float
    asymmetry: float  # From 1, all on the left, to -1.
    cycle_uv: Floats  # (samples, good electrodes): the typical one.


class PatternSearch:
    """The electrodes are asked for only once there is a run to judge."""

    def __init__(self, stretch: Stretch, electrodes_uv: Callable[[], Floats], at_mm: Floats) -> None:
        self._derivations_uv, self._signals, self._sharp, self._delta = stretch
        self._get_electrodes, self._positions_mm = electrodes_uv, at_mm

    @cached_property
    def _electrodes_uv(self) -> Floats:
        return self._get_electrodes()

    def find(self) -> Sighting | None:
        run = discharge_run(self._sharp)
        if run and (kind := self._kind_of_discharges(run)) and (found := self._from_the_brain(kind, run, SNIPPET)):
            return None if self._is_heartbeat(run, found.cycle_uv) else found
        run = self._delta
        if run is None or run.likeness < (_ALIKE if RATE_HZ / run.period < _NEAR_THETA_HZ else _ALIKE_NEAR_THETA):
            return None
        found = self._from_the_brain("rhythmic_delta", run, np.arange(int(run.period)))
        return None if found is None or self._is_heartbeat(run, found.cycle_uv) else found

    def _kind_of_discharges(self, run: Run) -> PatternKind | None:
        if run.likeness < _BARELY_ALIKE:
            return None
        energy = np.convolve(np.vecdot(self._sharp, self._sharp), np.ones(5), "same")
        quiet = np.sort(energy[run.peaks[0] : run.peaks[-1]])[round(0.3 * (run.peaks[-1] - run.peaks[0] - 1))]
        contrast = median(_cycles(energy, run, SNIPPET).max(axis=1)) / quiet
        if contrast > _CLEAR_INTERVAL * (1 if run.likeness > _ALIKE else 2):
            return "periodic"
        cycle = _typical_cycle(self._signals, run, SNIPPET)
        wave = cycle[:, np.ptp(cycle, axis=0).argmax()]
        is_spiky = np.abs(np.diff(wave, 2)).max() > _SPIKY * np.ptp(wave) and _mean_frequency_hz(cycle) < _NARROW_HZ
        return "spike_wave" if is_spiky and run.likeness > _ALIKE_NEAR_THETA else None

    def _from_the_brain(self, kind: PatternKind, run: Run, offsets: np.ndarray) -> Sighting | None:
        cycle = _typical_cycle(self._derivations_uv, run, offsets)
        powers = np.sum(cycle**2, axis=0)
        in_eyes, on_one, rough = _DELTA_LIMITS if kind == "rhythmic_delta" else _DISCHARGE_LIMITS
        if np.ptp(cycle, axis=0).max() < _LEAST_UV or np.sum((cycle @ _EYES) ** 2) > in_eyes * powers.sum():
            return None
        cycle_uv = _typical_cycle(self._electrodes_uv, run, offsets)
        cycle_uv -= cycle_uv.mean(axis=0)
        own = np.sum((cycle_uv - np.median(cycle_uv, axis=1, keepdims=True)) ** 2, axis=0)
        if own.max() > on_one * own.sum() or roughness(cycle_uv, self._positions_mm) > rough:
            return None
        asymmetry = float((powers[:PER_SIDE].sum() - powers[PER_SIDE : 2 * PER_SIDE].sum()) / powers.sum())
        return Sighting(kind, int(run.peaks[0]), int(run.peaks[-1]), RATE_HZ / run.period, asymmetry, cycle_uv)

    def _is_heartbeat(self, run: Run, cycle_uv: Floats) -> bool:
        """Narrow, regular, and from so far away that its field is a plain slope across the head."""
        is_far = far_field_share(cycle_uv, self._positions_mm) > _FAR_FIELD_SHARE
        is_regular = np.median(np.abs(np.diff(np.log(np.diff(run.peaks))))) < 0.12
        return bool(is_far and is_regular and _mean_frequency_hz(cycle_uv) > _NARROW_HZ)


def _cycles(signals: Floats, run: Run, offsets: np.ndarray) -> Floats:
    return signals[np.clip(run.peaks[:, None] + offsets, 0, len(signals) - 1)]


def _typical_cycle(signals: Floats, run: Run, offsets: np.ndarray) -> Floats:
    return medians(_cycles(signals, run, offsets), axis=0)


def _mean_frequency_hz(cycle: Floats) -> float:
    return float(np.sqrt(np.sum(np.diff(cycle, axis=0) ** 2) / (np.sum(cycle**2) + 1e-30)) * RATE_HZ / (2 * np.pi))
