"""Two spike foci in the foreign head, on real EEG: the places of the gallery's averages, and finding a spike's like.

python -m tools.evaluations.gallery [--tuning] [--cases N]
"""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtesi.anatomy.template import template
from rtesi.core.arrays import Floats
from rtesi.inverse.localizer import Localizer
from rtesi.offline.review.averages import Averager
from rtesi.offline.review.case import Case, ReviewOptions, open_case
from rtesi.offline.review.likeness import LikeSearch
from rtesi.offline.simulate import write_simulation
from rtesi.simulation.foreign import uneven_patch
from rtesi.simulation.head import cap
from rtesi.simulation.scenarios import Simulated
from rtesi.simulation.sources import peaking_at, region_centre, spike_train
from tools.common import command_line, print_table
from tools.evaluations.known_sources import ORIGINS, REPORTED, TUNING, Split, real_background, worn_head

_SAME_S = 0.06


@dataclass(frozen=True, eq=False)
class Focus:
    position_mm: Floats  # Of the template's vertex that stands for its centre.
    times_s: Floats
    field_v: Floats

    def holds(self, times_s: Floats) -> Floats:
        return np.abs(np.subtract.outer(times_s, self.times_s)).min(axis=1) < _SAME_S


def write_two_foci(path: Path, split: Split, index: int, electrodes: int) -> list[Focus]:
    """Uneven patches in two lobes, whose spikes peak at 4 to 8 times the background's RMS, and vary by a third."""
    random = np.random.default_rng([split.half, electrodes, index, 3])
    head = worn_head(split, index, cap(electrodes), random)
    eeg_v, rate_hz = real_background(split, index, electrodes)
    eeg_v = eeg_v[: round(120 * rate_hz)].copy()
    times_s, rms_v, foci = np.arange(len(eeg_v)) / rate_hz, np.median(eeg_v.std(axis=0)), []
    peaks_s = np.arange(12, times_s[-1] - 3, 1.3)
    peaks_s += random.uniform(-0.2, 0.2, len(peaks_s))
    for turn, region in enumerate(ORIGINS[at % len(ORIGINS)] for at in (3 * index, 3 * index + 13)):
        centre = region_centre(head.cortex, region)
        field = peaking_at(head.fields(uneven_patch(head, centre, random.uniform(10, 20), random)), rms_v)
        train = sum(random.uniform(2 / 3, 4 / 3) * spike_train(times_s, [at_s]) for at_s in peaks_s[turn::2])
        eeg_v += random.uniform(4, 8) * np.outer(train, field)
        foci.append(Focus(template().cortex.positions_mm[centre], peaks_s[turn::2], field))
    write_simulation(path, eeg_v, rate_hz, head.electrodes, Simulated(eeg_v, {}))
    return foci


def score(case: Case, focus: Focus) -> dict[str, float]:
    """The reader merges the clusters that are mostly this focus's; or else clicks its third spike, 20 ms late."""
    search = LikeSearch(case.signal, case.results, focus.times_s[2] + 0.02)
    list(search.steps())
    like_s = np.array(search.found_s)
    clusters_s = [cluster.times_s for cluster in case.clusters() if focus.holds(cluster.times_s).mean() > 0.5]
    model = case.signal.setup.model
    clean = Localizer(case.signal.inverter).locate(focus.field_v[None], model.sensors)
    scores = {"clean": np.linalg.norm(focus.position_mm - model.cortex.positions_mm[clean.vertex])}
    for way, times_s in (("gallery", np.concatenate([[], *clusters_s])), ("like", like_s)):
        if len(times_s) < 3:
            continue
        average = Averager(case.signal, case.results).average(times_s)
        scores[f"{way} found"] = focus.holds(times_s).sum() / len(focus.times_s)
        scores[f"{way} true"] = focus.holds(times_s).mean()
        for name, sample in (("rise", average.rise), ("peak", average.peak)):
            found = average.located(sample).result
            scores[f"{way} {name}"] = error_mm = np.linalg.norm(focus.position_mm - found.position_mm)
            scores[f"{way} {name} holds"] = error_mm <= found.uncertain_radius_mm
    return scores


def rows_of(electrodes: int, scores: list[dict[str, float]]) -> list[list[object]]:
    rows = []
    for way, name in (("gallery", "Gallery"), ("like", "Find its like")):
        found, true, rise, peak, holds = (
            np.array([each[f"{way} {what}"] for each in scores if f"{way} {what}" in each])
            for what in ("found", "true", "rise", "peak", "rise holds")
        )
        shares = [f"{share.mean():.0%}" for share in (found, true)]
        errors = [f"{np.median(errors_mm):.0f}" for errors_mm in (rise, peak)]
        rows.append([electrodes, name, f"{len(rise)} of {len(scores)}", *shares, *errors, sum(rise <= 15), holds.sum()])
    clean_mm = np.array([each["clean"] for each in scores])
    return [
        *rows,
        [electrodes, "The field, with no noise", *[""] * 3, f"{np.median(clean_mm):.0f}", "", sum(clean_mm <= 15), ""],
    ]


def main(split: Split, cases: int) -> None:
    rows = []
    for electrodes in (19, 64):
        scores = []
        for index in range(cases):
            with tempfile.TemporaryDirectory() as folder:
                foci = write_two_foci(path := Path(folder, "spikes.edf"), split, index, electrodes)
                case = open_case(path, ReviewOptions(out=Path(folder, "out")))
                scores += [score(case, focus) for focus in foci]
        rows += rows_of(electrodes, scores)
    heads = ["Electrodes", "By", "Foci averaged", "Their spikes found", "Of those found, true", "Half rise, median mm"]
    print_table([*heads, "Peak, median mm", "Half rise within 15 mm", "Within its radius"], rows)


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("--tuning", action="store_true", help="use the half on which the constants were chosen")
    parser.add_argument("--cases", type=int, default=16, help="recordings for each cap")
    arguments = parser.parse_args()
    main(TUNING if arguments.tuning else REPORTED, arguments.cases)
