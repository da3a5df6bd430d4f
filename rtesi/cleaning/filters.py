"""Causal filters that start without ringing and survive NaN, gaps and blanking."""

import copy

import numpy as np
from scipy import signal

from rtesi.arrays import Floats

MAINS_HZ = (50, 60)
_NOTCH_WIDTH_HZ = 3.0
_PASS_THROUGH = (1.0, 0.0, 0.0, 1.0, 0.0, 0.0)
_ABSURD = 1e12  # No amplifier sends this in any unit, and it would ring for many seconds.


def cleaning_sections(rate_hz: float, highpass_hz: float, notches_hz: tuple[int, ...]) -> Floats:
    """The high-pass and one section for each mains frequency, which passes everything unless it is asked for."""
    sections = [signal.butter(2, highpass_hz, "highpass", fs=rate_hz, output="sos")[0]]
    for mains_hz in MAINS_HZ:
        wanted = mains_hz in notches_hz and mains_hz + _NOTCH_WIDTH_HZ / 2 < rate_hz / 2
        notch = np.concatenate(signal.iirnotch(mains_hz, mains_hz / _NOTCH_WIDTH_HZ, rate_hz)) if wanted else None
        sections.append(np.array(_PASS_THROUGH) if notch is None else notch)
    return np.array(sections)


def _one_step(sections: Floats) -> Floats:
    """The matrix that takes [input, state] to [output, next state], found by running the filter once."""
    basis = np.eye(1 + 2 * len(sections))
    output, state = signal.sosfilt(sections, basis[:1], axis=0, zi=basis[1:].reshape(len(sections), 2, -1))
    return np.vstack([output, state.reshape(-1, len(basis))])


class Cleaner:
    """High-pass and mains filters on every channel, in whatever unit they come.

    Each channel's offset is subtracted before the filters. It is taken from the first sample, and shifted after
    every break so that the signal resumes where it stopped: no step ever reaches the filters.
    """

    def __init__(self, sections: Floats, channels: int) -> None:
        self._work = np.zeros((1 + 2 * len(sections), channels))  # The last input, then the filters' state.
        self._next = self._work.copy()
        self._offset = np.zeros(channels)
        self._held = np.zeros(channels)
        self._broken = np.ones(channels, bool)
        self._any_broken = True
        self.set_sections(sections)

    def set_sections(self, sections: Floats) -> None:
        self._sections, self._step = sections, _one_step(sections)

    def copy(self) -> "Cleaner":
        twin = copy.copy(self)
        twin._work, twin._next = self._work.copy(), self._next.copy()
        twin._held, twin._broken = self._held.copy(), self._broken.copy()
        return twin

    def mark_break(self) -> None:
        """The next sample does not follow on from the last."""
        self._broken[:], self._any_broken = True, True

    def process(self, samples: Floats) -> Floats:
        """Filter (samples, channels). A value that is not finite is replaced by the last good one."""
        if len(samples) == 1 and not self._any_broken:
            # One small product does all the sections, ten times faster than sosfilt's set-up alone.
            latest = np.subtract(samples[0], self._offset, self._work[0])
            if latest.dot(latest) < _ABSURD:
                self._held[:] = latest
                self._work, self._next = self._step.dot(self._work, self._next), self._work
                return self._work[:1].copy()
        if len(samples) == 0:
            return np.zeros(samples.shape)
        state = self._work[1:].reshape(len(self._sections), 2, -1)
        clean, state[:] = signal.sosfilt(self._sections, self._continuous(samples), axis=0, zi=state)
        return clean

    def _continuous(self, samples: Floats) -> Floats:
        level = samples - self._offset
        valid = np.abs(samples) < _ABSURD
        if self._any_broken or not valid.all():
            resumes = valid & np.vstack([self._broken, ~valid[:-1]])
            level = np.where(valid, level, 0.0)
            steps = np.diff(level, axis=0, prepend=self._held[None])
            bridged = self._held + np.cumsum(np.where(valid & ~resumes, steps, 0.0), axis=0)
            self._offset = self._offset + np.where(valid[-1], level[-1] - bridged[-1], 0.0)
            self._broken = ~valid[-1]
            self._any_broken = bool(self._broken.any())
            level = bridged
        self._held[:] = level[-1]
        return level


class Decimator:
    """Brings a fast stream down to between 200 and 400 Hz for the trackers, 6 to 8 ms later."""

    def __init__(self, rate_hz: float, channels: int) -> None:
        self.factor = max(1, int(rate_hz // 200))
        self.rate_hz = rate_hz / self.factor
        self._sections = signal.butter(6, 0.36 * self.rate_hz, fs=rate_hz, output="sos")
        self._state = np.zeros((len(self._sections), 2, channels))

    def process(self, block: Floats) -> Floats:
        """Every block must start on a multiple of `factor`."""
        if self.factor == 1:
            return block
        smooth, self._state = signal.sosfilt(self._sections, block, axis=0, zi=self._state)
        return smooth[self.factor - 1 :: self.factor]


def find_mains(raw: Floats, rate_hz: float) -> int | None:
    """The mains frequency whose line stands far above its flanks on the typical channel, if only one does."""
    frequencies, power = signal.periodogram(np.nan_to_num(raw), rate_hz, "hann", detrend="linear", axis=0)
    found = []
    for mains_hz in MAINS_HZ:
        distance = np.abs(frequencies - mains_hz)
        if mains_hz + 2 < rate_hz / 2:
            line = power[distance <= 0.6].max(axis=0)
            flanks = power[(distance > 1.5) & (distance < 6)].mean(axis=0)
            if np.mean(line > 10 * flanks) > 0.25:
                found.append(mains_hz)
    return found[0] if len(found) == 1 else None
