"""Twice a second: the last seconds of signal in, the log-odds of a seizure out."""

from collections import deque

from rtesi.anatomy.model import SubjectModel
from rtesi.tracking.detection import scorer
from rtesi.tracking.detection.baseline import Baseline
from rtesi.tracking.detection.derivations import WIRING, Sites
from rtesi.tracking.detection.features import RELATIVE, Features
from rtesi.tracking.detection.measures import BINS, Window, measure
from rtesi.tracking.view import SignalView

_KEPT_HOPS = 60
# A rise of log power that is this even across bands and derivations is a change of gain.
_LEAST_GAIN, _EVEN = 0.9, 0.27
# The networks have seen few patients, and rate a plain rhythm in a new one too low. A lasting rhythm below 8 Hz that
# the baseline lacks is the commonest sign of a seizure, so it earns log-odds of its own. These were chosen on the
# scores of people left out of the fit.
_RHYTHM_FROM, _RHYTHM_WEIGHT, _MOST_FOR_RHYTHM = 2.0, 1.2, 2.4
_ARTIFACT_SHARES = (0.65, 0.88)  # With so much of its field in the eyes' or on one electrode, it earns all, or nothing.
_WITHOUT_BASELINE = 0.5  # The log-odds that a second opinion, on absolute evidence alone, gives up.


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
        log_odds = self._scorer.log_odds(features) + _for_rhythm(*self._features.new_slow_rhythm())
        if rises is not None and self.baseline.maturity < 1:  # So young a baseline may itself be the seizure.
            features[-RELATIVE:] = 0
            return max(log_odds, self._scorer.log_odds(features) - _WITHOUT_BASELINE)
        return log_odds

    def learn(self) -> None:
        self.baseline.offer(self.windows[-1][1])


def _for_rhythm(height: float, artifact_share: float) -> float:
    trust = (_ARTIFACT_SHARES[1] - artifact_share) / (_ARTIFACT_SHARES[1] - _ARTIFACT_SHARES[0])
    return min(max(_RHYTHM_WEIGHT * (height - _RHYTHM_FROM), 0.0), _MOST_FOR_RHYTHM) * min(max(trust, 0.0), 1.0)
