"""Every method on spikes in a foreign head, and on all real data with a known answer.

python -m tools.evaluations.localization [--trials N] [--tuning] [METHOD ...]
"""

from dataclasses import dataclass
from functools import cache

import mne
import numpy as np

import rtesi
from rtesi.anatomy.template import template, template_model
from rtesi.core.arrays import Floats
from rtesi.inverse.linear import Inverter
from rtesi.inverse.localizer import ALL_METHODS, CONFIDENCE, DEFAULT_METHOD, Localizer
from rtesi.messages.localization import Localization
from rtesi.simulation.head import cap
from tools.common import DATA, command_line, print_table
from tools.evaluations.known_sources import REPORTED, TUNING, Spike, spikes

# The electrodes, whether the noise is known, and the share of the trials that is run.
CONDITIONS = {"19": (19, True, 0.5), "64": (64, True, 1.0), "256": (256, True, 0.2), "64, no noise": (64, False, 0.5)}


@dataclass(frozen=True, eq=False)
class Placed:
    errors_mm: Floats  # On the template, from the vertex that stands for the true centre.
    radii_mm: Floats
    area_holds: Floats


@cache
def _localizer(electrodes: int) -> Localizer:
    return Localizer(Inverter(template_model(cap(electrodes))))


def place(cases: list[Spike], method: str, knows_noise: bool = True) -> Placed:
    localizer, positions_mm, rows = _localizer(cases[0].eeg_v.shape[1]), template().cortex.positions_mm, []
    for case in cases:
        focus = localizer.locate(case.eeg_v, localizer.model.sensors, case.noise if knows_noise else None, method)
        error_mm = np.linalg.norm(positions_mm[focus.vertex] - positions_mm[case.centre])
        rows.append((error_mm, focus.radius_mm, focus.uncertain[case.centre]))
    return Placed(*np.array(rows).T)


def hand_response(method: str, start_s: float = 0.028, stop_s: float = 0.033) -> Localization:
    settings = {"input.montage": str(DATA / "sep256" / "electrodes.tsv")}
    return rtesi.localize(DATA / "sep256" / "median-ave.fif", method, start_s=start_s, stop_s=stop_s, settings=settings)


def from_resection_mm(method: str, settings: dict | None = None) -> list[float]:
    resected_mm = template().cortex.positions_mm[np.loadtxt(DATA / "operated" / "resected_vertices.txt", dtype=int)]
    places = [rtesi.localize(path, method, settings=settings) for path in sorted((DATA / "operated").glob("*.edf"))]
    return [float(np.linalg.norm(resected_mm - found.position_mm, axis=1).min()) for found in places]


def sample_responses(method: str) -> int:
    """How many of the four are opposite the stimulus, and near the Sylvian fissure or at the back."""
    noise, right = mne.read_cov(DATA / "sample_head" / "test-cov.fif.gz", verbose="error"), 0
    for average in mne.read_evokeds(DATA / "sample_head" / "test-ave.fif.gz", proj=False, verbose="error"):
        is_heard = "Aud" in average.comment
        start_s, stop_s = (0.08, 0.12) if is_heard else (0.07, 0.2)
        found = rtesi.localize(average, method, noise_cov=noise, start_s=start_s, stop_s=stop_s)
        x, y, z = found.position_mm
        is_near = np.linalg.norm([abs(x) - 50, y + 22, z - 8]) < 30 if is_heard else y < -65
        right += is_near and found.side != average.comment.split()[0].lower()
    return right


def main(trials: int, tuning: bool, methods: list[str]) -> None:
    cases = {
        name: (list(spikes(TUNING if tuning else REPORTED, round(share * trials), electrodes)), knows_noise)
        for name, (electrodes, knows_noise, share) in CONDITIONS.items()
    }
    default = {name: place(each, DEFAULT_METHOD, knows_noise) for name, (each, knows_noise) in cases.items()}
    print_table(
        ["Electrodes", "Spikes", f"The {CONFIDENCE:.0%} radius holds", "Its median, mm", "The area holds"],
        (
            [
                name,
                len(placed.errors_mm),
                f"{np.mean(placed.errors_mm <= placed.radii_mm):.0%}",
                f"{np.median(placed.radii_mm):.0f}",
                f"{placed.area_holds.mean():.0%}",
            ]
            for name, placed in default.items()
        ),
    )
    print_table(
        ["Method", *CONDITIONS, "Hand response", "From the resection, mm", "Responses right, of 4"],
        (
            [
                f"`{method}`",
                *(f"{np.median(place(each, method, known).errors_mm):.1f}" for each, known in cases.values()),
                f"`{hand_response(method).region}`",
                f"{np.mean(from_resection_mm(method)):.0f}",
                sample_responses(method),
            ]
            for method in methods
        ),
    )


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("--trials", type=int, default=120, help="spikes at 64 channels")
    parser.add_argument("--tuning", action="store_true", help="use the half on which the constants were chosen")
    parser.add_argument("methods", nargs="*", default=ALL_METHODS)
    main(**vars(parser.parse_args()))
