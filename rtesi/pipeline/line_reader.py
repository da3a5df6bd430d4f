"""The slow lane's reading of the trigger line: each step is found on arrival, and becomes a marker in its turn."""

from collections import deque

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.core.markers import TriggerLine
from rtesi.core.signals import LineMarker, Source

_CROWD, _CROWD_SAMPLES = 8, 40  # No rig sends so many codes within so few samples.


class LineReader:
    """Samples are counted from the start of the lane, since stamps may jitter or repeat."""

    def __init__(self, source: Source) -> None:
        self._line = TriggerLine(source)
        self._label = "" if self._line.column is None else source.labels[self._line.column]
        self._waiting: deque[tuple[int, int]] = deque()  # The sample and code of each step.
        self._latest = np.full(_CROWD, -_CROWD_SAMPLES)
        self._received = self._taken = 0
        self._noisy_from: int | None = None
        self._has_warned = False

    def receive(self, raw: Floats) -> None:
        rows, codes = self._line.steps(raw)
        if len(rows):
            samples = np.r_[self._latest, rows + self._received]
            is_code = samples[_CROWD:] - samples[:-_CROWD] >= _CROWD_SAMPLES
            self._waiting += zip(samples[_CROWD:][is_code].tolist(), codes[is_code].tolist(), strict=True)
            self._latest = samples[-_CROWD:]
            if self._noisy_from is None and not is_code.all():
                self._noisy_from = samples[_CROWD:].item(is_code.argmin())
        self._received += len(raw)

    def has_step_within(self, samples: int) -> bool:
        return bool(self._waiting) and self._waiting[0][0] < self._taken + samples

    def take(self, passed_samples: int, stamps_s: Floats, times_s: Floats) -> list[LineMarker]:
        """The markers of the next block, after some samples that had none."""
        first, markers = self._taken + passed_samples, []
        self._taken = first + len(times_s)
        while self.has_step_within(0):
            sample, code = self._waiting.popleft()
            markers.append(LineMarker(stamps_s.item(sample - first), str(code), time_s=times_s.item(sample - first)))
        return markers

    def warnings(self) -> list[str]:
        """One, once the lane has come to a stretch in which the line was noise."""
        if self._has_warned or self._noisy_from is None or self._noisy_from >= self._taken:
            return []
        self._has_warned = True
        return [f"The trigger line {self._label} changes as fast as noise, and gives no markers while it does."]
