"""Mesh the template's deep structures from fsaverage's aseg, and compute their lead field. Run it after `template`.

The shipped mesh was triangulated by scikit-image, so a new one differs slightly, and changes the id of its models.
"""

import numpy as np

from rtesi.anatomy.archive import entries_of, read_archive, write_archive
from rtesi.anatomy.aseg import read_subcortex
from rtesi.anatomy.head import Conductor
from rtesi.anatomy.template import DATA_FOLDER, template
from tools.common import DATA, command_line


def main() -> None:
    deep, head = read_subcortex(DATA / "subcortex" / "fsaverage_aseg.mgz"), template().head
    leadfield = Conductor(head).leadfield(head.scalp.positions_mm, deep.positions_mm, deep.normals)
    leadfield = leadfield - leadfield.mean(axis=0)
    # The cortex's scalp patterns and rounding step serve here too.
    factors = read_archive(DATA_FOLDER / "fsaverage_leadfield.npz", "lead field", 1, "")
    scalp = factors["scalp"].astype(float) * factors["step"]
    sources = np.round(np.linalg.lstsq(scalp, leadfield)[0]).astype(np.int16)
    error = np.linalg.norm(scalp @ sources - leadfield) / np.linalg.norm(leadfield)
    print(f"{np.bincount(deep.structures)} vertices. The stored lead field is within {error:.2%} of the computed one.")
    with (DATA_FOLDER / "fsaverage_subcortex.npz").open("wb") as file:
        write_archive(file, "subcortex", 1, entries_of("mesh", deep) | {"sources": sources}, compress=True)


if __name__ == "__main__":
    command_line(__doc__).parse_args()
    main()
