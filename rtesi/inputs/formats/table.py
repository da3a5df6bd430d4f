"""CSV, TSV, OpenBCI and BrainFlow text: one row for each sample."""

import re
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import IO

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError
from rtesi.core.markers import code_text
from rtesi.core.signals import MAX_RATE_HZ, MIN_RATE_HZ, Marker, Source
from rtesi.inputs.formats.jitter import HEAD_SAMPLES, measure_rate, rough_period
from rtesi.inputs.formats.stamped import StampedRecording
from rtesi.inputs.formats.table_layout import find_layout
from rtesi.inputs.formats.timeline import Pause
from rtesi.system.text import MISSING, Table

_Row = tuple[int, list[str]]
_UNIX_TIME_S = (6e8, 4e9)  # From 1989 to 2096.
_HEAD_VALUES = 1 << 19  # The rate is measured from about this many cells, and from at least `_HEAD_ROWS`.
_HEAD_ROWS = 8192


class TableRecording(StampedRecording):
    """Text cannot be read from the middle, so on first use its numbers are copied to a temporary file."""

    def __init__(self, path: Path, rate_hz: float | None) -> None:
        super().__init__()
        self._table = Table(path)
        self._layout = layout = find_layout(self._table)
        self._needed = max([*layout.signals, layout.time or 0]) + 1
        self._seconds_per_tick, self._is_reversed, self._is_zoned = 1.0, False, True
        self._marks: list[tuple[int, str]] = []
        rate_hz = rate_hz or layout.rate_hz
        if layout.time is not None:
            measured_hz = self._rate_from_times(layout.time, rate_hz)
            rate_hz = rate_hz or measured_hz
        if not rate_hz:
            raise InputError(f"{path} has no time column and states no rate. Set input.rate_hz.")
        labels, units = (tuple(texts[c] for c in layout.signals) for texts in (layout.labels, layout.units))
        count = len(labels)
        self.source = Source(path.name, rate_hz, labels, ("",) * count, units, (1.0,) * count, left_out=layout.left_out)
        lengths = [len(",".join(cells)) + 1 for _, cells in islice(self._text_rows(), 100)]
        self.sample_count = max(1, round(path.stat().st_size / np.mean(lengths)))

    def _text_rows(self) -> Iterator[_Row]:
        return islice(self._table.rows(), self._layout.skip, None)

    def _ticks(self, line: int, cell: str) -> float:
        (value,) = self._table.numbers([cell])
        if value is not None and not abs(value) >= 1e19:
            return value
        with suppress(ValueError, OverflowError):
            if value is None and (clock := re.fullmatch(r"(\d+):(\d\d):(\d\d[.,]?\d*)", cell)):
                value = 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
            elif value is None:
                moment = datetime.fromisoformat(cell)
                self._is_zoned = moment.tzinfo is not None
                value = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        if value is None or abs(value) >= 1e19:
            raise InputError(f"{self._table.path}, line {line}: {cell!r} is not a time. Give seconds or ISO 8601.")
        return value

    def _rate_from_times(self, column: int, stated_hz: float | None) -> float:
        rows = islice(self._text_rows(), max(_HEAD_ROWS, min(HEAD_SAMPLES, _HEAD_VALUES // self._table.width)))
        ticks = _filled(np.array([self._ticks(line, cells[column]) for line, cells in rows if len(cells) > column]))
        self._is_reversed = bool(np.sum(np.diff(ticks) < 0) > 2 * np.sum(np.diff(ticks) > 0) + 8)  # Newest first.
        ticks = ticks[::-1] if self._is_reversed else ticks
        if not (period := rough_period(ticks)):
            if stated_hz:
                self._layout.time = None
                return stated_hz
            raise InputError(f"The times in {self._table.path} do not advance. Set input.rate_hz.")
        heading = f"{self._layout.labels[column]} {self._layout.units[column]}".strip()
        if named := re.search(r"(?i)(?:^|[ _(\[])(m|[uµ]|)s(?:ec\w*)?[)\]]?$", heading):
            self._seconds_per_tick = {"": 1.0, "m": 1e-3}.get(named[1].lower(), 1e-6)
        else:  # The limits span less than a factor of 1,000, so at most one unit fits.
            fitting = (s for s in (1.0, 1e-3, 1e-6, 1e-9) if 0.9 * MIN_RATE_HZ < 1 / (period * s) < MAX_RATE_HZ)
            self._seconds_per_tick = next(fitting, 1.0)
        if stated_hz and _is_row_number(ticks) and abs(stated_hz * self._seconds_per_tick - 1) > 0.02:
            self._seconds_per_tick = 1 / stated_hz
        self._note_start(float(ticks[0]) * self._seconds_per_tick)
        return measure_rate((ticks - ticks[0]) * self._seconds_per_tick)

    def _note_start(self, stamp_s: float) -> None:
        if _UNIX_TIME_S[0] < stamp_s < _UNIX_TIME_S[1]:
            self.start = datetime.fromtimestamp(stamp_s, UTC).replace(tzinfo=UTC if self._is_zoned else None)

    def _pieces(self) -> Iterator[list[_Row]]:
        """All the rows but a last one that was cut off."""
        rows, done = self._text_rows(), 0
        while piece := list(islice(rows, max(1, self.piece_samples // 8))):
            _, cells = piece[-1]
            if len(cells) < self._needed or self._table.number(cells[self._needed - 1]) is None:
                if following := next(rows, None):
                    piece.append(following)
                else:
                    piece.pop()
                    self.note_cut_off(done + len(piece))
            done += len(piece)
            yield piece

    @cached_property
    def _copy(self) -> IO[bytes]:
        """Rows of float64: the stamp in seconds, then the signals."""
        copy, count, time = tempfile.TemporaryFile(), 0, self._layout.time  # noqa: SIM115
        weakref.finalize(self, copy.close)
        self._marks = []
        for piece in filter(None, self._pieces()):
            values = np.array([self._values(line, cells) for line, cells in piece], float)
            ticks = np.array([0.0 if time is None else self._ticks(line, cells[time]) for line, cells in piece])
            copy.write(np.column_stack([ticks * self._seconds_per_tick, values]).tobytes())
            self._marks += [
                (count + row, cells[c] if (code := self._table.number(cells[c])) is None else code_text(code))
                for c in self._layout.marks
                for row, (_, cells) in enumerate(piece)
                if c < len(cells) and cells[c].lower() not in MISSING and self._table.number(cells[c]) != 0
            ]
            count += len(piece)
        if not count:
            raise InputError(f"{self._table.path} holds no samples. Copy or export it again.")
        self.sample_count = count
        return copy

    def _values(self, line: int, cells: list[str]) -> list[float | None]:
        layout, width = self._layout, self._table.width
        if len(cells) < self._needed or (not layout.is_ragged and any(cells[width:])):
            raise InputError(
                f"{self._table.path}, line {line} has {len(cells)} cells, not {width}. Mend or remove that line."
            )
        values = self._table.numbers([cells[c] for c in layout.signals])
        if None in values:
            cell = cells[layout.signals[values.index(None)]]
            raise InputError(
                f"{self._table.path}, line {line}: {cell!r} is not a number. Save the cells as plain numbers such "
                "as -12.5, with no currency, percent or unit, or empty that one."
            )
        return values

    def _copied(self, start: int, stop: int) -> Floats:
        copy, width = self._copy, 1 + len(self.source.labels)
        copy.seek(8 * width * (self.sample_count - stop if self._is_reversed else start))
        rows = np.frombuffer(copy.read(8 * width * (stop - start))).reshape(-1, width)
        return rows[::-1] if self._is_reversed else rows

    def _stamps_s(self, start: int, stop: int) -> Floats:
        if self._layout.time is None:
            return np.arange(start, stop) / self.source.rate_hz
        firsts = range(start, stop, self.piece_samples)
        pieces = [self._copied(first, min(stop, first + self.piece_samples))[:, 0].copy() for first in firsts]
        return _filled(np.concatenate(pieces))

    def _rows(self, start: int, stop: int) -> Floats:
        return self._copied(start, stop)[:, 1:].copy()

    def _pauses(self) -> list[Pause]:
        self._note_start(float(self._copied(0, 1)[0, 0]))  # This makes the copy, which settles `sample_count`.
        return super()._pauses()

    def _stored_markers(self) -> list[Marker]:
        true_index = {stored: index for index, stored in self._survey.moved.items()}
        marks = ((self.sample_count - 1 - row if self._is_reversed else row, text) for row, text in self._marks)
        return [Marker(true_index.get(row, row) / self.source.rate_hz, text) for row, text in marks]


def _filled(stamps: Floats) -> Floats:
    """Some exporters stamp only the first row of each packet. The others are given the same stamp."""
    known = np.isfinite(stamps)
    if known.all() or not known.any():
        return np.nan_to_num(stamps)
    return stamps[known][(np.cumsum(known) - 1).clip(0)]


def _is_row_number(ticks: Floats) -> bool:
    return bool(np.mean(np.diff(ticks) == 1) > 0.9)
