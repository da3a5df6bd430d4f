"""Where a discharge comes from: a scan of cortical patches at its own frequency, summed over its first seconds."""

from typing import cast, get_args

import numpy as np
from scipy.spatial.distance import cdist

from rtesi.anatomy.model import SubjectModel
from rtesi.arrays import Floats
from rtesi.cleaning.sensors import SensorSpace
from rtesi.inverse.noise import whitener
from rtesi.inverse.patches import background_covariance, explained_shares, patch_fields
from rtesi.messages.base import Lobe, Side
from rtesi.messages.seizures import Origin
from rtesi.spectra import background_near, in_band

_RADII_MM = (15.0, 25.0, 35.0, 50.0)
_WHITE_SHARE = 0.1
_EYE_SHARES = (30.0, 1.0)
_BULLS_EYE_SHARE = 0.5
_DEGREES = (
    12.0  # What the evidence is worth at most. Its errors are the head model's, and do not average out.
)
_BILATERAL_ODDS = 0.15
_COVERED_MM = 55.0


class PatchScan:
    """The candidates: patches about every parcel, alone and together with their mirror image."""

    def __init__(self, model: SubjectModel, eyes: Floats) -> None:
        self.model = model
        cortex = model.cortex
        fields = patch_fields(model, _RADII_MM, cortex.parcel_centres)
        is_left = cortex.parcel_centres < cortex.left_vertices
        lefts, self.mirrors = cortex.mirror_pairs(cortex.parcel_positions_mm)
        self.fields = np.concatenate([fields, fields[:, :, lefts] + fields[:, :, self.mirrors]], axis=2)
        self.parcels = np.concatenate([np.arange(len(is_left)), lefts])
        self.sides = np.array([*np.where(is_left, "left", "right"), *["bilateral"] * len(lefts)])
        self.lobes = np.array(cortex.region_lobes)[cortex.parcel_regions[self.parcels]]
        self.background = background_covariance(fields[1], _WHITE_SHARE)
        self.eyes = (eyes * _EYE_SHARES) @ eyes.T
        # A patch that makes a weak field would need an implausible current to be the one that is seen.
        strengths = np.linalg.norm(self.fields - self.fields.mean(axis=1, keepdims=True), axis=1)
        self.audibility = np.minimum(1, strengths / np.quantile(strengths, 0.75, axis=1, keepdims=True)) ** 2


class OriginEstimate:
    def __init__(self, scan: PatchScan, temporal_prior: float) -> None:
        self._scan = scan
        self._prior = scan.audibility * np.where(scan.lobes == "temporal", temporal_prior, 1.0)
        self._prior *= np.where(scan.sides == "bilateral", _BILATERAL_ODDS, 1.0)
        self._misfit = np.zeros(scan.fields.shape[::2])
        self._weight = 0.0
        self._good = np.ones(len(scan.model.electrodes), bool)
        self.windows = 0

    def add(
        self,
        eeg: Floats,
        before: Floats,
        rate_hz: float,
        frequency_hz: float,
        sensors: SensorSpace,
        weight: float,
    ) -> None:
        """One window of the discharge, with EEG from before its onset to show this patient's own noise."""
        scan = self._scan
        coefficients = in_band(eeg, rate_hz, (frequency_hz - 0.55, frequency_hz + 0.55))[1]
        patterns = np.vstack([coefficients.real, coefficients.imag]).T.astype(float)
        assumed = background_near(frequency_hz, before, rate_hz, scan.background) + scan.eyes
        white = whitener(sensors.basis, assumed)
        for _ in range(2):
            # An electrode that its neighbours cannot predict, and that carries much of the power, is loose.
            precision = white @ white.T
            surprises = np.sum((precision @ patterns) ** 2, axis=1) / precision.diagonal().clip(1e-12)
            loose = int(np.argmax(surprises * sensors.good))
            alone = surprises[loose] / max(np.sum((white.T @ patterns) ** 2), 1e-300)
            if white.shape[1] < 8 or alone < max(
                _BULLS_EYE_SHARE, explained_shares(scan.fields, white, patterns).max()
            ):
                break
            sensors = sensors.without(np.eye(len(white))[:, [loose]])
            white = whitener(sensors.basis, assumed)
        self._misfit += weight * np.log((1 - explained_shares(scan.fields, white, patterns)).clip(0.02))
        self._weight += weight
        self._good = sensors.good
        self.windows += 1

    def _posterior(self) -> Floats:
        degrees = min(_DEGREES, self._good.sum() - 2) * min(1.0, (self.windows + 2) / 6)
        misfit = self._misfit / max(self._weight, 1e-9)
        posterior = np.sum(self._prior * np.exp(-degrees * (misfit - misfit.min())), axis=0)
        return posterior / posterior.sum()

    def result(self) -> tuple[Origin, int, Floats]:
        """The origin, its vertex, and the evidence at every vertex."""
        scan, posterior = self._scan, self._posterior()
        cortex = scan.model.cortex
        sides = {side: float(posterior[scan.sides == side].sum()) for side in get_args(Side)}
        side = max(sides, key=lambda name: sides[name])
        lobes = {lobe: float(posterior[scan.lobes == lobe].sum()) for lobe in get_args(Lobe)}
        lobe = max(lobes, key=lambda name: posterior[(scan.lobes == name) & (scan.sides == side)].sum())
        chosen = np.flatnonzero((scan.sides == side) & (scan.lobes == lobe))
        positions_mm = cortex.parcel_positions_mm[scan.parcels[chosen]]
        vertex = int(
            cortex.parcel_centres[
                scan.parcels[chosen[np.argmin(cdist(positions_mm, positions_mm) @ posterior[chosen])]]
            ]
        )
        place = cortex.place(vertex)
        origin = Origin(
            side=cast(Side, side),
            lobe=place.lobe,
            region=place.region,
            position_mm=place.position_mm,
            side_probability={name: round(value, 3) for name, value in sides.items()},
            lobe_probability={name: round(value, 3) for name, value in lobes.items()},
            warnings=self._coverage(cortex.positions_mm[vertex]),
        )
        by_parcel = np.bincount(scan.parcels, posterior)
        np.add.at(by_parcel, scan.mirrors, posterior[scan.sides == "bilateral"])
        return (
            origin,
            vertex,
            (by_parcel / by_parcel.max())[cortex.parcels].astype(np.float32) * cortex.is_cortex,
        )

    def _coverage(self, position_mm: Floats) -> list[str]:
        electrodes_mm = self._scan.model.electrodes_mm[self._good]
        distances_mm = np.linalg.norm(electrodes_mm - position_mm, axis=1)
        if distances_mm.min() > _COVERED_MM:
            return [
                f"The nearest good electrode is {distances_mm.min():.0f} mm from this place, so it is poorly covered."
            ]
        if position_mm[2] < electrodes_mm[distances_mm < 2 * _COVERED_MM, 2].min():
            return ["No electrode lies below this place, so the true origin may be lower, or deeper."]
        return []
