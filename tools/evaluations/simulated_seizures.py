"""Origin, spread and spikes on simulations through a mismatched head, where the truth is known.

python -m tools.evaluations.simulated_seizures [origin] [spread] [spikes]
"""

import numpy as np
from scipy import stats

from rtesi.core.arrays import Floats
from rtesi.messages.spikes import Spike
from rtesi.offline.simulate import read_eeg
from rtesi.simulation.head import cap, different_head
from rtesi.simulation.noise import background
from rtesi.simulation.sources import peaking_at, region_centre, seizure, spike_train
from tools.common import DATA, MAIN_LOBES, analyze_array, chosen_parts, on_two_cores, print_table

REGIONS = {
    "frontal": ("superiorfrontal", "rostralmiddlefrontal", "caudalmiddlefrontal", "precentral", "parstriangularis"),
    "temporal": ("middletemporal", "superiortemporal", "inferiortemporal", "middletemporal", "bankssts"),
    "parietal": ("superiorparietal", "inferiorparietal", "supramarginal", "postcentral", "superiorparietal"),
    "occipital": ("lateraloccipital", "lateraloccipital", "cuneus", "lateraloccipital", "lingual"),
}
ORIGINS = [(side, lobe, region) for lobe in MAIN_LOBES for region in REGIONS[lobe] for side in ("lh", "rh")]
UNTUNED_SEEDS = range(40, 80)  # The spread tracker's constants were chosen on seeds below these.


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


def rank_correlation(*pair: Floats) -> float:
    """Zero where there is no order to compare."""
    return stats.spearmanr(*pair).statistic if len(pair[0]) > 2 and min(map(np.ptp, pair)) > 0 else 0.0


def score_spread(case: tuple[int, float]) -> tuple[float, ...]:
    """The rank correlation, the regions found and true, the speed found, and how far the farthest one lies.

    Last comes the correlation over the regions found or truly reached, in which those missed count as latest.
    """
    index, front_mm_s = case
    side, _, region = ORIGINS[index % len(ORIGINS)]
    head, times_s = different_head(cap(64), seed=index), np.arange(0, 65, 1 / 250)
    cortex, centre = head.cortex, region_centre(head.cortex, f"{side}.{region}")
    span_s, wave_m_s = (20, 20 + min(40, 100 / max(front_mm_s, 1))), (1.0, np.inf)[index % 2]
    discharge, joins_s = seizure(
        head, times_s, centre, span_s, front_mm_s, wave_m_s=wave_m_s, growth=1 if front_mm_s else 4
    )
    eeg = discharge * 60e-6 / np.abs(discharge[: 24 * 250]).max() + background(
        head, len(times_s), 250, np.random.default_rng(index)
    )
    seizures = analyze_array(eeg, 250, head.electrodes)[0].seizures
    if not seizures:
        return 0.0, 0, 0, np.nan, np.nan, 0.0
    distances_mm = cortex.geodesic_mm(centre)
    reach_mm = np.array(
        [np.sort(distances_mm[cortex.regions == r])[np.sum(cortex.regions == r) // 5] for r in range(68)]
    ).clip(20, 999)
    found = {cortex.region_index(entry.region): entry.time_s for entry in seizures[0].recruitment}
    near = cortex.geodesic_mm(
        cortex.peak(-np.linalg.norm(cortex.positions_mm - seizures[0].origin.position_mm, axis=1))
    )
    farthest_mm = max(min(999, near[cortex.regions == r].min()) for r in found)
    truly = np.flatnonzero(reach_mm <= distances_mm[np.isfinite(joins_s)].max() + 0.5)
    of_found, of_all = (
        rank_correlation(reach_mm[regions], [found.get(r, times_s[-1]) for r in regions])
        for regions in (list(found), list({*found, *truly}))
    )
    return of_found, len(found), len(truly), seizures[0].front_speed_mm_s or np.nan, farthest_mm, of_all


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
    if "spread" in parts:
        rows = []
        for front_mm_s in (0, 1, 3, 5):
            scores = np.array(on_two_cores(score_spread, [(index, front_mm_s) for index in UNTUNED_SEEDS]))
            rows.append(
                [
                    front_mm_s or "fixed, grows fourfold",
                    *np.ma.median(np.ma.masked_invalid(scores[:, [0, 5, 1, 2, 3]]), axis=0).round(2),
                    round(np.nanmax(scores[:, 4])),
                ]
            )
        print_table(
            [
                "Front, mm/s",
                "Rank correlation, of those found",
                "With those missed",
                "Regions found",
                "Regions true",
                "Speed found",
                "Farthest from the origin found, mm",
            ],
            rows,
        )
    if "spikes" in parts:
        scores = on_two_cores(score_spikes, range(8))
        print_table(
            ["Spikes found", "Clusters", "Worse error, mm"], [[f"{a:.0%}", b, f"{c:.0f}"] for a, b, c in scores]
        )


if __name__ == "__main__":
    main(chosen_parts(__doc__, ["origin", "spread", "spikes"]))
