"""Clean, invert and trigger: the work that is done for every chunk, and that nothing else may delay."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from rtesi.cleaning.cleaner import Cleaner, piece_samples
from rtesi.config.trigger import TriggerSettings
from rtesi.core.arrays import Floats
from rtesi.core.markers import TriggerLine
from rtesi.core.signals import Marker
from rtesi.pipeline.glide import Glide
from rtesi.pipeline.shortcut import Shortcut
from rtesi.stimulation.interlocks import Interlocks, Rig, Stimulus
from rtesi.stimulation.loop import ClosedLoop, LoopNews, TriggerPlan

# What the slow lane concludes from a block applies this many blocks later, live and offline alike.
UPDATE_LAG_BLOCKS = 3


@dataclass(frozen=True, eq=False)
class LaneParameters:
    """All that the slow lane sets in the fast one."""

    sections: Floats
    projection: Floats  # (channels, sources): unit, reference and inverse operator in one.
    odd_interval_s: float
    trigger_plan: TriggerPlan | None = None
    reference: int = 0  # Its number. Within one, a new projection is glided to; a bad electrode must go at once.


@dataclass(frozen=True, eq=False)
class ParameterUpdate:
    """The slow lane's answer to one block."""

    from_block: int
    parameters: LaneParameters | None  # None if nothing has changed.
    unjudged_blocks: int = 0  # How many it has answered but not yet looked at.
    watched: tuple[float, Floats] | None = None  # A stamp, and the value that each trigger rule had then.


@dataclass(frozen=True, eq=False)
class LanePlan:
    """Enough to build a fast lane in another process."""

    rate_hz: float
    width: int
    columns: tuple[int, ...]
    block_samples: int
    trigger: TriggerSettings
    line: TriggerLine
    parameters: LaneParameters
    # Where a lane that replaces a dead one takes up.
    first_block: int = 0
    stimuli_logged: int = 0


@dataclass(eq=False)
class Block:
    """About a tenth of a second, which the fast lane hands to the slow one. Offline it may be a run of several."""

    number: int
    raw: Floats  # (samples, all columns)
    clean: Floats  # (samples, channels), filtered but still in the stored unit.
    stamps_s: Floats
    loop: LoopNews | None = None
    markers: list[Marker] = field(default_factory=list)

    @property
    def nbytes(self) -> int:
        """About what it holds in memory."""
        return self.raw.nbytes + self.clean.nbytes + self.stamps_s.nbytes + 1000

    def part(self, start: int, stop: int | None = None) -> "Block":
        """Some samples of a run."""
        return Block(self.number, self.raw[start:stop], self.clean[start:stop], self.stamps_s[start:stop])


class FastLane:
    def __init__(self, plan: LanePlan, rig: Rig | None = None) -> None:
        self._plan = plan
        self._columns = np.array(plan.columns) if plan.columns != tuple(range(plan.width)) else None
        self._parameters = plan.parameters
        self._cleaner = Cleaner(plan.parameters.sections, len(plan.columns))
        self._shortcut: Shortcut | None = None
        self._glide = Glide(plan.parameters.projection, plan.rate_hz)
        self._loop: ClosedLoop | None = None
        if plan.trigger.mode != "off":
            interlocks = Interlocks(plan.trigger, plan.rate_hz, plan.first_block, rig)
            self._loop = ClosedLoop(plan.trigger, plan.rate_hz, len(plan.columns), plan.line, interlocks)
            self._loop.stimuli += interlocks.unlogged(plan.stimuli_logged)
        self._updates: deque[ParameterUpdate] = deque()
        self._updated_to = plan.first_block + UPDATE_LAG_BLOCKS  # The last block for which an update has come.
        self._unjudged_blocks = 0
        self._last_stamp_s = np.inf
        self._blocks, self._filled = plan.first_block, 0
        self._block = self._new_block(plan.block_samples)
        self.samples = 0
        self.room = plan.block_samples  # The most that `process` takes before the block must be handed over.
        if plan.first_block:
            self._note_break(0)

    @property
    def is_up_to_date(self) -> bool:
        """Whether the slow lane has answered all that bears on the next sample."""
        return self._updated_to >= self._blocks

    @property
    def can_run_ahead(self) -> bool:
        """It is between blocks, with no trigger to decide and no parameters waiting."""
        return not (self._filled or self._updates or self._loop)

    @property
    def may_trigger(self) -> bool:
        """On the next sample."""
        return self._loop is not None and self.samples >= self._loop.interlocks.earliest

    def disarm(self) -> None:
        if self._loop is not None:
            self._loop.interlocks.stop()

    def hear(self, markers: Iterable[Marker]) -> None:
        """Any markers, of which `trigger.markers` names the rig's own pulses."""
        if self._loop is not None:
            self._loop.hear(markers)

    def update(self, update: ParameterUpdate) -> None:
        self._updated_to, self._unjudged_blocks = update.from_block, update.unjudged_blocks
        if update.parameters is not None:
            self._updates.append(update)

    def process(self, samples: Floats, stamps_s: Floats) -> tuple[Floats, list[Stimulus]]:
        """Between one and `room` samples in; their source activity, float32, and any triggers out."""
        start, stimuli = self._filled, self.take(samples, stamps_s)
        return self._glide.apply(self._block.clean[start : self._filled], self._block_start + start), stimuli

    def take(self, samples: Floats, stamps_s: Floats) -> list[Stimulus]:
        """The same, for samples whose source activity is not needed."""
        if self._filled == 0:
            self._apply_updates()
        stimuli = self._clean_into(self._block, self._filled, samples, stamps_s)
        self._filled += len(stamps_s)
        self.room -= len(stamps_s)
        return stimuli

    def shortcut(self) -> Shortcut | None:
        """For the next sample, if no `update` comes before it. None around a break or a stimulus's artifact."""
        if self._filled == 0:
            self._apply_updates()
        levels, parameters = self._cleaner.null_input(), self._parameters
        if levels is None or (self._loop is not None and self._loop.may_blank(self.samples)):
            return None
        projection = self._glide.at(self._block_start + self._filled)
        if self._shortcut is None or self._shortcut.projection is not projection:
            self._shortcut = Shortcut(self._columns, self._cleaner.filter.gain, projection)
        self._shortcut.aim(levels, self._last_stamp_s + parameters.odd_interval_s)
        return self._shortcut

    def clean_run(self, samples: Floats, stamps_s: Floats) -> Block:
        """In place of `process` and `hand_over`, for whole blocks, if it `can_run_ahead`. `project_run` must follow."""
        run, size = self._new_block(len(stamps_s)), piece_samples(len(self._plan.columns))
        for at in range(0, len(stamps_s), size):
            self._clean_into(run, at, samples[at : at + size], stamps_s[at : at + size])
        return run

    def project_run(self, run: Block, updates: list[ParameterUpdate]) -> list[Floats]:
        """The run's source activity, in parts, given what the slow lane made of it."""
        size, parts = self._plan.block_samples, list[Floats]()
        end = self._blocks + len(run.stamps_s) // size
        for update in updates:
            self.update(update)
        while self._blocks < end:
            self._apply_updates()
            until = min(end, self._updates[0].from_block) if self._updates else end
            clean = run.clean[(self._blocks - run.number) * size : (until - run.number) * size]
            parts.append(self._glide.apply(clean, self._block_start))
            self._blocks = self._block.number = until
        return parts

    def _clean_into(self, block: Block, start: int, samples: Floats, stamps_s: Floats) -> list[Stimulus]:
        count = len(stamps_s)
        raw = block.raw[start : start + count]  # float32, as it is recorded, so that a replay agrees.
        raw[:], block.stamps_s[start : start + count] = samples, stamps_s
        channels = raw if self._columns is None else raw.take(self._columns, axis=1)
        limit_s = self._parameters.odd_interval_s
        stimuli: list[Stimulus] = []
        breaks = [0] if stamps_s.item(0) - self._last_stamp_s > limit_s else []
        if count > 1 and np.count_nonzero(odd := stamps_s[1:] - stamps_s[:-1] > limit_s):
            breaks += (1 + np.flatnonzero(odd)).tolist()
        self._last_stamp_s, done = stamps_s.item(-1), 0
        if self._loop is not None:
            self._loop.watch_line(raw, stamps_s)
        while done < count:
            if breaks and breaks[0] == done:
                self._note_break(breaks.pop(0) + self.samples)
            stop = breaks[0] if breaks else count
            if self._loop is None:
                clean = self._cleaner.process(channels[done:stop])
            else:
                clean = self._clean_and_trigger(self._loop, channels[done:stop], stamps_s[done:stop], done, stimuli)
            block.clean[start + done : start + done + len(clean)] = clean
            done += len(clean)
        self.samples += count
        return stimuli

    def hand_over(self) -> Block:
        """The block so far. Call it when `room` is 0, and once more when the input ends."""
        block, filled = self._block, self._filled
        self._blocks += 1
        self._filled, self.room = 0, self._plan.block_samples
        self._block = self._new_block(self.room)
        raw, clean, stamps_s = block.raw[:filled], block.clean[:filled], block.stamps_s[:filled]
        return Block(block.number, raw, clean, stamps_s, self._loop.hand_over(self.samples) if self._loop else None)

    @property
    def _block_start(self) -> int:
        return self._blocks * self._plan.block_samples

    def _new_block(self, size: int) -> Block:
        raw, clean = (np.empty((size, width), np.float32) for width in (self._plan.width, len(self._plan.columns)))
        return Block(self._blocks, raw, clean, np.empty(size))

    def _apply_updates(self) -> None:
        while self._updates and self._updates[0].from_block <= self._blocks:
            parameters = self._updates.popleft().parameters
            assert parameters is not None
            if not np.array_equal(parameters.sections, self._parameters.sections):
                self._cleaner.filter.set_sections(parameters.sections)
            self._glide.aim(
                parameters.projection, self._block_start, parameters.reference != self._parameters.reference
            )
            self._parameters, self._shortcut = parameters, None
        if self._loop is not None:
            # What the slow lane said to a dead reader is no sign that it is watching now.
            has_spoken = not self._plan.first_block or self._updated_to > self._plan.first_block + UPDATE_LAG_BLOCKS
            plan, is_answered = self._parameters.trigger_plan, has_spoken and self.is_up_to_date
            self._loop.begin_block(self._blocks, plan, is_answered, self._unjudged_blocks)

    def _note_break(self, sample: int) -> None:
        self._cleaner.mark_break()
        if self._loop is not None:
            self._loop.interlocks.note_gap(sample)

    def _clean_and_trigger(
        self, loop: ClosedLoop, channels: Floats, stamps_s: Floats, offset: int, stimuli: list[Stimulus]
    ) -> Floats:
        """Clean as many of the samples as come before the next stimulus, whose artifact changes what follows."""
        blanked = loop.blanked(self.samples + offset, channels, stamps_s)
        before = self._cleaner.copy() if len(blanked) > 1 else self._cleaner
        clean = self._cleaner.process(blanked)
        taken, stimulus = loop.watch(self.samples + offset, channels, clean, stamps_s)
        if stimulus is not None:
            stimulus.decided = self._filled + offset + taken - 1
            stimuli.append(stimulus)
            loop.stimuli.append(stimulus)
        if taken < len(clean):
            self._cleaner = before
            clean = self._cleaner.process(blanked[:taken])
        return clean
