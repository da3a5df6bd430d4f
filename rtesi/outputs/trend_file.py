"""trends.bin: one line of JSON that describes the rows, and then the rows. It only ever grows at the end."""

import json
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from rtesi.core.errors import InputError
from rtesi.messages.base import Message
from rtesi.messages.trends import ROW, Rows, Trend, blank_rows, checked_rows, unpack_rows

TRENDS_NAME = "trends.bin"
TRENDS_VERSION = 1
_HEADER = json.dumps({"format_version": TRENDS_VERSION, "dtype": ROW.descr}).encode() + b"\n"


class TrendFile:
    def __init__(self, folder: Path) -> None:
        self._path = folder / TRENDS_NAME
        self._size, self._last_s = 0, -np.inf

    def append(self, messages: Iterable[Message]) -> None:
        """The rows that are new. After an OSError the same messages may be given again."""
        for message in messages:
            if isinstance(message, Trend):
                self.append_rows(unpack_rows(message.rows))

    def append_rows(self, rows: Rows) -> None:
        rows = rows[rows["start_s"] > self._last_s]
        if len(rows):
            content = (b"" if self._size else _HEADER) + rows.tobytes()
            with self._path.open("r+b" if self._size else "wb") as file:
                file.seek(self._size)
                file.write(content)
            self._size, self._last_s = self._size + len(content), rows["start_s"][-1]


def read_trends(folder: Path) -> Rows:
    """The whole rows so far, or none if the folder has no trends."""
    path = folder / TRENDS_NAME
    try:
        header, complete, content = path.read_bytes().partition(b"\n")
        if not complete:
            return blank_rows(0)
        is_newer = json.loads(header)["format_version"] > TRENDS_VERSION
        if not is_newer:
            return checked_rows(np.frombuffer(content, ROW, len(content) // ROW.itemsize).copy())
    except FileNotFoundError:
        return blank_rows(0)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"Cannot read {path} ({error}). Move it away, and the trends are worked out anew.") from error
    raise InputError(f"{path} was written by a newer rtesi. Upgrade rtesi.")
