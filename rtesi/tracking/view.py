"""The read-only view of the recent signal that trackers are given."""

from dataclasses import dataclass

import msgspec
import numpy as np

from rtesi.core.arrays import Complexes, Floats
from rtesi.core.history import History
from rtesi.sensors.space import SensorSpace
from rtesi.tracking.imaging import Imaging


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
    samples: int  # Since the start, lost ones not counted.
    fresh: int  # Samples since the trackers last ran.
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
        """True once in each period. Only blocks that end a hop are sure to be seen, unless the run is live."""
        return self._history.every(period_s, offset_blocks)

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

    def windows(self, count: int, period_s: float, most: int, matrix: Floats | None = None) -> Floats:
        """`stored(count)` now and in later periods, for a `Lookahead`. See `History.windows`."""
        return self._history.windows(count, period_s, most, matrix)

    def span(self, count: int, period_s: float, most: int) -> Floats:
        return self._history.span(count, period_s, most)

    def spectra(self) -> Complexes:
        """(windows, bins, electrodes) of the last SPECTRUM_S of `eeg` and of some later hops', shared by all."""
        return self._history.spectra(self.to_electrodes)

    def times_s(self, duration_s: float) -> Floats:
        return self._history.times_s(self.samples_in(duration_s))

    def ago_s(self, time_s: float) -> float:
        """How much signal has come since a moment, which is less than the time elapsed if there were gaps."""
        times_s = self._history.times_s()
        return (len(times_s) - int(np.searchsorted(times_s, time_s))) / self.rate_hz
