"""Twice a second: the last seconds of signal in, the log-odds of a seizure out."""

from collections import deque
from typing import NamedTuple

import numpy as np

from rtesi.anatomy.model import SubjectModel
from rtesi.core.arrays import Complexes
from rtesi.core.history import HOP_S, Lookahead
from rtesi.tracking.detection import scorer
from rtesi.tracking.detection.baseline import NO_BASELINE, Baseline, is_change_of_gain
from rtesi.tracking.detection.derivations import Sites
from rtesi.tracking.detection.features import Features
from rtesi.tracking.detection.learned import Learned, rises_of
from rtesi.tracking.detection.measures import BINS, Window, measure
from rtesi.tracking.view import Batch, SignalView

_KEPT_HOPS = 60


class _Hop(NamedTuple):
    window: Window
    log_odds: float
    is_change_of_gain: bool
    is_rejected: bool  # It is nearly all an artifact that was learnt.
    next_baseline: Baseline  # What the next hop was worked out with.


class Detector:
    """It works ahead as if it will go on learning, or not learning, as it did last. Otherwise it works again."""

    def __init__(self, model: SubjectModel) -> None:
        self._sites, self._scorer = Sites(model), scorer.shipped_scorer()
        self.baseline = self._expected = NO_BASELINE
        self.windows: deque[tuple[float, Window]] = deque(maxlen=_KEPT_HOPS)  # Each with the time of its end.
        self._has_learnt = self._expects_to_learn = True
        self._learned: Learned | None = None
        self._rejected_s: deque[float] = deque(maxlen=_KEPT_HOPS)
        self.interrupt()

    def interrupt(self) -> None:
        """The next window does not follow on from the last."""
        self._features, self.hops, self._ahead = Features(), 0, Lookahead[_Hop](HOP_S)
        self.windows.clear()
        self.discard_waiting()

    def discard_waiting(self) -> None:
        """The latest windows are not to be learnt from after all."""
        self.baseline = self.baseline.without_waiting()

    def forget_baseline(self) -> None:
        self.baseline = NO_BASELINE

    def listen(self, view: SignalView, learned: Learned | None) -> float:
        """The log-odds that the last seconds are part of a seizure."""
        if self.baseline is not self._expected or learned is not self._learned:
            self._learned = learned
            self._ahead.discard()
        hop = view.ahead(self._ahead, lambda batch: self._work_out(view, batch))
        self.windows.append((view.time_s, hop.window))
        self.hops, self._expected, self._has_learnt = self.hops + 1, hop.next_baseline, False
        self._heard_with = self.baseline
        if hop.is_change_of_gain:
            self.forget_baseline()
        if hop.is_rejected:
            self._rejected_s.append(view.time_s)
        return hop.log_odds

    def was_rejected(self, since_s: float) -> bool:
        """Whether much of what was heard since then, as far as it is still at hand, is an artifact that was learnt."""
        since_s = max(since_s, self.windows[0][0])
        return 3 * HOP_S * sum(time_s >= since_s for time_s in self._rejected_s) > self.windows[-1][0] - since_s

    def learn(self) -> None:
        """From the window that was heard last."""
        if self._expects_to_learn and self.baseline is self._heard_with:
            self.baseline = self._expected
        else:
            self.baseline = self.baseline.after_each(self.windows[-1][1].part(None))[0]
        self._has_learnt = True

    def _work_out(self, view: SignalView, batch: Batch) -> list[_Hop]:
        self._features.take_back(self._features.hops - self.hops)
        to_derivations = self._sites.to_derivations(view.sensors)
        spectra_uv: Complexes = batch.spectra(view.to_electrodes)[:, :BINS] @ to_derivations
        is_rejected = np.zeros(len(spectra_uv), bool)
        if self._learned:
            spectra_uv, is_rejected = self._learned.without_artifacts(spectra_uv)
        windows = measure(spectra_uv)
        self._expects_to_learn = self._has_learnt
        later = self.baseline.after_each(windows) if self._has_learnt else [self.baseline] * len(windows.power)
        baselines = [self.baseline, *later[:-1]]
        description = self._features.update(windows, baselines)
        log_odds = self._scorer.judge(description)
        if self._learned:
            log_odds += self._learned.added_log_odds(rises_of(windows.power, baselines), is_rejected)[: len(log_odds)]
        is_outdated = is_change_of_gain(description.band_rises).tolist()
        return list(map(_Hop, map(Window, *windows), log_odds.tolist(), is_outdated, is_rejected.tolist(), later))
