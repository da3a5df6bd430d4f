"""Compute the template's eigenmodes, and keep enough of them in rtesi/anatomy/data to restore the rest quickly.

python -m tools.builders.template_modes      After tools.builders.template.
"""

import numpy as np

from rtesi.anatomy.archive import write_archive
from rtesi.anatomy.eigenmodes import complete_eigenmodes, compute_eigenmodes
from rtesi.anatomy.template import DATA_FOLDER, template
from tools.common import command_line

PATH = DATA_FOLDER / "fsaverage_modes.npz"
KNOWN_VERTICES = 2562  # fsaverage's first ones form the next coarser icosahedron.


def main() -> None:
    cortex = template().cortex
    modes = compute_eigenmodes(cortex)
    known = np.stack([modes.shapes[half][:KNOWN_VERTICES] for half in cortex.hemispheres])
    # A mode's scale need not be kept, since it has unit norm.
    known = np.round(known / np.abs(known).max(axis=1, keepdims=True) * np.iinfo(np.int16).max).astype(np.int16)
    with PATH.open("wb") as file:
        write_archive(file, "coarse eigenmodes", 1, {"known": known, "eigenvalues_per_m2": modes.eigenvalues_per_m2})
    errors = complete_eigenmodes(cortex, known, modes.eigenvalues_per_m2).shapes - modes.shapes
    worst = max(np.linalg.norm(errors[half], axis=0).max() for half in cortex.hemispheres)
    print(f"Every restored mode is within {worst:.4%} of the computed one.")


if __name__ == "__main__":
    command_line(__doc__).parse_args()
    main()
