"""Where a discharge comes from: a scan of cortical patches at its own frequency, summed over its first seconds."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast, get_args

import numpy as np
from scipy.spatial.distance import cdist

from rtesi.anatomy.model import SubjectModel
from rtesi.core.arrays import Floats
from rtesi.core.spectra import covariance_of_bins, in_band
from rtesi.inverse.patches import background_covariance
from rtesi.messages.base import Lobe, Side
from rtesi.messages.seizures import Origin
from rtesi.sensors.space import SensorSpace
from rtesi.tracking.episode import noise_during
from rtesi.tracking.tracker import RunContext
from rtesi.tracking.view import SignalView

ORIGIN_S = 14.0  # After the onset; later windows show the spread.
_WINDOW_S = 2.0
_WIDTHS_MM = (10.0, 16.0, 25.0)
_WHITE_SHARE = 1.0  # Generous: on a real head the fine detail of a field is mostly the model's error.
_UNEVENNESS = 1.0  # How much the current may vary across a patch, against its mean.
_SIGNAL_TO_NOISE = 3.0
_BULLS_EYE_SHARE = 0.3
_DEGREES = 12.0  # What the evidence is worth at most. Its errors are the head model's, and do not average out.
_BILATERAL_ODDS = 0.6
_COVERED_MM = 55.0


class PatchScan:
    """The candidates: patches about every parcel, alone and together with their mirror image.

    Each has four fields: that of even current, and those of current that slopes along x, y and z. The slopes take up
    a discharge that is uneven or that travels, which on real seizures a rigid patch answers by moving to another lobe.
    """

    def __init__(self, model: SubjectModel) -> None:
        self.model = model
        cortex = model.cortex
        parcel_fields, positions_mm = model.parcel_fields, cortex.parcel_positions_mm
        lefts, self.mirrors = cortex.mirror_pairs(positions_mm)
        by_width = []
        for width_mm in _WIDTHS_MM:
            weights = np.exp(-0.5 * np.minimum(cortex.parcel_distances_mm / width_mm, 10) ** 2)
            even = parcel_fields @ weights
            slopes = [
                ((parcel_fields * axis) @ weights - even * axis) * (_UNEVENNESS / width_mm) for axis in positions_mm.T
            ]
            alone = np.stack([even, *slopes], axis=2)
            left, right = alone[:, lefts], alone[:, self.mirrors] * np.array([1, -1, 1, 1], np.float32)
            both = left + right
            both[:, :, 1] = 0.4 * (left - right)[:, :, 0]  # The two sides need not be equally strong.
            by_width.append(np.concatenate([alone, both], axis=1))
        self.fields = np.stack(by_width, axis=1)  # (electrodes, widths, candidates, 4)
        is_left = cortex.parcel_centres < cortex.left_vertices
        self.parcels = np.concatenate([np.arange(len(is_left)), lefts])
        self.sides = np.array([*np.where(is_left, "left", "right"), *["bilateral"] * len(lefts)])
        self.lobes = np.array(cortex.region_lobes)[cortex.parcel_regions[self.parcels]]
        self.background = background_covariance(self.fields[:, 0, : len(is_left), 0], _WHITE_SHARE)

    def misfits(self, covariance: Floats, white: Floats) -> tuple[Floats, float]:
        """Each candidate's negative log-likelihood for each dimension, and the largest share that any explains."""
        observed, rank = white.T @ covariance @ white, white.shape[1]
        powers, rotation = np.linalg.eigh(observed / max(np.trace(observed), 1e-300))
        rotated = (white @ rotation / np.abs(white).max()).T.astype(np.float32)
        fields = np.moveaxis(np.tensordot(rotated, self.fields, 1), 0, -1)
        fields *= np.sqrt(_SIGNAL_TO_NOISE * rank / np.sum(fields**2, axis=(2, 3), keepdims=True).clip(1e-30))
        normal = np.eye(4) + fields @ fields.swapaxes(2, 3)
        seen = (fields * powers.astype(np.float32)) @ fields.swapaxes(2, 3)
        explained = np.trace(np.linalg.solve(normal, seen), axis1=2, axis2=3)
        return np.log((1 - explained).clip(0.01)) + np.linalg.slogdet(normal)[1] / rank, float(explained.max())


class OriginEstimate:
    def __init__(self, scan: PatchScan, temporal_prior: float) -> None:
        self._scan = scan
        self._prior = np.where(scan.lobes == "temporal", temporal_prior, 1.0) * np.where(
            scan.sides == "bilateral", _BILATERAL_ODDS, 1.0
        )
        self._covariance = np.zeros((len(scan.model.electrodes),) * 2)
        self._windows = 0

    def add(self, eeg: Floats, rate_hz: float, frequency_hz: float, weight: float) -> None:
        """One window of the discharge."""
        covariance = covariance_of_bins(in_band(eeg, rate_hz, (frequency_hz - 0.55, frequency_hz + 0.55))[1])
        self._covariance += weight * covariance / max(np.trace(covariance), 1e-300)
        self._windows += 1

    def _posterior(self, sensors: SensorSpace, noise: Floats) -> Floats:
        for drops_left in (2, 1, 0):
            white = sensors.whitener(noise)
            misfits, explained = self._scan.misfits(self._covariance, white)
            # An electrode that its neighbours cannot predict, and that explains more than any patch does, is loose.
            precision = white @ white.T
            alone = np.diag(precision @ self._covariance @ precision) / precision.diagonal().clip(1e-12)
            if (
                not drops_left
                or sensors.rank < 8
                or alone.max() <= max(_BULLS_EYE_SHARE, explained) * np.sum(precision * self._covariance)
            ):
                break
            sensors = sensors.without(np.eye(len(white))[:, [alone.argmax()]])
        degrees = min(_DEGREES, sensors.rank - 1) * min(1.0, (self._windows + 2) / 8)
        posterior = self._prior * np.exp(-degrees * (misfits - misfits.min())).sum(axis=0)
        return posterior / posterior.sum()

    def result(self, sensors: SensorSpace, noise: Floats) -> tuple[Origin, int, Floats]:
        """The origin, its vertex, and the evidence at every parcel."""
        scan, posterior = self._scan, self._posterior(sensors, noise)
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
            warnings=_coverage(cortex.positions_mm[vertex], scan.model.electrodes_mm[sensors.good]),
        )
        by_parcel = np.bincount(scan.parcels, posterior)
        np.add.at(by_parcel, scan.mirrors, posterior[scan.sides == "bilateral"])
        by_parcel = np.exp(-0.5 * (cortex.parcel_distances_mm / _WIDTHS_MM[1]) ** 2) @ by_parcel  # Patches, not points.
        return origin, vertex, (by_parcel / by_parcel.max()).astype(np.float32)


@dataclass(frozen=True)
class Rhythm:
    """The discharge in one window of 2 s, as the detector heard it."""

    time_s: float  # The window's end.
    frequency_hz: float
    clarity: float  # About 1 for a plain rhythm, and 0 or less for none.


class OriginFollower:
    """The origin of one seizure at a time, revised as its windows come in."""

    def __init__(self, context: RunContext) -> None:
        self._context = context

    @cached_property
    def _scan(self) -> PatchScan:
        return PatchScan(self._context.model)

    def begin(self, view: SignalView, onset_s: float, frequency_hz: float, before: Floats) -> None:
        """`before` is stored samples of the background, and is empty if the seizure was under way."""
        self._onset_s = onset_s
        self._estimate = OriginEstimate(self._scan, self._context.settings.seizure.temporal_prior)
        self._noise = noise_during(view, before, frequency_hz, self._scan.background, self._context.eyes)

    def add(self, view: SignalView, rhythm: Rhythm) -> None:
        eeg = view.eeg(_WINDOW_S, ending_ago_s=view.ago_s(rhythm.time_s + 0.5 / view.rate_hz))
        # The clearer the rhythm and the nearer to the onset, the more a window says about the origin.
        weight = max(rhythm.clarity, 0.01) ** 2 * np.exp(-(rhythm.time_s - self._onset_s) / ORIGIN_S)
        self._estimate.add(eeg, view.rate_hz, rhythm.frequency_hz, weight)

    def result(self, view: SignalView) -> tuple[Origin, int, Floats]:
        """The origin, its vertex, and the evidence at every parcel."""
        return self._estimate.result(view.sensors, self._noise)


def _coverage(position_mm: Floats, electrodes_mm: Floats) -> list[str]:
    distances_mm = np.linalg.norm(electrodes_mm - position_mm, axis=1)
    if distances_mm.min() > _COVERED_MM:
        return [f"The nearest good electrode is {distances_mm.min():.0f} mm from this place, so it is poorly covered."]
    if position_mm[2] < electrodes_mm[distances_mm < 2 * _COVERED_MM, 2].min():
        return ["No electrode lies below this place, so the true origin may be lower, or deeper."]
    return []
