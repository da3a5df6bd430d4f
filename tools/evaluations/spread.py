"""Fronts, fixed sources and travelling waves in a foreign head, added to real EEG.

python -m tools.evaluations.spread [fronts] [waves]

`fronts` runs the whole pipeline, so it depends on the detector.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from rtesi.messages.rhythms import Wave
from rtesi.messages.seizures import Seizure
from rtesi.simulation.foreign import unevenness
from rtesi.simulation.head import cap
from rtesi.simulation.noise import at_snr
from rtesi.simulation.sources import peaking_at, plane_wave
from tools.common import analyze_array, chosen_parts, print_table
from tools.evaluations.known_sources import ONSET_S, REPORTED, Ictal, Split, ictal, real_background, worn_head

_FIRST_RADIUS_MM = 20.0  # Regions nearer than this are all there from the start.
WEIGHTINGS = ("by area", "by vertex", "uneven")


@dataclass(frozen=True, eq=False)
class Followed:
    case: Ictal
    found: Seizure | None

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


def follow(index: int, front_mm_s: float, electrodes: int = 64, split: Split = REPORTED) -> Followed:
    """With no front, the source grows fourfold, and muscle and blinks swamp it from its sixth second."""
    if front_mm_s:
        case = ictal(split, index, electrodes, front_mm_s=front_mm_s, duration_s=min(36, 100 / front_mm_s), growth=1)
    else:
        case = ictal(split, index, electrodes, front_mm_s=0, duration_s=30, growth=4, swamped_after_s=6)
    seizures = analyze_array(case.eeg_v, case.rate_hz, case.head.electrodes)[0].seizures
    return Followed(case, next((each for each in seizures if each.end_s is None or each.end_s > ONSET_S), None))


def wave_found(angle_deg: int, speed_m_s: float, weighting: str, split: Split = REPORTED) -> tuple[Wave, float]:
    """A horizontal wave of 10 Hz, 6 dB above the background; and how many degrees off its direction is found."""
    random = np.random.default_rng([split.half, angle_deg])
    head = worn_head(split, angle_deg, cap(64), random)
    areas_mm2 = head.cortex.vertex_areas_mm2
    weights = {"by area": 1, "by vertex": 1 / areas_mm2, "uneven": unevenness(head, random) ** 0.5}[weighting]
    background, rate_hz = real_background(split, 0, 64)
    times_s, direction = np.arange(0, 8, 1 / rate_hz), np.array([*_on_circle(angle_deg), 0])
    eeg = peaking_at(
        plane_wave(replace(head, leadfield=head.leadfield * weights), times_s, direction, speed_m_s, 10), 6e-5
    )
    noise = at_snr(eeg, background[random.integers(len(background) - len(eeg)) :][: len(eeg)], 6)
    wave = analyze_array(eeg + noise, rate_hz, head.electrodes)[0].flow
    return wave, float(np.rad2deg(np.arccos(min(1, direction @ wave.direction))))


def _on_circle(angle_deg: float) -> tuple[float, float]:
    return np.cos(np.deg2rad(angle_deg)), np.sin(np.deg2rad(angle_deg))


def _front_row(electrodes: int, front_mm_s: float) -> list[object]:
    first = 12 * round(front_mm_s)  # Other places and caps for each speed.
    followed = [follow(index, front_mm_s, electrodes) for index in range(first, first + 12)]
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


def _wave_row(weighting: str, speed_m_s: float) -> list[object]:
    found = [wave_found(angle_deg, speed_m_s, weighting) for angle_deg in range(10, 360, 45)]
    errors = np.array([wave.speed_m_s / speed_m_s - 1 for wave, _ in found])
    return [
        f"{speed_m_s} m/s, {weighting}",
        f"{max(off_deg for _, off_deg in found):.0f}°",
        f"{np.median(np.abs(errors)):.0%}",
        f"{np.sum(np.abs(errors) <= 0.35)} of {len(errors)}",
        f"{errors.min():+.0%} to {errors.max():+.0%}",
        f"{min(wave.consistency for wave, _ in found):.2f}",
    ]


def main(parts: list[str]) -> None:
    if "fronts" in parts:
        print_table(
            [
                "Electrodes",
                "Front, mm/s",
                "Found",
                "Rank correlation",
                "Given a speed",
                "Its median",
                "False crossings",
            ],
            (_front_row(*case) for case in ((64, 1), (64, 3), (64, 5), (64, 0), (19, 3), (19, 0))),
        )
    if "waves" in parts:
        print_table(
            [
                "Wave and current",
                "Worst direction error",
                "Median speed error",
                "Within 35%",
                "Range",
                "Least consistency",
            ],
            (_wave_row(weighting, speed_m_s) for weighting in WEIGHTINGS for speed_m_s in (2, 4, 8)),
        )


if __name__ == "__main__":
    main(chosen_parts(__doc__, ["fronts", "waves"]))
