"""The colours of traces and trends, for a dark screen and for paper. They differ without colour vision too."""

from dataclasses import dataclass

from rtesi.messages.frames import TraceSide
from rtesi.messages.patterns import PatternKind

PATTERN_COLOURS: dict[PatternKind, str] = {"periodic": "#cc79a7", "rhythmic_delta": "#2fbf95", "spike_wave": "#d6c53a"}
SEIZURE, UNMONITORED = "#e5322d", "#f0b429"


def rgb_of(colour: str) -> tuple[int, ...]:
    """From `#rrggbb`."""
    return tuple(bytes.fromhex(colour[1:]))


@dataclass(frozen=True)
class Colours:
    sides: dict[TraceSide, str]
    both_sides: str
    bad: str
    ground: str
    grid: str
    hatch: str
    monitored: str


SCREEN = Colours(
    {"left": "#7cc4ff", "right": "#ff9e80", "midline": "#e6e8eb"},
    both_sides="#d9d2de",
    bad="#6f7782",
    ground="#20252d",
    grid="#3a424e",
    hatch="#8a919c",
    monitored="#2c6b62",
)
PAPER = Colours(
    {"left": "#0b4fa3", "right": "#b3301a", "midline": "#222222"},
    both_sides="#4d3a5c",
    bad="#aaaaaa",
    ground="#f3f4f6",
    grid="#d3d6db",
    hatch="#8a919c",
    monitored="#9ccfbf",
)
