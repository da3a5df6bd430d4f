"""A simulated 15 µV response in 75 trials, in another person's head under a cap that sits badly.

Each case has a patch of 15 mm at a random place in one of the lobes. Its background is real EEG, or 12 µV from patches
all over that head. It is run again with no response and many other markers, to count the peaks that noise alone makes.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

import rtesi
from rtesi.anatomy.template import template
from rtesi.core.arrays import Floats
from rtesi.messages.evoked import Response
from rtesi.offline.simulate import read_eeg
from rtesi.simulation.foreign import uneven_patch
from rtesi.simulation.head import cap
from rtesi.simulation.noise import background
from rtesi.simulation.sources import region_centre
from tools.common import DATA, MAIN_LOBES, command_line, print_table
from tools.evaluations.known_sources import REPORTED, TUNING, Split, random_centre, worn_head

TRIALS, PEAK_V, WIDTH_S, RADIUS_MM = 75, 15e-6, 0.015, 15.0
DURATION_S, SIMULATED_HZ, SIMULATED_V = 62, 250, 12e-6
SHAM_TRIALS = (75, 75, 30, 12, 5)
REAL = {19: ("awake", "*.edf"), 64: ("motor/tune", "*.edf")}
BACKGROUNDS = [("real", 19), ("real", 64), ("simulated", 19), ("simulated", 64), ("simulated", 128)]
SETTINGS = {"network.enabled": False, "spikes.enabled": False}
_read_eeg = cache(read_eeg)


@dataclass(frozen=True, eq=False)
class Session:
    electrodes: tuple[str, ...]
    rate_hz: float
    background_v: Floats
    responses_v: Floats
    stimuli_s: Floats
    peak_s: float
    centre_mm: Floats  # On the template.

    def analyzed(self) -> Response:
        return self._averages(self.background_v + self.responses_v, {"stimulus": self.stimuli_s})[0]

    def shams(self, random: np.random.Generator) -> list[Response]:
        duration_s = len(self.background_v) / self.rate_hz
        moments_s = {f"sham {n}": _stimuli_s(count, duration_s, random) for n, count in enumerate(SHAM_TRIALS)}
        return self._averages(self.background_v, moments_s)

    def _averages(self, eeg_v: Floats, moments_s: dict[str, Floats]) -> list[Response]:
        settings = SETTINGS | {"evoked.markers": list(moments_s)}
        pipeline = rtesi.Pipeline(self.electrodes, self.rate_hz, unit="V", settings=settings)
        pipeline.push(eeg_v, markers=sorted((at_s, marker) for marker, each in moments_s.items() for at_s in each))
        pipeline.finish()
        return pipeline.summary.evoked


def _stimuli_s(count: int, duration_s: float, random: np.random.Generator) -> Floats:
    return np.linspace(1, duration_s - 1, count) + random.uniform(-0.08, 0.08, count)


def session(kind: str, channels: int, case: int, split: Split = REPORTED, region: str = "") -> Session:
    random = np.random.default_rng([case, split.half, channels])
    if kind == "real":
        folder, pattern = REAL[channels]
        paths = sorted((DATA / folder).glob(pattern))[split.half :: 2]
        background_v, rate_hz, electrodes = _read_eeg(paths[case % len(paths)])
        background_v, head = background_v[: round(DURATION_S * rate_hz)], worn_head(split, case, electrodes, random)
    else:
        rate_hz, head = SIMULATED_HZ, worn_head(split, case, cap(channels), random)
        background_v = background(head, DURATION_S * rate_hz, rate_hz, random, SIMULATED_V)
    times_s = np.arange(len(background_v)) / rate_hz
    stimuli_s, peak_s = np.round(_stimuli_s(TRIALS, times_s[-1], random) * rate_hz) / rate_hz, random.uniform(0.08, 0.3)
    centre = region_centre(head.cortex, region) if region else random_centre(head, MAIN_LOBES[case % 4], random)
    field = head.fields(uneven_patch(head, centre, RADIUS_MM, random))
    course = np.exp(-0.5 * ((times_s[:, None] - stimuli_s - peak_s) / WIDTH_S).clip(-9, 9) ** 2).sum(axis=1)
    responses_v = np.outer(course, field * PEAK_V / np.abs(field).max())
    centre_mm = template().cortex.positions_mm[centre]
    return Session(head.electrodes, rate_hz, background_v, responses_v, stimuli_s, peak_s, centre_mm)


def main(cases: int, split: Split) -> None:
    def row(kind: str, channels: int) -> list[object]:
        scores, false = [], []
        for case in range(cases):
            made = session(kind, channels, case, split)
            found = made.analyzed()
            off_mm = np.linalg.norm(made.centre_mm - found.place.position_mm)
            scores.append([found.is_clear and abs(found.peak_s - made.peak_s) <= 0.01, off_mm])
            false += [sham.is_clear for sham in made.shams(np.random.default_rng(case))]
        is_found, off_mm = np.transpose(scores)
        of_place = [f"{np.median(off_mm):.0f}", f"{np.sum(off_mm <= 20)} of {cases}"]
        return [kind, channels, f"{is_found.sum():.0f} of {cases}", *of_place, f"{sum(false)} of {len(false)}"]

    heads = ["Background", "Channels", "Found", "Median mm off", "Within 20 mm", "Clear in noise"]
    print_table(heads, (row(*each) for each in BACKGROUNDS))


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("--cases", type=int, default=20, help="for each background")
    parser.add_argument("--tuning", action="store_true", help="on the half that constants are chosen on")
    arguments = parser.parse_args()
    main(arguments.cases, TUNING if arguments.tuning else REPORTED)
