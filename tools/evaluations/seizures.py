"""Score a folder of recordings by SzCORE's event rules, beside the scalp rule.

python -m tools.evaluations.seizures FOLDER [FOLDER ...]

The truth is the folder's truth.csv, or a SzCORE *_events.tsv beside each file; a file with neither has no seizure.
This is for recordings that the detector was not fitted on. For those that it was, see tools.detector.evaluate.
"""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring

from rtesi.inputs.bids import marked_seizures, sidecars
from rtesi.messages.spikes import Spike
from rtesi.offline.simulate import read_eeg
from tools.common import analyze_array, command_line, on_two_cores, print_table
from tools.evaluations.scalp_rule import scalp_rule


@dataclass(frozen=True)
class Case:
    path: Path
    seizures_s: tuple[tuple[float, float], ...] = ()
    side: str = ""
    lobe: str = ""


@dataclass(frozen=True)
class Score:
    case: Case
    duration_s: float
    found: int
    false_alarms: int
    delays_s: tuple[float, ...]
    side: str
    lobe: str
    spikes: int = 0


def cases_in(folder: Path) -> list[Case]:
    if (folder / "truth.csv").exists():
        rows = csv.DictReader((folder / "truth.csv").read_text().splitlines())
        return [
            Case(
                folder / row["file"],
                ((float(row["onset_s"]), float(row["duration_s"])),) if row["onset_s"] else (),
                row["side"],
                row["lobe"],
            )
            for row in rows
        ]
    return [
        Case(path, tuple(marked_seizures(path, np.inf)) if sidecars(path, "events.tsv") else ())
        for path in sorted(folder.rglob("*.edf"))
    ]


def score(case: Case, duration_s: float, alarms: list[tuple[float, float, str, str]], spikes: int = 0) -> Score:
    """An alarm runs from its detection to its end. One raised before the onset gives no delay, side or lobe."""
    samples = round(duration_s * 10)
    claimed = [(start_s, min(max(stop_s, start_s + 1), duration_s)) for start_s, stop_s, *_ in alarms]
    result = EventScoring(Annotation(list(case.seizures_s), 10, samples), Annotation(claimed, 10, samples))
    firsts = [
        (start_s, next((a for a in alarms if start_s <= a[0] <= stop_s), None)) for start_s, stop_s in case.seizures_s
    ]
    timely = [(alarm[0] - start_s, *alarm[2:]) for start_s, alarm in firsts if alarm]
    side, lobe = timely[0][1:] if timely else ("", "")
    return Score(case, duration_s, result.tp, result.fp, tuple(delay_s for delay_s, *_ in timely), side, lobe, spikes)


def run(case: Case) -> dict[str, Score]:
    eeg, rate_hz, electrodes = read_eeg(case.path)
    duration_s = len(eeg) / rate_hz
    summary, messages = analyze_array(eeg, rate_hz, electrodes, {"network.enabled": False})
    alarms = [(s.detected_s, s.end_s or duration_s, s.origin.side, s.origin.lobe) for s in summary.seizures]
    return {
        "rtesi": score(case, duration_s, alarms, sum(isinstance(message, Spike) for message in messages)),
        "scalp rule": score(case, duration_s, [(*alarm, "") for alarm in scalp_rule(eeg, rate_hz, electrodes)]),
    }


def row_of(name: str, scores: list[Score]) -> list[object]:
    quiet = [s for s in scores if not s.case.seizures_s]
    one_sided, delays_s = (
        [s for s in scores if s.case.side in ("left", "right")],
        [d for s in scores for d in s.delays_s],
    )
    right_side = [s for s in one_sided if s.side == s.case.side]
    return [
        name,
        f"{sum(s.found for s in scores)} of {sum(len(s.case.seizures_s) for s in scores)}",
        f"{np.median(delays_s):.1f}" if delays_s else "",
        f"{sum(s.false_alarms for s in quiet)} in {sum(s.duration_s for s in quiet) / 60:.0f} min",
        sum(s.false_alarms for s in scores if s.case.seizures_s),
        f"{len(right_side)} of {len(one_sided)}",
        sum(s.lobe == s.case.lobe for s in right_side),
        f"{60 * sum(s.spikes for s in quiet) / sum(s.duration_s for s in quiet):.2f}"
        if quiet and name == "rtesi"
        else "",
    ]


def main(folders: list[Path]) -> None:
    cases = [case for folder in folders for case in cases_in(folder)]
    results = on_two_cores(run, cases)
    for folder in folders:
        own = [scores for case, scores in zip(cases, results, strict=True) if case.path.is_relative_to(folder)]
        heads = [
            folder.name,
            "Found",
            "Median delay, s",
            "False alarms, quiet files",
            "In other files",
            "Side",
            "Side and lobe",
            "Spikes a minute",
        ]
        print_table(heads, [row_of(name, [scores[name] for scores in own]) for name in own[0]])


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    main(**vars(parser.parse_args()))
