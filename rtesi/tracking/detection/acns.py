"""Naming a run of cycles by the ACNS terminology (Hirsch et al. 2021), unless the eyes, the heart or a lead made it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import fft

from rtesi.cleaning.fields import far_field_share, roughness
from rtesi.core.arrays import Bools, Complexes, Floats, Ints, median, medians
from rtesi.messages.patterns import PatternKind
from rtesi.tracking.detection.cycles import RATE_HZ, SNIPPET, Run, aligned, delta_runs, discharge_run
from rtesi.tracking.detection.derivations import MIRRORS, PAIRS, PER_SIDE, WIRING
from rtesi.tracking.detection.measures import EYE_FIELDS

# For each measure: where it rules a pattern out, and where it leaves no doubt.
Limits = dict[str, tuple[float, float]]
_DISCHARGES: Limits = {
    "contrast": (2.5, 9.0),  # Their power against that between them.
    "count": (4, 10),
    "irregularity": (1.1, 0.5),  # The spread of the intervals against their mean.
    "agreement": (0.05, 0.3),  # The mean correlation of any two cycles.
    "size_uv": (12.0, 25.0),  # This and the next four are of the typical cycle.
    "in_eyes": (0.6, 0.35),  # Its share in the eyes' fields. Blinks can be periodic.
    "mean_hz": (10.5, 7.5),  # Alpha is faster, and a slow wave pulls a discharge's down.
    "on_one": (0.9, 0.75),  # Its share on one electrode.
    "roughness": (0.55, 0.3),
    "muscle": (0.4, 0.15),  # The fast power that comes with them, against their own. Chewing is periodic too.
}
_DELTA: Limits = {
    "likeness": (0.35, 0.6),  # Of each wave to the next.
    "dominance": (1.0, 5.0),  # Their power against all that is faster than delta.
    "agreement": (0.1, 0.3),
    "size_uv": (15.0, 30.0),
    "in_eyes": (0.7, 0.5),
    "on_one": (0.75, 0.5),
    "roughness": (0.6, 0.3),
}
# A spike in each wave is evidence of its own, so the field may be more focal and the background faster.
_SPIKY_WAVES = {name: _DELTA[name] for name in _DELTA if name != "dominance"} | {
    "likeness": (0.4, 0.7),
    "on_one": _DISCHARGES["on_one"],
    "roughness": (0.7, 0.4),
}
_LEAST_PLAINNESS, _PLAIN = 0.1, 0.4
_SEIZURE_S, _SEIZURE_HZ = 10.0, 2.55  # The margin keeps a run at just 2.5 Hz out.
_BANDS_HZ = ((0.2, 0.5, 14, 22), (1.5, 3.5, 13, 20))  # The corners of the wide band, and of that of sharp waves.
_SPIKE_HZ, _MUSCLE_HZ = (7, 12, 20, 22), (20, 22, 32, 33)
_FASTEST_DELTA_HZ = 4.0
_EDGE_S = 0.2
_NEAR_PEAK = np.arange(-4, 5)
_BLINK_SHARE, _OTHER_SIDE = 0.68, 3.0  # A peak with more in the eyes, or on the other side, is not this side's.
_SPIKY = 4.0  # The power of spikes at one phase of the wave, against that at the others.
_FILLED, _ALIKE = 0.25, 0.7  # With so much of their power at their own rate, and so alike, waves leave no interval.
_HEART_SHARE, _HEART_HZ, _HEART_IRREGULARITY = 0.8, 6.5, 0.12
_SIDEWAYS_SHARE, _HEART_UV = 0.1, 50.0
_HEMISPHERES = np.array([[*range(first, first + PER_SIDE), len(PAIRS) - 2, len(PAIRS) - 1] for first in (0, PER_SIDE)])
_EYES = np.linalg.qr((EYE_FIELDS @ WIRING).T)[0]


class Stretch(NamedTuple):
    """Signals are (samples, columns) at RATE_HZ."""

    spectrum: Complexes  # (bins, sites)
    sites_uv: Floats  # In the wide band, and in that of sharp waves.
    mixing: Floats  # To derivations without the eyes' fields, and with tense ones weighed down.
    wide: Floats  # Of those derivations.
    sharp: Floats
    is_blink: Bools
    delta: tuple[Run | None, Run | None]  # In each hemisphere.


@lru_cache(maxsize=16)
def _gains(count: int, highpass_hz: float) -> Complexes:
    """They also undo the high-pass filter as far as they may, since it gives each discharge a false slow wave."""
    hz = fft.rfftfreq(count, 1 / RATE_HZ)
    s = 1j * hz / highpass_hz
    response = s**2 / (s**2 + 2**0.5 * s + 1)
    inverse = 1.1 * response.conj() / (np.abs(response) ** 2 + 0.1)
    return np.array([inverse * np.interp(hz, corners, [0, 1, 1, 0]) for corners in _BANDS_HZ], np.complex64)


def in_bands(signals: Floats, rate_hz: float, highpass_hz: float) -> tuple[Complexes, Floats]:
    """Of (..., samples, columns): the spectrum as it would be at RATE_HZ, and (..., 2 bands, samples, columns)."""
    count, rows = round(signals.shape[-2] * RATE_HZ / rate_hz), np.arange(signals.shape[-2], dtype=np.float32)
    taper = (np.minimum(rows, rows[::-1]) / (_EDGE_S * rate_hz)).clip(max=1) * (count / len(rows))
    spectra = fft.rfft(np.multiply(signals.mT, taper, order="C"))[..., : count // 2 + 1]
    return spectra.mT, fft.irfft(spectra[..., None, :, :] * _gains(count, highpass_hz)[:, None], count).mT


def prepared(sites_uv: Floats, rate_hz: float, highpass_hz: float) -> Iterator[Stretch]:
    """From (stretches, samples, sites)."""
    spectra, bands = in_bands(sites_uv, rate_hz, highpass_hz)
    fast = spectra[:, _MUSCLE_HZ[0] * bands.shape[2] // RATE_HZ :] @ WIRING
    muscle = np.vecdot(fast.mT, fast.mT).real + 1e-9
    weights = 1 / np.sqrt(1 + muscle / (3 * np.sort(muscle)[:, muscle.shape[1] // 3, None]))[:, :, None]
    eyes = np.linalg.qr(_EYES * weights)[0]
    mixing = WIRING @ (weights * (np.eye(len(_EYES), dtype=np.float32) - eyes @ eyes.mT))
    wide, sharp = bands[:, 0] @ mixing, bands[:, 1] @ mixing
    whole = bands[:, 1] @ WIRING
    is_blink = np.vecdot(whole @ _EYES, whole @ _EYES) > _BLINK_SHARE * np.vecdot(whole, whole)
    runs = delta_runs(np.concatenate([wide.take(side, axis=2) for side in _HEMISPHERES]))
    return map(Stretch, spectra, bands, mixing, wide, sharp, is_blink, zip(runs, runs[len(wide) :], strict=False))


@dataclass(frozen=True, eq=False)
class Sighting:
    kind: PatternKind
    peaks: Ints  # In samples at RATE_HZ.
    frequency_hz: float
    plainness: float  # From _LEAST_PLAINNESS to 1.
    asymmetry: float  # From 1, all on the left, to -1.
    cycle_uv: Floats  # (samples, good electrodes): the typical one.

    @property
    def is_of_discharges(self) -> bool:
        """Beyond much doubt."""
        return self.kind != "rhythmic_delta" and self.plainness > _PLAIN

    @property
    def is_seizure(self) -> bool:
        """It ends in discharges that are faster than 2.5 Hz for 10 s."""
        spans_s = (self.peaks[-1] - self.peaks[::-1]) / RATE_HZ
        cycles = int(np.searchsorted(spans_s, _SEIZURE_S))
        is_fast = cycles < len(spans_s) and cycles > _SEIZURE_HZ * spans_s[cycles]
        return bool(is_fast and self.is_of_discharges)


def _plainness(limits: Limits, measures: dict[str, float]) -> float:
    """A run may be doubtful in one way or two, but an artifact is doubtful in several."""
    shares = ((measures[name] - out) / (plain - out) for name, (out, plain) in limits.items() if name in measures)
    return prod(min(1.0, max(0.0, share)) for share in shares)


class PatternSearch:
    """The electrodes, in the wide band, are asked for only once there is a run to judge."""

    def __init__(self, stretch: Stretch, electrodes_uv: Callable[[], Floats], at_mm: Floats) -> None:
        self._stretch, self._get_electrodes, self._positions_mm = stretch, electrodes_uv, at_mm

    @cached_property
    def _electrodes_uv(self) -> Floats:
        return self._get_electrodes()

    @cached_property
    def _powers(self) -> list[Floats]:
        """In the band of sharp waves, on the left and on the right."""
        halves = (self._stretch.sharp[:, first : first + PER_SIDE] for first in (0, PER_SIDE))
        return [np.convolve(np.vecdot(half, half), np.ones(len(_NEAR_PEAK), np.float32), "same") for half in halves]

    def find(self) -> list[Sighting]:
        """What each hemisphere shows. It may be one pattern seen twice."""
        return list(filter(None, map(self._find_in, _HEMISPHERES, self._stretch.delta)))

    def _find_in(self, side: Ints, run: Run | None) -> Sighting | None:
        waves = self._waves(side, run) if run and run.clarity > _DELTA["likeness"][0] else None
        if waves and waves.kind == "spike_wave":
            return waves
        discharges = self._discharges(side)
        if discharges and waves:  # The slow waves of discharges are rhythmic too, so those have the benefit of doubt.
            return waves if waves.plainness > 2 * discharges.plainness else discharges
        return discharges or waves

    def _discharges(self, side: Ints) -> Sighting | None:
        sharp = self._stretch.sharp.take(side, axis=1)
        own_side, other_side = self._powers[:: -1 if side[0] else 1]
        if (run := discharge_run(sharp, self._stretch.is_blink | (other_side > _OTHER_SIDE * own_side))) is None:
            return None
        intervals = np.diff(run.peaks)
        measures = {
            "contrast": run.clarity,
            "count": len(run.peaks),
            "irregularity": intervals.std() / intervals.mean(),
        }
        if _plainness(_DISCHARGES, measures) < _LEAST_PLAINNESS:
            return None
        own = np.mean(_cycles(sharp, run, _NEAR_PEAK) ** 2, axis=(0, 1))
        fast = self._in_band(self._stretch.mixing[:, side], _MUSCLE_HZ) ** 2 @ own
        measures["muscle"] = (_cycles(fast, run, _NEAR_PEAK).mean() - median(fast)) / (own @ own)
        run = replace(run, peaks=aligned(sharp, run.peaks))
        return self._judge("periodic", side, run, SNIPPET, _DISCHARGES, measures)

    def _waves(self, side: Ints, run: Run) -> Sighting | None:
        offsets = np.arange(int(run.period)) - int(run.period) // 2
        coefficients = fft.rfft(self._stretch.wide[run.peaks[0] : run.peaks[-1], side], axis=0)
        powers, cycles = np.vecdot(coefficients, coefficients).real + 1e-9, len(run.peaks) - 1
        own = powers[round(0.7 * cycles) : round(1.4 * cycles) + 1].sum()
        measures = {"likeness": run.clarity, "dominance": own / powers[round(10 / RATE_HZ * len(powers)) :].sum()}
        if self._spikiness(side, run, offsets) < _SPIKY:
            is_delta = RATE_HZ / run.period <= _FASTEST_DELTA_HZ
            return self._judge("rhythmic_delta", side, run, offsets, _DELTA, measures) if is_delta else None
        has_interval = own < _FILLED * powers.sum() or run.clarity < _ALIKE
        return self._judge("periodic" if has_interval else "spike_wave", side, run, offsets, _SPIKY_WAVES, measures)

    def _in_band(self, to_columns: Floats, corners_hz: tuple[float, ...]) -> Floats:
        count = len(self._stretch.wide)
        gains = np.interp(fft.rfftfreq(count, 1 / RATE_HZ), corners_hz, [0, 1, 1, 0]).astype(np.float32)
        return fft.irfft((self._stretch.spectrum @ to_columns).T * gains, count).T

    def _spikiness(self, side: Ints, run: Run, offsets: Ints) -> float:
        """By power, since the spikes of a polyspike fall at other moments in each cycle. Muscle's is taken off."""
        waves = _cycles(self._stretch.wide, run, offsets).sum(axis=0)[:, side]
        field = self._stretch.mixing[:, side] @ (waves.T @ waves[:, np.ptp(waves, axis=0).argmax()])
        powers = (np.convolve(self._in_band(field, hz) ** 2, np.ones(5), "same") for hz in (_SPIKE_HZ, _MUSCLE_HZ))
        spikes, muscle = (medians(_cycles(power, run, offsets), axis=0) for power in powers)
        return float((spikes - muscle + muscle.min()).max() / (np.sort(spikes)[len(spikes) // 4] + 1e-9))

    def _judge(
        self, kind: PatternKind, side: Ints, run: Run, offsets: Ints, limits: Limits, measures: dict[str, float]
    ) -> Sighting | None:
        measures["agreement"] = _agreement(_cycles(self._stretch.wide, run, offsets)[:, :, side])
        if _plainness(limits, measures) < _LEAST_PLAINNESS:
            return None
        wide, sharp = medians(_cycles(self._stretch.sites_uv, run, offsets), axis=1) @ WIRING
        measures["size_uv"], measures["mean_hz"] = np.ptp(wide, axis=0).max(), _mean_frequency_hz(wide)
        measures["in_eyes"] = np.sum((wide @ _EYES) ** 2) / (np.sum(wide**2) + 1e-9)
        if _plainness(limits, measures) < _LEAST_PLAINNESS:
            return None
        cycle_uv = medians(_cycles(self._electrodes_uv, run, offsets), axis=0)
        cycle_uv -= cycle_uv.mean(axis=0)
        own = np.sum((cycle_uv - medians(cycle_uv)[:, None]) ** 2, axis=0)
        measures |= {"on_one": own.max() / (own.sum() + 1e-9), "roughness": roughness(cycle_uv, self._positions_mm)}
        powers = np.sum((sharp if kind == "periodic" else wide) ** 2, axis=0)
        left, right = powers[:PER_SIDE].sum(), powers[PER_SIDE : 2 * PER_SIDE].sum()
        if (plainness := _plainness(limits, measures)) < _LEAST_PLAINNESS or self._is_heartbeat(run, wide, cycle_uv):
            return None
        asymmetry = float((left - right) / (left + right))
        return Sighting(kind, run.peaks, RATE_HZ / run.period, float(plainness), asymmetry, cycle_uv)

    def _is_heartbeat(self, run: Run, derivations_uv: Floats, cycle_uv: Floats) -> bool:
        """Narrow, regular, and from so far away that its field is a plain slope across the head.

        So are some generalized discharges, but those are large, and the same on both sides.
        """
        sideways = np.sum((derivations_uv - derivations_uv[:, MIRRORS]) ** 2) / np.sum(4 * derivations_uv**2)
        if sideways < _SIDEWAYS_SHARE and np.ptp(cycle_uv, axis=0).max() > _HEART_UV:
            return False
        is_regular = median(np.abs(np.diff(np.log(np.diff(run.peaks))))) < _HEART_IRREGULARITY
        is_narrow = _mean_frequency_hz(cycle_uv) > _HEART_HZ
        return is_regular and is_narrow and far_field_share(cycle_uv, self._positions_mm) > _HEART_SHARE


def _cycles(signals: Floats, run: Run, offsets: Ints) -> Floats:
    """Time is the only axis of the signals, or the last but one."""
    return signals.take(run.peaks[:, None] + offsets, axis=max(0, signals.ndim - 2), mode="clip")


def _agreement(cycles: Floats) -> float:
    flat = cycles.reshape(len(cycles), -1)
    total = 1 / np.sqrt(np.vecdot(flat, flat) + 1e-9) @ flat
    return float((total @ total / len(flat) - 1) / (len(flat) - 1))


def _mean_frequency_hz(cycle: Floats) -> float:
    return float(np.sqrt(np.sum(np.diff(cycle, axis=0) ** 2) / (np.sum(cycle**2) + 1e-30)) * RATE_HZ / (2 * np.pi))
