"""A seizure's spread: against the truth in a foreign head, and against itself on real EEG.

python -m tools.evaluations.spread [fronts] [certainty] [real]

`fronts` and `certainty` add simulated seizures to real EEG. `real` analyses each seizure of siena/ and chbmit/ again
with the file trimmed or resampled. All run the whole pipeline, so they depend on the detector and on the origin.
"""

import csv
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import edfio
import numpy as np
from scipy import signal, stats

from rtesi.core.arrays import Floats
from rtesi.drawing.spread_words import WIDEST_RATIO
from rtesi.messages.seizures import Seizure
from rtesi.messages.spread import LIKELY
from rtesi.simulation.foreign import unevenness
from rtesi.simulation.sources import peaking_at, region_centre, seizure
from tools.common import DATA, analyze_array, chosen_parts, print_table
from tools.evaluations.known_sources import ONSET_S, ORIGINS, REPORTED, Ictal, Split, ictal

_FIRST_RADIUS_MM = 20.0  # Regions nearer than this are all there from the start.
SECOND_S = ONSET_S + 14  # When a second focus starts.
KINDS = {  # Whether each has a front, and whether it crosses.
    "fixed": (False, False),
    "fixed, swamped": (False, False),
    "fixed, wide": (False, False),
    "front": (True, False),
    "same side": (False, False),  # These three gain a second focus, in another lobe or in the first one's mirror image.
    "mirror": (False, True),
    "other side": (False, True),
    "fixed, fading": (False, False),
    "scattered": (False, False),  # Four more foci anywhere, each in its own rhythm, which the tracker has no model of.
    "scattered, across": (False, True),
    "front, then across": (True, True),
}
# Constants are chosen on these people, and on the TUNING simulations. chb21 is chb01.
TUNING_PEOPLE = ("PN00", "PN06", "PN11", "chb01", "chb21", "chb05", "chb08", "chb12", "chb17", "chb23")
_CUTS_S = (0, 3, 10)
_RESAMPLED_HZ = 256


@dataclass(frozen=True, eq=False)
class Followed:
    case: Ictal
    found: Seizure | None

    @property
    def area_cm2(self) -> float:
        return float(self.case.head.cortex.vertex_areas_mm2[np.isfinite(self.case.joins_s)].sum() / 100)

    @property
    def rank_correlation(self) -> float:
        """Over the regions found or truly reached, with those missed as latest. Zero where there is no order."""
        cortex, distances_mm = self.case.head.cortex, self.case.head.cortex.geodesic_mm(self.case.centre)
        # A region counts once a fifth of it is reached, as in the tracker.
        reach_mm = np.array(
            [np.quantile(distances_mm[cortex.regions == r].clip(0, 999), 0.2) for r in range(len(cortex.region_names))]
        ).clip(_FIRST_RADIUS_MM)
        times_s = {cortex.region_index(e.region): e.time_s for e in (self.found.recruitment if self.found else ())}
        regions = list({*times_s, *np.flatnonzero(reach_mm <= distances_mm[np.isfinite(self.case.joins_s)].max())})
        pair = reach_mm[regions], [times_s.get(region, 1e9) for region in regions]
        return stats.spearmanr(*pair).statistic if len(regions) > 2 and min(map(np.ptp, pair)) > 0 else 0.0


def front(index: int, front_mm_s: float, electrodes: int = 64, split: Split = REPORTED) -> Ictal:
    """With no front, the source grows fourfold, and muscle and blinks swamp it from its sixth second."""
    if front_mm_s:
        return ictal(split, index, electrodes, front_mm_s=front_mm_s, duration_s=min(36, 100 / front_mm_s), growth=1)
    return ictal(split, index, electrodes, front_mm_s=0, duration_s=30, growth=4, swamped_after_s=6)


def of_kind(kind: str, index: int, electrodes: int = 19, split: Split = REPORTED) -> Ictal:
    """One of KINDS."""
    random = np.random.default_rng([split.half, index, list(KINDS).index(kind)])
    if kind in ("front", "fixed, swamped"):
        return front(index, random.uniform(1, 5) * (kind == "front"), electrodes, split)
    front_mm_s = random.uniform(2, 3.3) if kind == "front, then across" else 0
    growth = 0.25 if kind == "fixed, fading" else 1
    case = ictal(split, index, electrodes, front_mm_s=front_mm_s, duration_s=30, growth=growth)
    if kind in ("fixed", "fixed, fading"):
        return case
    if kind == "fixed, wide":
        return _with_source(case, case.centre, ONSET_S, random.uniform(30, 80), 3.0, random)
    if kind.startswith("scattered"):
        cortex = case.head.cortex
        is_home = (np.arange(len(cortex.regions)) < cortex.left_vertices) == (case.centre < cortex.left_vertices)
        for turn in range(4):
            centre = random.choice(np.flatnonzero(cortex.is_cortex & (is_home ^ (KINDS[kind][1] and turn % 2 == 1))))
            start_s, own_hz = ONSET_S + random.uniform(6, 18), random.uniform(3, 9, 2)
            case = _with_source(case, centre, start_s, random.uniform(15, 45), random.uniform(0.4, 1), random, own_hz)
        return case
    # ORIGINS runs through the four lobes on the left, then through the same on the right.
    lobe = index if kind == "mirror" else index + random.integers(1, 4)
    place = (index // 4 * 4 + lobe % 4) ^ (0 if kind == "same side" else 4)
    centre = region_centre(case.head.cortex, ORIGINS[place % len(ORIGINS)])
    start_s, radius_mm = SECOND_S + 6 * bool(front_mm_s), random.uniform(15, 35)
    return _with_source(case, centre, start_s, radius_mm, random.uniform(0.7, 1.4) * (1 + bool(front_mm_s)), random)


def _with_source(
    case: Ictal,
    centre: int,
    start_s: float,
    radius_mm: float,
    strength: float,
    random: np.random.Generator,
    own_hz: Floats | None = None,
) -> Ictal:
    """In the seizure's rhythm at any phase, or in its own. At `strength` 1 it peaks at 6 times the background's RMS."""
    times_s = np.arange(len(case.eeg_v)) / case.rate_hz
    start_hz = np.interp(start_s, [ONSET_S, times_s[-1]], case.frequencies_hz)
    span_s = start_s + random.uniform(0, 1 / start_hz), times_s[-1]
    frequencies_hz = (start_hz, case.frequencies_hz[1]) if own_hz is None else tuple(own_hz)
    eeg, joins_s = seizure(
        case.head, times_s, centre, span_s, 0, radius_mm, frequencies_hz, unevenness=unevenness(case.head, random)
    )
    rms_v = np.median(case.eeg_v[times_s < ONSET_S].std(axis=0))
    eeg = peaking_at(eeg - eeg.mean(axis=1, keepdims=True), 6 * strength * rms_v)
    return replace(case, eeg_v=case.eeg_v + eeg, joins_s=np.minimum(case.joins_s, joins_s))


def follow(case: Ictal) -> Followed:
    return Followed(case, seizure_in(case.eeg_v, case.rate_hz, case.head.electrodes, ONSET_S))


def seizure_in(eeg_v: Floats, rate_hz: float, labels: Sequence[str], onset_s: float) -> Seizure | None:
    """The first that is still going after the true onset."""
    seizures = analyze_array(eeg_v, rate_hz, labels)[0].seizures
    return next((each for each in seizures if each.end_s is None or each.end_s > onset_s), None)


def real_seizures() -> Iterator[tuple[Path, float]]:
    """Each file, with its onset."""
    for folder in (DATA / "siena", DATA / "chbmit"):
        for row in csv.DictReader((folder / "truth.csv").read_text().splitlines()):
            if row["onset_s"]:
                yield folder / row["file"], float(row["onset_s"])


def answers_for(path: Path, onset_s: float) -> list[Seizure | None]:
    """From the file as it is, then trimmed, then resampled."""
    edf = edfio.read_edf(path)
    eeg_v, rate_hz = 1e-6 * np.column_stack([each.data for each in edf.signals]), edf.signals[0].sampling_frequency
    trimmed = [seizure_in(eeg_v[round(cut_s * rate_hz) :], rate_hz, edf.labels, onset_s - cut_s) for cut_s in _CUTS_S]
    resampled_v = signal.resample_poly(eeg_v, _RESAMPLED_HZ, round(rate_hz), padtype="line")
    return [*trimmed, seizure_in(resampled_v, _RESAMPLED_HZ, edf.labels, onset_s)]


def agreement(first: Seizure | None, second: Seizure | None) -> tuple[bool, bool, bool]:
    """Of the area, the front and the crossing. A seizure that is found only once agrees in nothing."""
    if first is None or second is None:
        return False, False, False
    least, most = sorted((first.area_cm2, second.area_cm2))
    return (
        most <= max(2 * least, least + 20),
        (first.front_speed_mm_s is None) == (second.front_speed_mm_s is None),
        (first.crossed_s is None) == (second.crossed_s is None),
    )


def verdicts(found: Seizure) -> tuple[str, str, str]:
    """What is said of the area, the front and the crossing. A record with no certainty never says "cannot tell"."""
    least, most = getattr(found, "area_range_cm2", None) or (1, 1)
    of_front, of_crossing = (
        "yes" if stated is not None else "no" if (getattr(found, name, None) or 0) + LIKELY < 1 else "cannot tell"
        for stated, name in ((found.front_speed_mm_s, "front_probability"), (found.crossed_s, "crossing_probability"))
    )
    return "cannot tell" if most > WIDEST_RATIO * least else "yes", of_front, of_crossing


def _front_row(electrodes: int, front_mm_s: float) -> list[object]:
    first = 12 * round(front_mm_s)  # Other places and caps for each speed.
    followed = [follow(front(index, front_mm_s, electrodes)) for index in range(first, first + 12)]
    found = [each.found for each in followed if each.found]
    speeds = [each.front_speed_mm_s for each in found if each.front_speed_mm_s]
    return [
        electrodes,
        front_mm_s or "fixed, swamped",
        f"{len(found)} of {len(followed)}",
        f"{np.median([each.rank_correlation for each in followed]):.2f}" if front_mm_s else "",
        len(speeds),
        f"{np.median(speeds):.1f}" if speeds else "",
        sum(each.crossed_s is not None for each in found),
    ]


def print_fronts() -> None:
    print_table(
        ["Electrodes", "Front, mm/s", "Found", "Rank correlation", "Given a speed", "Its median", "False crossings"],
        (_front_row(*case) for case in ((64, 1), (64, 3), (64, 5), (64, 0), (19, 3), (19, 0))),
    )


def print_certainty() -> None:
    rows, stated = [], []
    for kind, truths in KINDS.items():
        cases = (of_kind(kind, index, 19 if index < 12 else 64) for index in range(16))
        found = [(each.found, each.area_cm2) for each in map(follow, cases) if each.found]
        said = [Counter(column) for column in zip(*(verdicts(each) for each, _ in found), strict=True)]
        holds = sum(each.area_range_cm2[0] <= true_cm2 <= each.area_range_cm2[1] for each, true_cm2 in found)
        ratio = np.median([each.area_cm2 / true_cm2 for each, true_cm2 in found])
        rows.append(
            [kind, len(found), *(said[at][word] for at in (1, 2) for word in ("yes", "no")), f"{ratio:.1f}", holds]
        )
        stated += [(each.front_probability, each.crossing_probability, *truths) for each, _ in found]
    heads = ["Front", "No front", "Crossing", "No crossing", "Area over the truth", "Range holds it"]
    print_table(["Seizure", "Found", *heads], rows)
    probabilities, truths = np.hsplit(np.array(stated), 2)
    rows = []
    for low, high in pairwise((0, 0.2, 0.5, LIKELY, 1.001)):
        within = (low <= probabilities) & (probabilities < high)
        counts = zip((within * truths).sum(axis=0), within.sum(axis=0), strict=True)
        rows.append([f"{low:.0%} to {high:.0%}", *(f"{true:.0f} of {count}" for true, count in counts)])
    print_table(["Stated probability", "Had a front", "Had crossed"], rows)


def _real_column(answers: list[list[Seizure | None]]) -> dict[str, object]:
    pairs = [(first, later) for first, *others in answers for later in others if first or later]
    agree = np.array([agreement(*pair) for pair in pairs])
    in_words = [bool(a and b) and verdicts(a)[1:] == verdicts(b)[1:] for a, b in pairs]
    found = [each[0] for each in answers if each[0]]
    area, fronts, crossings = (np.array(column) for column in zip(*map(verdicts, found), strict=True))
    shares = {
        **dict(zip(("The area agrees", "The front agrees", "The crossing agrees"), agree.T, strict=True)),
        "All three agree": agree.all(axis=1),
        'All three, with "cannot tell" apart from "no"': agree.all(axis=1) & in_words,
        "All three, in every run of a seizure": [
            all(all(agreement(first, later)) for later in others) for first, *others in answers if first or any(others)
        ],
        "Area: cannot tell": area == "cannot tell",
        **{f"Front: {word}": fronts == word for word in ("yes", "no", "cannot tell")},
        **{f"Crossing: {word}": crossings == word for word in ("yes", "no", "cannot tell")},
    }
    return {
        "Seizures found": f"{len(found)} of {len(answers)}",
        "Pairs of runs": len(pairs),
        "Found in only one of the pair": sum(None in pair for pair in pairs),
        **{name: f"{np.mean(share):.0%}" for name, share in shares.items()},
        "Area, quartiles in cm²": ", ".join(
            f"{a:.0f}" for a in np.quantile([f.area_cm2 for f in found], (0.25, 0.5, 0.75))
        ),
    }


def print_real() -> None:
    answers = {path.stem: answers_for(path, onset_s) for path, onset_s in real_seizures()}
    groups = [
        [each for name, each in answers.items() if (name.split("-")[0] in TUNING_PEOPLE) == is_tuning]
        for is_tuning in (True, False)
    ]
    columns = [_real_column(group) for group in (*groups, list(answers.values()))]
    print_table(
        ["", "Tuning people", "Others", "All"], ([name, *(each[name] for each in columns)] for name in columns[0])
    )


if __name__ == "__main__":
    parts = {"fronts": print_fronts, "certainty": print_certainty, "real": print_real}
    for part in chosen_parts(__doc__, parts):
        parts[part]()
