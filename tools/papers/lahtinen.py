"""Lahtinen et al.'s noise experiment: does standardization steady the focal solvers?

python -m tools.papers.lahtinen

One blurred source at each of four depths, white noise, a mismatched head, 64 channels. In place of their two
resections, errors are to the source's centre.
"""

import numpy as np

from rtesi.anatomy.template import template_model
from rtesi.inverse.linear import Inverter
from rtesi.inverse.localizer import Localizer
from rtesi.inverse.methods import InverseParameters
from rtesi.sensors.space import average_reference
from rtesi.simulation.head import cap, different_head
from rtesi.simulation.noise import at_snr
from rtesi.simulation.scores import earth_movers_mm, peak_error_mm
from rtesi.simulation.sources import region_centre
from tools.common import command_line, on_two_cores, print_table

REGIONS = ("lh.caudalmiddlefrontal", "rh.superiortemporal", "lh.precuneus", "rh.insula")
LEVELS_DB = (15, 10, 5)
DRAWS = 12


def row_of(method: str) -> list[str]:
    model, head, row = template_model(cap(64)), different_head(cap(64), moved_mm=3), [method]
    localizer, sensors, positions_mm = (
        Localizer(Inverter(model)),
        average_reference(64),
        model.cortex.positions_mm,
    )
    moved_mm = []
    for snr_db in LEVELS_DB:
        errors_mm, random = [], np.random.default_rng(0)
        for region in REGIONS:
            centre = region_centre(head.cortex, region)
            blur = np.exp(-0.5 * (head.cortex.geodesic_mm(centre, 15) / 5) ** 2)
            field = head.fields(blur)[None]
            for _ in range(DRAWS):
                noise = at_snr(field, random.normal(size=field.shape), snr_db)
                found = localizer.locate(
                    field + noise, sensors, np.eye(64) * np.mean(noise**2), method, InverseParameters(snr_db=snr_db)
                )
                errors_mm.append(peak_error_mm(found.strengths * model.cortex.is_cortex, centre, positions_mm))
            if snr_db == 10:
                moved_mm.append(earth_movers_mm(found.strengths, blur, positions_mm))
        low, middle, high = np.percentile(errors_mm, [25, 50, 75])
        row.append(f"{middle:.0f} ({low:.0f}–{high:.0f})")
    return [*row, f"{np.mean(moved_mm):.0f}"]


if __name__ == "__main__":
    command_line(__doc__).parse_args()
    rows = on_two_cores(row_of, ("hal1r", "shal1r", "hal2r", "shal2r", "mne", "sloreta", "dspm", "sslofo", "dipole"))
    print_table(
        ["Median error, mm (quartiles)", *(f"{level} dB" for level in LEVELS_DB), "Earth mover's at 10 dB, mm"], rows
    )
