"""The fixed maps that an eigenmode method's estimate is a weighted sum of."""

from collections.abc import Sequence

import numpy as np

from rtesi.anatomy.connectome import distance_connectome
from rtesi.anatomy.model import SubjectModel
from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError

# The others have no eigenmodes, or rescale each vertex whenever an electrode goes bad.
MODE_METHODS = ("adaptive", "gem", "gbf", "cem", "gem+cem")


def geometric_names(count: int) -> tuple[str, ...]:
    """`count` for each hemisphere, from the smoothest."""
    return tuple(f"{side}.mode.{number}" for side in ("lh", "rh") for number in range(1, count + 1))


def connectome_names(count: int) -> tuple[str, ...]:
    return tuple(f"connectome.mode.{number}" for number in range(1, count + 1))


def mode_maps(model: SubjectModel, names: Sequence[str]) -> Floats:
    """(modes, vertices), float32, and zero on the medial wall."""
    cortex, count = model.cortex, model.modes.shapes.shape[1]
    columns = {name: column for column, name in enumerate(geometric_names(count))}
    if any(name.startswith("connectome.") for name in names):
        connectome = model.connectome or distance_connectome(cortex)
        node_modes = connectome.eigenmodes()[1]
        columns |= {name: column for column, name in enumerate(connectome_names(len(node_modes)), 2 * count)}
    maps = np.zeros((len(names), len(cortex.parcels)), np.float32)
    for row, name in zip(maps, names, strict=True):
        if name not in columns:
            raise InputError(
                f"{name} is not a mode of this model. Set output.sources to modes, and give the model of that run."
            )
        if columns[name] < 2 * count:
            side, column = divmod(columns[name], count)
            half = cortex.hemispheres[side]
            row[half] = model.modes.shapes[half, column] * cortex.is_cortex[half]
        else:
            row[:] = node_modes[connectome.nodes, columns[name] - 2 * count] * (connectome.nodes >= 0)
    return maps
