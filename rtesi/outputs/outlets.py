"""The closed loop's LSL outlets: source activity, and trigger markers."""

from rtesi.core.arrays import Floats
from rtesi.core.signals import Source, SourceColumns
from rtesi.inputs import lsl
from rtesi.inputs.lsl_samples import SampleOutlet

_BUFFER_S = 10  # All that a frozen consumer can make us hold.
_LSL_UNITS = {"A·m": "A*m"}


class Outlets:
    def __init__(self, bed: str, rate_hz: float, columns: SourceColumns) -> None:
        name, count = f"rtesi-{bed}-sources", len(columns.names)
        units = (_LSL_UNITS.get(columns.unit, columns.unit),) * count
        source = Source(name, rate_hz, columns.names, ("misc",) * count, units, (1.0,) * count, name)
        self._sources = lsl.open_outlet(source, lsl.SOURCES_TYPE, buffer_s=_BUFFER_S, facts=columns.facts)
        self.single = SampleOutlet(self._sources)
        self._triggers = lsl.marker_outlet(f"rtesi-{bed}-triggers", f"rtesi-{bed}-triggers")

    def push(self, sources: Floats, stamps_s: Floats) -> None:
        self._sources.push_chunk(sources, float(stamps_s[0]) if len(stamps_s) == 1 else stamps_s.tolist())

    def fire(self, due_s: float) -> None:
        """The marker's stamp is the moment at which the rig should fire. Only the interlocks call this."""
        self._triggers.push_sample(["trigger"], due_s)
