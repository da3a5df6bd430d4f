"""Running causal filters that start without ringing and survive NaN, gaps and blanking. It needs only NumPy."""

import copy

import numpy as np

from rtesi.core.arrays import Floats

_LONGEST_STEP, _LONG_INPUT_STEP = 52, 24  # A step costs its square.
_PIECE_VALUES = 1 << 15  # So many at a time stay in the processor's cache.
ABSURD = 1e12  # No amplifier sends this in any unit, and it would ring for many seconds.


def _step_matrix(sections: Floats, count: int) -> Floats:
    """Takes [state, `count` inputs] to [next state, `count` outputs]; found by filtering the identity."""
    rows = np.eye(2 * len(sections) + count)
    for value in rows[2 * len(sections) :]:
        for (b0, b1, b2, _, a1, a2), first, second in zip(sections, rows[0::2], rows[1::2], strict=False):
            output = b0 * value + first
            first[:], second[:], value[:] = (b1 * value - a1 * output + second, b2 * value - a2 * output, output)
    return rows


class MatrixFilter:
    """Second-order sections as one small product for each chunk, which takes a tenth of sosfilt's time."""

    def __init__(self, sections: Floats, channels: int) -> None:
        self._state = np.zeros((2 * len(sections), channels))
        self.set_sections(sections)

    def set_sections(self, sections: Floats) -> None:
        self._sections = sections
        self._steps = {1: _step_matrix(sections, 1)}

    def process(self, samples: Floats, every: int = 1) -> Floats:
        """It gives the last of `every` outputs."""
        if len(samples) > _LONGEST_STEP:
            return self._process_long(samples, every)
        return self._process_in_one_step(samples, every)

    @property
    def gain(self) -> float:
        """A sample's weight in its own output."""
        return self._steps[1].item(-1)

    def null_input(self) -> Floats:
        """The (1, channels) sample for which the next output would be 0."""
        return self._steps[1][-1:, :-1].dot(self._state) / -self.gain

    def _step(self, count: int) -> Floats:
        if count not in self._steps:
            self._steps[count] = _step_matrix(self._sections, count)
        return self._steps[count]

    def _process_in_one_step(self, samples: Floats, every: int) -> Floats:
        order, result = len(self._state), self._step(len(samples)).dot(np.concatenate((self._state, samples)))
        self._state = result[:order]
        return result[order + every - 1 :: every]

    def _process_long(self, samples: Floats, every: int) -> Floats:
        """Only the states are found step by step. All outputs then follow from one product."""
        (order, channels), size = self._state.shape, _long_step_samples(every)
        step, whole = self._step(size), len(samples) // size * size
        inputs = np.empty((whole // size + 1, len(step), channels))
        inputs[0, :order], inputs[:-1, order:] = self._state, samples[:whole].reshape(-1, size, channels)
        to_state = step[:order].dot
        for before, state in zip(inputs, inputs[1:, :order], strict=False):
            to_state(before, state)
        outputs, self._state = np.empty((len(samples) // every, channels)), inputs[-1, :order].copy()
        wanted = outputs[: whole // every].reshape(-1, size // every, channels)
        np.matmul(step[order + every - 1 :: every], inputs[:-1], out=wanted)
        if whole < len(samples):
            outputs[whole // every :] = self._process_in_one_step(samples[whole:], every)
        return outputs


def _long_step_samples(every: int) -> int:
    return every * max(1, _LONG_INPUT_STEP // every)


def piece_samples(channels: int, every: int = 1) -> int:
    """How many to filter at a time, when there are many."""
    size = _long_step_samples(every)
    return size * max(4, _PIECE_VALUES // (channels * size))


class Cleaner:
    """High-pass and mains filters on every channel, in whatever unit they come.

    Each channel's offset is subtracted before the filters. It is taken from the first sample, and shifted after
    every break so that the signal resumes where it stopped: no step ever reaches the filters.
    """

    def __init__(self, sections: Floats, channels: int) -> None:
        self.filter = MatrixFilter(sections, channels)
        self._offset = np.zeros(channels)
        self._held: Floats = np.zeros(channels)
        self._broken = np.ones(channels, bool)
        self._any_broken = True

    def copy(self) -> "Cleaner":
        """Shallow is enough, since no array here is ever changed in place."""
        twin = copy.copy(self)
        twin.filter = copy.copy(self.filter)
        return twin

    def mark_break(self) -> None:
        """The next sample does not follow on from the last."""
        self._broken, self._any_broken = np.ones_like(self._broken), True

    def process(self, samples: Floats) -> Floats:
        """Filter one or more (samples, channels). A value that is not finite is replaced by the last good one."""
        level: Floats = samples - self._offset
        if self._any_broken or not np.vdot(level, level) < ABSURD**2:
            level = self._bridge(level)
        self._held = level[-1]
        return self.filter.process(level)

    def null_input(self) -> Floats | None:
        """The same as its filter's, or None while any channel is being bridged."""
        return None if self._any_broken else self._offset + self.filter.null_input()

    def _bridge(self, level: Floats) -> Floats:
        valid = np.abs(level) < ABSURD
        follows_on = valid & np.vstack([~self._broken, valid[:-1]])
        level = np.where(valid, level, 0.0)
        steps = level - np.vstack([self._held, level[:-1]])
        bridged = self._held + np.cumsum(steps * follows_on, axis=0)
        self._offset = self._offset + (level[-1] - bridged[-1]) * valid[-1]
        self._broken = ~valid[-1]
        self._any_broken = bool(self._broken.any())
        return bridged
