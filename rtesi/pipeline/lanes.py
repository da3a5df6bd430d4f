"""Both lanes, driven in step by one caller."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtesi.config.setup import Setup
from rtesi.core.arrays import Floats
from rtesi.core.signals import Marker
from rtesi.messages.base import Message
from rtesi.messages.summary import Findings
from rtesi.pipeline.fast_lane import Block, FastLane
from rtesi.pipeline.slow_lane import SlowLane
from rtesi.pipeline.source_output import Wanted

_RUN_VALUES = 1 << 20  # The most that are cleaned at once, which bounds the memory.


@dataclass(frozen=True, eq=False)
class Results:
    """What one chunk gave."""

    regions: Floats  # (samples, regions): one row of activity for each sample that went in.
    messages: list[Message]
    sources: Floats  # (samples, sources): the same for what `output.sources` chooses.


class Lanes:
    """The results do not depend on how the input is cut into chunks.

    A long chunk is cleaned in runs of many blocks, as far as nothing that the slow lane finds could change the
    cleaning. Its stages then work in batches, and the operators are applied afterwards.
    """

    def __init__(self, setup: Setup, live: bool = False, wanted: Wanted = "nothing") -> None:
        self.slow = SlowLane(setup, live, wanted)
        self._fast = FastLane(self.slow.plan)
        self._longest_run = _RUN_VALUES // len(setup.source.labels)
        self._markers: list[Marker] = []
        self._no_rows = self.slow.output.projection[:0]
        self._regions, self._sources = len(setup.model.cortex.region_names), len(self.slow.output.columns.names)

    @property
    def findings(self) -> Findings:
        return self.slow.findings

    def push(self, samples: Floats, stamps_s: Floats, markers: Sequence[Marker] = ()) -> Results:
        self._markers += markers
        self._fast.hear(markers)
        fast, rows, messages, done = self._fast, [self._no_rows], [], 0
        while done < len(stamps_s):
            if count := fast.can_run_ahead and self.slow.time_ahead(stamps_s[done : done + self._longest_run]):
                run = self._with_markers(fast.clean_run(samples[done : done + count], stamps_s[done : done + count]))
                found, updates = self.slow.push_run(run)
                rows += fast.project_run(run, updates)
                messages += found
            else:
                count = fast.room
                rows.append(fast.process(samples[done : done + count], stamps_s[done : done + count])[0])
                messages += [] if fast.room else self._hand_over()
            done += count
        activity = np.concatenate(rows)
        return Results(activity[:, : self._regions], messages, activity[:, -self._sources :])

    def finish(self) -> list[Message]:
        return self._hand_over() + self.slow.finish()

    def _hand_over(self) -> list[Message]:
        messages, update = self.slow.push(self._with_markers(self._fast.hand_over()))
        self._fast.update(update)
        return messages

    def _with_markers(self, block: Block) -> Block:
        block.markers, self._markers = self._markers, []
        return block
