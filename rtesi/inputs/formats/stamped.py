"""Recordings that store a stamp with each sample."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.core.signals import Marker
from rtesi.inputs.formats.base import Recording
from rtesi.inputs.formats.jitter import Survey, survey
from rtesi.inputs.formats.timeline import Pause


class StampedRecording(Recording):
    """The stamps decide the gaps and the order of the samples. Between gaps, times go by the rate."""

    @abstractmethod
    def _stamps_s(self, start: int, stop: int) -> Floats: ...

    @abstractmethod
    def _rows(self, start: int, stop: int) -> Floats:
        """Samples in the order in which they are stored."""

    @cached_property
    def _survey(self) -> Survey:
        found = survey(self._stamps_s, self.sample_count, self.source.rate_hz)
        self.warnings += found.warnings
        return found

    def _pauses(self) -> list[Pause]:
        return self._survey.pauses

    def _samples(self, start: int, stop: int) -> Floats:
        if not (moved := self._survey.moved):
            return self._rows(start, stop)
        stored = np.array([moved.get(index, index) for index in range(start, stop)])
        return self._rows(int(stored.min()), int(stored.max()) + 1)[stored - stored.min()]

    def _by_stamp(self, markers: Sequence[Marker]) -> list[Marker]:
        """Markers on the samples' own clock, at their true times. Those from before the first sample are dropped."""
        if not markers:
            return []
        indices, stamps_s = np.concatenate(self._survey.anchors).T
        times_s, stamps_s = self.timeline.times_of(indices.astype(int)), np.maximum.accumulate(stamps_s)
        own_s = np.array([marker.stamp_s for marker in markers])
        placed_s = own_s + np.interp(own_s, stamps_s, times_s - stamps_s)
        return [
            Marker(max(0.0, float(time_s)), marker.text, marker.duration_s)
            for marker, time_s in zip(markers, placed_s, strict=True)
            if time_s > -0.5 / self.source.rate_hz
        ]
