"""What every stream and recording is turned into."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError

MAX_COLUMNS = 1024
MIN_RATE_HZ = 100
MAX_RATE_HZ = 25_000


@dataclass(frozen=True)
class MegHeader:
    """What a recording that holds MEG knows of its geometry."""

    info: Any  # An MNE Info, with one channel for each column.
    first_samples: Callable[[], Floats]  # (samples, columns) in SI units: enough to show their rank.


@dataclass(frozen=True)
class Source:
    """What a stream or recording declares about itself: one entry for each column, EEG or not."""

    name: str
    rate_hz: float
    labels: tuple[str, ...]
    types: tuple[str, ...]
    units: tuple[str, ...]
    scales: tuple[float, ...]  # Multiplies a stored value into its declared unit.
    source_id: str = ""
    left_out: dict[str, str] = field(default_factory=dict)  # Channels that have no column, and why.
    montage: Any = field(default=None, compare=False)  # An MNE DigMontage, if a recording stores positions.
    # rtesi put the stamps on its own clock, so a step forward of any length is a gap.
    has_own_clock: bool = field(default=False, compare=False)
    positions_file: str = ""  # A BIDS recording's own table of electrodes.
    unusable: dict[int, str] = field(default_factory=dict)  # Columns whose values mean nothing, and why.
    discarded_labels: int = 0  # How many were declared, if that was not one for each column.
    meg: MegHeader | None = field(default=None, compare=False)
    projected_out: Floats | None = field(default=None, compare=False)  # (columns, patterns): applied projectors.


@dataclass(frozen=True)
class SourceColumns:
    """What the source activity that is given for each sample stands for."""

    names: tuple[str, ...]
    unit: str
    facts: dict[str, str]  # For the LSL stream's description.


def check_size(name: str, columns: int, rate_hz: float | None = None) -> None:
    """Refuse what is beyond the limits, before anything is allocated for it."""
    if columns > MAX_COLUMNS:
        raise InputError(f"{name} has {columns} channels, and the limit is {MAX_COLUMNS}. Send or save fewer.")
    if rate_hz is not None and not MIN_RATE_HZ * 0.999 <= rate_hz <= MAX_RATE_HZ:
        rate = f"a rate of {rate_hz:g} Hz" if rate_hz else "no regular rate"
        raise InputError(
            f"{name} has {rate}, and the limits are {MIN_RATE_HZ} to {MAX_RATE_HZ} Hz. Record or resample within them."
        )


@dataclass(frozen=True)
class Marker:
    """An annotation or a sample of a marker stream, on the same clock as the chunk's stamps."""

    stamp_s: float
    text: str
    duration_s: float = 0.0


@dataclass(frozen=True, kw_only=True)
class LineMarker(Marker):
    """A step on the trigger line. It has its very sample's time, however the stamps jitter."""

    time_s: float


@dataclass(frozen=True)
class Chunk:
    """Samples as they were sent, (samples, columns). A jump in the stamps may be a gap."""

    samples: Floats
    stamps_s: Floats
    markers: tuple[Marker, ...] = ()
