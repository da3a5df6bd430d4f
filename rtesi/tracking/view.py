"""The read-only view of the recent signal that trackers are given after every block."""

from dataclasses import dataclass

import msgspec
import numpy as np

from rtesi.core.arrays import Complexes, Floats
from rtesi.core.ring import Ring
from rtesi.core.spectra import spectrum
from rtesi.sensors.space import SensorSpace
from rtesi.tracking.imaging import Imaging

HISTORY_S = 64.0
SPECTRUM_S = 2.0  # A longer window would smear a rhythm that evolves.
_MOST_BRIDGED_S = 1.0  # Within that window. With more, little of it would be signal.


class History:
    """The last minute of filtered channels, in their stored unit. Only the slow lane adds to it."""

    def __init__(self, rate_hz: float, channels: int) -> None:
        self.rate_hz = rate_hz
        self._stored = Ring(self.samples_in(HISTORY_S), (channels,))
        self._times_s = Ring(self.samples_in(HISTORY_S), dtype=float)
        self._spectrum: tuple[int, Floats, Complexes] | None = None  # With its block and its referencing.
        self.blocks = 0
        self.fresh = 0  # Samples in the newest block.
        self.time_s = 0.0  # Of the newest sample.
        self.unbroken_s = 0.0  # Since the start or the last gap too long to ride over.

    def append(self, stored: Floats, times_s: Floats) -> None:
        self._stored.extend(stored)
        self._times_s.extend(times_s)
        self.blocks += 1
        self.fresh, self.time_s = len(stored), float(times_s[-1])
        self.unbroken_s += len(stored) / self.rate_hz

    def note_gap(self) -> None:
        self.unbroken_s = 0.0

    def every(self, period_s: float, offset_blocks: int = 0) -> bool:
        return (self.blocks - offset_blocks) % round(10 * period_s) == 0

    def samples_in(self, duration_s: float) -> int:
        return round(duration_s * self.rate_hz)

    def stored(self, count: int | None = None) -> Floats:
        return _read_only(self._stored.last(count))

    def times_s(self, count: int | None = None) -> Floats:
        return _read_only(self._times_s.last(count))

    def spectrum(self, to_electrodes: Floats) -> Complexes:
        """(bins, electrodes) of the last SPECTRUM_S. It is computed once a block, however many ask."""
        if self._spectrum is None or self._spectrum[0] != self.blocks or self._spectrum[1] is not to_electrodes:
            count = self.samples_in(SPECTRUM_S)
            eeg_v = _across_gaps(self.stored(count) @ to_electrodes, self.times_s(count), self.rate_hz)
            self._spectrum = self.blocks, to_electrodes, spectrum(eeg_v, self.rate_hz)[1]
            self._spectrum[2].flags.writeable = False
        return self._spectrum[2]


@dataclass(frozen=True, eq=False)
class Referencing:
    """How stored channels become volts and sources. It is replaced whole when an electrode or the unit changes."""

    sensors: SensorSpace  # Unlike `imaging.sensors`, with no eye pattern projected out.
    to_electrodes: Floats  # From stored channel values to referenced volts on the good electrodes.
    to_all_electrodes: Floats  # The same with loud electrodes kept, to show to a person.
    imaging: Imaging


class SignalView(msgspec.Struct, frozen=True, eq=False):
    """Valid for one block, about a tenth of a second. A tracker copies whatever it keeps for longer."""

    _history: History
    sensors: SensorSpace  # These four are as in `Referencing`.
    to_electrodes: Floats
    to_all_electrodes: Floats
    imaging: Imaging
    rate_hz: float
    blocks: int
    fresh: int  # Samples in the newest block.
    time_s: float  # Of the newest sample.
    unbroken_s: float  # Since the start or the last gap too long to ride over.
    steady_s: float  # Since the last gap or change of good electrodes.
    eeg_s: float  # For how long the input has been EEG on enough electrodes, with no long gap. 0 if it is not now.
    is_in_doubt: bool  # The last seconds did not look like EEG, though it is too soon to say that they are not.
    monitored_s: float
    can_see: bool  # Enough electrodes are good to map the input, whatever it is.
    artifacts: tuple[str, ...]
    shedding: bool  # The lane is behind, so work that only feeds a display should be skipped.

    def every(self, period_s: float, offset_blocks: int = 0) -> bool:
        """True once in each period. Offsets keep costly work from falling on one block."""
        return (self.blocks - offset_blocks) % round(10 * period_s) == 0

    def samples_in(self, duration_s: float) -> int:
        return round(duration_s * self.rate_hz)

    def stored(self, count: int | None = None) -> Floats:
        """Up to `count` of the newest (samples, channels), filtered but in the stored unit and reference."""
        return self._history.stored(count)

    def eeg(self, duration_s: float, ending_ago_s: float = 0.0) -> Floats:
        """(samples, electrodes) in volts, referenced over the electrodes that are good now."""
        skipped = self.samples_in(ending_ago_s)
        stored = self.stored(self.samples_in(duration_s) + skipped)
        return stored[: max(0, len(stored) - skipped)] @ self.to_electrodes

    def spectrum(self) -> Complexes:
        """(bins, electrodes) of the last SPECTRUM_S of `eeg`, shared by all trackers."""
        return self._history.spectrum(self.to_electrodes)

    def times_s(self, duration_s: float) -> Floats:
        return self._history.times_s(self.samples_in(duration_s))

    def ago_s(self, time_s: float) -> float:
        """How much signal has come since a moment, which is less than the time elapsed if there were gaps."""
        times_s = self._history.times_s()
        return (len(times_s) - int(np.searchsorted(times_s, time_s))) / self.rate_hz


def _across_gaps(samples: Floats, times_s: Floats, rate_hz: float) -> Floats:
    """With short gaps bridged by straight lines, so that a rhythm keeps its phase."""
    if not len(times_s) / rate_hz <= times_s[-1] - times_s[0] < SPECTRUM_S + _MOST_BRIDGED_S:
        return samples
    rows = np.arange(len(times_s))
    at = np.interp(times_s[-1] - rows[::-1] / rate_hz, times_s, rows)
    before = np.minimum(at.astype(int), len(rows) - 2)
    return samples[before] + (at - before).astype(np.float32)[:, None] * (samples[before + 1] - samples[before])


def _read_only(rows: Floats) -> Floats:
    rows.flags.writeable = False
    return rows
