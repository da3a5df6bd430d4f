"""Flow and networks in the whole pipeline: real alpha, the same with no lag, and simulations in a foreign head.

python -m tools.evaluations.flow [tuning] [unseen] [test] [live] [waves] [networks]

`tuning` is motor/tune, rest/ and every other file of awake/ and quiet/; `unseen` is the others; `test` is motor/test.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations, pairwise, product
from pathlib import Path

import numpy as np
from scipy import fft, signal

from rtesi.anatomy.template import template
from rtesi.api.streaming import Pipeline
from rtesi.core.arrays import Floats
from rtesi.messages.base import Vector
from rtesi.messages.rhythms import Flow, Wave
from rtesi.offline.simulate import read_eeg
from rtesi.simulation.foreign import uneven_patch, unevenness
from rtesi.simulation.head import cap
from rtesi.simulation.noise import at_snr
from rtesi.simulation.sources import peaking_at, plane_wave, region_centre
from tools.common import DATA, analyze_array, chosen_parts, print_table
from tools.evaluations.known_sources import ORIGINS, REPORTED, Split, on_cap, real_background, worn_head
from tools.evaluations.third_head import colin27

Case = tuple[Floats, float, tuple[str, ...], Floats]  # Volts, rate, electrodes and the true direction.
WEIGHTINGS = ("by area", "by vertex", "uneven")
_LEAST_PEAK_DB = 3.0
_SAME_WAY_DEG = 30.0
_SETTLED_S = 20.0


@dataclass(frozen=True, eq=False)
class Person:
    group: str
    runs_v: list[Floats]
    rate_hz: float
    electrodes: tuple[str, ...]

    @classmethod
    def of(cls, group: str, paths: list[Path]) -> "Person":
        """A lone recording is cut into two runs."""
        runs_v, rates_hz, electrodes = zip(*map(read_eeg, paths), strict=True)
        return cls(group, list(runs_v) if len(paths) > 1 else np.array_split(runs_v[0], 2), rates_hz[0], electrodes[0])

    @property
    def alternate_v(self) -> list[Floats]:
        """Two runs of alternate 10 s, which share any change of state, such as opening the eyes."""
        eeg_v = signal.sosfilt(
            signal.butter(2, 1, "highpass", fs=self.rate_hz, output="sos"), np.vstack(self.runs_v), 0
        )
        is_odd = np.arange(len(eeg_v)) // (10 * self.rate_hz) % 2 == 1
        return [eeg_v[~is_odd], eeg_v[is_odd]]

    @property
    def alpha_peak_db(self) -> float:
        """How far the mean spectrum rises in 8 to 13 Hz above a power law through 3 to 6 and 15 to 25 Hz."""
        hz, powers = signal.welch(np.vstack(self.runs_v).T, self.rate_hz, "hann", 2 * self.rate_hz, average="median")
        levels_db, flanks = 10 * np.log10(powers.mean(axis=0)), (abs(hz - 4.5) <= 1.5) | (abs(hz - 20) <= 5)
        line, alpha = np.polyfit(np.log(hz[flanks]), levels_db[flanks], 1), abs(hz - 10.5) <= 2.5
        return float(np.max(levels_db[alpha] - np.polyval(line, np.log(hz[alpha]))))


def people(part: str) -> Iterator[Person]:
    """Those with an alpha peak. `test` has so few that it keeps the others too, apart."""
    motor = sorted((DATA / "motor" / ("test" if part == "test" else "tune")).glob("*.edf")) if part != "unseen" else []
    cases = [("motor", motor[first : first + 3]) for first in range(0, len(motor), 3)]
    if part == "tuning":
        cases += [("rest", [path]) for path in sorted((DATA / "rest").glob("*.edf"))]
    if part != "test":
        for folder in ("awake", "quiet"):
            paths = sorted((DATA / folder).glob("*.edf"))[part == "unseen" :: 2]
            cases += [(path.name.split("-")[0], [path]) for path in paths]
    for person in (Person.of(*case) for case in cases):
        if person.alpha_peak_db >= _LEAST_PEAK_DB:
            yield person
        elif part == "test":
            yield replace(person, group="no peak")


def without_lag(eeg_v: Floats, random: np.random.Generator) -> Floats:
    """Each principal component keeps its pattern and its spectrum, and gets random phases of its own."""
    patterns = np.linalg.eigh(np.cov(eeg_v.T))[1]
    spectra = fft.rfft(eeg_v @ patterns, axis=0)
    return fft.irfft(spectra * np.exp(2j * np.pi * random.random(spectra.shape)), len(eeg_v), axis=0) @ patterns.T


def angle_deg(first: Vector | Floats, second: Vector | Floats) -> float:
    return float(np.rad2deg(np.arccos(np.clip(np.dot(first, second), -1, 1))))


def _heading(heading_deg: float) -> Floats:
    return np.array([np.cos(np.deg2rad(heading_deg)), np.sin(np.deg2rad(heading_deg)), 0])


def _over(background: Floats, eeg: Floats, random: np.random.Generator) -> Floats:
    eeg = peaking_at(eeg, 6e-5)
    return eeg + at_snr(eeg, background[random.integers(len(background) - len(eeg)) :][: len(eeg)], 6)


def wave_case(heading_deg: int, speed_m_s: float, weighting: str, count: int, split: Split = REPORTED) -> Case:
    """8 s of a horizontal wave of 10 Hz in the foreign head, 6 dB above real EEG."""
    random = np.random.default_rng([split.half, heading_deg])
    head = worn_head(split, heading_deg, cap(count), random)
    areas_mm2 = head.cortex.vertex_areas_mm2
    weights = {"by area": 1, "by vertex": 1 / areas_mm2, "uneven": unevenness(head, random) ** 0.5}[weighting]
    (background, rate_hz), direction = real_background(split, heading_deg, count), _heading(heading_deg)
    head, times_s = replace(head, leadfield=head.leadfield * weights), np.arange(0, 8, 1 / rate_hz)
    eeg = _over(background, plane_wave(head, times_s, direction, speed_m_s, 10), random)
    return eeg, rate_hz, head.electrodes, direction


def third_head_case(heading_deg: int, speed_m_s: float, weighting: str, count: int) -> Case:
    """The same in Colin27, whose directions and lengths are taken on the template."""
    head, random = colin27(), np.random.default_rng(heading_deg)
    electrodes = head.electrodes if count > 19 else tuple(name for name in cap(count) if name in head.electrodes)
    uneven = head.areas_mm2 * random.lognormal(0, 0.3, len(head.areas_mm2))
    weights = {"by area": head.areas_mm2, "by vertex": 1, "uneven": uneven}[weighting]
    direction = _heading(heading_deg)
    currents = weights * np.exp(-2j * np.pi * 10 * (head.positions_mm @ direction) / 1e3 / speed_m_s)
    field = head.gain[[head.electrodes.index(name) for name in electrodes]] @ currents
    background, rate_hz = on_cap(DATA / "rest" / "eyes_closed.edf", electrodes)
    eeg = np.outer(np.exp(2j * np.pi * 10 * np.arange(0, 8, 1 / rate_hz)), field - field.mean()).real
    return _over(background, eeg, random), rate_hz, electrodes, direction


def _share(flags: list[bool]) -> str:
    return f"{sum(flags)} of {len(flags)} ({sum(flags) / max(1, len(flags)):.0%})"


def _is_wave(wave: Wave | None) -> bool:
    return bool(wave and wave.is_wave)


def _same_way(waves: list[Wave | None]) -> list[bool]:
    """Every pair counts, whether or not it has a wave."""
    return [bool(a and b and angle_deg(a.direction, b.direction) <= _SAME_WAY_DEG) for a, b in combinations(waves, 2)]


def _real_rows(part: str) -> Iterator[list[object]]:
    random, found = np.random.default_rng(0), {}
    for person in people(part):
        real, alternate, null = (
            [analyze_array(eeg_v, person.rate_hz, person.electrodes)[0].flow for eeg_v in runs_v]
            for runs_v in (person.runs_v, person.alternate_v, [without_lag(eeg_v, random) for eeg_v in person.runs_v])
        )
        found.setdefault(f"{person.group}, {len(person.electrodes)}", []).append(
            (
                list(map(_is_wave, real)),
                _same_way(real),
                _same_way(alternate),
                list(map(_is_wave, null)),
                _same_way(null),
            )
        )
    found["All"] = [row for rows in found.values() for row in rows]
    for group, rows in found.items():
        yield [group, len(rows), *(_share([flag for row in rows for flag in row[column]]) for column in range(5))]


def _steps(lines: list[list[int]]) -> set[tuple[int, int]]:
    return {step for line in lines for step in pairwise(line)}


def _live_rows() -> Iterator[list[object]]:
    """The first run of each `unseen` person, after its first _SETTLED_S."""
    random, found = np.random.default_rng(0), {"Real": [], "With no lag": []}
    for person in people("unseen"):
        for runs, eeg_v in zip(found.values(), (person.runs_v[0], without_lag(person.runs_v[0], random)), strict=True):
            messages = Pipeline(person.electrodes, person.rate_hz, unit="V", frames=True).push(eeg_v).messages
            runs.append([each for each in messages if isinstance(each, Flow) and each.time_s > _SETTLED_S][::10])
    for name, runs in found.items():
        steps = [pair for frames in runs for pair in pairwise(frames)]
        shown = [(a, b) for a, b in steps if a.streamlines and b.streamlines]
        turns_deg = [angle_deg(a.direction, b.direction) for a, b in shown] or [np.nan]
        kept = [len(_steps(a.streamlines) & _steps(b.streamlines)) / len(_steps(a.streamlines)) for a, b in shown]
        yield [
            name,
            f"{np.mean([frame.is_wave for frames in runs for frame in frames]):.1%}",
            f"{60 * np.mean([a.is_wave != b.is_wave for a, b in steps]):.1f}",
            f"{np.median(turns_deg):.0f}°",
            f"{np.median(kept or [np.nan]):.0%}",
        ]


def _wave_row(head: str, electrodes: int, speed_m_s: float) -> list[object]:
    simulate = third_head_case if head == "Colin27" else wave_case
    cases = [
        simulate(heading_deg, speed_m_s, weighting, electrodes)
        for heading_deg in range(10, 360, 45)
        for weighting in WEIGHTINGS
    ]
    waves = [analyze_array(*case[:3])[0].flow for case in cases]
    ratios = [wave.speed_m_s / speed_m_s for wave in waves]
    errors_deg = [angle_deg(wave.direction, case[3]) for wave, case in zip(waves, cases, strict=True)]
    return [
        head,
        electrodes,
        speed_m_s,
        f"{sum(map(_is_wave, waves))} of {len(waves)}",
        f"{np.median(errors_deg):.0f}°",
        sum(error_deg <= _SAME_WAY_DEG for error_deg in errors_deg),
        *(f"{ratio:.2f}" for ratio in np.percentile(ratios, (0, 50, 100))),
        sum(0.6 <= ratio <= 1.5 for ratio in ratios),
    ]


def link_case(index: int, electrodes: int, split: Split) -> tuple[Floats, float, tuple[str, str]]:
    """40 s of two patches that share an alpha rhythm 15 to 35 ms apart, as strong as the real EEG under them."""
    random = np.random.default_rng([split.half, electrodes, index])
    head = worn_head(split, index, cap(electrodes), random)
    regions = ORIGINS[index], ORIGINS[(index + random.choice([1, 2, 3, 5, 6, 7])) % len(ORIGINS)]
    background, rate_hz = real_background(split, index, electrodes)
    background = background[: round(40 * rate_hz)]
    band = signal.butter(2, (8, 13), "bandpass", fs=rate_hz, output="sos")
    shared, *own = signal.sosfilt(band, random.normal(size=(3, len(background))))
    courses = np.array([shared, np.roll(shared, round(random.uniform(0.015, 0.035) * rate_hz))]) + 0.5 * np.array(own)
    fields = [head.fields(uneven_patch(head, region_centre(head.cortex, name), 15, random)) for name in regions]
    eeg = peaking_at(courses.T @ [field / field.std() for field in fields], 6e-5)
    return eeg + at_snr(eeg, background, 0), rate_hz, regions


def _link_row(electrodes: int, method: str, split: Split = REPORTED) -> list[object]:
    cortex, errors_mm, is_listed = template().cortex, [], []
    centres_mm = {name: cortex.positions_mm[region_centre(cortex, name)] for name in cortex.region_names}
    for index in range(16):
        eeg_v, rate_hz, regions = link_case(index, electrodes, split)
        network = analyze_array(eeg_v, rate_hz, cap(electrodes), {"inverse.method": method})[0].network
        edges = [(network.nodes[edge.source], network.nodes[edge.target]) for edge in network.edges]
        true_mm, found_mm = (np.array([centres_mm[name] for name in ends]) for ends in (regions, edges[0]))
        errors_mm.append(min(np.linalg.norm(true_mm - each, axis=1).mean() for each in (found_mm, found_mm[::-1])))
        is_listed.append(set(regions) in map(set, edges))
    return [electrodes, f"`{method}`", _share(is_listed), f"{np.median(errors_mm):.0f}"]


def main(parts: list[str]) -> None:
    for part in ("tuning", "unseen", "test"):
        if part in parts:
            real = ["Runs with a wave", "Direction repeats", "The same, in alternate 10 s"]
            heads = [f"`{part}`, electrodes", "People", *real, "No lag: a wave", "No lag: repeats"]
            print_table(heads, _real_rows(part))
    if "live" in parts:
        heads = [
            "Live",
            "Frames with a wave",
            "Changes of verdict a minute",
            "Median turn in 1 s",
            "Steps of streamlines kept in 1 s",
        ]
        print_table(heads, _live_rows())
    if "waves" in parts:
        heads = ["Median direction error", "Within 30°", "Least speed ratio", "Median", "Greatest", "Within 0.6 to 1.5"]
        print_table(
            ["Head", "Electrodes", "m/s", "Found", *heads],
            (_wave_row(*case) for case in product(("Foreign", "Colin27"), (64, 19), (2, 4, 8))),
        )
    if "networks" in parts:
        print_table(
            ["Electrodes", "`inverse.method`", "The link is among the edges", "Strongest edge's ends, median mm off"],
            (_link_row(electrodes, method) for electrodes in (64, 19) for method in ("adaptive", "sloreta", "gem")),
        )


if __name__ == "__main__":
    main(chosen_parts(__doc__, ["tuning", "unseen", "test", "live", "waves", "networks"]))
