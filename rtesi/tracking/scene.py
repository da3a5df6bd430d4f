"""What every tracker looks at: the recent EEG, and what is known about it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rtesi.arrays import Floats
from rtesi.cleaning.artifacts import eye_patterns
from rtesi.cleaning.sensors import SensorSpace
from rtesi.inverse.linear import Inverter
from rtesi.inverse.localizer import Localizer
from rtesi.matching import Setup
from rtesi.messages.base import Message
from rtesi.messages.seizures import Seizure
from rtesi.messages.summary import Findings
from rtesi.ring import Ring
from rtesi.spectra import covariance_of_bins, in_band
from rtesi.tracking.imaging import Imaging

HISTORY_S = 64.0
_EYE_SHARES = (60.0, 2.0)  # Sideways gaze looks like a temporal source, so it is damped far less than blinks.
KEPT_PICTURES = 200  # Later seizures are listed, but without the arrays behind their pictures.


@dataclass
class Episode:
    """The seizure that is under way."""

    record: Seizure  # Its entry in the summary, to which each tracker adds.
    frequency_hz: float
    vertex: int  # Of the origin.
    before: Floats  # Stored samples from before the onset, which show the background.
    is_active: bool = True  # False in a pause that may turn out to be its end.

    @property
    def band_hz(self) -> tuple[float, float]:
        return max(1.0, self.frequency_hz - 1.5), self.frequency_hz + 1.5


class Scene:
    """It moves on a block, about a tenth of a second, at a time."""

    imaging: Imaging
    to_electrodes: Floats  # From stored channel values to referenced volts on the good electrodes.
    to_all_electrodes: Floats  # The same with loud electrodes kept, to show to a person.
    sensors: SensorSpace  # Unlike `imaging.sensors`, with no eye pattern projected out.

    def __init__(self, setup: Setup, rate_hz: float, findings: Findings, live: bool) -> None:
        self.model, self.settings = setup.model, setup.settings
        self.rate_hz = rate_hz
        self.findings = findings
        self.live = live  # Offline nobody takes frames, and there is time for surrogates.
        self.inverter = Inverter(setup.model)
        self.eyes = eye_patterns(setup.model)
        self.stored = Ring(self.samples_in(HISTORY_S), (len(setup.channels.names),))
        self._times_s = Ring(self.samples_in(HISTORY_S), dtype=float)
        self.blocks = 0
        self.fresh = 0  # Samples in the newest block.
        self.time_s = 0.0  # Of the newest sample.
        self.unbroken_s = 0.0  # Since the start or the last gap.
        self.steady_s = 0.0  # Since that, or the last change of good electrodes.
        self.can_see = True
        self.has_baseline = False
        self.shedding = False
        self.artifacts: list[str] = []
        self.seizure: Episode | None = None
        self.suspicious = False  # A seizure may be starting, so nothing should learn from this moment.

    @cached_property
    def localizer(self) -> Localizer:
        return Localizer(self.inverter)

    def advance(self, stored: Floats, times_s: Floats) -> None:
        self.stored.extend(stored)
        self._times_s.extend(times_s)
        self.blocks += 1
        self.fresh, self.time_s = len(stored), float(times_s[-1])
        self.unbroken_s += len(stored) / self.rate_hz
        self.steady_s += len(stored) / self.rate_hz

    def every(self, period_s: float, offset_blocks: int = 0) -> bool:
        """True once in each period. Offsets keep costly work from falling on one block."""
        return (self.blocks - offset_blocks) % round(10 * period_s) == 0

    def samples_in(self, duration_s: float) -> int:
        return round(duration_s * self.rate_hz)

    def eeg(self, duration_s: float, ending_ago_s: float = 0.0) -> Floats:
        """(samples, electrodes) in volts, referenced over the electrodes that are good now."""
        skipped = self.samples_in(ending_ago_s)
        stored = self.stored.last(self.samples_in(duration_s) + skipped)
        return stored[: max(0, len(stored) - skipped)] @ self.to_electrodes

    def noise_during(self, before: Floats, frequency_hz: float, assumed: Floats) -> Floats:
        """What to whiten a discharge by: the assumed noise, the patient's own near that frequency, and the eyes."""
        noise = assumed + (self.eyes * _EYE_SHARES) @ self.eyes.T
        if len(before) < 4 * self.rate_hz:
            return noise
        band_hz = (max(1.5, frequency_hz - 2), frequency_hz + 2)
        own = covariance_of_bins(in_band(before @ self.to_electrodes, self.rate_hz, band_hz)[1])
        return noise + own / max(own.diagonal().mean(), 1e-30)

    def times_s(self, duration_s: float) -> Floats:
        return self._times_s.last(self.samples_in(duration_s))

    def ago_s(self, time_s: float) -> float:
        """How much signal has come since a moment, which is less than the time elapsed if there were gaps."""
        times_s = self._times_s.last()
        return (len(times_s) - int(np.searchsorted(times_s, time_s))) / self.rate_hz


class Tracker(ABC):
    """Watches the scene. It keeps time by samples alone, and puts what should last into `scene.findings`."""

    def __init__(self, scene: Scene) -> None:
        self.scene = scene

    @abstractmethod
    def update(self) -> Iterator[Message]:
        """Called after every block."""

    def finish(self) -> list[Message]:
        """Called when the input ends."""
        return []
