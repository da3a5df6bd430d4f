"""Hours of EEG at a glance."""

import zlib
from typing import Annotated, Any, ClassVar, TypeAlias, TypeVar, get_args

import numpy as np
from numpy.typing import NDArray

from rtesi.core.typed import doc
from rtesi.messages.base import Message, Side
from rtesi.messages.patterns import PatternKind

ROW_S = 2.0
FREQUENCIES_HZ = np.arange(1, 41) / 2
FLOOR_DB = -40  # A stored power of p is FLOOR_DB + p dB against 1 µV²/Hz, and 0 is no measurement.
# Pairs are left, then right. docs/display.md explains each field.
# Released programs read FIRST_PART as it is, so later fields are sent and stored beside it.
FIRST_PART = np.dtype(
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
SECOND_PART = np.dtype([("suppressed", "<f2"), ("other_pattern", "u1")])
ROW = np.dtype(FIRST_PART.descr + SECOND_PART.descr)
Rows: TypeAlias = NDArray[Any]
# A row's `pattern` and `other_pattern` are 0 for none, or one more than an index into this.
PATTERNS: list[tuple[PatternKind, Side]] = [(kind, side) for kind in get_args(PatternKind) for side in get_args(Side)]
_MOST_ROWS = 10_000
_LONGEST_RUN_S = 1e9


class Trend(Message, kw_only=True):
    """The newest rows of the trends. Live, it comes every 2 s with all rows since the last `trends`."""

    topic: ClassVar[str] = "trend"
    binary: ClassVar[bool] = True

    rows: Annotated[bytes, doc("zlib-compressed rows in order of time, laid out as in [Display](display.md#trends).")]
    more: Annotated[bytes, doc("The same rows' further fields, compressed likewise.")] = b""


class TrendHistory(Message, kw_only=True):
    """The last 24 hours, coarser with age, for viewers that join late. Sent once a minute."""

    topic: ClassVar[str] = "trends"
    binary: ClassVar[bool] = True
    retained: ClassVar[bool] = True

    rows: Annotated[bytes, doc("As in `trend`.")]
    more: Annotated[bytes, doc("As in `trend`.")] = b""


T = TypeVar("T", Trend, TrendHistory)


def blank_rows(count: int) -> Rows:
    rows = np.zeros(count, ROW)
    for name in ("probability", "asymmetry", "lower_uv", "upper_uv", "suppressed"):
        rows[name] = np.nan
    return rows


def parts_of(rows: Rows) -> list[bytes]:
    return [rows[list(part.names or ())].astype(part).tobytes() for part in (FIRST_PART, SECOND_PART)]


def joined_rows(first: bytes, second: bytes) -> Rows:
    """The whole rows of `first`, with as much of `second` as there is. Raises ValueError if they are damaged."""
    rows = blank_rows(len(first) // FIRST_PART.itemsize)
    for part, content in (FIRST_PART, first), (SECOND_PART, second):
        count = min(len(rows), len(content) // part.itemsize)
        rows[:count][list(part.names or ())] = np.frombuffer(content, part, count)
    return _checked(rows)


def pack_rows(kind: type[T], time_s: float, rows: Rows) -> T:
    first, second = map(zlib.compress, parts_of(rows))
    return kind(time_s=time_s, rows=first, more=second)


def unpack_rows(message: Trend | TrendHistory) -> Rows:
    """Raises ValueError unless they are whole rows in order of time."""
    try:
        first = zlib.decompressobj().decompress(message.rows, _MOST_ROWS * FIRST_PART.itemsize)
        second = zlib.decompressobj().decompress(message.more, _MOST_ROWS * SECOND_PART.itemsize)
    except zlib.error as error:
        raise ValueError(str(error)) from error
    if len(first) % FIRST_PART.itemsize:
        raise ValueError("its last row is cut short")
    return joined_rows(first, second)


def _checked(rows: Rows) -> Rows:
    starts_s, durations_s = rows["start_s"], rows["duration_s"]
    are_timed = np.all((np.abs(starts_s) < _LONGEST_RUN_S) & (durations_s > 0) & (durations_s < _LONGEST_RUN_S))
    codes = np.maximum(rows["pattern"], rows["other_pattern"])
    if not are_timed or np.any(np.diff(starts_s) < 0) or np.any(codes > len(PATTERNS)):
        raise ValueError("its rows are damaged or out of order")
    return rows
