"""Is this EEG? Judged in absolute terms, twice a second, after referencing.

A brain makes fields that neighbouring electrodes share. An unworn cap, a calibration signal and the mains do not.
"""

from typing import NamedTuple

import numpy as np

from rtesi.cleaning.fields import roughness, shared_field, twin_derivations
from rtesi.cleaning.filters import MAINS_HZ, find_mains
from rtesi.cleaning.repeats import STUCK_S, is_repeat
from rtesi.core.arrays import Bools, Complexes, Floats, Ints, median
from rtesi.core.history import HOP_S, SPECTRUM_S, History, Lookahead
from rtesi.core.spectra import spectrum
from rtesi.sensors.channels import Channels

LATENCY_S = 3.5  # From the start of a spell to its verdict, usually.
NOT_EEG = "not EEG: "
_FIELD_BINS = slice(2, 33)  # 1 to 16 Hz, below most of the muscle.
_SLOW_BINS, _SLOW_MARGIN = 11, 0.08  # Up to 6 Hz, where a convulsion leaves some field. Fewer bins vary more.
_THETA_BINS, _MUSCLE_BINS, _MUSCLE_RISE = slice(8, 26), slice(40, 80), 1.5
_NO_FIELD, _FIELD = 0.11, 0.16  # Noise gives 0 ± 0.06, and EEG typically 0.4 to 0.8.
_FEWEST_TWINS = 3  # With fewer, a field is taken on trust.
_SILENT_V = 0.05e-6  # Below any amplifier's own noise.
_SUPPRESSED_V = 3e-6
_ONE_SIGNAL_SHARE = 0.99
_COMMON_SHARE = 0.9
_TONE_SHARE = 0.7
_SLOWEST_TONE_HZ = 4.0  # Slower ones are drift.
_TONE_FROM_HZ = 20.0  # No rhythm of the brain is this fast and still most of the signal.
_ROUGH = 0.55
_HUM_SHARE = 0.99
_HOPS = 3
_PATIENT_HOPS = 40  # A suppression, or a convulsion, may hide the field for this long.
_IDENTICAL = "all channels carry the same signal, as in a calibration"
_ONE_SIGNAL = "one signal is on all electrodes, as in a calibration"
_STUCK = "the same samples repeat, as when the sender is stuck"
_MAINS = "only mains hum is seen"
_NOISE = "neighbouring electrodes share no field, as when the cap is not worn"
NO_FIELD_REASON = NOT_EEG + _NOISE


class _Window(NamedTuple):
    """The measures that every window needs."""

    coefficients: Complexes
    by_bin: Floats  # The mean power of the good electrodes.
    total: float  # Of that, from 1 Hz up.
    peak: int
    peak_power: float
    is_one_signal: bool
    low: Complexes  # What is searched for a field. It lacks that one signal, if there is one.
    size_v: float  # Its RMS.
    field: float


class Validity:
    """`reason` says why the input is no EEG, or is empty. Until it is known to be EEG, one window may condemn it."""

    def __init__(self, channels: Channels, positions_mm: Floats, raw_rate_hz: float) -> None:
        self._positions_mm, self._raw_rate_hz = positions_mm, raw_rate_hz
        self._twins = twin_derivations(channels, positions_mm, np.ones(len(positions_mm), bool))
        self._failed_hops = self._passed_hops = 0
        self._was_eeg = False
        self._ahead = Lookahead[_Window](HOP_S)
        self.reason = ""
        self.is_in_doubt = False  # The last window failed, though too few have yet to say so.

    def update(self, history: History, to_electrodes: Floats, good: Bools, in_seizure: bool) -> None:
        """Judge the spectrum of the last 2 s, referenced and in volts. The raw samples only help to name a reason."""
        window = self._ahead.take(
            history.blocks, to_electrodes, lambda most: self._measure(history.spectra(to_electrodes)[:most], good)
        )
        fault, size_v = self._fault(window, good)
        # A calibration that is there from the start repeats too, and has a better name.
        if (self._was_eeg or not fault) and is_repeat(history.raw(whole=True), round(STUCK_S * self._raw_rate_hz)):
            fault, self.reason = _STUCK, self.reason or NOT_EEG + _STUCK
        self._failed_hops, self._passed_hops = (
            (self._failed_hops + 1, 0) if fault else (self._failed_hops // 2, self._passed_hops + 1)
        )
        is_excused = fault == _NOISE and (in_seizure or size_v < _SUPPRESSED_V)
        allowed_hops = 1 if not self._was_eeg else _PATIENT_HOPS if is_excused else _HOPS
        if fault and self._failed_hops >= allowed_hops and not self.reason:
            raw = history.raw()
            fault = _IDENTICAL if fault == _NOISE and _is_one_signal(raw) else fault
            self.reason = NOT_EEG + (_MAINS if _is_hum(raw, self._raw_rate_hz) else fault)
        elif self._passed_hops >= _HOPS:
            self.reason, self._was_eeg, self._failed_hops = "", True, 0
        self.is_in_doubt = bool(fault) and not self.reason

    def note_blindness(self, clean_v: Floats) -> None:
        """In place of `update`, when too few electrodes are good. A calibration's square wave looks railed."""
        self._passed_hops = 0
        if _is_one_signal(clean_v) and np.ptp(clean_v) > _SUPPRESSED_V:
            self.reason = NOT_EEG + _IDENTICAL

    def _twins_among(self, good: Bools) -> Ints:
        return self._twins[:, good[self._twins].all(axis=0)]

    def _measure(self, spectra: Complexes, good: Bools) -> list[_Window]:
        count, rows = np.count_nonzero(good), np.arange(len(spectra))
        parts = spectra.view(np.float32)
        by_bin = np.einsum("wbp,wbp->wb", parts, parts) / np.float32(count)
        peaks = 2 + by_bin[:, 2:].argmax(axis=1)
        near = peaks[:, None] + [-1, 0, 1]
        peak_powers = (by_bin[rows[:, None], near % by_bin.shape[1]] * (near < by_bin.shape[1])).sum(axis=1)
        # One signal on all electrodes passes for a field in some montages, so the rest must make one too.
        strongest = spectra[rows, peaks] / np.sqrt(count * by_bin[rows, peaks, None] + np.float32(1e-36))
        low = spectra[:, _FIELD_BINS]
        along = low @ strongest.conj()[:, :, None]
        one_signal = _power(along) > _ONE_SIGNAL_SHARE * _power(low)
        if one_signal.any():
            low = np.where(one_signal[:, None, None], low - along * strongest[:, None], low)
        twins = self._twins_among(good)
        fields = shared_field(low, twins) if twins.shape[1] >= _FEWEST_TWINS else np.ones(len(low))
        totals, sizes_v = by_bin[:, 2:].sum(axis=1), np.sqrt(_power(low) / count)
        peaks_and_signals = (values.tolist() for values in (totals, peaks, peak_powers, one_signal))
        return list(map(_Window, spectra, by_bin, *peaks_and_signals, low, sizes_v.tolist(), fields.tolist()))

    def _fault(self, window: _Window, good: Bools) -> tuple[str, float]:
        """What is wrong with one window, if anything, and the RMS of what was searched for a field."""
        if window.total < _SILENT_V**2:
            return _IDENTICAL, 0.0
        coefficients, peak, size_v = window.coefficients, window.peak, window.size_v
        peak_share, peak_hz, fault = window.peak_power / window.total, peak / SPECTRUM_S, _NOISE
        if peak_share > _TONE_SHARE and any(abs(peak_hz - n * hz) < 2 for hz in MAINS_HZ for n in (1, 2, 3)):
            fault = _MAINS  # Above the detector's band, so any EEG beneath it is still of use.
        elif peak_share > _TONE_SHARE and peak_hz >= _SLOWEST_TONE_HZ and _is_everywhere(coefficients[:, good], peak):
            fault = f"a steady tone at {peak_hz:g} Hz, as in an impedance check"
            # A test current gives each electrode a voltage that goes with its own impedance, not its neighbours'.
            if peak_hz >= _TONE_FROM_HZ or roughness(coefficients[None, peak, good], self._positions_mm[good]) > _ROUGH:
                return fault, 0.0
        fault = _ONE_SIGNAL if window.is_one_signal and fault == _NOISE else fault
        least = _NO_FIELD if self._was_eeg and not self.reason else _FIELD
        has_field = (
            window.field > least
            or shared_field(window.low[:_SLOW_BINS], self._twins_among(good)) > least + _SLOW_MARGIN
            or (fault == _NOISE and size_v > _SUPPRESSED_V and _is_muscle(window.by_bin))
        )
        return "" if has_field and size_v > _SILENT_V else fault, size_v


def _power(spectra: Complexes) -> Floats:
    each = spectra.reshape(len(spectra), -1)
    return np.vecdot(each, each).real


def _is_muscle(by_bin: Floats) -> bool:
    """Muscle that buries the EEG has a spectrum that rises with frequency, as no amplifier's noise does."""
    return median(by_bin[_MUSCLE_BINS]) > _MUSCLE_RISE * median(by_bin[_THETA_BINS])


def _is_everywhere(coefficients: Complexes, peak: int) -> bool:
    power = np.abs(coefficients[2:]) ** 2
    return bool(np.median(power[max(0, peak - 3) : peak].sum(axis=0) / (power.sum(axis=0) + 1e-30)) > _TONE_SHARE)


def _is_one_signal(channels: Floats) -> bool:
    centred = np.nan_to_num(channels - channels.mean(axis=0, dtype=float), posinf=0, neginf=0)
    return bool(np.mean(centred.mean(axis=1) ** 2) > _COMMON_SHARE * np.mean(centred**2))


def _is_hum(raw: Floats, rate_hz: float) -> bool:
    frequencies, coefficients = spectrum(np.nan_to_num(raw - raw[0], posinf=0, neginf=0), rate_hz)
    power, mains_hz = np.abs(coefficients[3:]) ** 2, find_mains(raw, rate_hz)
    return bool(mains_hz and power[np.abs(frequencies[3:] - mains_hz) < 2].sum() > _HUM_SHARE * power.sum())
