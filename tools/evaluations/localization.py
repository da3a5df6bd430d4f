"""Rank every method on spikes from 15 mm patches: 64 channels, a mismatched head, brain-like background.

python -m tools.evaluations.localization [TRIALS] [METHOD ...]
"""

import time
from collections.abc import Iterator

import numpy as np

from rtesi.anatomy.template import template_model
from rtesi.core.arrays import Floats
from rtesi.core.covariance import covariance_of, shrunk
from rtesi.inverse.linear import Inverter
from rtesi.inverse.localizer import ALL_METHODS, CONFIDENCE, Localizer
from rtesi.sensors.space import average_reference
from rtesi.simulation.head import cap, different_head
from rtesi.simulation.noise import at_snr, background_mixing, brain_noise
from rtesi.simulation.sources import spike_train
from tools.common import MAIN_LOBES, command_line, print_table

RATE_HZ = 250.0
HEADS = ((0.004, 6.0), (0.012, 10.0), (0.02, 14.0))  # Skull S/m, and how far the electrodes are off in mm.


def spikes(count: int, snr_db: float, seed: int = 1) -> Iterator[tuple[int, Floats, Floats]]:
    """Each spike's centre, the 100 ms around its peak, and the covariance of 20 s of its background."""
    random = np.random.default_rng(seed)
    shape = spike_train(np.arange(-0.05, 0.05, 1 / RATE_HZ), np.zeros(1))
    for index, (skull_s_m, moved_mm) in enumerate(HEADS):
        head = different_head(cap(64), skull_s_m, moved_mm, seed + index)
        lobes = np.array(head.cortex.region_lobes)[head.cortex.regions]
        mixing = background_mixing(head, random)
        for trial in range(count // len(HEADS)):
            centre = random.choice(np.flatnonzero(head.cortex.is_cortex & (lobes == MAIN_LOBES[trial % 4])))
            field = head.patch_fields(centre, 15.0)
            noise = at_snr(field, brain_noise(mixing, round(21 * RATE_HZ), RATE_HZ, random), snr_db)
            baseline = shrunk(covariance_of(noise[round(RATE_HZ) :]), 1000)
            yield centre, np.outer(shape, field) + noise[: len(shape)], baseline


def main(count: int = 120, methods: tuple[str, ...] = ALL_METHODS) -> None:
    model = template_model(cap(64))
    localizer, sensors, cortex = Localizer(Inverter(model)), average_reference(64), model.cortex
    conditions = {"10 dB": (10, True), "20 dB": (20, True), "10 dB, no covariance": (10, False)}
    trials = {snr_db: list(spikes(count, snr_db)) for snr_db in (10, 20)}
    rows, coverage = [], []
    for method in methods:
        row, started = [method], time.perf_counter()
        for name, (snr_db, knows_noise) in conditions.items():
            errors_mm, held, areas_cm2 = [], [], []
            for centre, eeg, noise in trials[snr_db]:
                focus = localizer.locate(eeg, sensors, noise if knows_noise else None, method)
                errors_mm.append(np.linalg.norm(cortex.positions_mm[focus.vertex] - cortex.positions_mm[centre]))
                held.append(focus.uncertain[centre])
                areas_cm2.append(cortex.vertex_areas_mm2[focus.uncertain].sum() / 100)
            row.append(f"{np.median(errors_mm):.1f}")
            if method == methods[0]:
                coverage.append([name, f"{np.mean(held):.0%}", f"{np.median(areas_cm2):.0f}"])
        rows.append([*row, f"{(time.perf_counter() - started) / count / len(conditions):.2f}"])
    print_table(["Median error, mm", *conditions, "Seconds each"], rows)
    print_table([f"The {CONFIDENCE:.0%} area", "Holds the centre", "Median cm²"], coverage)


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("count", type=int, nargs="?", default=120, help="trials")
    parser.add_argument("methods", nargs="*", default=ALL_METHODS)
    main(**vars(parser.parse_args()))
