"""Fitting what is learnt to a patient's examples, and trying it on one of them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import optimize, special

from rtesi.core.arrays import Bools, Complexes, Floats
from rtesi.core.history import SPECTRUM_S
from rtesi.offline.learning.examples import Example
from rtesi.tracking.detection import scorer
from rtesi.tracking.detection.alarm import Alarm
from rtesi.tracking.detection.baseline import NO_BASELINE, Baseline
from rtesi.tracking.detection.derivations import NEIGHBOUR_MEANS, PAIRS
from rtesi.tracking.detection.features import in_batches
from rtesi.tracking.detection.learned import FIELDS_PER_BIN, TO_BANDS, Learned, rises_of
from rtesi.tracking.detection.measures import BINS, FREQUENCIES_HZ, Window, measure, smoothed

_UNSURE_S = 1.0  # After a marked onset. No window that reaches back into it is learnt from.
_EARLY_S = 24.0  # Of a seizure. What comes later cannot make an alarm sooner.
_MADE_UP, _MADE_UP_WEIGHT, _RIDGE = 1000, 3.0, 0.01
_HEAD_START = 1.0  # Log-odds, since the next seizure is less like the taught one than that is like itself.
# An artifact comes back a little faster or slower, and larger.
_NEAR = np.abs(FREQUENCIES_HZ[:, None] - FREQUENCIES_HZ) <= np.maximum(0.5, 0.25 * FREQUENCIES_HZ[:, None])
_HEADROOM, _LEAST_FIELD = 6.0, 0.05
_MOST_MISTAKEN = 0.2  # Of a seizure's windows, in which an artifact may seem to be present.
_LEAST_KEPT = 0.7  # Of a seizure's largest rises, when an artifact is turned down.


def is_taught(example: Example) -> Bools:
    """For each hop, whether its window is one of the event's that are learnt from."""
    since_s = example.times_s - example.span.start_s
    return (since_s >= _UNSURE_S + SPECTRUM_S) & ((since_s <= _EARLY_S) | (example.span.kind != "seizure"))


def _baselines(example: Example, windows: Window) -> list[Baseline]:
    """As they would be with an alarm at the onset."""
    count = len(windows.power) if example.span.kind == "quiet" else example.times_s.searchsorted(example.span.start_s)
    learnt = [NO_BASELINE, *NO_BASELINE.after_each(windows.part(slice(count)))]
    return [learnt[min(hop, count)] for hop in range(len(windows.power))]


def _rises(example: Example, learned: Learned) -> Floats:
    """Over the quiet EEG, where the example has no baseline of its own."""
    windows = measure(learned.without_artifacts(example.coefficients_uv)[0])
    rises = rises_of(windows.power, _baselines(example, windows))
    return np.where(np.isnan(rises), np.log(TO_BANDS @ windows.power / (TO_BANDS @ learned.quiet_power)), rises)


def mean_rise(example: Example, learned: Learned) -> Floats:
    """(bands, derivations), with none of the artifacts turned down unless `learned` has some."""
    return _rises(example, learned)[is_taught(example)].mean(axis=0)


def untaught(cap: tuple[str, ...], examples: Sequence[Example]) -> Learned:
    """It knows only the level of the quiet EEG."""
    power = np.concatenate([smoothed(np.abs(each.coefficients_uv[each.is_quiet]) ** 2) for each in examples])
    none = np.zeros((0, BINS, len(PAIRS), FIELDS_PER_BIN), np.float32)
    weights = np.zeros((len(TO_BANDS), len(PAIRS)), np.float32)
    return Learned(cap, 0, weights, 0.0, 1.44 * np.median(power, axis=0) + 1e-4, none, none[:, :, 0, 0])


def with_artifacts(blank: Learned, rejected: Sequence[Example]) -> Learned:
    found = [_artifact(each.coefficients_uv[is_taught(each)], blank.quiet_power) for each in rejected]
    if not found:
        return blank
    fields, ceilings = (np.array(parts, np.float32) for parts in zip(*found, strict=True))
    return replace(blank, artifact_fields=fields, artifact_ceilings=ceilings)


def _artifact(coefficients_uv: Complexes, quiet_power: Floats) -> tuple[Floats, Floats]:
    """Its main fields and its ceiling, at each frequency and those near it."""
    power = np.abs(coefficients_uv) ** 2
    scaled = (coefficients_uv / np.sqrt(quiet_power.mean(axis=1, keepdims=True))).swapaxes(0, 1)
    sizes, fields = np.linalg.eigh(np.tensordot(_NEAR, (scaled.mT @ scaled.conj()).real, 1))
    sizes, fields = sizes[:, -FIELDS_PER_BIN:], fields[:, :, -FIELDS_PER_BIN:]
    is_kept = sizes > _LEAST_FIELD * sizes[:, -1:]
    return fields * is_kept[:, None], _HEADROOM * (_NEAR * np.quantile(power.sum(axis=2), 0.9, axis=0)).max(axis=1)


def would_hide(blank: Learned, rejected: Example, seizure: Example) -> bool:
    """Whether turning this event down would take much from that seizure."""
    learned = with_artifacts(blank, [rejected])
    early_uv = seizure.coefficients_uv[is_taught(seizure)]
    if (learned.without_artifacts(early_uv)[0] != early_uv).any(axis=(1, 2)).mean() > _MOST_MISTAKEN:
        return True
    whole, left = mean_rise(seizure, blank), mean_rise(seizure, learned)
    is_largest = whole >= np.quantile(whole, 0.9)
    return bool(left[is_largest].sum() < _LEAST_KEPT * whole[is_largest].sum())


class Lessons:
    """The examples' rises with these artifacts turned down, from which any choice of them can be fitted."""

    def __init__(self, learned: Learned, examples: Sequence[Example]) -> None:
        self._learned, self._rises = learned, {each: _rises(each, learned) for each in examples}

    def fit(self, without: Example | None = None) -> Learned:
        """A logistic regression of the seizures' first windows against everything else."""
        rises = {each: rows for each, rows in self._rises.items() if each is not without}
        seizures = [rows[is_taught(each)] for each, rows in rises.items() if each.span.kind == "seizure"]
        others = [
            rows[each.is_quiet | is_taught(each) & (each.span.kind == "rejected")] for each, rows in rises.items()
        ]
        if not seizures or not sum(map(len, others)):
            return self._learned
        real = np.concatenate(others)
        groups = [*seizures, real, _made_up(real)]
        shares = [1 / len(seizures)] * len(seizures) + [1, _MADE_UP_WEIGHT]
        sizes = [len(group) for group in groups]
        rows = np.concatenate(groups).reshape(sum(sizes), -1)
        is_seizure = np.arange(len(rows)) < sum(sizes[: len(seizures)])
        *weights, bias = _logistic(rows, is_seizure, np.repeat(np.divide(shares, sizes), sizes)).tolist()
        shaped = np.array(weights, np.float32).reshape(real.shape[1:])
        return replace(self._learned, seizures=len(seizures), weights=shaped, bias=bias + _HEAD_START)


def _made_up(quiet: Floats) -> Floats:
    """Quiet windows made louder or softer, overall, by band and by place, as sleep, muscle and movement make them.

    A few minutes of quiet EEG show little of that, and without these any large change would pass for the seizure.
    """
    random, (bands, count) = np.random.default_rng(0), quiet.shape[1:]
    tilts = 0.4 * random.normal(size=(_MADE_UP, bands, 1)).cumsum(axis=1)
    places = random.normal(size=(_MADE_UP, 1, count)) @ (np.eye(count) / 2 + NEIGHBOUR_MEANS)
    changes = random.normal(size=(_MADE_UP, 1, 1)) + tilts + places
    return quiet[random.integers(len(quiet), size=_MADE_UP)] + changes.astype(np.float32)


def _logistic(rows: Floats, labels: Bools, shares: Floats) -> Floats:
    """The weights, and then the bias."""

    def loss(values: Floats) -> tuple[float, Floats]:
        weights = values[:-1]
        log_odds = rows @ weights.astype(np.float32) + values[-1]
        errors = shares * (special.expit(log_odds) - labels)
        total = shares @ np.logaddexp(0, np.where(labels, -log_odds, log_odds)) + _RIDGE / 2 * weights @ weights
        return total, np.append(errors.astype(np.float32) @ rows + _RIDGE * weights, errors.sum())

    return optimize.minimize(loss, np.zeros(rows.shape[1] + 1), jac=True, method="L-BFGS-B").x


def first_alarm_s(example: Example, learned: Learned, sensitivity: float) -> float | None:
    """After the span's start, by the scorer with `learned`. One that is still on from before counts as 0."""
    coefficients_uv, has_artifact = learned.without_artifacts(example.coefficients_uv)
    windows = measure(coefficients_uv)
    baselines = [NO_BASELINE, *NO_BASELINE.after_each(windows)[:-1]]
    log_odds = np.concatenate([scorer.shipped_scorer().judge(each) for each in in_batches(windows, baselines)])
    log_odds += learned.added_log_odds(rises_of(windows.power, baselines), has_artifact)
    alarm = Alarm(sensitivity)
    for since_s, value in zip((example.times_s - example.span.start_s).tolist(), log_odds.tolist(), strict=True):
        alarm.update(value)
        if alarm.is_on and since_s >= 0:
            return since_s
    return None
