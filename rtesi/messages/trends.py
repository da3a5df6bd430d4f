"""Hours of EEG at a glance."""

import zlib
from typing import Annotated, Any, ClassVar, TypeAlias, get_args

import numpy as np
from numpy.typing import NDArray

from rtesi.core.typed import doc
from rtesi.messages.base import Message, Side
from rtesi.messages.patterns import PatternKind

ROW_S = 2.0
FREQUENCIES_HZ = np.arange(1, 41) / 2
FLOOR_DB = -40  # A stored power of p is FLOOR_DB + p dB against 1 µV²/Hz, and 0 is no measurement.
# Pairs are left, then right. docs/display.md explains each field.
ROW = np.dtype(
    [
        ("start_s", "<f8"),
        ("duration_s", "<f4"),
        ("monitored", "<f2"),
        ("probability", "<f2"),
        ("asymmetry", "<f2"),
        ("lower_uv", "<f2", (2,)),
        ("upper_uv", "<f2", (2,)),
        ("spikes", "<u2", (2,)),
        ("pattern", "u1"),
        ("power", "u1", (2, len(FREQUENCIES_HZ))),
    ]
)
Rows: TypeAlias = NDArray[Any]
# A row's `pattern` is 0 for none, or one more than an index into this.
PATTERNS: list[tuple[PatternKind, Side]] = [(kind, side) for kind in get_args(PatternKind) for side in get_args(Side)]
_MOST_ROWS = 10_000
_LONGEST_RUN_S = 1e9


class Trend(Message, kw_only=True):
    """The newest rows of the trends. Live, it comes every 2 s with all rows since the last `trends`."""

    topic: ClassVar[str] = "trend"
    binary: ClassVar[bool] = True

    rows: Annotated[bytes, doc("zlib-compressed rows in order of time, laid out as in [Display](display.md#trends).")]


class TrendHistory(Message, kw_only=True):
    """The last 24 hours, coarser with age, for viewers that join late. Sent once a minute."""

    topic: ClassVar[str] = "trends"
    binary: ClassVar[bool] = True
    retained: ClassVar[bool] = True

    rows: Annotated[bytes, doc("As in `trend`.")]


def blank_rows(count: int) -> Rows:
    rows = np.zeros(count, ROW)
    for name in ("probability", "asymmetry", "lower_uv", "upper_uv"):
        rows[name] = np.nan
    return rows


def pack_rows(rows: Rows) -> bytes:
    return zlib.compress(rows.tobytes())


def unpack_rows(data: bytes) -> Rows:
    """Raises ValueError unless they are whole rows in order of time."""
    try:
        rows = np.frombuffer(zlib.decompressobj().decompress(data, _MOST_ROWS * ROW.itemsize), ROW)
    except zlib.error as error:
        raise ValueError(str(error)) from error
    return checked_rows(rows)


def checked_rows(rows: Rows) -> Rows:
    starts_s, durations_s = rows["start_s"], rows["duration_s"]
    are_timed = np.all((np.abs(starts_s) < _LONGEST_RUN_S) & (durations_s > 0) & (durations_s < _LONGEST_RUN_S))
    if not are_timed or np.any(np.diff(starts_s) < 0) or np.any(rows["pattern"] > len(PATTERNS)):
        raise ValueError("its rows are damaged or out of order")
    return rows
