"""From epochs to running sums: bridging the stimulus artifact, and rejecting."""

from collections import Counter, deque

import numpy as np

from rtesi.anatomy.model import SubjectModel
from rtesi.config.settings import Settings
from rtesi.core.arrays import Bools, Floats
from rtesi.core.covariance import INDEPENDENT_PER_S, covariance_of, shrunk
from rtesi.sensors.space import SensorSpace
from rtesi.tracking.evoked.cues import cue_texts
from rtesi.tracking.evoked.epochs import Epoch
from rtesi.tracking.evoked.filling import Filler

_EARLY_S = 0.005  # A marker may be this much later than its artifact.
_ARTIFACT_RATIO = 2.0  # To the steepest step, or the largest value, in the rest of the epoch.
_LEAST_LIMIT_V = 150e-6  # Peak to peak: the customary limit, which most blinks pass.
_OVERALL_RATIO, _OWN_RATIO = 4.0, 2.5  # For large EEG: to the usual swing of all sensors, and of that one.
_REMEMBERED = 30
_TURNS = 8
_SIGNS = (-1.0) ** np.bitwise_count(np.arange(1, _TURNS)[:, None] & np.arange(_TURNS))  # Walsh functions.


class Condition:
    """One marker's sums, each (samples, electrodes) in referenced volts."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.plain, self.level = np.zeros(shape), np.zeros(shape)  # With each trial's drift, and without.
        self._turns = np.zeros((_TURNS, *shape), np.float32)  # Trials take turns to add to these.
        self._products = np.zeros((shape[1], shape[1]))
        self.trials = self.rejected = 0
        self.bridged_s: tuple[float, float] | None = None
        self._spaces: dict[bytes, SensorSpace] = {}
        self._uses: Counter[bytes] = Counter()

    def add(self, trial_v: Floats, level_v: Floats, sensors: SensorSpace) -> None:
        self.plain += trial_v
        self.level += level_v
        self._turns[self.trials % _TURNS] += level_v
        self._products += covariance_of(level_v)
        self.trials += 1
        self._uses[key := sensors.good.tobytes()] += 1
        self._spaces[key] = sensors
        self._spaces = {key: self._spaces[key] for key, _ in self._uses.most_common(2) if key in self._spaces}

    def without_response(self) -> Floats:
        """Other averages with as much noise, in which half the trials are negated so that the response cancels."""
        shares = _SIGNS[:, np.arange(self.trials) % _TURNS].mean(axis=1, keepdims=True)  # Of the response that is left.
        is_mixed = shares[:, 0] < 1
        weights = (_SIGNS - shares)[is_mixed] / np.sqrt(1 - shares[is_mixed] ** 2) / self.trials
        return np.tensordot(weights, self._turns, 1)

    @property
    def scatter(self) -> Floats:
        """The covariance of a trial about the average. It holds the slow noise that is taken out of a baseline."""
        return self._products / self.trials - covariance_of(self.level / self.trials)

    @property
    def sensors(self) -> SensorSpace:
        """Those that were good together in the most trials."""
        return next(iter(self._spaces.values()))


class Sums:
    def __init__(self, model: SubjectModel, settings: Settings, rate_hz: float) -> None:
        self._settings, self.rate_hz = settings, rate_hz
        first, last = (round(edge_s * rate_hz) for edge_s in settings.evoked.window_s)
        self.times_s = np.arange(first, last + 1) / rate_hz
        count = len(model.electrodes)
        self.conditions = {
            marker: Condition((len(self.times_s), count)) for marker in cue_texts(settings.evoked, settings.trigger)
        }
        self._swings_v: deque[Floats] = deque(maxlen=_REMEMBERED)
        self._noise, self._baselines = np.zeros((count, count)), 0
        self._filler = Filler(model)

    @property
    def noise(self) -> Floats:
        """The covariance of one trial's baseline, over all markers."""
        duration_s = -self.times_s[0] * self._baselines
        return shrunk(self._noise / self._baselines, duration_s * INDEPENDENT_PER_S)

    def add(self, epoch: Epoch, to_electrodes: Floats, sensors: SensorSpace, can_see: bool) -> None:
        condition = self.conditions[epoch.marker]
        condition.rejected += 1  # Until it has passed.
        if epoch.samples is None or not can_see:
            return
        used = np.abs(to_electrodes).max(axis=1) > 1e-6 * np.abs(to_electrodes).max()
        stored, to_used = epoch.samples[:, used], to_electrodes[used].astype(float)
        with np.errstate(invalid="ignore"):  # An amplifier may send NaN during the stimulus.
            trial_v = (stored - stored[0]) @ to_used
        bridged_s = self._artifact_s(trial_v, epoch.is_stimulated)
        if bridged_s is not None:
            _bridge(trial_v, self.inside(bridged_s))
        if not np.isfinite(trial_v).all():
            return
        baseline = self.times_s <= 0
        trial_v -= trial_v[baseline].mean(axis=0)
        drift_v_s = (epoch.drift * np.ones(len(used)))[used] @ to_used
        level_v = trial_v - np.outer(self.times_s - self.times_s[baseline].mean(), drift_v_s)
        if self._is_too_large(np.ptp(level_v, axis=0), sensors.good):
            return
        trial_v, level_v = self._filler.filled(trial_v, sensors), self._filler.filled(level_v, sensors)
        condition.add(trial_v, level_v, sensors)
        condition.rejected, condition.bridged_s = condition.rejected - 1, bridged_s or condition.bridged_s
        self._noise += covariance_of(level_v[baseline])
        self._baselines += 1

    def inside(self, span_s: tuple[float, float]) -> Bools:
        margin_s = 0.999 / self.rate_hz  # An artifact between two samples spoils both.
        return (self.times_s > span_s[0] - margin_s) & (self.times_s < span_s[1] + margin_s)

    def _artifact_s(self, trial_v: Floats, is_stimulated: bool) -> tuple[float, float] | None:
        """The span that was set; or else `trigger.blank_s`, after our own stimulus or wherever an artifact shows."""
        given, trigger = self._settings.evoked.artifact_s, self._settings.trigger
        if given is not None:
            return given if given[0] < given[1] else None
        span_s = (-_EARLY_S, round(trigger.blank_s + trigger.late_s, 6))
        inside = self.inside(span_s)
        if not trigger.blank_s or inside[-2:].any():
            return None
        sizes = np.abs(trial_v - np.median(trial_v[self.times_s < -_EARLY_S], axis=0)).max(axis=1)
        steps = np.abs(np.diff(trial_v, axis=0, prepend=trial_v[:1])).max(axis=1)
        is_clean = all(each[inside].max() <= _ARTIFACT_RATIO * each[~inside].max() for each in (sizes, steps))
        return None if is_clean and not is_stimulated else span_s

    def _is_too_large(self, swings_v: Floats, good: Bools) -> bool:
        self._swings_v.append(swings_v)
        if (limit_uv := self._settings.evoked.reject_uv) is not None:
            return bool(swings_v.max() > limit_uv * 1e-6)
        usual_v = np.median(self._swings_v, axis=0)
        limit_v = max(_LEAST_LIMIT_V, _OVERALL_RATIO * float(np.median(usual_v[good])))
        return bool((swings_v > np.maximum(limit_v, _OWN_RATIO * usual_v * (len(self._swings_v) >= 3))).any())


def _bridge(trial_v: Floats, spoilt: Bools) -> None:
    """With a straight line between the samples on either side."""
    rows = np.flatnonzero(spoilt[1:-1]) + 1
    trial_v[rows] = np.linspace(trial_v[rows[0] - 1], trial_v[rows[-1] + 1], len(rows) + 2)[1:-1]
