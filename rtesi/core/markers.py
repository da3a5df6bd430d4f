"""Which markers a setting names, and those on a trigger channel."""

import re
from collections.abc import Iterable

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.core.signals import Source

_TRIGGER_LINES = ("STI101", "STI014", "STATUS", "UPPT001", "TRIGGER")  # Those that sum a system's other lines.
_CODE_BITS = 0xFFFF  # BioSemi keeps its own state above them.


def _plain(text: str) -> str:
    return " ".join(text.split())


class WantedMarkers:
    def __init__(self, texts: Iterable[str]) -> None:
        self._texts = {_plain(text): text for text in texts}

    def name_of(self, text: str) -> str | None:
        """As the setting spells it. BrainVision's "Stimulus/S  1" also answers to "S 1"."""
        return self._texts.get(_plain(text)) or self._texts.get(_plain(text.rpartition("/")[2]))


class TriggerLine:
    """A step up on a trigger channel is a marker, whose text is the new value."""

    def __init__(self, source: Source) -> None:
        labels = [re.sub(r"\s", "", label).upper() for label in source.labels]
        typed = [column for column, kind in enumerate(source.types) if kind.lower() in ("stim", "trigger", "trig")]
        self.column = next(iter([labels.index(name) for name in _TRIGGER_LINES if name in labels] + typed), None)
        self._level = np.nan

    def steps(self, raw: Floats, times: Floats) -> list[tuple[str, float]]:
        """Each one's text and time, in (samples, all columns)."""
        if self.column is None:
            return []
        values = np.nan_to_num(raw[:, self.column], posinf=0, neginf=0)
        levels = np.r_[self._level, values.round() % (_CODE_BITS + 1)]
        self._level = levels[-1]
        return [(f"{levels[at + 1]:.0f}", times.item(at)) for at in np.flatnonzero(levels[1:] > levels[:-1])]
