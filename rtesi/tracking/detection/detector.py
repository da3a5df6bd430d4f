"""Twice a second: the last seconds of signal in, the log-odds of a seizure out."""

from collections import deque

from rtesi.anatomy.model import SubjectModel
from rtesi.tracking.detection import scorer
from rtesi.tracking.detection.baseline import Baseline
from rtesi.tracking.detection.derivations import WIRING, Sites
from rtesi.tracking.detection.features import Features
from rtesi.tracking.detection.measures import BINS, Window, measure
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
        window = measure(view.spectrum()[:BINS] @ (self._sites.from_electrodes(view.sensors) @ WIRING))
        self.windows.append((view.time_s, window))
        self.hops += 1
        features, rises = self._features.update(window, self.baseline), self._features.band_rises
        if rises is not None and (rise := rises.sum() / rises.size) > _LEAST_GAIN and rises.std() < _EVEN * rise:
            self.forget_baseline()
        return self._scorer.log_odds(features)

    def learn(self) -> None:
        self.baseline.offer(self.windows[-1][1])
