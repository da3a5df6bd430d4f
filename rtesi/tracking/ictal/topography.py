"""The shape of a discharge's field through a seizure, and how far each moment of it can be believed."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from rtesi.anatomy.model import SubjectModel
from rtesi.core.arrays import Complexes, Floats, framed
from rtesi.core.spectra import covariance_of_bins, in_band
from rtesi.sensors.space import SensorSpace

EPOCH_S = 2.0
_WINDOW_S, _STEP_S = 2.0, 0.5  # They overlap so far that it hardly matters where the first one starts.
SPAN_S = EPOCH_S + _WINDOW_S - _STEP_S  # Of the signal in one epoch.
_BAND_HZ, _RHYTHM_HZ = (1.0, 24.0), (1.9, 21.1)
_FLANKS_HZ = (1.2, 3.1)  # To each side of a rhythm. Muscle, blinks and movement are as strong there.
_CLEAR_TIMES = 2.0  # A rhythm this far above the background and its flanks together is half clear.
_MOST_COMPONENTS = 24  # The rest of a dense cap's are mostly the error of the head.
_LEAST_SEEN = 0.6  # Of a component's amplitude, on the good electrodes.
_PATTERNS = 3
_SHARPNESS = 1.4  # It damps the weaker patterns, which are mostly noise. A choice of the strongest would jump.
MOST_EPOCHS = 48


@dataclass(frozen=True, eq=False)
class Epoch:
    time_s: float  # Its middle.
    weight: float  # 1 for EPOCH_S of a plain rhythm, and near 0 for noise.
    patterns: Complexes  # (patterns, components), of unit power in all.
    unseen: Floats  # The covariance of the components that its good electrodes could not measure.
    count: int = 1  # Of those merged into it. Its time is the first one's.

    @cached_property
    def covariance(self) -> Complexes:
        return self.patterns.T @ self.patterns.conj()


class Topography:
    """Fields are kept as a few components, in which the background is white."""

    def __init__(self, model: SubjectModel, noise: Floats, before_v: Floats, rate_hz: float, onset_s: float) -> None:
        """`noise` is the assumed covariance, at unit mean power. `before_v` is the background, and may be empty."""
        self._rate_hz, self._noise, self._background = rate_hz, noise, None
        if len(before_v) >= 2 * _WINDOW_S * rate_hz:
            self._background = self._spectra(before_v, _WINDOW_S / 2)[1]
            level = self._background / np.sqrt(_powers(self._background))[:, :, None]
            own = covariance_of_bins(level.reshape(-1, len(noise)))
            self._noise = noise + own / max(own.diagonal().mean(), 1e-30)
        whitener = model.sensors.whitener(self._noise)
        white = whitener.T @ (model.parcel_fields / np.abs(model.parcel_fields).max())
        components = np.linalg.eigh(white @ white.T)[1][:, -_MOST_COMPONENTS:]
        self._component_fields = self._noise @ whitener @ components
        self.parcel_fields: Floats = (components.T @ white).astype(np.float32)  # (components, parcels)
        self._sensors: SensorSpace | None = None
        count = components.shape[1]
        # It begins with one of no weight, so that there is an answer before any signal.
        self.epochs = [Epoch(onset_s, 0.0, np.zeros((_PATTERNS, count), np.complex64), np.zeros((count, count)))]
        self.until_s = onset_s

    def add(self, eeg_v: Floats, sensors: SensorSpace, end_s: float) -> None:
        """SPAN_S of signal. Every frequency counts by how clear a rhythm it holds, so that none has to be chosen."""
        if sensors is not self._sensors:
            self._use(sensors)
        frequencies, coefficients = self._spectra(eeg_v, _STEP_S)
        fields = coefficients @ self._to_components
        powers, apart_hz = _powers(fields), np.abs(frequencies[:, None] - frequencies)
        beside = (apart_hz > _FLANKS_HZ[0]) & (apart_hz < _FLANKS_HZ[1])
        flanks = np.exp(np.log(powers) @ (beside / beside.sum(axis=0)))
        clarity = (powers / (powers + _CLEAR_TIMES * (self._floor + flanks))) ** 2
        shares = clarity * powers * ((frequencies > _RHYTHM_HZ[0]) & (frequencies < _RHYTHM_HZ[1]))
        # A loud window counts for no more than a quiet one.
        shares *= clarity / shares.sum(axis=1, keepdims=True) / len(shares)
        patterns, purity = _leading((fields * np.sqrt(shares / powers)[:, :, None]).reshape(-1, fields.shape[2]))
        self.epochs.append(Epoch(end_s - SPAN_S / 2, float(shares.sum()) * purity, patterns, self._unseen))
        self.until_s = end_s
        if len(self.epochs) > MOST_EPOCHS:
            self._merge_likest()

    def _spectra(self, eeg_v: Floats, step_s: float) -> tuple[Floats, Complexes]:
        count, step = round(_WINDOW_S * self._rate_hz), int(step_s * self._rate_hz)
        frequencies, coefficients = in_band(framed(np.ascontiguousarray(eeg_v), count, step), self._rate_hz, _BAND_HZ)
        return frequencies, coefficients.astype(complex)

    def _use(self, sensors: SensorSpace) -> None:
        """Components are measured by least squares, so that a lost electrode does not change the field."""
        whitener = sensors.whitener(self._noise)
        left, gains, right = np.linalg.svd(whitener.T @ self._component_fields, full_matrices=False)
        seen = gains > _LEAST_SEEN
        self._sensors, self._to_components = sensors, whitener @ (left[:, seen] / gains[seen]) @ right[seen]
        self._unseen = np.eye(right.shape[1]) - right[seen].T @ right[seen]
        self._floor: Floats | float = 0.0
        if self._background is not None:
            self._floor = np.median(_powers(self._background @ self._to_components), axis=0)

    def _merge_likest(self) -> None:
        """The two neighbours that lose least by it (Ward). A long seizure keeps its changes, at a fixed cost."""
        losses = [
            np.sum(np.abs(one.covariance - other.covariance) ** 2) / (1 / one.weight + 1 / other.weight)
            for one, other in pairwise(self.epochs[1:])
        ]
        at = 1 + int(np.argmin(losses))
        one, other = self.epochs[at : at + 2]
        patterns = _leading(np.vstack([each.patterns * each.weight**0.5 for each in (one, other)]), sharpness=1)[0]
        unseen = max(one.unseen, other.unseen, key=np.trace)
        self.epochs[at : at + 2] = [
            Epoch(one.time_s, one.weight + other.weight, patterns, unseen, one.count + other.count)
        ]


def _leading(fields: Complexes, sharpness: float = _SHARPNESS) -> tuple[Complexes, float]:
    """The patterns that the rows share, whatever their phases, and the share of the power that they have."""
    powers, rotation = np.linalg.eigh(fields.T @ fields.conj())
    powers = powers.clip(1e-60)
    kept = powers[-_PATTERNS:] ** sharpness
    patterns = np.zeros((_PATTERNS, len(powers)), np.complex64)
    patterns[: len(kept)] = (rotation[:, -_PATTERNS:] * np.sqrt(kept / kept.sum())).T
    return patterns, float(powers[-_PATTERNS:].sum() / powers.sum())


def _powers(fields: Complexes) -> Floats:
    return np.sum(fields.real**2 + fields.imag**2, axis=-1) + 1e-60
