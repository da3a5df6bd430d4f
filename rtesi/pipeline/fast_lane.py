"""Clean, invert and trigger: the work that is done for every chunk, and that nothing else may delay."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from rtesi.cleaning.cleaner import Cleaner
from rtesi.config.settings import TriggerSettings
from rtesi.core.arrays import Floats
from rtesi.core.signals import Marker
from rtesi.pipeline.trigger_gate import Stimulus, TriggerGate, TriggerPlan

# What the slow lane concludes from a block applies this many blocks later, live and offline alike.
UPDATE_LAG_BLOCKS = 3
_STALE_BLOCKS = 10


@dataclass(frozen=True, eq=False)
class LaneParameters:
    """All that the slow lane sets in the fast one."""

    sections: Floats
    projection: Floats  # (channels, regions): unit, reference and inverse operator in one.
    odd_interval_s: float
    trigger_plan: TriggerPlan | None = None


@dataclass(frozen=True, eq=False)
class ParameterUpdate:
    """The slow lane's answer to one block."""

    from_block: int
    parameters: LaneParameters | None  # None if nothing has changed.


@dataclass(frozen=True, eq=False)
class LanePlan:
    """Enough to build a fast lane in another process."""

    rate_hz: float
    width: int
    columns: tuple[int, ...]
    block_samples: int
    trigger: TriggerSettings
    parameters: LaneParameters
    # Where a lane that replaces a dead one takes up.
    first_block: int = 0
    fired: int = 0


@dataclass(eq=False)
class Block:
    """About a tenth of a second, which the fast lane hands to the slow one."""

    number: int
    raw: Floats  # (samples, all columns)
    clean: Floats  # (samples, channels), filtered but still in the stored unit.
    stamps_s: Floats
    stimuli: list[Stimulus] = field(default_factory=list)
    markers: list[Marker] = field(default_factory=list)

    @property
    def nbytes(self) -> int:
        """About what it holds in memory."""
        return self.raw.nbytes + self.clean.nbytes + self.stamps_s.nbytes + 1000


class FastLane:
    def __init__(self, plan: LanePlan) -> None:
        self._plan = plan
        self._columns = np.array(plan.columns) if plan.columns != tuple(range(plan.width)) else None
        self._parameters = plan.parameters
        self._cleaner = Cleaner(plan.parameters.sections, len(plan.columns))
        served = plan.parameters.trigger_plan.request if plan.parameters.trigger_plan else 0
        self._gate = TriggerGate(plan.trigger, plan.rate_hz, plan.fired, served) if plan.trigger.mode != "off" else None
        self._updates: deque[ParameterUpdate] = deque()
        self._updated_to = plan.first_block + UPDATE_LAG_BLOCKS  # The last block for which an update has come.
        self._last_stamp_s = np.inf
        self._blocks, self._filled = plan.first_block, 0
        self._block = self._new_block()
        self.samples = 0
        self.room = plan.block_samples  # The most that `process` takes before the block must be handed over.
        if plan.first_block:
            self._note_break(0)

    @property
    def is_up_to_date(self) -> bool:
        """Whether the slow lane has answered all that bears on the next sample."""
        return self._updated_to >= self._blocks

    def disarm(self) -> None:
        self._gate = None

    def update(self, update: ParameterUpdate) -> None:
        self._updated_to = update.from_block
        if update.parameters is not None:
            self._updates.append(update)

    def process(self, samples: Floats, stamps_s: Floats) -> tuple[Floats, list[Stimulus]]:
        """Between one and `room` samples in; their region activity, float32, and any triggers out."""
        if self._filled == 0:
            self._apply_updates()
        count, block, start = len(stamps_s), self._block, self._filled
        raw = block.raw[start : start + count]  # float32, as it is recorded, so that a replay agrees.
        raw[:], block.stamps_s[start : start + count] = samples, stamps_s
        channels = raw if self._columns is None else raw.take(self._columns, axis=1)
        limit_s = self._parameters.odd_interval_s
        stimuli: list[Stimulus] = []
        breaks = [0] if stamps_s[0] - self._last_stamp_s > limit_s else []
        if count > 1 and (odd := stamps_s[1:] - stamps_s[:-1] > limit_s).any():
            breaks += (1 + np.flatnonzero(odd)).tolist()
        self._last_stamp_s, done = stamps_s[-1], 0
        while done < count:
            if breaks and breaks[0] == done:
                self._note_break(breaks.pop(0) + self.samples)
            stop = breaks[0] if breaks else count
            if self._gate is None:
                clean = self._cleaner.process(channels[done:stop])
            else:
                clean = self._clean_and_trigger(self._gate, channels[done:stop], stamps_s[done:stop], done, stimuli)
            block.clean[start + done : start + done + len(clean)] = clean
            done += len(clean)
        block.stimuli += stimuli
        self.samples += count
        self._filled += count
        self.room -= count
        return block.clean[start : start + count].dot(self._parameters.projection), stimuli

    def hand_over(self) -> Block:
        """The block so far. Call it when `room` is 0, and once more when the input ends."""
        block, filled = self._block, self._filled
        self._blocks += 1
        self._block, self._filled, self.room = self._new_block(), 0, self._plan.block_samples
        return Block(block.number, block.raw[:filled], block.clean[:filled], block.stamps_s[:filled], block.stimuli)

    def _new_block(self) -> Block:
        size = self._plan.block_samples
        raw, clean = (np.empty((size, width), np.float32) for width in (self._plan.width, len(self._plan.columns)))
        return Block(self._blocks, raw, clean, np.empty(size))

    def _apply_updates(self) -> None:
        while self._updates and self._updates[0].from_block <= self._blocks:
            parameters = self._updates.popleft().parameters
            assert parameters is not None
            if not np.array_equal(parameters.sections, self._parameters.sections):
                self._cleaner.filter.set_sections(parameters.sections)
            self._parameters = parameters
        if self._gate is not None:
            # Without the slow lane nobody is watching the signal's quality, so nothing may fire.
            self._gate.set_plan(
                self._parameters.trigger_plan if self._blocks - self._updated_to < _STALE_BLOCKS else None
            )

    def _note_break(self, sample: int) -> None:
        self._cleaner.mark_break()
        if self._gate is not None:
            self._gate.note_gap(sample)

    def _clean_and_trigger(
        self, gate: TriggerGate, channels: Floats, stamps_s: Floats, offset: int, stimuli: list[Stimulus]
    ) -> Floats:
        """Clean as many of the samples as come before the next trigger, whose artifact changes what follows."""
        first = self.samples + offset
        if first < gate.blanked.stop and first + len(channels) > gate.blanked.start:
            channels = channels.astype(float)
            channels[max(0, gate.blanked.start - first) : gate.blanked.stop - first] = np.nan
        before = self._cleaner.copy() if len(channels) > 1 else self._cleaner
        clean = self._cleaner.process(channels)
        taken, stimulus = gate.watch(clean, first, stamps_s)
        if stimulus is not None:
            stimulus.decided -= self.samples - self._filled
            stimuli.append(stimulus)
        if taken < len(clean):
            self._cleaner = before
            clean = self._cleaner.process(channels[:taken])
        return clean
