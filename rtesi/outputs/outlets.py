"""The closed loop's LSL outlets: source activity, trigger markers, and what the rules watch."""

import math
from collections.abc import Iterable

from rtesi.core.arrays import Floats
from rtesi.core.signals import Source, SourceColumns
from rtesi.inputs import lsl
from rtesi.inputs.lsl_samples import SampleOutlet

_BUFFER_S = 10  # All that a frozen consumer can make us hold.
_LSL_UNITS = {"A·m": "A*m", "nA·m": "nA*m", "µV": "microvolts"}


def _source(name: str, rate_hz: float, labels: tuple[str, ...], units: Iterable[str]) -> Source:
    in_lsl = tuple(_LSL_UNITS.get(unit, unit) for unit in units)
    return Source(name, rate_hz, labels, ("misc",) * len(labels), in_lsl, (1.0,) * len(labels), name)


class Outlets:
    def __init__(
        self, bed: str, rate_hz: float, columns: SourceColumns, block_samples: int, watched: dict[str, str]
    ) -> None:
        source = _source(f"rtesi-{bed}-sources", rate_hz, columns.names, [columns.unit] * len(columns.names))
        self._sources = lsl.open_outlet(source, lsl.SOURCES_TYPE, buffer_s=_BUFFER_S, facts=columns.facts)
        self.single = SampleOutlet(self._sources)
        self._triggers = lsl.marker_outlet(f"rtesi-{bed}-triggers", f"rtesi-{bed}-triggers")
        if watched:
            source = _source(f"rtesi-{bed}-rules", rate_hz / block_samples, tuple(watched), watched.values())
            self._watched = lsl.open_outlet(source, "Feedback", buffer_s=_BUFFER_S)
        self._watched_s = -math.inf

    def push_watched(self, stamp_s: float, values: Floats) -> None:
        if stamp_s != self._watched_s:  # They stand still while the slow lane holds blocks back.
            self._watched_s = stamp_s
            self._watched.push_sample(values.tolist(), stamp_s)

    def push(self, sources: Floats, stamps_s: Floats) -> None:
        self._sources.push_chunk(sources, float(stamps_s[0]) if len(stamps_s) == 1 else stamps_s.tolist())

    def fire(self, due_s: float) -> None:
        """The marker's stamp is the moment at which the rig should fire. Only the interlocks call this."""
        self._triggers.push_sample(["trigger"], due_s)
