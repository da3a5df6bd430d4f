"""Whether the pooled side, lobe and radius of one patient's seizures mean what they say. The lobe prior is off.

python -m tools.evaluations.pooling [tune] [test]

A patient is a foreign head in one cap, with a focus anywhere in a lobe and one person's real EEG. Their seizures
differ in rhythm, strength, width and background, and every third is swamped by muscle. `tune` gives SHARED_ERROR.
"""

import numpy as np

from rtesi.anatomy.template import template
from rtesi.api.streaming import Pipeline
from rtesi.core.arrays import Floats
from rtesi.drawing.pooling import pool
from rtesi.drawing.words import side_and_lobe, side_is_clear
from rtesi.messages.seizures import Origin
from rtesi.simulation.foreign import unevenness
from rtesi.simulation.head import cap
from rtesi.simulation.noise import muscle
from rtesi.simulation.sources import seizure
from tools.common import MAIN_LOBES, chosen_parts, print_table
from tools.evaluations.known_sources import ONSET_S, REPORTED, TUNING, Split, random_centre, real_background, worn_head

Patient = tuple[int, list[tuple[Origin, Floats]]]  # The focus's vertex; and each seizure found, with its map.
PATIENTS, SEIZURES, _LENGTH_S = 60, 5, 18.0


def patient(split: Split, index: int) -> Patient:
    random = np.random.default_rng([split.half, index, 27])
    head, (background, rate_hz) = worn_head(split, index // 4, cap(19), random), real_background(split, index, 19)
    centre, uneven = random_centre(head, MAIN_LOBES[index % 4], random), unevenness(head, random)
    times_s, found = np.arange(round((ONSET_S + _LENGTH_S) * rate_hz)) / rate_hz, []
    for number in range(SEIZURES):
        eeg = background[(random.integers(len(background)) + np.arange(len(times_s))) % len(background)]
        rms_v, hz, span_s = np.median(eeg.std(axis=0)), random.uniform(5, 8), (ONSET_S, times_s[-1])
        shape = 0.5, random.uniform(15, 25), (hz, hz - 2)
        discharge = seizure(head, times_s, centre, span_s, *shape, growth=2.0, unevenness=uneven)[0]
        eeg = eeg + discharge * random.uniform(3, 8) * rms_v / np.abs(discharge[times_s < ONSET_S + 4]).max()
        if number % 3 == 2:
            eeg += 6 * rms_v * muscle(cap(19), len(times_s), rate_hz, random) * (times_s[:, None] > ONSET_S + 3)
        pipeline = Pipeline(cap(19), rate_hz, unit="V", settings={"seizure.temporal_prior": 1.0})
        pipeline.push(eeg - eeg.mean(axis=1, keepdims=True))
        pipeline.finish()
        later = [each for each in pipeline.summary.seizures if each.end_s is None or each.end_s > ONSET_S]
        found += [(each.origin, pipeline._lanes.findings.origin_maps[each.id]) for each in later[:1]]
    return centre, found


def shared_error(patients: list[Patient]) -> float:
    positions_mm = template().cortex.positions_mm
    errors_mm = [[o.position_mm for o, _ in found] - positions_mm[centre] for centre, found in patients if found[1:]]
    within = np.mean([each.var(axis=0, ddof=1).sum() for each in errors_mm])
    return float(1 - within / np.mean([np.sum(each**2) / len(each) for each in errors_mm]))


def print_scores(patients: list[Patient]) -> None:
    cortex, scores = template().cortex, {"One seizure": [], "Two or more, pooled": []}
    for centre, found in patients:
        truth, types = cortex.place(centre), {}
        for origin, evidence in (each for each in found if side_is_clear(each[0])):
            types.setdefault(side_and_lobe(origin), []).append((origin, evidence))
        singles = [[each] for group in types.values() for each in group]
        for rows, groups in zip(scores.values(), (singles, [g for g in types.values() if g[1:]]), strict=True):
            for group in groups:
                pooled = pool(*zip(*group, strict=True), cortex, 1.0)
                origin, radius_mm = pooled.origin, pooled.radius_mm or np.nan
                error_mm = np.linalg.norm(np.subtract(origin.position_mm, truth.position_mm))
                sides = origin.side_probability[origin.side], origin.side == truth.side
                lobes = origin.lobe_probability[origin.lobe], origin.lobe == truth.lobe
                rows.append([*sides, *lobes, error_mm <= radius_mm, radius_mm, error_mm])
    heads = ["Side stated", "Side right", "Lobe stated", "Lobe right", "In the radius", "Median radius", "Median error"]
    print_table(
        ["", "Cases", *heads],
        (
            [name, len(rows), *(f"{share:.0%}" for share in np.mean(rows, axis=0)[:5])]
            + [f"{mm:.0f} mm" for mm in np.nanmedian(rows, axis=0)[5:]]
            for name, rows in scores.items()
        ),
    )


if __name__ == "__main__":
    for part in chosen_parts(__doc__, ["tune", "test"]):
        cases = [patient(TUNING if part == "tune" else REPORTED, index) for index in range(PATIENTS)]
        print_scores(cases)
        print(f"\nShared error ({part}): {shared_error(cases):.2f}")
