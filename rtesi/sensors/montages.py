"""The montages in which EEG is read: each trace is a weighted sum of the electrodes."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from rtesi.core.arrays import Bools, Floats
from rtesi.messages.frames import Layout, Trace, TraceSide
from rtesi.sensors.labels import OLD_NAMES
from rtesi.sensors.meg import SCALE_IN_WORDS

# The usual chains of the 10-20 system: left before right, and front before back.
_LONGITUDINAL = ("Fp1 F7 T7 P7 O1", "Fp2 F8 T8 P8 O2", "Fp1 F3 C3 P3 O1", "Fp2 F4 C4 P4 O2", "Fz Cz Pz")
_TRANSVERSE = ("F7 Fp1 Fp2 F8", "F7 F3 Fz F4 F8", "T7 C3 Cz C4 T8", "P7 P3 Pz P4 P8", "P7 O1 O2 P8")
SITES = tuple(dict.fromkeys(" ".join(_LONGITUDINAL).split()))
MOST_TRACES = 24  # More cannot be read on a small screen, so a dense cap is thinned.


@dataclass(frozen=True, eq=False)
class Montage:
    name: str
    traces: tuple[Trace, ...]
    weights: Floats  # (electrodes, traces), for electrodes in their average reference.
    uses: Bools  # (electrodes, traces): a trace is spoilt when one of these is bad.

    def spoilt_by(self, is_bad: Bools) -> tuple[bool, ...]:
        """From each electrode's state to each trace's."""
        return tuple(bool(row.any()) for row in self.uses[is_bad].T)

    @property
    def labels(self) -> list[str]:
        return [trace.label for trace in self.traces]

    @property
    def sides(self) -> list[TraceSide]:
        return [trace.side for trace in self.traces]


def named_layout(electrodes: Sequence[str]) -> Layout:
    """As much as 10-05 names tell by themselves."""
    standard = {OLD_NAMES.get(name, name): name for name in electrodes}
    numbers = [re.fullmatch(r"(?:Fp|[AFCTPOIMN]{1,3}p?)(\d{1,2})h?", name) for name in electrodes]
    sides: list[TraceSide] = ["midline" if not at else "left" if int(at[1]) % 2 else "right" for at in numbers]
    sites = {site: standard[site] for site in SITES if site in standard}
    return Layout(sites=sites, sides=sides, groups=[0] * len(electrodes))


def _is_meg(layout: Layout) -> bool:
    """No sensor can be subtracted from another, so every montage shows those over the 10-20 sites as they are."""
    return len(set(layout.groups)) == len(layout.groups) > 1


def _build(
    name: str, electrodes: Sequence[str], layout: Layout, rows: Sequence[tuple[int, int | None, int]]
) -> Montage:
    """Each row is an electrode, the one that is subtracted from it or None for the average, and its chain."""
    weights, traces = np.zeros((len(electrodes), len(rows)), np.float32), []
    for row, (first, second, chain) in enumerate(rows):
        weights[first, row] = 1
        sides = {layout.sides[first]}
        if second is not None:
            weights[second, row] = -1
            sides = (sides | {layout.sides[second]}) - {"midline"}
        label = f"{electrodes[first]}–{'avg' if second is None else electrodes[second]}"
        label = electrodes[first] if _is_meg(layout) else label
        traces.append(Trace(label, sides.pop() if len(sides) == 1 else "midline", chain))
    return Montage(name, tuple(traces), weights, weights != 0)


def _members(chain: str, electrodes: Sequence[str], layout: Layout) -> list[int]:
    return [electrodes.index(layout.sites[site]) for site in chain.split() if site in layout.sites]


def _others(
    rows: Sequence[tuple[int, int | None, int]], electrodes: Sequence[str], layout: Layout, include: Collection[str]
) -> list[tuple[int, int | None, int]]:
    """Electrodes in no chain go against the average, so that a small cap loses none. Of a dense one, `include`."""
    shown = {electrode for first, second, _ in rows for electrode in (first, second)}
    others, room = [row for row in range(len(electrodes)) if row not in shown], max(0, MOST_TRACES - len(rows))
    if len(others) > room:
        wanted = [row for row in others if electrodes[row] in include]
        is_covered = len(layout.sites) >= 0.8 * len(SITES)
        spread = [] if is_covered or not room else others[:: -(-len(others) // room)]
        others = list(dict.fromkeys(wanted + spread))[:room]
    order = ("left", "right", "midline")
    return [(row, None, -1) for row in sorted(others, key=lambda row: order.index(layout.sides[row]))]


def _bipolar(
    name: str, chains: Sequence[str], electrodes: Sequence[str], layout: Layout, include: Collection[str]
) -> Montage:
    if _is_meg(layout):
        return average(electrodes, layout, include)
    pairs: dict[tuple[int, int], int] = {}
    for number, chain in enumerate(chains):
        members = _members(chain, electrodes, layout)
        # Bipolar input can leave sets of electrodes with no known voltage between them.
        for group in dict.fromkeys(layout.groups[member] for member in members):
            for pair in pairwise(member for member in members if layout.groups[member] == group):
                pairs.setdefault(pair, number)
    rows: list[tuple[int, int | None, int]] = [(*pair, chain) for pair, chain in pairs.items()]
    return _build(name, electrodes, layout, rows + _others(rows, electrodes, layout, include))


def longitudinal(electrodes: Sequence[str], layout: Layout, include: Collection[str] = ()) -> Montage:
    return _bipolar("Longitudinal bipolar", _LONGITUDINAL, electrodes, layout, include)


def transverse(electrodes: Sequence[str], layout: Layout, include: Collection[str] = ()) -> Montage:
    return _bipolar("Transverse bipolar", _TRANSVERSE, electrodes, layout, include)


def average(electrodes: Sequence[str], layout: Layout, include: Collection[str] = ()) -> Montage:
    chains: dict[int, int] = {}
    for number, chain in enumerate(_LONGITUDINAL):
        for member in _members(chain, electrodes, layout):
            chains.setdefault(member, number)
    rows: list[tuple[int, int | None, int]] = [(member, None, chain) for member, chain in chains.items()]
    name = f"MEG sensors ({SCALE_IN_WORDS})" if _is_meg(layout) else "Average reference"
    return _build(name, electrodes, layout, rows + _others(rows, electrodes, layout, include))


def regional(regions: Sequence[str], weights: Floats) -> Montage:
    """From region names such as `lh.precentral` and their (electrodes, regions) weights."""
    sides: dict[str, TraceSide] = {"lh": "left", "rh": "right"}
    traces = []
    for name in regions:
        side = sides.get(name.partition(".")[0], "midline")
        label = name if side == "midline" else f"{side[0].upper()} {name.partition('.')[2]}"
        traces.append(Trace(label, side, ("left", "right", "midline").index(side)))
    return Montage("Source regions", tuple(traces), weights, np.zeros(weights.shape, bool))


SCALP_MONTAGES = {"longitudinal": longitudinal, "transverse": transverse, "average": average}
