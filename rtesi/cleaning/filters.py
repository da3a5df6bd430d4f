"""Designing the causal filters, and finding the mains frequency."""

import numpy as np
from scipy import signal

from rtesi.arrays import Floats
from rtesi.cleaning.cleaner import MatrixFilter

MAINS_HZ = (50, 60)
_NOTCH_WIDTH_HZ = 3.0
_PASS_THROUGH = (1.0, 0.0, 0.0, 1.0, 0.0, 0.0)


def cleaning_sections(rate_hz: float, highpass_hz: float, notches_hz: tuple[int, ...]) -> Floats:
    """The high-pass and one section for each mains frequency, which passes everything unless it is asked for."""
    sections = [signal.butter(2, highpass_hz, "highpass", fs=rate_hz, output="sos")[0]]
    for mains_hz in MAINS_HZ:
        wanted = mains_hz in notches_hz and mains_hz + _NOTCH_WIDTH_HZ / 2 < rate_hz / 2
        notch = (
            np.concatenate(signal.iirnotch(mains_hz, mains_hz / _NOTCH_WIDTH_HZ, rate_hz)) if wanted else None
        )
        sections.append(np.array(_PASS_THROUGH) if notch is None else notch)
    return np.array(sections)


class Decimator:
    """Brings a fast stream down to between 200 and 400 Hz for the trackers, 6 to 8 ms later."""

    def __init__(self, rate_hz: float, channels: int) -> None:
        self.factor = max(1, int(rate_hz // 200))
        self.rate_hz = rate_hz / self.factor
        self._filter = MatrixFilter(signal.butter(6, 0.36 * self.rate_hz, fs=rate_hz, output="sos"), channels)

    def process(self, block: Floats) -> Floats:
        """Every block must start on a multiple of `factor`."""
        if self.factor == 1:
            return block
        return self._filter.process(block)[self.factor - 1 :: self.factor]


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
