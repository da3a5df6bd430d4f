"""What every reader gives."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

from rtesi.core.signals import Chunk, Marker, Source

PIECE_VALUES = 1 << 19  # How much is read at a time.


class Recording(ABC):
    """A file that is read in pieces, so that its length costs no memory."""

    source: Source
    sample_count: int  # An estimate for text files.

    def __init__(self) -> None:
        self.warnings: list[str] = []  # Reading may add more.
        self.settings: dict[str, Any] = {}  # Those of the live run, in a recording that rtesi made.
        self.model_id = ""

    @abstractmethod
    def chunks(self) -> Iterator[Chunk]: ...

    @property
    def piece_samples(self) -> int:
        return max(1, PIECE_VALUES // max(1, len(self.source.labels)))

    def note_cut_off(self, samples: int) -> None:
        duration_s = samples / self.source.rate_hz
        self.warnings.append(f"{self.source.name} is cut off or damaged. The first {duration_s:.1f} s were read.")


def markers_between(markers: Sequence[Marker], start_s: float, stop_s: float) -> tuple[Marker, ...]:
    return tuple(marker for marker in markers if start_s <= marker.stamp_s < stop_s)
