"""The true rate and the true gaps behind stored stamps that come in packets, in whole seconds or out of order.

A file can be read ahead, unlike a stream. So a running median of the stamps' lateness is used: it ignores stamps
that stray for a while, and steps where samples were really lost.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import scipy

from rtesi.core.arrays import Floats, Ints
from rtesi.inputs.formats.timeline import Pause

HEAD_SAMPLES = 1 << 16  # How many stamps the rate is measured from.
_MEDIAN_S = 4.0  # Outvotes stamps that stray for under 2 s, and spans several whole-second stamps.
_RETURN_S = 15.0  # A step that is undone within this time was a delay, and no loss.
_BLOCK_S = 300.0
_ANCHOR_S = 0.25
_SET_BACK_S = 0.5
_DAY_S = 86_400.0
_RATE_TOLERANCE = 0.02
_USUAL_RATES_HZ = np.array([160, 300, 600, 1200, *(base << n for base in (100, 125, 128) for n in range(8)), 5000])


@dataclass
class Survey:
    """What the stamps of a whole recording come to."""

    pauses: list[Pause] = field(default_factory=list)
    moved: dict[int, int] = field(default_factory=dict)  # A sample's true index: where it is stored.
    anchors: list[Floats] = field(default_factory=list)  # Rows of an index and its steadied stamp.
    warnings: list[str] = field(default_factory=list)


def _regular_period(stamps: Floats) -> float:
    """The usual step if, once sorted, the stamps lie on a grid with a few holes; otherwise 0."""
    steps = np.diff(np.sort(stamps))
    if not len(steps) or steps.min() <= (median := np.median(steps)) / 2:
        return 0.0
    usual = steps[steps < 1.5 * median]
    return float(usual.mean()) if len(usual) > 0.9 * len(steps) else 0.0


def rough_period(stamps: Floats) -> float:
    """The mean step, in the stamps' own unit, with long gaps set aside. It is 0 if they do not advance."""
    if period := _regular_period(stamps):
        return period
    lag = max(1, len(stamps) // 32, min(len(stamps) // 4, 512))
    while lag < len(stamps):
        spans = stamps[lag:] - stamps[:-lag]
        if (usual := np.percentile(spans, 75, method="lower")) > 0:
            return max(0.0, float(spans[np.abs(spans) <= 3 * usual].mean() / lag))
        lag *= 4
    return 0.0


def measure_rate(stamps_s: Floats) -> float:
    """A usual or a whole rate if the stamps cannot tell it from the one that they give; 0 if they give none."""
    period_s, jitter_s = rough_period(stamps_s), 0.0
    if not 1e-6 < period_s < 1:
        return 1 / period_s if period_s else 0.0
    for _ in range(0 if _regular_period(stamps_s) else 3):
        lateness, level, jitter_s = _levels(stamps_s, period_s)
        runs = np.cumsum(np.abs(np.diff(level, prepend=level[0])) > period_s / 2 + jitter_s)
        # Of samples that share a stamp, only the first is on the line.
        used = (np.abs(lateness - level) <= 2 * jitter_s + period_s) & (np.diff(stamps_s, prepend=stamps_s[0]) != 0)
        indices, runs = np.flatnonzero(used), runs[used]
        centred = indices - np.bincount(runs, indices)[runs] / np.bincount(runs)[runs]
        if centred.any() and (fitted_s := period_s + float(centred @ lateness[used] / (centred @ centred))) > 1e-6:
            period_s = fitted_s
    rate_hz, doubt = 1 / period_s, min(_RATE_TOLERANCE, 1e-3 + jitter_s / (len(stamps_s) * period_s))
    for nearest_hz in (_USUAL_RATES_HZ[np.argmin(np.abs(_USUAL_RATES_HZ - rate_hz))], max(1, round(rate_hz))):
        if abs(rate_hz / nearest_hz - 1) < doubt:
            return float(nearest_hz)
    return rate_hz


def survey(stamps_of: Callable[[int, int], Floats], count: int, rate_hz: float, may_sort: bool = True) -> Survey:
    """Go through all the stamps, a few minutes at a time. `stamps_of` takes the first index and the one to stop at."""
    found, period_s = Survey(), 1 / rate_hz
    measured_hz = measure_rate(stamps_of(0, min(count, HEAD_SAMPLES)))
    if count > 5 * rate_hz and _RATE_TOLERANCE < abs(measured_hz / rate_hz - 1) < 20 and measured_hz > 1:
        period_s = 1 / measured_hz
        found.warnings.append(
            f"The stamps give about {measured_hz:.0f} Hz, but the declared rate is {rate_hz:g} Hz, so times and "
            "frequencies may be off by that ratio. Correct the rate in the file."
        )
    size, margin = round(_BLOCK_S * rate_hz), round((_RETURN_S + _MEDIAN_S) * rate_hz)
    for start in range(0, count, size):
        first = max(0, start - margin)
        stamps_s = stamps_of(first, min(count, start + size + margin))
        own = range(start - first, min(count, start + size) - first)
        if may_sort and (order := _true_order(stamps_s, period_s)) is not None:
            moved = (at for at in np.flatnonzero(order != np.arange(len(order))).tolist() if at in own)
            found.moved |= {first + at: first + int(order[at]) for at in moved}
            stamps_s = stamps_s[order]
        _survey_block(found, stamps_s, first, own, period_s, rate_hz)
    if found.moved.keys() != set(found.moved.values()):  # Moved too far to be sorted without losing any.
        return survey(stamps_of, count, rate_hz, may_sort=False)
    if found.moved:
        found.warnings.append(f"{len(found.moved)} samples were stored out of order, and were sorted by their stamps.")
    return found


def _survey_block(found: Survey, stamps_s: Floats, first: int, own: range, period_s: float, rate_hz: float) -> None:
    lateness, level, jitter_s = _levels(stamps_s, period_s)
    steps, least_s = np.diff(level, prepend=level[0]), period_s / 2 + jitter_s
    edges = [0, *np.flatnonzero(np.abs(steps) > least_s).tolist(), len(level)]
    half, reach = round(_MEDIAN_S / 2 / period_s) + 1, round(_RETURN_S / period_s) + 1
    anchors = list(own[:: max(1, round(_ANCHOR_S * rate_hz))])
    for before, at, after in zip(edges, edges[1:], edges[2:], strict=False):
        if at not in own:
            continue
        anchors += [at - 1, at]
        recent, coming = steps[max(0, at - reach) : at], level[at : at + reach]
        if steps[at] > 0:
            step_s = np.median(lateness[at : min(after, at + half)]) - np.median(lateness[max(before, at - half) : at])
            if level[at] - coming.min() > least_s:  # Some of it is made up soon after.
                step_s = min(step_s, coming.min() - level[at - 1])
            step_s += recent[recent < -least_s].sum()  # Or it makes up for stamps that were early.
            if step_s > least_s:
                found.pauses.append(Pause(first + at, float(step_s) / (period_s * rate_hz)))
            continue
        set_back_s = level[at - 1] - coming.max() - recent[recent > least_s].sum()
        is_midnight = abs(steps[at] + _DAY_S) < 1 + jitter_s  # When a time of day starts again.
        if set_back_s > _SET_BACK_S + jitter_s and not is_midnight:
            found.warnings.append(f"The input's clock jumped by {steps[at]:+.6g} s. Times go on by counting samples.")
    indices = np.unique([*anchors, own[-1]])
    found.anchors.append(np.column_stack([first + indices, stamps_s[0] + level[indices] + indices * period_s]))


def _true_order(stamps_s: Floats, period_s: float) -> Ints | None:
    """The samples are out of order, and not just their stamps, if sorting leaves each stamp a place of its own."""
    steps_s = np.diff(stamps_s)
    if not (steps_s < 0).any():
        return None
    order = np.argsort(stamps_s, kind="stable")
    sorted_s = np.diff(stamps_s[order])
    fills_holes = np.sum(sorted_s > 1.5 * period_s) < np.sum(np.abs(steps_s - period_s) > period_s / 2)
    return order if fills_holes and sorted_s.min() > period_s / 2 else None


def _levels(stamps_s: Floats, period_s: float) -> tuple[Floats, Floats, float]:
    """Each stamp's lateness, its running median, and how far the two usually differ."""
    lateness = stamps_s - stamps_s[0] - np.arange(len(stamps_s)) * period_s
    if (np.maximum.accumulate(lateness) - lateness).max() < period_s / 2:
        return lateness, lateness, 0.0  # No stamp ever makes up time, so every step is a loss.
    half = min(round(_MEDIAN_S / 2 / period_s), len(lateness) // 4)
    # Each end is continued at the level near it, so that a stray first or last stamp is outvoted too.
    ends = (np.full(half, np.median(end)) for end in (lateness[: half + 1], lateness[-half - 1 :]))
    padded = np.concatenate([next(ends), lateness, next(ends)])
    level = scipy.ndimage.median_filter(padded, 2 * half + 1, mode="nearest")[half : len(padded) - half]
    return lateness, level, 2 * float(np.percentile(np.abs(lateness - level), 80))
