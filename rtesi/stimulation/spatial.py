"""Electrode weights that bring out the rhythm under a target, and not a stronger one from elsewhere."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from rtesi.anatomy.model import SubjectModel
from rtesi.config.parts import Band
from rtesi.core.arrays import Bools, Floats, framed
from rtesi.core.geometry import distances, null_space
from rtesi.core.spectra import covariance_of_bins, spectrum
from rtesi.stimulation.peaks import LEAST_PEAK_DB, SEGMENT_S, Peak, find_peak

_NEIGHBOURS = 4
_FLANK_HZ, _MARGIN_HZ = 3.0, 1.0
_USED_MM, _FEWEST_USED, _MOST_USED = 80.0, 7, 21
_NEAR_MM = 45.0  # Of an electrode from the target's, and of cortex from the target.
_CAUTIONS = (0.25, 1.0, 4.0, 16.0)  # The weight of distant cortex against that of the noise.
_COMPONENTS = 3
_LEAST_LOCAL = 0.6  # Occipital alpha that leaks to C3 gives 0.1 to 0.5, and mu mostly 1.


@dataclass(frozen=True, eq=False)
class SpatialFilter:
    name: str
    weights: Floats  # Of each electrode.
    peak: Peak
    field: Floats  # The surface Laplacian of its rhythm at each electrode, with a largest size of 1.
    is_local: bool

    @property
    def has_rhythm(self) -> bool:
        return self.is_local and self.peak.height_db >= LEAST_PEAK_DB


class FilterSearch:
    """Spatio-spectral decomposition (Nikulin et al., NeuroImage 2011), with a penalty on seeing distant cortex."""

    def __init__(self, eeg_v: Floats, rate_hz: float, band_hz: Band, model: SubjectModel, good: Bools) -> None:
        self._eeg_v, self._rate_hz, self._band_hz, self._model = eeg_v, rate_hz, band_hz, model
        size = round(SEGMENT_S * rate_hz)
        self._hz, self._spectra = spectrum(framed(eeg_v, size, size // 2), rate_hz)
        self._apart_mm = np.where(good, distances(model.electrodes_mm, model.electrodes_mm), np.inf)
        self._laplacians = np.diag(1.0 * good)
        for electrode in np.flatnonzero(good):
            around = np.argsort(self._apart_mm[electrode])[1 : min(_NEIGHBOURS + 1, good.sum())]
            self._laplacians[electrode, around] = -1 / len(around)
        self._good = good

    def measured(self, name: str, weights: Floats, centre: int) -> SpatialFilter:
        """`centre` is the electrode over the target."""
        peak = find_peak(self._eeg_v @ weights, self._rate_hz, self._band_hz)
        field = self._laplacians @ self._covariance(np.abs(self._hz - peak.frequency_hz) <= 1) @ weights
        field /= np.abs(field).max() + 1e-300
        is_local = np.abs(field[self._apart_mm[centre] < _NEAR_MM]).max(initial=0) >= _LEAST_LOCAL
        return SpatialFilter(name, weights, peak, field, bool(is_local))

    def about(self, target_mm: Floats) -> Iterator[SpatialFilter]:
        """First the Laplacian over the target. Each sums to zero, and is positive where its rhythm's field is."""
        model = self._model
        centre = int(np.where(self._good, np.linalg.norm(model.electrodes_mm - target_mm, axis=1), np.inf).argmin())
        plain, apart_mm = self._laplacians[centre], self._apart_mm[centre]
        yield self.measured(f"the Laplacian at {model.electrodes[centre]}", plain, centre)
        count = min(np.clip(np.sum(apart_mm < _USED_MM), _FEWEST_USED, _MOST_USED), self._good.sum())
        basis = np.eye(len(plain))[:, np.argsort(apart_mm)[:count]] @ null_space(np.ones((1, count)))
        away_hz = np.abs(self._hz - self._hz.clip(*self._band_hz))
        inside = self._covariance(away_hz == 0)
        flanks = self._covariance((away_hz >= _MARGIN_HZ) & (away_hz <= _MARGIN_HZ + _FLANK_HZ) & (self._hz > 0))
        is_far = np.linalg.norm(model.cortex.parcel_positions_mm - target_mm, axis=1) > _NEAR_MM
        far = (fields := model.parcel_fields[:, is_far].astype(float)) @ fields.T
        for caution in _CAUTIONS:
            penalty = basis.T @ (flanks / (plain @ flanks @ plain) + caution * far / (plain @ far @ plain)) @ basis
            for weights in (basis @ linalg.eigh(basis.T @ inside @ basis, penalty)[1]).T[-_COMPONENTS:]:
                field = (self._laplacians @ inside @ weights)[apart_mm < _NEAR_MM]
                weights *= np.sign(field[np.abs(field).argmax()]) / np.abs(weights).max()
                yield self.measured(f"a filter on {count} electrodes", weights, centre)

    def _covariance(self, bins: Bools) -> Floats:
        return covariance_of_bins(self._spectra[:, bins].reshape(-1, self._spectra.shape[2]))
