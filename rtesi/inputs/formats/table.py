"""CSV, TSV and OpenBCI text: one row for each sample."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

import numpy as np

from rtesi.cleaning.units import parse_unit
from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError
from rtesi.core.signals import MAX_RATE_HZ, MIN_RATE_HZ, Chunk, Marker, Source, check_size
from rtesi.inputs.formats.base import Recording
from rtesi.system.text import MISSING, Table

_TIME = re.compile(
    r"(t|times?|time ?stamps?|zeit|elapsed( time)?|sec(ond)?s?|ms)([ _]*[(\[]?(s|sec|seconds|ms|[uµ]s)[)\]]?)?", re.I
)
_MARKER = re.compile(r"(marker|event|annotation|comment|label|note)s?( channel)?", re.I)
_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|s?rate(?:_hz)?|sfreq|\bfs)\W{0,8}(?:hz\W{0,4})?(\d+(?:[.,]\d+)?)\s*(k?)", re.I
)
_LABEL_AND_UNIT = re.compile(r"(.+?)[\s_]*[(\[_ ](\w+)[)\]]?")
_PREAMBLE_ROWS = 100
_RATE_ROWS = 5000


class TableRecording(Recording):
    def __init__(self, path: Path, rate_hz: float | None) -> None:
        super().__init__()
        self._table = table = Table(path)
        check_size(path.name, table.width)
        head = list(islice(table.rows(), _PREAMBLE_ROWS))
        self._skip = next((row for row, (_, cells) in enumerate(head) if self._is_data(cells)), len(head))
        if self._skip == len(head):
            raise InputError(f"{path} holds no table of samples. Give one row for each sample, under a row of names.")
        above = [cells for _, cells in head[: self._skip]]
        preamble = "\n".join(" ".join(cells) for cells in above)
        labels, units = _headings(above, table.width)
        is_openbci = "OpenBCI" in preamble
        if is_openbci:
            units = ["µV"] * len(labels)
        # OpenBCI's stamps say when the radio delivered a packet, and its header states the true rate.
        self._time = None if is_openbci else next((c for c, text in enumerate(labels) if _TIME.fullmatch(text)), None)
        self._marks = [c for c, text in enumerate(labels) if _MARKER.fullmatch(text)]
        first = table.numbers(head[self._skip][1])
        self._columns = [
            c
            for c, text in enumerate(labels)
            if c != self._time and c not in self._marks and c < len(first)
            if (text.startswith("EXG") if is_openbci and "EXG Channel" in preamble else first[c] is not None)
        ]
        if not rate_hz and (stated := _RATE.search(preamble)):
            rate_hz = float(stated[1].replace(",", ".")) * (1000 if stated[2] else 1)
        self._seconds_per_tick = 1.0
        if self._time is not None:
            rate_hz = self._rate_from_times(rate_hz, labels[self._time])
        if not rate_hz:
            raise InputError(f"{path} has no time column and states no rate. Set input.rate_hz.")
        count, used = len(self._columns), {*self._columns, *self._marks, self._time}
        left_out = {
            text: "its first value is not a number"
            for c, text in enumerate(labels)
            if text and c not in used and not is_openbci
        }
        labels, units = ([texts[c] for c in self._columns] for texts in (labels, units))
        self.source = Source(
            path.name, rate_hz, tuple(labels), ("",) * count, tuple(units), (1.0,) * count, left_out=left_out
        )
        self.sample_count = path.stat().st_size // (len(",".join(head[-1][1])) + 1)

    def _is_data(self, cells: list[str]) -> bool:
        values = [self._table.number(cell) for cell in cells if cell]
        is_numbering = values == list(range(1, len(values) + 1)) or values[1:] == list(range(1, len(values)))
        numbers = [value for value in values if value is not None]
        return len(numbers) > self._table.width / 2 and bool(np.isfinite(numbers).any()) and not is_numbering

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        return islice(self._table.rows(), self._skip, None)

    def _ticks(self, line: int, cell: str) -> float:
        value = self._table.number(cell)
        try:
            if value is None and (clock := re.fullmatch(r"(\d+):(\d\d):(\d\d[.,]?\d*)", cell)):
                value = 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
            elif value is None:
                moment = datetime.fromisoformat(cell)
                value = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        except ValueError:
            value = None
        if value is None or not abs(value) < 1e19:
            raise InputError(f"{self._table.path}, line {line}: {cell!r} is not a time. Give seconds or ISO 8601.")
        return value

    def _rate_from_times(self, stated_hz: float | None, heading: str) -> float:
        assert self._time is not None
        rows = [row for row in islice(self._rows(), _RATE_ROWS) if len(row[1]) > self._time]
        steps = np.diff([self._ticks(line, cells[self._time]) for line, cells in rows])
        # Rounded or bursty stamps still give the right mean, once true gaps are set aside.
        usual = steps[(steps >= 0) & (steps <= 3 * np.percentile(steps, 99))] if len(steps) else steps
        if not usual.sum() > 0:
            raise InputError(
                f"The times in {self._table.path} do not advance. Remove that column and set input.rate_hz."
            )
        per_tick = 1 / usual.mean()
        if named := re.search(r"(?i)(?:^|[ _(\[])(m|[uµ]|)s(?:ec\w*)?[)\]]?$", heading):
            self._seconds_per_tick = {"": 1.0, "m": 1e-3}.get(named[1].lower(), 1e-6)
        else:  # The limits span less than a factor of 1,000, so at most one unit fits.
            fitting = (tick for tick in (1.0, 1e-3, 1e-6, 1e-9) if 0.9 * MIN_RATE_HZ < per_tick / tick < MAX_RATE_HZ)
            self._seconds_per_tick = next(fitting, 1.0)
        rate_hz = float(per_tick / self._seconds_per_tick)
        return stated_hz or (float(round(rate_hz)) if abs(rate_hz / max(1, round(rate_hz)) - 1) < 1e-3 else rate_hz)

    def chunks(self) -> Iterator[Chunk]:
        rows, done = self._rows(), 0
        needed = max([*self._columns, self._time or 0]) + 1
        while piece := list(islice(rows, max(1, self.piece_samples // 8))):
            _, cells = piece[-1]
            if len(cells) < needed or self._table.number(cells[needed - 1]) is None:
                following = next(rows, None)
                if following is None:
                    piece.pop()
                    self.note_cut_off(done + len(piece))
                else:
                    piece.append(following)
            if not piece:
                return
            samples = np.array([self._samples(line, cells, needed) for line, cells in piece], float)
            stamps_s = self._stamps_s(piece, done)
            markers = tuple(
                Marker(float(stamp), cells[c])
                for stamp, (_, cells) in zip(stamps_s, piece, strict=True)
                for c in self._marks
                if c < len(cells) and cells[c].lower() not in MISSING and self._table.number(cells[c]) != 0
            )
            yield Chunk(samples, stamps_s, markers)
            done += len(piece)

    def _samples(self, line: int, cells: list[str], needed: int) -> list[float | None]:
        where = f"{self._table.path}, line {line}"
        if len(cells) < needed or any(cells[self._table.width :]):
            raise InputError(f"{where} has {len(cells)} cells, not {self._table.width}. Mend or remove that line.")
        values = self._table.numbers([cells[c] for c in self._columns])
        if None in values:
            raise InputError(
                f"{where}: {cells[self._columns[values.index(None)]]!r} is not a number. Mend or empty it."
            )
        return values

    def _stamps_s(self, piece: list[tuple[int, list[str]]], done: int) -> Floats:
        if self._time is None:
            return (done + np.arange(len(piece))) / self.source.rate_hz
        return np.array([self._ticks(line, cells[self._time]) for line, cells in piece]) * self._seconds_per_tick


def _headings(above: list[list[str]], width: int) -> tuple[list[str], list[str]]:
    """Each column's label and unit, from the rows above the data. A row of units may follow the names."""
    wide = [
        [*cells, *[""] * width][:width]
        for cells in above
        if sum(map(bool, cells)) > width / 2 and len(cells) >= width - 1
    ]
    units = (
        wide.pop()
        if len(wide) > 1 and sum(bool(parse_unit(cell)) or cell in MISSING for cell in wide[-1]) > width / 2
        else [""] * width
    )
    labels = [cell.lstrip("#% ") for cell in wide[-1]] if wide else [""] * width
    for column, label in enumerate(labels):
        if (split := _LABEL_AND_UNIT.fullmatch(label)) and not split[2].isdigit() and parse_unit(split[2]):
            labels[column], units[column] = split[1], split[2]
    return labels, units
