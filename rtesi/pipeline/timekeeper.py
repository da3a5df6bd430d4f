"""The slow lane's first stage: blocks wait here for their times, are loaded into the history, and then take turns."""

from collections import deque

import numpy as np

from rtesi.cleaning.clock import Clock, Timing
from rtesi.cleaning.filters import Decimator
from rtesi.cleaning.repeats import searched_samples
from rtesi.config.setup import Setup
from rtesi.core.arrays import Floats
from rtesi.core.history import HOP_S, History, blocks_in
from rtesi.pipeline.fast_lane import Block

_HOP_BLOCKS = blocks_in(HOP_S)
_NOTABLE_CHANGE = 0.2  # Of the interval that the fast lane takes for a gap.


class Timekeeper:
    def __init__(self, setup: Setup) -> None:
        source, columns = setup.source, setup.channels.columns
        self._columns = np.array(columns) if columns != tuple(range(len(source.labels))) else None
        self.clock = Clock(source.rate_hz, source.has_own_clock)
        self._decimator = Decimator(source.rate_hz, len(columns))
        self.factor = self._decimator.factor
        self.history = History(self._decimator.rate_hz, len(columns), self.factor, searched_samples(source.rate_hz))
        self.block_samples = self.factor * self.history.block_samples
        self.odd_interval_s = self.clock.odd_interval_s
        self.untimed: deque[Block] = deque()
        self.timed: deque[tuple[Block, Timing]] = deque()
        self._timings: list[Timing] = []

    def push(self, block: Block) -> None:
        self.untimed.append(block)
        self._timings += self.clock.push(block.stamps_s)

    def finish(self) -> None:
        self._timings += self.clock.finish()

    def time_ahead(self, stamps_s: Floats, until_block: float) -> int:
        """Times whole blocks before they are cleaned, and returns their samples. They must then join `untimed`.

        It stops once `until_block` has its times, or the fast lane has to be told of a new `odd_interval_s`.
        """
        size, done = self.block_samples, 0
        blocks = stamps_s[: len(stamps_s) // size * size].reshape(-1, size)
        while done < len(blocks) and self.clock.blocks < until_block and not self._has_changed:
            plain = self.clock.push_plain(blocks[done:])
            self._timings += [plain] if plain else self.clock.push(blocks[done].copy())
            done += len(plain.times_s) // size if plain else 1
        return done * size

    @property
    def _has_changed(self) -> bool:
        return abs(self.clock.odd_interval_s / self.odd_interval_s - 1) >= _NOTABLE_CHANGE

    def follow_clock(self) -> None:
        if self._has_changed:
            self.odd_interval_s = self.clock.odd_interval_s

    def load(self) -> None:
        """Moves the blocks that have their times to `timed`, and their samples into the history."""
        timings, self._timings = self._timings, []
        if not timings:
            return
        whole = self._take_all(sum(len(timing.times_s) for timing in timings))
        for block in whole:
            raw = block.raw if self._columns is None else block.raw.take(self._columns, axis=1)
            self.history.load(raw, self._decimator.process(block.clean))
        self.history.load_times(np.concatenate([each.times_s for each in timings])[self.factor - 1 :: self.factor])
        blocks = [_take(whole, len(timing.times_s)) for timing in timings]
        self.timed += zip(blocks, timings, strict=True)

    def _take_all(self, samples: int) -> deque[Block]:
        blocks: deque[Block] = deque()
        while samples:
            blocks.append(_take(self.untimed, min(samples, len(self.untimed[0].stamps_s))))
            samples -= len(blocks[-1].stamps_s)
        return blocks

    def next_block(self, to_hop: bool) -> tuple[int, Block, Timing]:
        """How many blocks were passed over, and the one after them. With `to_hop`, a steady run's up to a hop's end."""
        run, timing = self.timed.popleft()
        size, times_s = self.block_samples, timing.times_s
        if len(times_s) <= size:
            return 0, run, timing
        count = len(times_s) // size
        passed = min(count, _HOP_BLOCKS - self.history.blocks % _HOP_BLOCKS) - 1 if to_hop else 0
        start, stop, left = passed * size, (passed + 1) * size, count - passed - 1
        if left:
            self.timed.appendleft((run.part(stop), Timing(times_s[stop:], timing.pushed_blocks, (), timing.warnings)))
        own = Timing(times_s[start:stop], timing.pushed_blocks - left, (), () if left else timing.warnings)
        return passed, run.part(start, stop), own


def _take(blocks: deque[Block], samples: int) -> Block:
    if len((block := blocks.popleft()).stamps_s) == samples:
        return block
    blocks.appendleft(block.part(samples))
    return block.part(0, samples)
