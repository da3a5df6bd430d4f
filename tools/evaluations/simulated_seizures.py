"""Seizures beside a bad electrode, and spikes, simulated through a mismatched head and added to real EEG.

python -m tools.evaluations.simulated_seizures [origin] [spikes]
"""

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.messages.spikes import Spike
from rtesi.offline.simulate import read_eeg
from rtesi.simulation.head import different_head
from rtesi.simulation.sources import peaking_at, region_centre, seizure, spike_train
from tools.common import DATA, MAIN_LOBES, analyze_array, chosen_parts, on_two_cores, print_table
from tools.evaluations.known_sources import REGIONS

ORIGINS = [(side, lobe, region) for lobe in MAIN_LOBES for region in REGIONS[lobe] for side in ("lh", "rh")]


def spoil(eeg: Floats, rate_hz: float, random: np.random.Generator) -> None:
    """From 25 s on, one electrode is slow and large, rhythmic, or noisy."""
    times_s = np.arange(len(eeg)) / rate_hz
    faults = (
        250e-6 * np.sin(2 * np.pi * 1.3 * times_s + np.sin(times_s)),
        60e-6 * np.sin(2 * np.pi * (6 - times_s / 40) * times_s),
        150e-6 * random.normal(size=len(eeg)),
    )
    eeg[:, random.integers(eeg.shape[1])] += faults[random.integers(3)] * (times_s > 25)


def origin_case(index: int) -> tuple[Floats, float, tuple[str, ...]]:
    """A seizure from 60 to 90 s, six times the RMS of the real EEG that it is added to."""
    side, _, region = ORIGINS[index]
    random = np.random.default_rng(index)
    quiet = sorted((DATA / "awake").glob("*.edf"))
    eeg, rate_hz, electrodes = read_eeg(quiet[index % len(quiet)])
    eeg = eeg[: round(110 * rate_hz)]
    head = different_head(electrodes, seed=index)
    discharge, _ = seizure(
        head, np.arange(len(eeg)) / rate_hz, region_centre(head.cortex, f"{side}.{region}"), (60, 90), 0.5
    )
    rms_v = np.median((eeg - eeg.mean(axis=1, keepdims=True)).std(axis=0))
    eeg += discharge * 6 * rms_v / np.abs(discharge[: round(68 * rate_hz)]).max()
    spoil(eeg, rate_hz, random)
    return eeg, rate_hz, electrodes


def score_origin(index: int) -> list[bool]:
    side, lobe, _ = ORIGINS[index]
    seizures = analyze_array(*origin_case(index))[0].seizures
    found = [entry for entry in seizures if 60 < entry.detected_s < 95]
    right_side = bool(found) and found[0].origin.side[0] == side[0]
    return [bool(found), right_side, right_side and found[0].origin.lobe == lobe, len(seizures) > len(found[:1])]


def score_spikes(index: int) -> tuple[float, int, float]:
    """Two foci in real 64-channel EEG: the share found, the clusters, and the worse one's error."""
    eeg, rate_hz, electrodes = read_eeg(DATA / "rest" / ("eyes_open.edf", "eyes_closed.edf")[index % 2])
    head, times_s = different_head(electrodes, seed=index), np.arange(len(eeg)) / rate_hz
    centres = [region_centre(head.cortex, "{}.{}".format(*ORIGINS[at % 40][::2])) for at in (5 * index, 5 * index + 13)]
    peaks_s = np.arange(12, 58, 1.7)
    for turn, centre in enumerate(centres):
        eeg += peaking_at(np.outer(spike_train(times_s, peaks_s[turn::2]), head.patch_fields(centre, 15.0)), 150e-6)
    summary, messages = analyze_array(eeg, rate_hz, electrodes)
    found_s = np.array([-1, *(message.time_s for message in messages if isinstance(message, Spike))])
    places_mm = np.array([focus.place.position_mm for focus in summary.spikes] or [[999] * 3])
    errors_mm = [np.linalg.norm(places_mm - head.cortex.positions_mm[centre], axis=1).min() for centre in centres]
    return np.mean(np.abs(found_s[:, None] - peaks_s).min(axis=0) < 0.05), len(summary.spikes), max(errors_mm)


def main(parts: list[str]) -> None:
    if "origin" in parts:
        scores = np.array(on_two_cores(score_origin, range(len(ORIGINS))))
        rows = [[lobe, 10, *scores[10 * at : 10 * at + 10].sum(axis=0)] for at, lobe in enumerate(MAIN_LOBES)]
        heads = ["True lobe", "Seizures", "Found", "Side right", "Side and lobe right", "With another alarm"]
        print_table(heads, [*rows, ["all", len(scores), *scores.sum(axis=0)]])
    if "spikes" in parts:
        scores = on_two_cores(score_spikes, range(8))
        print_table(
            ["Spikes found", "Clusters", "Worse error, mm"], [[f"{a:.0%}", b, f"{c:.0f}"] for a, b, c in scores]
        )


if __name__ == "__main__":
    main(chosen_parts(__doc__, ["origin", "spikes"]))
