"""The seizure under way, as the seizure tracker tells it to the others."""

from dataclasses import dataclass

from rtesi.core.arrays import Floats


def band_around(rhythm_hz: float) -> tuple[float, float]:
    return max(1.0, rhythm_hz - 1.5), rhythm_hz + 1.5


@dataclass(frozen=True, eq=False)
class Episode:
    id: str
    onset_s: float
    frequency_hz: float
    vertex: int  # Of the origin.
    before: Floats  # Stored samples from before the onset, which show the background.
    detected_s: float
    course: Floats  # As in ictal/course.py.
    is_active: bool = True  # False in a pause that may turn out to be its end.

    @property
    def band_hz(self) -> tuple[float, float]:
        return band_around(self.frequency_hz)
