"""Maps of desynchronization in people who imagine moving one hand, which weakens a rhythm over the opposite hand area.

A person's three runs are joined. Cues at random times, in the same run of the pipeline, count the false changes.
"""

from pathlib import Path

import numpy as np

import rtesi
from rtesi.anatomy.template import template
from rtesi.config.profiles import load_settings
from rtesi.core.arrays import Floats
from rtesi.inputs.recordings import open_recording
from rtesi.messages.erd import Erd
from rtesi.offline.simulate import read_eeg
from tools.common import DATA, chosen_parts, print_table

HAND_AREAS_MM = {"left": np.array([38, -22, 56]), "right": np.array([-38, -22, 56])}  # By the hand that is imagined.
HAND_PARCELS, SHAMS, SHAM_TRIALS = 12, 20, 20
SETTINGS = {"network.enabled": False, "spikes.enabled": False}


def final_maps(paths: list[Path], shams: int = 0, settings: dict | None = None) -> dict[str, Erd]:
    runs, cues, elapsed_s = [read_eeg(path) for path in paths], [], 0.0
    for path, (eeg_v, rate_hz, _) in zip(paths, runs, strict=True):
        cues += [(elapsed_s + cue.stamp_s, cue.text) for cue in open_recording(path, load_settings().input).markers]
        elapsed_s += len(eeg_v) / rate_hz
    random, names = np.random.default_rng(0), [f"sham {number}" for number in range(shams)]
    cues += [(at_s, name) for name in names for at_s in random.uniform(0, elapsed_s, SHAM_TRIALS)]
    chosen = SETTINGS | {"erd.markers": [*HAND_AREAS_MM, *names]} | (settings or {})
    pipeline = rtesi.Pipeline(runs[0][2], runs[0][1], unit="V", settings=chosen)
    pipeline.push(np.concatenate([run[0] for run in runs]), markers=sorted(cues))
    return {message.marker: message for message in pipeline.finish() if isinstance(message, Erd)}


def change_db(found: Erd, centre_mm: Floats) -> float:
    distances_mm = np.linalg.norm(template().cortex.parcel_positions_mm - centre_mm, axis=1)
    return float(np.frombuffer(found.changes_db, "<f2")[np.argsort(distances_mm)[:HAND_PARCELS]].mean(dtype=float))


def main(part: str) -> None:
    folder, rows, false = DATA / "motor" / part, [], []
    for person in sorted({path.stem.partition("-")[0] for path in folder.glob("*.edf")}):
        maps = final_maps(sorted(folder.glob(f"{person}-*.edf")), SHAMS)
        for hand, centre_mm in HAND_AREAS_MM.items():
            found = maps.pop(hand)
            changes_db = [f"{change_db(found, centre_mm * [side, 1, 1]):.1f}" for side in (1, -1)]
            off_mm = f"{np.linalg.norm(centre_mm - found.fall.place.position_mm):.0f}"
            rows.append([person, hand, found.trials, *changes_db, found.fall.is_clear, found.fall.place.region, off_mm])
        false += [(sham.fall.is_clear, sham.rise.is_clear) for sham in maps.values()]
    print_table(["Person", "Hand", "Trials", "Opposite area, dB", "Same side, dB", "Clear", "Fall", "mm off"], rows)
    falls, rises = np.sum(false, axis=0)
    print(f"\nOf {len(false)} maps of random cues, {falls} have a clear fall and {rises} a clear rise.")


if __name__ == "__main__":
    for part in chosen_parts(__doc__, ["tune", "test"], ["tune"]):
        main(part)
