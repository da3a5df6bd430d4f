"""Both lanes, driven in step by one caller."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.core.signals import Marker
from rtesi.inputs.matching import Setup
from rtesi.messages.base import Message
from rtesi.messages.summary import Findings
from rtesi.pipeline.fast_lane import FastLane
from rtesi.pipeline.slow_lane import SlowLane


@dataclass(frozen=True, eq=False)
class Results:
    """What one chunk gave."""

    regions: Floats  # (samples, regions): one row of activity for each sample that went in.
    messages: list[Message]
    sources: Floats  # (samples, sources): the same for what `output.sources` chooses.


class Lanes:
    """The results do not depend on how the input is cut into chunks."""

    def __init__(self, setup: Setup, live: bool = False, with_sources: bool = False) -> None:
        self.slow = SlowLane(setup, live, "both" if with_sources else "regions")
        self._fast = FastLane(self.slow.plan)
        self._markers: list[Marker] = []
        self._no_rows = self.slow.output.projection[:0]
        self._regions, self._sources = len(setup.model.cortex.region_names), len(self.slow.output.columns.names)

    @property
    def findings(self) -> Findings:
        return self.slow.findings

    def push(self, samples: Floats, stamps_s: Floats, markers: Sequence[Marker] = ()) -> Results:
        self._markers += markers
        rows, messages, done = [self._no_rows], [], 0
        while done < len(stamps_s):
            stop = done + self._fast.room
            rows.append(self._fast.process(samples[done:stop], stamps_s[done:stop])[0])
            if not self._fast.room:
                messages += self._hand_over()
            done = stop
        activity = np.concatenate(rows)
        return Results(activity[:, : self._regions], messages, activity[:, -self._sources :])

    def finish(self) -> list[Message]:
        return self._hand_over() + self.slow.finish()

    def _hand_over(self) -> list[Message]:
        block = self._fast.hand_over()
        block.markers, self._markers = self._markers, []
        messages, update = self.slow.push(block)
        self._fast.update(update)
        return messages
