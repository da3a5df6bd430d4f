"""Patterns in the intensive-care clips, backgrounds built from real EEG, and both in the healthy recordings.

python -m tools.evaluations.icu [tune] [test] [backgrounds] [healthy]

A clip is flagged by any pattern or seizure. It is right if its longest pattern has the raters' kind, is lateralized or
generalized as they say, and is on the expert's side where one is given.
"""

import csv
from itertools import product
from pathlib import Path

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.messages.summary import Summary
from rtesi.offline.simulate import read_eeg
from rtesi.sensors.montages import named_layout
from tools.common import DATA, analyze_array, chosen_parts, on_two_cores, print_table
from tools.detector.corpus import HEALTHY, all_cases
from tools.detector.runs import run

LOOPS = 6
CHANGE_S, LENGTH_S = 50.0, 140.0
# The length of a burst and of the interval after it.
BACKGROUNDS = {"suppression": (0, 9), "burst_suppression": (1.5, 6), "discontinuous": (7, 3), "attenuation": None}
BASES = ("siena/PN00-quiet", "siena/PN06-quiet", "siena/PN12-quiet", "awake/mumtaz-32", "awake/eegmmidb-15")
BASES += ("sleep/spindles", "quiet/child-018", "icu/other-4")


def score_clip(job: tuple[Path, dict[str, str], int]) -> tuple[bool, bool]:
    folder, row, loops = job
    eeg_v, rate_hz, electrodes = read_eeg(folder / row["file"])
    summary = analyze_array(np.tile(eeg_v, (loops, 1)), rate_hz, electrodes)[0]
    longest = max(summary.patterns, key=lambda each: each.stop_s - each.start_s, default=None)
    sides = ["bilateral"] if row["class"].startswith("g") else [row["side"]] if row["side"] else ["left", "right"]
    kind = "periodic" if row["class"].endswith("pd") else "rhythmic_delta"
    return bool(longest or summary.seizures), bool(longest and longest.kind == kind and longest.side in sides)


def built_background(base: str, kind: str, stop_s: float = np.inf) -> tuple[Floats, float, tuple[str, ...]]:
    """From CHANGE_S on, it is flattened to 1.5 µV RMS between bursts, or its left side falls to 40%."""
    eeg_v, rate_hz, electrodes = read_eeg(DATA / f"{base}.edf")
    eeg_v = np.concatenate([eeg_v, eeg_v[::-1], eeg_v])[: round(LENGTH_S * rate_hz)]
    eeg_v -= eeg_v.mean(axis=0)
    eeg_v -= eeg_v.mean(axis=1, keepdims=True)
    times_s, random = np.arange(len(eeg_v)) / rate_hz, np.random.default_rng(0)
    is_low = (times_s > CHANGE_S) & (times_s < stop_s)
    if (lengths_s := BACKGROUNDS[kind]) is None:
        gains = np.where(np.array(named_layout(electrodes).sides) == "left", 0.4, 1.0)
    else:
        gains = np.array([1.5e-6 / np.median(eeg_v.std(axis=0))])
        edges_s = CHANGE_S + np.cumsum(np.tile(lengths_s[::-1], 30) * random.uniform(0.6, 1.4, 60))
        is_low &= np.searchsorted(edges_s, times_s) % 2 == 0
    ramp = np.hanning(round(0.1 * rate_hz))
    eeg_v *= 1 + np.convolve(is_low, ramp / ramp.sum(), "same")[:, None] * (gains - 1)
    return eeg_v + random.normal(scale=0.3e-6, size=eeg_v.shape), rate_hz, electrodes


def score_background(job: tuple[str, str]) -> tuple[float, Summary]:
    """How long it took to be named, which is infinite unless it was the only name given."""
    summary, messages = analyze_array(*built_background(*job))
    starts = [each for each in messages if getattr(each, "type", "") == "background_start"]
    is_right = [(each.kind, each.side) for each in starts] == [(job[1], "bilateral" if BACKGROUNDS[job[1]] else "left")]
    return starts[0].time_s - CHANGE_S if is_right else np.inf, summary


def main(parts: list[str]) -> None:
    for folder in (DATA / "patterns" / part for part in ("tune", "test") if part in parts):
        clips, rows = list(csv.DictReader((folder / "truth.csv").read_text().splitlines())), []
        for loops in (LOOPS, 1):
            flagged, right = np.sum(on_two_cores(score_clip, [(folder, row, loops) for row in clips]), axis=0)
            rows.append([f"{10 * loops} s", len(clips), flagged, right])
        print_table([folder.name, "Clips", "Flagged", "Right"], rows)
    if "backgrounds" in parts:
        rows = []
        for kind in BACKGROUNDS:
            delays_s, summaries = zip(*on_two_cores(score_background, list(product(BASES, [kind]))), strict=True)
            named_s = [delay_s for delay_s in delays_s if delay_s <= 60]
            others = np.count_nonzero([[len(s.seizures), len(s.spikes), len(s.patterns)] for s in summaries], axis=0)
            rows.append([kind, f"{len(named_s)} of {len(BASES)}", f"{max(named_s, default=np.nan):.0f}", *others])
        print_table(["", "Named in a minute", "Slowest, s", "With a seizure", "A spike focus", "A pattern"], rows)
    if "healthy" in parts:
        found = [each.summary for each in on_two_cores(run, [case for case in all_cases() if case.group in HEALTHY])]
        counts = [sum(len(each[name]) for each in found) for name in ("patterns", "abnormal_background", "spikes")]
        hours = sum(each["duration_s"] for each in found) / 3600
        print_table(["Healthy hours", "Patterns", "Backgrounds", "Spike foci"], [[f"{hours:.1f}", *counts]])


if __name__ == "__main__":
    main(chosen_parts(__doc__, ["tune", "test", "backgrounds", "healthy"], ["tune", "backgrounds", "healthy"]))
