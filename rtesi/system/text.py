"""Reading text and tables as people, Windows and spreadsheets save them."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import TextIO

from rtesi.core.errors import InputError

_MAX_TEXT_CHARACTERS = 64 << 20
_MAX_LINE_CHARACTERS = 1 << 20
_SNIFFED_LINES = 200
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GROUPING_AND_MINUS = str.maketrans({"−": "-", " ": None, "\xa0": None, "\u202f": None, "'": None, "’": None})
_ACCOUNTANTS_MINUS = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")  # (12.5) and 12.5-
MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "-"})


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    try:
        with path.open("rb") as probe:
            encoding = _encoding(probe.read(1 << 16))
        with path.open(encoding=encoding, errors="replace") as file:
            yield file
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path and its permissions.") from error


def read_text(path: Path) -> str:
    with open_text(path) as file:
        text = file.read(_MAX_TEXT_CHARACTERS)
        if file.read(1):
            raise InputError(f"{path} is too large to be what was asked for. Check the path.")
    return text.replace("\xa0", " ").rstrip("\x1a\x00")


class Table:
    """A delimited file whose delimiter and decimal mark are judged from its first lines."""

    def __init__(self, path: Path) -> None:
        self.path = path
        head = [line for line in islice(self._lines(), _SNIFFED_LINES) if line.strip()]
        # A comma comes last, since beside another delimiter it is a decimal mark.
        self._delimiter = next((mark for mark in "\t;|," if _splits(head, mark)), " ")
        rows = [cells for _, cells in islice(self.rows(), _SNIFFED_LINES)]
        widths = Counter(len(cells) for cells in rows[len(rows) // 2 :])
        self.width = widths.most_common(1)[0][0] if rows else 0
        numbers = [
            cell for cells in rows for cell in cells if re.fullmatch(r"[-+−(]?[\d.,'’\s]+([eE][-+]?\d+|[-)])?", cell)
        ]
        last_marks = Counter(re.findall("[.,]", cell)[-1] for cell in numbers if re.search("[.,]", cell))
        self._decimal_comma = last_marks[","] > last_marks["."]

    def _lines(self) -> Iterator[str]:
        with open_text(self.path) as file:
            for line in iter(lambda: file.readline(_MAX_LINE_CHARACTERS), ""):
                yield line.replace("\x00", "").replace("\x1a", "")

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row that holds anything, with its line number."""
        if self._delimiter == " ":
            yield from ((number, line.split()) for number, line in enumerate(self._lines(), 1) if line.strip())
            return
        reader = csv.reader(self._lines(), delimiter=self._delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                if any(stripped := [cell.strip() for cell in cells]):
                    yield reader.line_num, stripped
        except csv.Error as error:
            raise InputError(f"{self.path}, line {reader.line_num}: {error}. Save it again as CSV.") from error

    def number(self, cell: str) -> float | None:
        """The cell's value, NaN if it is marked missing, or None if it is no number."""
        if cell.lower() in MISSING:
            return float("nan")
        text = cell.translate(_GROUPING_AND_MINUS)
        if negative := _ACCOUNTANTS_MINUS.fullmatch(text):
            text = f"-{negative[1] or negative[2]}"
        decimal, grouping = ",." if self._decimal_comma else ".,"
        if re.match(rf"[-+]?[1-9]\d{{0,2}}(\{grouping}\d{{3}})+(\{decimal}|$)", text):
            text = text.replace(grouping, "")
        try:
            return float(text.replace(decimal, "."))
        except ValueError:
            return None

    def numbers(self, cells: list[str]) -> list[float | None]:
        if not self._decimal_comma:
            try:
                return list(map(float, cells))  # Several times faster, and the usual case.
            except ValueError:
                pass
        return [self.number(cell) for cell in cells]


def _splits(lines: list[str], mark: str) -> bool:
    body = lines[len(lines) // 2 :]
    return sum(mark in line.strip() for line in body) > len(body) / 2
