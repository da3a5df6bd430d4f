"""Real anatomy: one subject's own model against the template.

python -m tools.evaluations.own_head
"""

import time

import numpy as np

import rtesi
from rtesi.anatomy.template import template_model
from rtesi.simulation.head import TrueHead, cap
from rtesi.simulation.noise import background
from rtesi.simulation.sources import region_centre, seizure
from tools.common import DATA, analyze_array, command_line, print_table
from tools.evaluations.simulated_seizures import ORIGINS


def own_against_template() -> None:
    started = time.perf_counter()
    own = rtesi.prepare(montage="biosemi64", subject=DATA / "subjects" / "sample_ecog")
    print(f"\nPrepared in {time.perf_counter() - started:.0f} s.")
    head, times_s, results = (TrueHead.of(own), np.arange(0, 36, 1 / 250), {"Its own model": [], "The template": []})
    for index, (side, lobe, region) in enumerate(ORIGINS[::3]):
        centre = region_centre(own.cortex, f"{side}.{region}")
        discharge, _ = seizure(head, times_s, centre, (18, 48), front_mm_s=0.5)
        eeg = discharge * 60e-6 / np.abs(discharge).max() + background(
            head, len(times_s), 250, np.random.default_rng(index)
        )
        for name, model in zip(results, (own, template_model(cap(64))), strict=True):
            for found in analyze_array(eeg, 250, own.electrodes, model=model)[0].seizures[:1]:
                # Both cortices have the same mesh, so a vertex names the same place in each.
                vertex = np.argmin(np.linalg.norm(model.cortex.positions_mm - found.origin.position_mm, axis=1))
                error_mm = np.linalg.norm(own.cortex.positions_mm[vertex] - own.cortex.positions_mm[centre])
                results[name].append((found.origin.side[0] == side[0] and found.origin.lobe == lobe, error_mm))
    rows = [
        [name, len(found), sum(right for right, _ in found), f"{np.median([error for _, error in found]):.0f}"]
        for name, found in results.items()
    ]
    print_table([f"{len(ORIGINS[::3])} seizures", "Found", "Side and lobe right", "Median error, mm"], rows)


if __name__ == "__main__":
    command_line(__doc__).parse_args()
    own_against_template()
