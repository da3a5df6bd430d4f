"""A simulated 15 µV response in real EEG: 75 trials, in another person's head under a cap that sits badly.

Each case has a patch in another region. It is run again with no response, to count the peaks that noise alone makes.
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
from rtesi.simulation.sources import region_centre
from tools.common import DATA, command_line, print_table
from tools.evaluations.known_sources import ORIGINS, REPORTED, Split, worn_head

TRIALS, PEAK_V, WIDTH_S, RADIUS_MM = 75, 15e-6, 0.015, 12.0
BACKGROUNDS = {"64": ("rest", "eyes_*.edf"), "19": ("awake", "*.edf")}
SETTINGS = {"evoked.markers": ["stimulus"], "network.enabled": False, "spikes.enabled": False}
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

    def analyzed(self, gain: float = 1.0) -> Response:
        pipeline = rtesi.Pipeline(self.electrodes, self.rate_hz, unit="V", settings=SETTINGS)
        pipeline.push(self.background_v + gain * self.responses_v, markers=[(at, "stimulus") for at in self.stimuli_s])
        pipeline.finish()
        return pipeline.summary.evoked[0]


def session(channels: str, case: int, split: Split = REPORTED) -> Session:
    folder, pattern = BACKGROUNDS[channels]
    paths, random = sorted((DATA / folder).glob(pattern)), np.random.default_rng([case, split.half])
    background_v, rate_hz, electrodes = _read_eeg(paths[case % len(paths)])
    background_v = background_v[: round(90 * rate_hz)]
    times_s = np.arange(len(background_v)) / rate_hz
    evenly_s = np.linspace(1, times_s[-1] - 1, TRIALS) + random.uniform(-0.08, 0.08, TRIALS)
    stimuli_s, peak_s = np.round(evenly_s * rate_hz) / rate_hz, random.uniform(0.08, 0.3)
    head = worn_head(split, case, electrodes, random)
    centre = region_centre(head.cortex, ORIGINS[case % len(ORIGINS)])
    field = head.fields(uneven_patch(head, centre, RADIUS_MM, random))
    course = np.exp(-0.5 * ((times_s[:, None] - stimuli_s - peak_s) / WIDTH_S).clip(-9, 9) ** 2).sum(axis=1)
    responses_v = np.outer(course, field * PEAK_V / np.abs(field).max())
    centre_mm = template().cortex.positions_mm[centre]
    return Session(electrodes, rate_hz, background_v, responses_v, stimuli_s, peak_s, centre_mm)


def main(cases: int) -> None:
    rows = []
    for channels in BACKGROUNDS:
        scores = []
        for case in range(cases):
            made = session(channels, case)
            found = made.analyzed()
            off_mm = np.linalg.norm(made.centre_mm - found.place.position_mm)
            off_ms = 1e3 * abs(found.peak_s - made.peak_s)
            scores.append([off_ms, off_mm, found.trials, found.is_clear, made.analyzed(gain=0).is_clear])
        off_ms, off_mm, trials, clear, false = np.transpose(scores)
        rows.append(
            [
                channels,
                f"{np.median(trials):.0f}",
                f"{np.median(off_ms):.1f}; {np.sum(off_ms <= 10)} of {cases}",
                f"{np.median(off_mm):.1f}; {np.sum(off_mm <= 20)} of {cases}",
                f"{clear.sum():.0f}",
                f"{false.sum():.0f}",
            ]
        )
    print_table(["Channels", "Trials kept", "ms off; within 10", "mm off; within 20", "Clear", "Clear in noise"], rows)


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("--cases", type=int, default=12, help="for each number of channels")
    main(parser.parse_args().cases)
