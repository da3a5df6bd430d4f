"""Where a discharge comes from: the evidence of its first seconds, as a side, a lobe and a place."""

from dataclasses import dataclass
from typing import get_args

import numpy as np

from rtesi.core.arrays import Bools, Floats
from rtesi.inverse.scan import PatchScan
from rtesi.messages.base import Lobe, Side
from rtesi.messages.cautions import DEEP_CAUTION
from rtesi.messages.seizures import Origin
from rtesi.tracking.ictal.coverage import coverage_warnings
from rtesi.tracking.ictal.evidence import WHITE_SHARE, WINDOW_S, Evidence, rhythm_window, window_in
from rtesi.tracking.ictal.noise import noise_during
from rtesi.tracking.tracker import RunContext
from rtesi.tracking.view import SignalView

ORIGIN_S = 14.0  # After the onset; later windows show the spread.


@dataclass(frozen=True)
class Rhythm:
    """The discharge in one window of 2 s, as the detector heard it."""

    time_s: float  # The window's end.
    frequency_hz: float
    clarity: float  # About 1 for a plain rhythm, and 0 or less for none.


def first_steps(path: list[Rhythm], onset_s: float) -> tuple[list[Rhythm], Floats, float]:
    """Those that show the origin, their weights, and their rhythm in Hz. The nearer the onset, the more one says."""
    steps = [step for step in path if step.clarity > 0 and 0 <= step.time_s - onset_s <= ORIGIN_S] or path[-1:]
    weights = np.exp([(onset_s - step.time_s) / ORIGIN_S for step in steps])
    return steps, weights, float(np.median([step.frequency_hz for step in steps]))


def origin_of(
    context: RunContext, view: SignalView, path: list[Rhythm], onset_s: float, before: Floats
) -> tuple[Origin, int, Floats]:
    """From the first ORIGIN_S of a rhythm: the origin, its vertex, and the evidence at every parcel.

    `before` is stored samples of the background, and is empty if the seizure was under way.
    """
    scan = context.inverter.scan
    steps, weights, frequency_hz = first_steps(path, onset_s)
    windows = [window_in(view, step.time_s, step.frequency_hz) for step in steps]
    noise = noise_during(view, before, frequency_hz, scan.background(WHITE_SHARE), context.model.eye_fields)
    evidence = Evidence(scan, windows, weights, view.sensors, noise, context.settings.seizure.temporal_prior)
    return origin_from(scan, evidence, view.sensors.good)


def origin_from(
    scan: PatchScan, evidence: Evidence, good: Bools, given: Side | None = None
) -> tuple[Origin, int, Floats]:
    """With a side `given`, the place and the lobes' odds are those on that side. The sides' odds stay the EEG's."""
    cortex, alone, lefts = scan.model.cortex, evidence.alone, evidence.paired * scan.is_left
    by_side: dict[Side, Floats] = {"left": alone * scan.is_left, "right": alone * ~scan.is_left, "bilateral": lefts}
    side = given or max(by_side, key=lambda name: by_side[name].sum())
    shares = by_side[side] / max(by_side[side].sum(), 1e-300) if given else alone + lefts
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
        lobe_probability={name: round(float(shares[scan.lobes == name].sum()), 3) for name in lobes},
        warnings=coverage_warnings(scan.model, good, cortex.positions_mm[vertex])
        + [DEEP_CAUTION] * cortex.has_subcortex,
    )
    return origin, vertex, evidence.picture


def rehearse_origin(context: RunContext, view: SignalView) -> None:
    """One estimate from noise, which builds all that the first real one would have to."""
    scan, shape = context.inverter.scan, (view.samples_in(WINDOW_S), len(view.electrodes))
    window = rhythm_window(np.random.default_rng(0).normal(size=shape), view.rate_hz, 5.0)
    evidence = Evidence(scan, [window], np.ones(1), view.sensors, scan.background(WHITE_SHARE), 1.0)
    origin_from(scan, evidence, view.sensors.good)
