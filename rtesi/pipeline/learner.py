"""Choosing the signal that the adaptive operator learns from, and when it takes up what was learnt."""

from collections import deque
from dataclasses import replace

import numpy as np

from rtesi.anatomy.model import Learnt, SubjectModel
from rtesi.core.arrays import Complexes, Floats
from rtesi.core.history import HISTORY_S, SPECTRUM_S
from rtesi.inverse.adaptive import expected, split_covariances, with_stretch

PERIOD_S = SPECTRUM_S / 2  # So that the tapered windows cover every sample alike.
_LONGEST_STRETCH_S = 10.0
_STRETCH_SHARE = 0.25  # Of what is known: the operator is renewed whenever that has grown by so much.
_MUSCLE_MEMORY_S = 60.0
_BURST = 4.0  # Times the muscle known on some electrode. That is taken up at once.
_FAINTEST_BURST, _LOUDEST_BURST = 0.02, 10.0  # Times the background of a mean electrode.
_ONSET_DOUBT_S = 2.0


class Learner:
    """`learnt` is the same object for as long as the operator should stay the same."""

    def __init__(self, model: SubjectModel) -> None:
        self._model, self.learnt = model, model.learnt
        self._nothing = np.zeros((len(model.electrodes),) * 2)
        self._muscle = self.learnt.muscle if self.learnt else self._nothing
        self._earlier: deque[tuple[float, Learnt | None]] = deque()  # Each with the time until which it held.
        self.drop_stretch()

    def drop_stretch(self) -> None:
        """What has been gathered since the last renewal."""
        self._sum, self._gathered_s = self._nothing.copy(), 0.0

    def add(self, spectrum: Complexes, basis: Floats, time_s: float) -> None:
        """(bins, electrodes) of SPECTRUM_S, in volts. A change of the sensors' `basis` needs `drop_stretch` first."""
        if (parts := split_covariances(spectrum, 1 / SPECTRUM_S)) is None:
            return
        self._sum += parts[0]
        self._gathered_s += PERIOD_S
        known = self.learnt or expected(self._model, basis)
        is_burst = self._follow_muscle(parts[1], 1 / basis.shape[1], known.duration_s)
        if self._gathered_s >= min(_STRETCH_SHARE * known.duration_s, _LONGEST_STRETCH_S):
            background = with_stretch(known, basis, self._sum * PERIOD_S / self._gathered_s, self._gathered_s)
            self._remember(time_s)
            self.learnt = Learnt(background, self._muscle, known.duration_s + self._gathered_s)
            self.drop_stretch()
        elif is_burst:
            self.learnt = replace(known, muscle=self._muscle)

    def forget_since(self, onset_s: float) -> None:
        """A seizure is known only some seconds after it began."""
        self.drop_stretch()
        while self._earlier and self._earlier[-1][0] > onset_s - _ONSET_DOUBT_S:
            self.learnt = self._earlier.pop()[1]
        self._muscle = self.learnt.muscle if self.learnt else self._nothing

    def _follow_muscle(self, muscle: Floats, electrode_power: float, learnt_s: float) -> bool:
        """Whether this is a burst. Muscle comes at once and returns, so it is learnt quickly and forgotten slowly."""
        muscle = muscle / max(1, muscle.diagonal().max() / (_LOUDEST_BURST * electrode_power))
        usual = self._muscle.diagonal() + _FAINTEST_BURST * electrode_power
        if is_burst := bool(learnt_s and (muscle.diagonal() > _BURST * usual).any()):
            self._muscle = self._muscle + muscle
        else:
            memory_s = min(learnt_s + self._gathered_s, _MUSCLE_MEMORY_S)
            self._muscle = self._muscle + (muscle - self._muscle) * PERIOD_S / memory_s
        return is_burst

    def _remember(self, time_s: float) -> None:
        self._earlier.append((time_s, self.learnt))
        while self._earlier[0][0] < time_s - 2 * HISTORY_S:
            self._earlier.popleft()
