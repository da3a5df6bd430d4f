"""A seizure's side and lobe, and whether their probabilities mean what they say. The lobe prior is off.

python -m tools.evaluations.origins [foreign] [siena]

`foreign` adds seizures in a foreign head to real awake EEG at 19 channels; a third are swamped by muscle and blinks
from their fifth second, and another group has one of TROUBLES from the start. Both parts run the whole pipeline, so
they depend on the detector.
"""

import csv
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import signal

from rtesi.anatomy.template import template_model
from rtesi.core.arrays import Floats
from rtesi.drawing.words import side_is_clear
from rtesi.messages.seizures import Origin
from rtesi.offline.simulate import read_eeg
from rtesi.simulation.head import cap
from rtesi.simulation.noise import muscle
from tools.common import DATA, analyze_array, chosen_parts, print_table
from tools.evaluations.known_sources import ONSET_S, REPORTED, Split, generalized, ictal

SURE = 0.8
TROUBLES = ("muscle", "eyes", "loose electrodes", "a rhythmic electrode")
_BANANA = ("Fp1 F7 T7 P7 O1", "Fp1 F3 C3 P3 O1", "Fp2 F4 C4 P4 O2", "Fp2 F8 T8 P8 O2", "Fz Cz Pz")


@dataclass(frozen=True)
class Answer:
    side: str  # These two are the truth.
    lobe: str
    origin: Origin | None  # None if no seizure was found.

    @property
    def has_side(self) -> bool:
        return self.origin is not None and self.origin.side == self.side

    @property
    def has_both(self) -> bool:
        return self.has_side and self.origin.lobe == self.lobe

    @property
    def stated(self) -> tuple[float, float]:
        """The probabilities of the side and of the lobe that were named."""
        origin = self.origin
        return (origin.side_probability[origin.side], origin.lobe_probability[origin.lobe]) if origin else (0, 0)


def as_bipolar(eeg: Floats, electrodes: tuple[str, ...]) -> tuple[Floats, list[str]]:
    pairs = [pair for chain in _BANANA for pair in pairwise(chain.split()) if set(pair) <= set(electrodes)]
    channels = [eeg[:, electrodes.index(first)] - eeg[:, electrodes.index(second)] for first, second in pairs]
    return np.column_stack(channels), ["-".join(pair) for pair in pairs]


def origin_of(
    eeg: Floats, rate_hz: float, electrodes: tuple[str, ...], onset_s: float, bipolar: bool = False, prior: float = 1.0
) -> Origin | None:
    """Of the first seizure that is still going after the true onset."""
    eeg, labels = as_bipolar(eeg, electrodes) if bipolar else (eeg, electrodes)
    seizures = analyze_array(eeg, rate_hz, labels, {"seizure.temporal_prior": prior})[0].seizures
    return next((found.origin for found in seizures if found.end_s is None or found.end_s > onset_s), None)


def foreign_answer(index: int, anywhere: bool = False, split: Split = REPORTED) -> Answer:
    case = ictal(split, index, 19, anywhere=anywhere, swamped_after_s=5.0 if index % 3 == 0 else None)
    place = case.head.cortex.place(case.centre)
    return Answer(place.side, place.lobe, origin_of(case.eeg_v, case.rate_hz, cap(19), ONSET_S))


def trouble(kind: str, times_s: Floats, rate_hz: float, random: np.random.Generator) -> Floats:
    """One of TROUBLES on `cap(19)` from ONSET_S on, in units of the background's RMS."""
    slow = signal.sosfilt(
        signal.butter(1, (1, 4), "bandpass", fs=rate_hz, output="sos"), random.normal(size=(3, len(times_s)))
    )
    slow = (slow / slow.std()).T
    if kind == "muscle":
        artifact = 10 * muscle(cap(19), len(times_s), rate_hz, random)
    elif kind == "eyes":
        artifact = (slow[:, :2] * [12, 6]) @ (eyes := template_model(cap(19)).eye_fields).T / np.abs(eyes).max()
    elif kind == "loose electrodes":
        artifact = 8 * slow @ np.eye(19)[random.choice(19, 3, replace=False)]
    else:
        artifact = np.outer(6 * np.sin(2 * np.pi * random.uniform(5, 7) * times_s), np.eye(19)[random.integers(19)])
    return artifact * (times_s - ONSET_S).clip(0, 1)[:, None]


def troubled_answer(index: int, split: Split = REPORTED) -> Answer:
    case, random = ictal(split, index, 19, growth=1.0), np.random.default_rng([split.half, index, 4])
    times_s = np.arange(len(case.eeg_v)) / case.rate_hz
    rms_v, place = np.median(case.eeg_v[times_s < ONSET_S].std(axis=0)), case.head.cortex.place(case.centre)
    eeg = case.eeg_v + rms_v * trouble(TROUBLES[index // 8 % len(TROUBLES)], times_s, case.rate_hz, random)
    return Answer(place.side, place.lobe, origin_of(eeg, case.rate_hz, cap(19), ONSET_S))


def generalized_answer(index: int, split: Split = REPORTED) -> Answer:
    return Answer("bilateral", "frontal", origin_of(*generalized(split, index, 19), cap(19), ONSET_S))


def siena_answers(bipolar: bool = False, prior: float = 1.0, bilateral: bool = False) -> list[Answer]:
    with (DATA / "siena" / "truth.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["side"] and (row["side"] == "bilateral") == bilateral]
    return [
        Answer(
            row["side"],
            row["lobe"],
            origin_of(*read_eeg(DATA / "siena" / row["file"]), float(row["onset_s"]), bipolar, prior),
        )
        for row in rows
    ]


def print_answers(groups: dict[str, list[Answer]]) -> None:
    rows = []
    for name, answers in groups.items():
        found = [answer for answer in answers if answer.origin]
        sure = [answer.has_both for answer in found if min(answer.stated) > SURE]
        unclear = [answer for answer in found if not side_is_clear(answer.origin)]
        rows.append(
            [
                name,
                f"{len(found)} of {len(answers)}",
                sum(answer.has_side for answer in found),
                sum(answer.has_both for answer in found),
                f"{sum(sure)} of {len(sure)}",
                len(unclear),
                sum(not answer.has_side for answer in found if side_is_clear(answer.origin)),
            ]
        )
    heads = ["Found", "Side right", "Side and lobe", f"Right, of those over {SURE:.0%}", "Side unclear"]
    print_table(["", *heads, "Side named wrongly"], rows)


def print_calibration(answers: list[Answer]) -> None:
    found = [answer for answer in answers if answer.origin]
    stated = np.array([answer.stated for answer in found])
    right = np.array([(answer.has_side, answer.origin.lobe == answer.lobe) for answer in found])
    rows = []
    for low, high in pairwise((0, 0.6, 0.8, 0.95, 1)):
        within = (stated > low) & (stated <= high)
        counts = zip((within & right).sum(axis=0), within.sum(axis=0), strict=True)
        rows.append([f"{low:.0%} to {high:.0%}", *(f"{hits} of {count}" for hits, count in counts)])
    print_table(["Stated", "Side right", "Lobe right"], rows)


def main(parts: list[str]) -> None:
    if "foreign" in parts:
        groups = {
            "Middle of a region": [foreign_answer(index) for index in range(40)],
            "Anywhere in a lobe": [foreign_answer(index, anywhere=True) for index in range(60)],
            "Artifacts from the onset": [troubled_answer(index) for index in range(32)],
            "Generalized": [generalized_answer(index) for index in range(12)],
        }
        print_answers(groups)
        print_calibration(groups["Middle of a region"] + groups["Anywhere in a lobe"])
    if "siena" in parts:
        print_answers(
            {
                "Temporal": siena_answers(),
                "The same, bipolar": siena_answers(bipolar=True),
                "Temporal, default lobe prior": siena_answers(prior=4.0),
                "Bilateral frontal": siena_answers(bilateral=True),
            }
        )


if __name__ == "__main__":
    main(chosen_parts(__doc__, ["foreign", "siena"]))
