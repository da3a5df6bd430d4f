"""Where a discharge comes from: the patch scan at its own frequency, summed over its first seconds."""

from dataclasses import dataclass
from typing import get_args

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.core.spectra import covariance_of_bins, spectrum
from rtesi.inverse.scan import PatchScan, Shape, Trust
from rtesi.messages.base import Lobe, Side
from rtesi.messages.cautions import DEEP_CAUTION
from rtesi.messages.seizures import Origin
from rtesi.sensors.space import SensorSpace
from rtesi.tracking.ictal.noise import noise_during
from rtesi.tracking.tracker import RunContext
from rtesi.tracking.view import SignalView

ORIGIN_S = 14.0  # After the onset; later windows show the spread.
_WINDOW_S = 2.0
_LINE_HZ = 0.55  # To each side of the rhythm: the main lobe of that window.
_FLANKS_HZ = (1.2, 3.0)  # To each side: near enough to hold the same artifacts, and clear of the rhythm.
_LOWEST_FLANK_HZ = 1.5
_CLARITIES = (0.05, 1.5)
_FULL_WINDOWS = 6  # With fewer, the evidence is discounted.
# By the time a seizure shows on the scalp it is wider and less even than a spike. Chosen on the tuning half of
# tools/evaluations/origins.py, with the Siena seizures in view.
_SHAPES = (Shape(8.0, turn=0.1, slope=0.7), Shape(16.0, turn=0.1, slope=1.2), Shape(32.0, turn=0.08, slope=1.2))
_TRUST = Trust(degrees=18.0, signal_to_error=20.0, misfit=0.003)
_WHITE_SHARE = 1.0  # Generous: on a real head the fine detail of a field is mostly the model's error.
_FLANK_SHARE = 3.0
# A plain slope from ear to ear says little of the lobe, and the eyes, the heart and a tilted cap all make one.
_SLOPE_SHARE = 3.0
_PLACEMENT_ERROR_MM = 6.0
_BULLS_EYE_SHARE = 0.3
_COVERED_MM = 55.0


class OriginEstimate:
    def __init__(self, scan: PatchScan, temporal_prior: float) -> None:
        self._scan = scan
        prior = scan.prior * np.where(scan.lobes == "temporal", temporal_prior, 1.0)
        self._prior = np.concatenate([prior, prior[scan.pairs[0]]])
        self._rhythm, self._flanks = np.zeros((2, len(scan.model.electrodes), len(scan.model.electrodes)))
        self._windows = 0

    def add(self, eeg: Floats, rate_hz: float, frequency_hz: float, weight: float) -> None:
        """One window of the discharge."""
        frequencies, coefficients = spectrum(eeg, rate_hz)
        off_hz = np.abs(frequencies - frequency_hz)
        line = off_hz <= max(_LINE_HZ, off_hz.min())
        beside = (off_hz > _FLANKS_HZ[0]) & (off_hz <= _FLANKS_HZ[1]) & (frequencies >= _LOWEST_FLANK_HZ)
        rhythm = covariance_of_bins(coefficients[line])
        flanks = covariance_of_bins(coefficients[beside]) * line.sum() / max(beside.sum(), 1)
        if (power := np.trace(rhythm)) > 0:
            # Muscle, blinks and movement are broad. A window that they rule is no louder for it, and counts for less.
            weight *= (power / (power + 2 * np.trace(flanks))) ** 2 / power
            self._rhythm += weight * rhythm
            self._flanks += weight * flanks
            self._windows += 1

    def _posterior(self, sensors: SensorSpace, noise: Floats) -> Floats:
        """Of each parcel alone, then of each mirrored pair."""
        across_mm = self._scan.model.electrodes_mm[:, 0] - self._scan.model.electrodes_mm[:, 0].mean()
        noise = noise + _SLOPE_SHARE * np.outer(across_mm, across_mm) / max(across_mm.var(), 1.0)
        noise += _FLANK_SHARE * self._flanks * len(noise) / max(np.trace(self._rhythm), 1e-300)
        for drops_left in (2, 1, 0):
            white = sensors.whitener(noise)
            evidence, explained = self._scan.log_likelihoods(self._rhythm, white, _SHAPES, _TRUST, mirrored=True)
            # An electrode that its neighbours cannot predict, and that explains more than any patch does, is loose.
            precision = white @ white.T
            alone = np.diag(precision @ self._rhythm @ precision) / precision.diagonal().clip(1e-12)
            if (
                not drops_left
                or sensors.rank < 8
                or alone.max() <= max(_BULLS_EYE_SHARE, explained) * np.sum(precision * self._rhythm)
            ):
                break
            sensors = sensors.without(np.eye(len(white))[:, [alone.argmax()]])
        worth = min(1.0, self._windows / _FULL_WINDOWS) ** 0.5
        posterior = self._prior * np.exp(worth * (evidence - evidence.max()))
        return posterior / posterior.sum()

    def result(self, sensors: SensorSpace, noise: Floats) -> tuple[Origin, int, Floats]:
        """The origin, its vertex, and the evidence at every parcel."""
        scan, posterior = self._scan, self._posterior(sensors, noise)
        cortex, count = scan.model.cortex, len(scan.lobes)
        alone, lefts, rights = (
            scan.blurred(part.astype(float), _PLACEMENT_ERROR_MM)
            for part in (posterior[:count], *(np.bincount(half, posterior[count:], count) for half in scan.pairs))
        )
        by_side: dict[Side, Floats] = {"left": alone * scan.is_left, "right": alone * ~scan.is_left, "bilateral": lefts}
        side = max(by_side, key=lambda name: by_side[name].sum())
        lobes = [name for name in get_args(Lobe) if name != "subcortical" or cortex.has_subcortex]
        lobe = max(lobes, key=lambda name: by_side[side][scan.lobes == name].sum())
        vertex = scan.peak(by_side[side], among=(scan.lobes == lobe) & (scan.is_left == (side != "right")))
        place = cortex.place(vertex)
        origin = Origin(
            side=side,
            lobe=place.lobe,
            region=place.region,
            position_mm=place.position_mm,
            side_probability={name: round(float(part.sum()), 3) for name, part in by_side.items()},
            lobe_probability={name: round(float((alone + lefts)[scan.lobes == name].sum()), 3) for name in lobes},
            warnings=_coverage(cortex.positions_mm[vertex], scan.model.electrodes_mm[sensors.good])
            + [DEEP_CAUTION] * cortex.has_subcortex,
        )
        density = (alone + lefts + rights) / cortex.parcel_areas_mm2
        return origin, vertex, (density / density.max()).astype(np.float32)


@dataclass(frozen=True)
class Rhythm:
    """The discharge in one window of 2 s, as the detector heard it."""

    time_s: float  # The window's end.
    frequency_hz: float
    clarity: float  # About 1 for a plain rhythm, and 0 or less for none.


def origin_of(
    context: RunContext, view: SignalView, path: list[Rhythm], onset_s: float, before: Floats
) -> tuple[Origin, int, Floats]:
    """From the first ORIGIN_S of a rhythm: the origin, its vertex, and the evidence at every parcel.

    `before` is stored samples of the background, and is empty if the seizure was under way.
    """
    scan = context.inverter.scan
    estimate = OriginEstimate(scan, context.settings.seizure.temporal_prior)
    steps = [step for step in path if step.clarity > 0 and 0 <= step.time_s - onset_s <= ORIGIN_S] or path[-1:]
    for step in steps:
        eeg = view.eeg(_WINDOW_S, ending_ago_s=view.ago_s(step.time_s + 0.5 / view.rate_hz))
        # The clearer the rhythm and the nearer to the onset, the more a window says about the origin.
        weight = np.clip(step.clarity, *_CLARITIES) ** 2 * np.exp(-(step.time_s - onset_s) / ORIGIN_S)
        if len(eeg) >= view.samples_in(_WINDOW_S / 2):
            estimate.add(eeg, view.rate_hz, step.frequency_hz, weight)
    frequency_hz = float(np.median([step.frequency_hz for step in steps]))
    noise = noise_during(view, before, frequency_hz, scan.background(_WHITE_SHARE), context.eyes)
    return estimate.result(view.sensors, noise)


def rehearse_origin(context: RunContext, view: SignalView) -> None:
    """One estimate from noise, which builds all that the first real one would have to."""
    scan, shape = context.inverter.scan, (view.samples_in(_WINDOW_S), len(view.electrodes))
    estimate = OriginEstimate(scan, context.settings.seizure.temporal_prior)
    estimate.add(np.random.default_rng(0).normal(size=shape), view.rate_hz, 5.0, 1.0)
    estimate.result(view.sensors, scan.background(_WHITE_SHARE))


def _coverage(position_mm: Floats, electrodes_mm: Floats) -> list[str]:
    distances_mm = np.linalg.norm(electrodes_mm - position_mm, axis=1)
    if distances_mm.min() > _COVERED_MM:
        return [f"The nearest good electrode is {distances_mm.min():.0f} mm from this place, so it is poorly covered."]
    if position_mm[2] < electrodes_mm[distances_mm < 2 * _COVERED_MM, 2].min():
        return ["No electrode lies below this place, so the true origin may be lower, or deeper."]
    return []
