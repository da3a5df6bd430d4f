"""Twice a second: the last seconds of signal in, the log-odds of a seizure out."""

from collections import deque

import numpy as np

from rtesi.anatomy.model import SubjectModel
from rtesi.core.arrays import Floats
from rtesi.tracking.detection import scorer
from rtesi.tracking.detection.baseline import Baseline
from rtesi.tracking.detection.derivations import WIRING, Sites
from rtesi.tracking.detection.features import BAND_RISES, Features
from rtesi.tracking.detection.measures import WINDOW_S, Window, measure
from rtesi.tracking.view import SignalView

_KEPT_HOPS = 60
# A rise of log power that is this even across bands and derivations is a change of gain.
_LEAST_GAIN, _EVEN = 0.9, 0.27


class Detector:
    def __init__(self, model: SubjectModel) -> None:
        self._sites, self._scorer = Sites(model), scorer.shipped_scorer()
        self.baseline = Baseline()
        self.windows: deque[tuple[float, Window]] = deque(maxlen=_KEPT_HOPS)  # Each with the time of its end.
        self.interrupt()

    def interrupt(self) -> None:
        """The next window does not follow on from the last."""
        self._features, self.hops = Features(), 0
        self.windows.clear()
        self.baseline.discard_waiting()

    def forget_baseline(self) -> None:
        self.baseline = Baseline()

    def listen(self, view: SignalView) -> float:
        """The log-odds that the last seconds are part of a seizure."""
        sites_uv: Floats = view.stored(view.samples_in(WINDOW_S)) @ self._sites.from_stored(
            view.sensors, view.to_electrodes
        )
        sites_uv = _across_gaps(sites_uv, view.times_s(WINDOW_S), view.rate_hz)
        window = measure(WIRING.T @ sites_uv.T, view.rate_hz, self.windows[-1][1] if self.hops % 2 else None)
        self.windows.append((view.time_s, window))
        self.hops += 1
        features = self._features.update(window, self.baseline)
        rises = features[:, BAND_RISES]
        if (rise := rises.mean()) > _LEAST_GAIN and rises.std() < _EVEN * rise:
            self.forget_baseline()
        return self._scorer.log_odds(features)

    def learn(self) -> None:
        self.baseline.offer(self.windows[-1][1])


def _across_gaps(samples: Floats, times_s: Floats, rate_hz: float) -> Floats:
    """With short gaps bridged by straight lines, so that a rhythm keeps its phase."""
    if times_s[-1] - times_s[0] < len(times_s) / rate_hz:
        return samples
    rows = np.arange(len(times_s))
    at = np.interp(times_s[-1] - rows[::-1] / rate_hz, times_s, rows)
    before = np.minimum(at.astype(int), len(rows) - 2)
    return samples[before] + (at - before).astype(np.float32)[:, None] * (samples[before + 1] - samples[before])
