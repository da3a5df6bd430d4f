"""How a code is spelt, which markers a setting names, and the steps on a trigger line."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from rtesi.core.arrays import Floats, Ints
from rtesi.core.signals import Marker, Source

_SUMS = ("STI101", "STI014", "STATUS", "UPPT001", "TRIGGER")  # Lines that sum a system's other lines come first.
_LINE_TYPES = ("stim", "trigger", "trig")
_LINE = re.compile(r"(DIG)?(D?TRIG(GER)?S?(STREAM)?|TRG|STIM?|TTL|MARKERS?|EVENTS?(/MARKERS)?)(CHANNEL)?\d*")
_CODES = 1 << 16  # BioSemi keeps its own state above them.
_NUMBER = re.compile(r"(?<!\S)-?(0|[1-9]\d{0,18})(\.(0+|\d*[1-9]))?(e[+-]\d\d)?(?!\S)")
_NO_STEPS = np.zeros(0, np.int64), np.zeros(0, np.int64)


def code_text(value: Any) -> str:
    """One spelling, whatever type carried it: a whole number has all its digits, and no point."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(int(value)) if isinstance(value, float | np.floating) and value.is_integer() else str(value)


def respelt(text: str) -> str:
    """With single spaces, and its numbers as `code_text` has them."""
    return _NUMBER.sub(lambda n: code_text(float(n[0])) if n[2] or n[4] else n[0], " ".join(text.split()))


def parts_of(text: str) -> list[str]:
    """What a marker answers to: "Stimulus/S  1" also to "S  1", and "tone (5)" also to "tone" and "5"."""
    coded = re.fullmatch(r"(.+) \((-?\d+)\)", text)
    return [part for whole in (text, *(coded.groups() if coded else ())) for part in (whole, whole.rpartition("/")[2])]


def is_bad_span(marker: Marker) -> bool:
    """As MNE and BrainVision mark what is not to be used."""
    return marker.duration_s > 0 and re.search(r"(?i)(^|/)bad(?![a-z])", marker.text) is not None


class WantedMarkers:
    def __init__(self, texts: Iterable[str]) -> None:
        texts = list(texts)
        self._texts = {respelt(text): text for text in texts}
        self._rounded = {" ".join(text.split()): text for text in texts}  # Release 0.2.0 kept six digits of a code.

    def name_of(self, text: str) -> str | None:
        """As the setting spells it."""
        if not self._texts:
            return None
        for part in parts_of(text):
            if name := self._texts.get(respelt(part)):
                return name
        return self._rounded.get(_NUMBER.sub(lambda number: f"{float(number[0]):g}", text))


def line_column(labels: Sequence[str], types: Sequence[str] = ()) -> int | None:
    """That of the trigger line, by its name or its type."""
    names = [re.sub(r"^(EEG|POL)|[\s_]|-REF$", "", label.strip().upper()) for label in labels]
    sums = [names.index(name) for name in _SUMS if name in names]
    typed = [column for column, kind in enumerate(types) if kind.lower() in _LINE_TYPES]
    named = [column for column, name in enumerate(names) if _LINE.fullmatch(name)]
    return next(iter(sums + typed + sorted(named, key=lambda column: "TRIG" not in names[column])), None)


class TriggerLine:
    """A step up on a trigger line is a marker, whose code is the new value."""

    def __init__(self, source: Source) -> None:
        self.column = column = line_column(source.labels, source.types)
        self._level: float | None = None
        self._has_state = column is not None and "STATUS" in source.labels[column].upper()
        # A line that MNE took for EEG has had its codes turned from microvolts into volts.
        self._is_in_volts = column is not None and source.units[column] == "V" and source.types[column] in ("", "eeg")

    def steps(self, raw: Floats) -> tuple[Ints, Ints]:
        """Each one's row and code, in (samples, all columns)."""
        if self.column is None or not len(raw):
            return _NO_STEPS
        values = raw[:, self.column].astype(float)
        values[~(np.abs(values) < 2**53) | (values == -1)] = 0  # Brain Products' lines rest at -1.
        if self._is_in_volts:
            values[np.abs(values) < 1e-3] *= 1e6
        values = values.round()
        if self._level is None:
            self._has_state |= abs(values[0]) >= _CODES
        levels = values % _CODES if self._has_state else np.where(values < 0, values % _CODES, values)
        before = np.concatenate([levels[:1] if self._level is None else [self._level], levels[:-1]])
        self._level, rows = levels.item(-1), np.flatnonzero(levels > before)
        return rows, levels[rows].astype(np.int64)
