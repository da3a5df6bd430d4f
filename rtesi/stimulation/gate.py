"""Finding, sample by sample, the moment to stimulate."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from rtesi.core.arrays import Complexes, Floats
from rtesi.core.ring import Ring

_SHORTEST_FILTER_S, _LONGEST_FILTER_S, _LEAST_CYCLES = 0.5, 3.0, 2.0


def filter_samples(band_hz: tuple[float, float], rate_hz: float) -> int:
    return round(rate_hz * min(max(_SHORTEST_FILTER_S, 2 * _LEAST_CYCLES / sum(band_hz)), _LONGEST_FILTER_S))


@dataclass(frozen=True, eq=False)
class RhythmFilter:
    weights: Floats  # From channels to a signal.
    taps: Complexes  # From that signal's past, oldest first, to its phasor when a stimulus would land.
    amplitudes: tuple[float, float]  # Nothing fires outside these.
    radians_per_sample: float


class TriggerGate:
    """It only proposes. Whether anything fires is for the interlocks to say."""

    def __init__(self, rhythms: tuple[RhythmFilter, ...], clean: Floats) -> None:
        """A phase is that of the first rhythm. `clean` is the recent past, so that new weights make no step."""
        self.rhythms, self._phase_deg = rhythms, math.nan
        self._length = max((len(rhythm.taps) for rhythm in rhythms), default=0)
        self._weights = np.reshape([rhythm.weights for rhythm in rhythms], (len(rhythms), clean.shape[1])).T
        self._signals = Ring(2 * self._length + 2, (len(rhythms),), float)
        self._signals.extend(clean[len(clean) - min(len(clean), self._length) :].dot(self._weights))

    def watch(self, clean: Floats, skipped: float, phase_deg: float | None) -> tuple[int, float | None]:
        """Take in samples up to the first right moment after the `skipped` ones.

        Returns how many it took and, if the last is such a moment, the fraction of a sample still to wait.
        """
        count, fresh = len(clean), clean.dot(self._weights)
        unknown = self._length - len(past := self._signals.last(self._length))
        if (first := max(0, skipped, unknown)) < count:
            recent = np.concatenate((np.zeros((unknown, past.shape[1])), past, fresh))
            moments = range(math.ceil(first), count)
            for at in moments if phase_deg is None else self._crossings(recent, moments, phase_deg):
                if (wait := self._wait(recent[: at + 1 + self._length], phase_deg)) is not None:
                    self._signals.extend(fresh[: at + 1])
                    return at + 1, wait
        self._signals.extend(fresh)
        return count, None

    def _crossings(self, recent: Floats, moments: range, phase_deg: float) -> list[int]:
        """Where the phasor crosses the line through the target, if only from behind."""
        taps = self.rhythms[0].taps
        if phase_deg != self._phase_deg:
            self._phase_deg, self._turn = phase_deg, cmath.exp(-1j * math.radians(phase_deg))
            self._across = (taps * self._turn).imag.copy()
        # It starts a sample earlier than the moments do. Chunks are short, and a list is quicker for them.
        across = np.correlate(recent[self._length - len(taps) :, 0], self._across).tolist()
        return [at for at in moments if across[at] < 0 <= across[at + 1]]

    def _wait(self, signals: Floats, phase_deg: float | None) -> float | None:
        phasors = [complex(signals[-len(each.taps) :, at].dot(each.taps)) for at, each in enumerate(self.rhythms)]
        for phasor, rhythm in zip(phasors, self.rhythms, strict=True):
            if not rhythm.amplitudes[0] < abs(phasor) < rhythm.amplitudes[1]:
                return None
        if phase_deg is None:
            return 0.0
        if (on_target := phasors[0] * self._turn).real <= 0:
            return None
        return 1 - min(1.0, cmath.phase(on_target) / self.rhythms[0].radians_per_sample)
