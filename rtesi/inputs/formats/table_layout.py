"""Which rows of a table are samples, and what each column holds."""

import re
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from rtesi.cleaning.units import parse_unit
from rtesi.core.errors import InputError
from rtesi.core.signals import check_size
from rtesi.inputs.formats.base import wrong_label_count
from rtesi.system.text import MISSING, Table

_TIME = re.compile(
    r"(t|times?|((lsl|unix|device|original)[ _]?)?time[ _]?stamps?|date[ _]?time|zeit|elapsed( time)?|sec(ond)?s?|ms)"
    r"([ _]*[(\[]?(s|sec|seconds|ms|[uµ]s)[)\]]?)?",
    re.I,
)
_MARKER = re.compile(r"(marker|event|annotation|comment|label|note)s?( channel)?", re.I)
_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|s?rate(?:_hz)?|sfreq|\bfs)\W{0,8}(?:hz\W{0,4})?(\d+(?:[.,]\d+)?)\s*(k?)", re.I
)
_LABEL_AND_UNIT = re.compile(r"(.+?)[\s_]*[(\[_ ](\w+)[)\]]?")
_LIKE_A_LABEL = re.compile(r"(EEG ?)?[A-Z]{1,3}(\d{1,3}|z)([-_].*)?", re.I)
_LIKE_A_NUMBER = re.compile(r"\W{0,3}\d[\d\W]*(CR|DR|[A-Z]{3}|[mµu]?V)?\W?")
_HEAD_ROWS = 140
_UNIX_TIME_S = (1e9, 4e9)
# By the width of a BrainFlow table, with and without its marker column: Ganglion, Unicorn, Cyton, Cyton with Daisy.
_BRAINFLOW_EEG = {15: range(1, 5), 19: range(8), 24: range(1, 9), 32: range(1, 17)}


@dataclass
class Layout:
    """Columns are counted from 0."""

    skip: int  # Rows above the samples.
    labels: list[str]
    units: list[str]
    signals: list[int] = field(default_factory=list)
    time: int | None = None
    marks: list[int] = field(default_factory=list)
    rate_hz: float | None = None
    is_ragged: bool = False  # Whether a row may be longer than the others.
    left_out: dict[str, str] = field(default_factory=dict)


class NoSamplesError(InputError):
    """The text is of some other kind, such as notes."""


def find_layout(table: Table) -> Layout:
    check_size(table.path.name, table.width)
    head = [cells for _, cells in islice(table.rows(), _HEAD_ROWS)]
    skip = next((row for row, cells in enumerate(head) if _is_data(table, cells)), None)
    if sum(sum(bool(re.fullmatch("[0-9A-F]{6}", cell)) for cell in cells[1:9]) == 8 for cells in head) > 4 and any(
        re.search("[A-F]", cell) for cells in head[-4:] for cell in cells[1:9]
    ):
        raise InputError(
            f"{table.path} holds hexadecimal counts, as an OpenBCI board writes to its SD card. Convert it to "
            "microvolts with the OpenBCI GUI."
        )
    if skip is None:
        raise NoSamplesError(
            f"{table.path} holds no table of samples. Give one row for each sample, under a row of names."
        )
    above, body = head[:skip], head[skip:]
    preamble = "\n".join(" ".join(cells) for cells in above)
    columns = [[cells[c] if c < len(cells) else "" for cells in body] for c in range(table.width)]
    values = np.array([[table.number(cell) for cell in column] for column in columns], float)
    if "OpenBCI" in preamble:
        layout = _openbci(skip, above, preamble, table.width)
    else:
        layout = Layout(skip, *_headings(table, above, columns, values))
        if any(layout.labels) or not _as_brainflow(layout, values):
            _by_headings(layout, table, columns, values)
    if stated := _RATE.search(preamble):
        layout.rate_hz = float(stated[1].replace(",", ".")) * (1000 if stated[2] else 1)
    return layout


def _is_data(table: Table, cells: list[str]) -> bool:
    """A row with a misspelt number is still a row of samples, so that the refusal can name that number."""
    values = [table.number(cell) for cell in cells if cell]
    is_numbering = any(
        values in (list(range(n, len(values) + n)), [None, *range(n, len(values) + n - 1)]) for n in (0, 1)
    )
    is_numbering |= values[1:] == list(range(1, len(values)))
    numbers = [value for value in values if value is not None]
    misspelt = sum(table.number(cell) is None and bool(_LIKE_A_NUMBER.fullmatch(cell)) for cell in cells)
    is_filled = bool(misspelt or np.isfinite(numbers).any())
    return len(numbers) + misspelt > table.width / 2 and is_filled and not is_numbering


def _is_counter(values: np.ndarray) -> bool:
    """Steps of 1, or of 2 on a Daisy board, apart from where it starts again."""
    return len(values) > 8 and any(np.mean(np.diff(values) == step) > 0.9 for step in (1, 2))


def _is_clock(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return len(steps) > 8 and steps.min() > 0 and steps.max() < 3 * steps.min()


def _openbci(skip: int, above: list[list[str]], preamble: str, width: int) -> Layout:
    """Its stamps say when the radio delivered a packet, and its header states the true rate."""
    names = next((cells for cells in above if any(cell.startswith("EXG Channel") for cell in cells)), [])
    layout = Layout(skip, [*names, *[""] * width][:width], ["µV"] * width, is_ragged=True)
    layout.marks = [c for c, text in enumerate(layout.labels) if _MARKER.fullmatch(text)]
    stated = re.search(r"Number of channels\W+(\d+)", preamble)
    count = int(stated[1]) if stated else 16 if width > 16 else 8 if width > 8 else 4
    layout.signals = [c for c, text in enumerate(layout.labels) if text.startswith("EXG")]
    layout.signals = layout.signals or list(range(1, min(width, 1 + count)))
    return layout


def _as_brainflow(layout: Layout, values: np.ndarray) -> bool:
    """BrainFlow writes no names: a packet counter, the board's channels, Unix time, and since 2021 a marker."""
    width = len(values)
    is_unix = [np.all((column > _UNIX_TIME_S[0]) & (column < _UNIX_TIME_S[1])) for column in values]
    if not any(is_unix[-2:]):
        return False
    layout.time = time = width - 2 if is_unix[-2] else width - 1
    layout.marks = list(range(time + 1, width))
    layout.signals = list(_BRAINFLOW_EEG.get(time + 2) or (c for c in range(time) if not _is_counter(values[c])))
    layout.units = ["µV" if time + 2 in _BRAINFLOW_EEG else ""] * width
    return True


def _by_headings(layout: Layout, table: Table, columns: list[list[str]], values: np.ndarray) -> None:
    labels = layout.labels
    layout.time = next((c for c, text in enumerate(labels) if _TIME.fullmatch(text)), None)
    layout.marks = [c for c, text in enumerate(labels) if _MARKER.fullmatch(text)]
    for c, cells in enumerate(columns):
        if c == layout.time or c in layout.marks or not (labels[c] or any(cells)):
            continue
        if c == 0 and not labels[c] and _is_counter(values[c]):
            layout.left_out["column 1"] = "a counter or a clock"
        elif c == 0 and not labels[c] and layout.time is None and _is_clock(values[c]):
            layout.time = c
        elif any(table.number(cell) is not None for cell in cells if cell) or not any(cells):
            layout.signals.append(c)
        elif _LIKE_A_LABEL.fullmatch(labels[c]) and _LIKE_A_NUMBER.fullmatch(cells[0]):
            layout.signals.append(c)  # Reading it will name the cell.
        elif labels[c]:
            layout.left_out[labels[c]] = "it holds no numbers"


def _headings(
    table: Table, above: list[list[str]], columns: list[list[str]], values: np.ndarray
) -> tuple[list[str], list[str]]:
    """Each column's label and unit, from the rows above the data. A row of units may follow the names."""
    width = table.width
    wide = [
        cells[1:] if cells[0] in ("#", "%") else cells
        for cells in above
        if (sum(map(bool, cells)) > width / 2 and len(cells) >= width - 1 and not _is_prose(cells))
        or sum(bool(_LIKE_A_LABEL.fullmatch(cell)) for cell in cells) >= 4
    ]
    has_units = len(wide) > 1 and sum(bool(parse_unit(cell)) or cell in MISSING for cell in wide[-1]) > width / 2
    units = wide.pop() if has_units else []
    labels = [cell.lstrip("#% ") for cell in wide[-1]] if wide else []
    while labels and (not labels[-1] or (len(labels) > width and _MARKER.fullmatch(labels[-1]))):
        labels.pop()
    filled = max(c + 1 for c, cells in enumerate(columns) if any(cells))
    has_clock = any(map(_TIME.fullmatch, labels))
    if (
        len(labels) == filled - 1
        and (_is_counter(values[0]) or _is_clock(values[0]))
        and not (has_clock and not _is_clock(values[1]))
        and not re.search("(?i)index|sample|count|^n$", labels[0] if labels else "")
    ):
        labels, units = ["", *labels], ["", *units]  # R gives its row numbers no heading.
    if labels and not filled <= len(labels) <= width:
        raise wrong_label_count(table.path, len(labels), filled)
    labels, units = ([*texts, *[""] * width][:width] for texts in (labels, units))
    for column, label in enumerate(labels):
        if (split := _LABEL_AND_UNIT.fullmatch(label)) and not split[2].isdigit() and parse_unit(split[2]):
            labels[column], units[column] = split[1], split[2]
    return labels, units


def _is_prose(cells: list[str]) -> bool:
    """A title or a comment that happens to split into as many cells as a row has."""
    return any(cell.endswith((":", "=")) for cell in cells)
