"""Designing the causal filters, and finding the mains frequency.

The designs are SciPy's, written out because importing scipy.signal would add a second and 40 MB to every start.
"""

import copy

import numpy as np

from rtesi.cleaning.cleaner import MatrixFilter, piece_samples
from rtesi.core.arrays import Floats
from rtesi.core.spectra import spectrum

MAINS_HZ = (50, 60)
_NOTCH_WIDTH_HZ = 3.0
_PASS_THROUGH = (1.0, 0.0, 0.0, 1.0, 0.0, 0.0)


def butterworth(order: int, corner_hz: float, rate_hz: float, high: bool) -> Floats:
    """Second-order sections of an even order, by the bilinear transform."""
    warped, sections = np.tan(np.pi * corner_hz / rate_hz), []
    for damping in 2 * np.sin(np.pi * (np.arange(order // 2) + 0.5) / order):
        poles = [1 + damping * warped + warped**2, 2 * (warped**2 - 1), 1 - damping * warped + warped**2]
        zeros = [1, -2, 1] if high else [warped**2, 2 * warped**2, warped**2]
        sections.append(np.array([*zeros, *poles]) / poles[0])
    return np.array(sections)


def notch(centre_hz: float, rate_hz: float) -> Floats:
    gain, cosine = (1 / (1 + np.tan(np.pi * _NOTCH_WIDTH_HZ / rate_hz)), np.cos(2 * np.pi * centre_hz / rate_hz))
    return np.array([gain, -2 * gain * cosine, gain, 1, -2 * gain * cosine, 2 * gain - 1])


def cleaning_sections(rate_hz: float, highpass_hz: float, notches_hz: tuple[int, ...]) -> Floats:
    """The high-pass and one section for each mains frequency, which passes everything unless it is asked for."""
    wanted = [hz for hz in notches_hz if hz + _NOTCH_WIDTH_HZ / 2 < rate_hz / 2]
    notches = [notch(hz, rate_hz) if hz in wanted else _PASS_THROUGH for hz in MAINS_HZ]
    return np.vstack([butterworth(2, highpass_hz, rate_hz, high=True), *notches])


class Decimator:
    """Brings a fast stream down to between 200 and 400 Hz for the trackers, at most 9 ms later."""

    def __init__(self, rate_hz: float, channels: int) -> None:
        self.factor = max(1, int(rate_hz // 200))
        self.rate_hz = rate_hz / self.factor
        self._filter = MatrixFilter(butterworth(6, 0.36 * self.rate_hz, rate_hz, high=False), channels)

    def copy(self) -> "Decimator":
        twin = copy.copy(self)
        twin._filter = copy.copy(self._filter)
        return twin

    def process(self, block: Floats) -> Floats:
        """Every block must start on a multiple of `factor`."""
        if self.factor == 1:
            return block
        if len(block) <= (size := piece_samples(block.shape[1], self.factor)):
            return self._filter.process(block, self.factor)
        stored = np.empty((len(block) // self.factor, block.shape[1]), block.dtype)
        for at in range(0, len(block), size):
            stored[at // self.factor : (at + size) // self.factor] = self.process(block[at : at + size])
        return stored


def find_mains(raw: Floats, rate_hz: float) -> int | None:
    """The mains frequency whose line stands far above its flanks on many channels, if only one does."""
    with np.errstate(all="ignore"):
        steps = np.diff(raw.astype(float), axis=0, prepend=raw[:1])  # An even count is far quicker to transform.
    frequencies, coefficients = spectrum(np.where(np.isfinite(steps), steps, 0), rate_hz)
    power, found = np.abs(coefficients) ** 2, []
    for mains_hz in MAINS_HZ:
        distance = np.abs(frequencies - mains_hz)
        if mains_hz + 2 < rate_hz / 2:
            line = power[distance <= 0.6].max(axis=0)
            flanks = power[(distance > 1.5) & (distance < 6)].mean(axis=0)
            if np.mean(line > 10 * flanks) > 0.25:
                found.append(mains_hz)
    return found[0] if len(found) == 1 else None
