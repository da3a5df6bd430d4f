"""Whether a seizure's live map agrees with its banner, and still moves when the seizure does, by default settings.

python -m tools.evaluations.picture [siena] [chbmit] [clinical] [crossing]

A frame's peak is its brightest parcel, and its banner is the latest origin. A bilateral banner has no side, so those
frames count for the lobe alone.
"""

import csv
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, get_args

import numpy as np

from rtesi.anatomy.template import template
from rtesi.api.streaming import Pipeline
from rtesi.core.arrays import Bools, Floats
from rtesi.messages.frames import Discharge
from rtesi.messages.seizures import SeizureEvent
from rtesi.simulation.foreign import uneven_patch
from rtesi.simulation.head import cap
from rtesi.simulation.sources import peaking_at, region_centre
from tools.common import DATA, chosen_parts, print_table
from tools.evaluations.known_sources import ONSET_S, ORIGINS, REPORTED, Split, real_background, worn_head

Course = Literal["moves", "joins", "stays"]
LIT = 0.3  # Of the peak: from here up a parcel is in full colour.
SCORED_S = 20.0  # After the alarm.
CROSSES_S, LASTS_S = 16.0, 32.0  # After a simulated onset.


def crossing_case(index: int, course: Course, split: Split = REPORTED) -> tuple[Floats, float]:
    """A seizure at one of ORIGINS. It `moves` to the other hemisphere, is joined by it at equal strength, or `stays`.

    That is the mirror region in eight cases, and another lobe in the next eight.
    """
    random = np.random.default_rng([split.half, index, 3])
    head = worn_head(split, index // 4, cap(19), random)
    background, rate_hz = real_background(split, index, 19)
    since_s = np.arange(round((ONSET_S + LASTS_S) * rate_hz)) / rate_hz - ONSET_S
    eeg = background[(random.integers(len(background)) + np.arange(len(since_s))) % len(background)]
    peak_v, start_hz = random.uniform(5, 9) * np.median(eeg.std(axis=0)), random.uniform(5, 8)
    phases = 2 * np.pi * (start_hz - since_s / LASTS_S) * since_s
    first, crossed = ORIGINS[index % len(ORIGINS)], ((since_s - CROSSES_S) / 2).clip(0, 1) * (course != "stays")
    second = {"lh": "rh", "rh": "lh"}[first[:2]] + ORIGINS[(index + index // 8 % 2) % len(ORIGINS)][2:]
    for region, size in ((first, since_s.clip(0, 1) - crossed * (course == "moves")), (second, crossed)):
        field = head.fields(uneven_patch(head, region_centre(head.cortex, region), random.uniform(20, 30), random))
        eeg = eeg + np.outer(size * np.sin(phases + random.uniform(0, 2 * np.pi)), peaking_at(field, peak_v))
    return eeg - eeg.mean(axis=1, keepdims=True), rate_hz


@dataclass(frozen=True, eq=False)
class Frames:
    """Of one seizure, a row for each frame."""

    times_s: Floats
    after_alarm_s: Floats
    levels: Floats  # (frames, parcels), 0 to 1.
    banner_sides: np.ndarray
    banner_lobes: np.ndarray

    @property
    def peak_sides(self) -> np.ndarray:
        return np.where(_is_left()[self.levels.argmax(axis=1)], "left", "right")

    @property
    def peak_lobes(self) -> np.ndarray:
        cortex = template().cortex
        return np.array(cortex.region_lobes)[cortex.parcel_regions[self.levels.argmax(axis=1)]]

    def is_lit(self, side: str) -> Bools:
        return self.levels[:, _is_left() == (side == "left")].max(axis=1) > LIT


def _is_left() -> Bools:
    return template().cortex.parcel_centres < template().cortex.left_vertices


def frames_of(eeg_v: Floats, rate_hz: float, labels: Sequence[str], onset_s: float) -> Frames | None:
    """Of the first seizure that is still going after the true onset."""
    pipeline = Pipeline(labels, rate_hz, unit="V", frames=True)
    messages = pipeline.push(eeg_v).messages + pipeline.finish()
    found = next((each for each in pipeline.summary.seizures if each.end_s is None or each.end_s > onset_s), None)
    rows = []
    for message in messages:
        if isinstance(message, SeizureEvent):
            banner = message.origin
        elif isinstance(message, Discharge) and found and message.id == found.id:
            rise = np.frombuffer(message.activity, "<f4") - 1
            rows.append(
                (message.time_s, message.time_s - found.detected_s, rise / rise.max(), banner.side, banner.lobe)
            )
    return Frames(*map(np.array, zip(*rows, strict=True))) if rows else None


def recorded(path: Path, onset_s: float) -> Frames | None:
    import mne

    raw = mne.io.read_raw_edf(path, verbose="error")
    return frames_of(raw.get_data().T, raw.info["sfreq"], raw.ch_names, onset_s)


def _listed(folder: str) -> list[Frames | None]:
    with (DATA / folder / "truth.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["onset_s"]]
    return [recorded(DATA / folder / row["file"], float(row["onset_s"])) for row in rows]


def agreement(seizures: Sequence[Frames]) -> tuple[int, float, float, float]:
    """The frames scored, and the shares of them on the banner's side, in its lobe, and both."""
    sides, lobes, is_sided = np.hstack(
        [
            np.array([each.peak_sides == each.banner_sides, each.peak_lobes == each.banner_lobes, sided])[:, scored]
            for each in seizures
            for sided, scored in [(each.banner_sides != "bilateral", each.after_alarm_s <= SCORED_S)]
        ]
    )
    return len(sides), sides[is_sided].mean(), lobes.mean(), (lobes & (sides | ~is_sided)).mean()


def crossing_frames(index: int, course: Course, split: Split = REPORTED) -> tuple[Frames | None, str]:
    """With the side that it does not start on."""
    far = "right" if ORIGINS[index % len(ORIGINS)].startswith("lh") else "left"
    return frames_of(*crossing_case(index, course, split), cap(19), ONSET_S), far


def _crossing_row(course: Course) -> list[object]:
    cases = [(frames, far) for frames, far in (crossing_frames(index, course) for index in range(16)) if frames]
    delays_s = [
        frames.times_s[lit][0] - ONSET_S - CROSSES_S
        for frames, far in cases
        if (lit := frames.is_lit(far) & (frames.times_s > ONSET_S + CROSSES_S)).any()
    ]
    return [
        course.capitalize(),
        f"{len(cases)} of 16",
        sum(frames.is_lit(far)[-1] for frames, far in cases),
        sum(frames.peak_sides[-1] == far for frames, far in cases),
        f"{np.median(delays_s):.1f}" if delays_s else "",
    ]


def main(parts: list[str]) -> None:
    sets = {
        "siena": lambda: _listed("siena"),
        "chbmit": lambda: _listed("chbmit"),
        "clinical": lambda: [recorded(DATA / "clinical" / "seizure_200hz.edf", 15.2)],
    }
    rows = []
    for name in (name for name in sets if name in parts):
        found = [frames for frames in sets[name]() if frames]
        count, *shares = agreement(found)
        rows.append([name, len(found), count, *(f"{share:.0%}" for share in shares)])
    if rows:
        print_table(["", "Seizures", "Frames", "On the banner's side", "In its lobe", "Both"], rows)
    if "crossing" in parts:
        heads = ["Found", "Other side lit at the end", "Peak there at the end", "Median delay until lit, s"]
        print_table(["", *heads], map(_crossing_row, get_args(Course)))


if __name__ == "__main__":
    main(chosen_parts(__doc__, ["siena", "chbmit", "clinical", "crossing"]))
