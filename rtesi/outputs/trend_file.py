"""trends.bin and trends-more.bin: a line of JSON that describes the rows, and then the rows. They only ever grow."""

import json
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from rtesi.core.errors import InputError
from rtesi.messages.base import Message
from rtesi.messages.trends import FIRST_PART, SECOND_PART, Rows, Trend, joined_rows, parts_of, unpack_rows

TRENDS_NAME, MORE_TRENDS_NAME = "trends.bin", "trends-more.bin"
TRENDS_VERSION = 1
_PARTS = {TRENDS_NAME: FIRST_PART, MORE_TRENDS_NAME: SECOND_PART}


class TrendFile:
    def __init__(self, folder: Path) -> None:
        self._folder, self._count, self._last_s = folder, 0, -np.inf

    def append(self, messages: Iterable[Message]) -> None:
        """The rows that are new. After an OSError the same messages may be given again."""
        for message in messages:
            if isinstance(message, Trend):
                self.append_rows(unpack_rows(message))

    def append_rows(self, rows: Rows) -> None:
        if not len(rows := rows[rows["start_s"] > self._last_s]):
            return
        # A reader counts the rows of the first file, so that is written last.
        for (name, part), content in reversed(list(zip(_PARTS.items(), parts_of(rows), strict=True))):
            header = json.dumps({"format_version": TRENDS_VERSION, "dtype": part.descr}).encode() + b"\n"
            with (self._folder / name).open("r+b" if self._count else "wb") as file:
                file.write(b"" if self._count else header)
                file.seek(len(header) + self._count * part.itemsize)
                file.write(content)
        self._count, self._last_s = self._count + len(rows), rows["start_s"][-1]


def _content(path: Path) -> bytes:
    try:
        header, complete, content = path.read_bytes().partition(b"\n")
    except FileNotFoundError:
        return b""
    if complete and json.loads(header)["format_version"] > TRENDS_VERSION:
        raise InputError(f"{path} was written by a newer rtesi. Upgrade rtesi.")
    return content


def read_trends(folder: Path) -> Rows:
    """The whole rows so far, or none if the folder has no trends."""
    try:
        return joined_rows(*(_content(folder / name) for name in _PARTS))
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"Cannot read {folder / TRENDS_NAME} or {MORE_TRENDS_NAME} beside it ({error}). "
            "Move both away, and the trends are worked out anew."
        ) from error
