"""The stream on imagined hand movement, which weakens the rhythm over the opposite hand area.

Each person's three runs go through one pipeline. The scores are from 0.5 to 4 s after each cue, at 8 to 26 Hz.
"""

from dataclasses import dataclass
from functools import cache

import mne
import numpy as np
from scipy import signal

import rtesi
from rtesi.anatomy.template import template
from rtesi.core.arrays import Floats
from rtesi.offline.simulate import read_eeg
from tools.common import DATA, command_line, print_table

HANDS_MM = np.array([[-38, -22, 56], [38, -22, 56]])
NO_EFFECT = ("S006", "S011")
_HAND_PARCELS = 12
_HJORTH = {"C3": ("FC1", "FC5", "CP1", "CP5"), "C4": ("FC2", "FC6", "CP2", "CP6")}


@dataclass(frozen=True, eq=False)
class Session:
    eeg_v: Floats
    rate_hz: float
    electrodes: tuple[str, ...]
    cues_s: Floats
    is_left: Floats


@dataclass(frozen=True)
class Scores:
    distances_mm: tuple[
        float, float
    ]  # Of the largest and the smallest contrast, from the left and the right hand area.
    auc: float
    mu_db: float


@cache
def session(folder: str, person: str) -> Session:
    runs, cues, start_s = [], [], 0.0
    for path in sorted((DATA / "motor" / folder).glob(f"{person}-*.edf")):
        eeg_v, rate_hz, electrodes = read_eeg(path)
        marks = mne.read_annotations(path)
        cues += [(start_s + mark["onset"], mark["description"]) for mark in marks if mark["description"] != "rest"]
        runs.append(eeg_v)
        start_s += len(eeg_v) / rate_hz
    cues_s, hands = zip(*cues, strict=True)
    return Session(np.vstack(runs), rate_hz, electrodes, np.array(cues_s), np.array(hands) == "left")


def _trial_powers(signals: Floats, run: Session) -> Floats:
    band = signal.butter(4, (8, 26), "bandpass", fs=run.rate_hz, output="sos")
    trials = (signals[round(cue_s * run.rate_hz) : round((cue_s + 4) * run.rate_hz)] for cue_s in run.cues_s)
    filtered = (signal.sosfiltfilt(band, trial, axis=0)[round(0.5 * run.rate_hz) :] for trial in trials)
    return np.array([np.mean(trial**2, axis=0) for trial in filtered])


def _auc(left_area: Floats, right_area: Floats, run: Session) -> float:
    ratios = left_area / right_area
    return float(np.mean(ratios[run.is_left, None] > ratios[~run.is_left]))


def _mu_db(trace: Floats, rate_hz: float) -> float:
    """The mean from 8 to 13 Hz, over a power law fitted from 2 to 7 and from 14 to 40 Hz."""
    hz, power = signal.welch(np.nan_to_num(trace.astype(float)), rate_hz, nperseg=round(2 * rate_hz))
    beside, inside = ((hz >= 2) & (hz <= 7)) | ((hz >= 14) & (hz <= 40)), (hz >= 8) & (hz <= 13)
    line = np.polyfit(np.log(hz[beside]), np.log10(power[beside]), 1)
    return float(10 * np.mean(np.log10(power[inside]) - np.polyval(line, np.log(hz[inside]))))


def hjorth_scores(run: Session) -> Scores:
    column = {name: run.eeg_v[:, at] for at, name in enumerate(run.electrodes)}
    pair = np.column_stack([column[name] - sum(map(column.get, around)) / 4 for name, around in _HJORTH.items()])
    return Scores((np.nan, np.nan), _auc(*_trial_powers(pair, run).T, run), _mu_db(pair[:, 0], run.rate_hz))


def stream_scores(run: Session, settings: dict | None = None) -> Scores:
    settings = {"output.sources": "parcels", **(settings or {})}
    pipeline = rtesi.Pipeline(run.electrodes, run.rate_hz, unit="V", settings=settings)
    results = pipeline.push(run.eeg_v)
    powers = _trial_powers(results.sources, run)
    contrast = powers[run.is_left].mean(axis=0) / powers[~run.is_left].mean(axis=0)
    left_mm, right_mm = np.linalg.norm(template().cortex.parcel_positions_mm - HANDS_MM[:, None], axis=2)
    areas = (powers[:, np.argsort(away_mm)[:_HAND_PARCELS]].sum(axis=1) for away_mm in (left_mm, right_mm))
    precentral = results.regions[:, pipeline.region_names.index("lh.precentral")]
    distances_mm = float(left_mm[contrast.argmax()]), float(right_mm[contrast.argmin()])
    return Scores(distances_mm, _auc(*areas, run), _mu_db(precentral, run.rate_hz))


def main(folder: str, methods: list[str]) -> None:
    people = sorted({path.name[:4] for path in (DATA / "motor" / folder).glob("*.edf")} - set(NO_EFFECT))
    runs = [session(folder, person) for person in people]
    scores = {"Hjorth": [hjorth_scores(run) for run in runs]}
    scores |= {f"`{name}`": [stream_scores(run, {"inverse.method": name}) for run in runs] for name in methods}
    print_table(
        [f"{len(people)} people", "Median mm", "Within 25 mm", "Mean AUC", "Mean mu, dB", "Each person's mm"],
        (
            [
                name,
                f"{np.median([each.distances_mm for each in found]):.1f}",
                f"{np.mean(np.array([each.distances_mm for each in found]) <= 25):.0%}",
                f"{np.mean([each.auc for each in found]):.3f}",
                f"{np.mean([each.mu_db for each in found]):.1f}",
                ", ".join("{:.0f} and {:.0f}".format(*each.distances_mm) for each in found),
            ]
            for name, found in scores.items()
        ),
    )


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("--folder", choices=["tune", "test"], default="tune", help="choose nothing on test")
    parser.add_argument("methods", nargs="*", default=["adaptive", "gem", "sloreta", "lcmv"])
    main(**vars(parser.parse_args()))
