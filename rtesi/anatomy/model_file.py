"""The subject model file: one versioned .npz."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

import numpy as np

from rtesi.anatomy.archive import entries_of, fields_in, read_archive, write_archive
from rtesi.anatomy.connectome import Connectome
from rtesi.anatomy.cortex import MAX_VERTICES, Cortex
from rtesi.anatomy.eigenmodes import Eigenmodes
from rtesi.anatomy.model import Learnt, SubjectModel
from rtesi.anatomy.mri import Mri
from rtesi.core.arguments import checked
from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError
from rtesi.messages.base import Lobe
from rtesi.sensors.meg import MegArray
from rtesi.system.files import replacing

MODEL_VERSION = 3
_MOST_SLICES = 2048
_REMEDY = "Make one with `rtesi prepare`."


def write_model(model: SubjectModel, path: Path, operators: Mapping[str, Any]) -> None:
    """The operators are stored for use outside rtesi, which builds its own as electrodes come and go."""
    entries = entries_of("cortex", model.cortex) | entries_of("modes", model.modes)
    entries |= {"electrodes": model.electrodes, "electrodes_mm": model.electrodes_mm, "leadfield": model.leadfield}
    entries |= entries_of("connectome", model.connectome) if model.connectome else {}
    entries |= entries_of("meg", model.meg) if model.meg else {}
    entries |= entries_of("learnt", model.learnt) if model.learnt else {}
    entries |= entries_of("mri", model.mri) if model.mri else {}
    # The oldest version that holds all that results depend on, so that earlier releases can read it too.
    version = MODEL_VERSION if model.learnt else 2 if model.meg or model.cortex.has_subcortex else 1
    for name, operator in operators.items():
        entries |= entries_of(f"operators/{name}", operator)
    try:
        with replacing(path) as file:
            write_archive(file, "subject model", version, entries)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error


@checked
def load_model(path: str | Path) -> SubjectModel:
    """Read a subject model of this or any earlier release.

    Parameters
    ----------
    path : str or Path
        A file that `rtesi prepare` or `save_model` wrote.

    Returns
    -------
    SubjectModel
        To pass on as `model`.

    Examples
    --------
    >>> len(rtesi.load_model("patient.rtesi").electrodes)
    19
    """
    entries = read_archive(Path(path), "subject model", MODEL_VERSION, _REMEDY)
    try:
        connectome, meg, learnt, mri = (fields_in(part, entries) for part in ("connectome", "meg", "learnt", "mri"))
        model = SubjectModel(
            Cortex(**fields_in("cortex", entries)),
            Eigenmodes(**fields_in("modes", entries)),
            tuple(entries["electrodes"]),
            entries["electrodes_mm"],
            entries["leadfield"],
            Connectome(**connectome) if connectome else None,
            MegArray(**meg) if meg else None,
            Learnt(**learnt) if learnt else None,
            Mri(**mri) if mri else None,
        )
        is_sound = _is_sound(model)
    except (KeyError, TypeError, AttributeError, ValueError, IndexError):
        is_sound = False
    if not is_sound:
        raise InputError(f"{path} is damaged: its parts do not fit together. {_REMEDY}")
    return model


def _is_covariance(matrix: Floats) -> bool:
    powers = np.linalg.eigvalsh(matrix)
    return bool(powers[0] >= -1e-5 * powers[-1])


def _is_sound_mri(mri: Mri) -> bool:
    affines = np.array([mri.voxels_to_model, mri.grid_to_scanner, mri.model_to_scanner])
    return (
        (mri.voxels.ndim, mri.voxels.dtype.name, len(mri.shape), affines.shape) == (3, "uint8", 3, (3, 4, 4))
        and isinstance(mri.picture, str)
        and all(isinstance(count, int) and 0 < count <= _MOST_SLICES for count in mri.shape)
        and bool(np.isfinite(affines).all() and np.abs(np.linalg.det(affines)).min() > 1e-4)
    )


def _is_sound(model: SubjectModel) -> bool:
    cortex, count, links = model.cortex, len(model.cortex.parcels), model.connectome
    modes = model.modes.shapes.shape[1]
    numbers: list[tuple[Any, tuple[int, ...]]] = [
        *((array, (count, 3)) for array in (cortex.positions_mm, cortex.normals, cortex.inflated_mm, cortex.sphere)),
        *((array, (count,)) for array in (cortex.sulcal_depth, cortex.vertex_numbers, cortex.parcels)),
        (model.modes.shapes, (count, modes)),
        (model.modes.eigenvalues_per_m2, (2, modes)),
        (model.electrodes_mm, (len(model.electrodes), 3)),
        (model.leadfield, (len(model.electrodes), count)),
        (cortex.triangles, (len(cortex.triangles), 3)),
    ]
    indices = [
        (cortex.triangles, 0, count),
        (cortex.parcels, -1, len(cortex.parcel_regions)),
        (cortex.parcel_regions, 0, len(cortex.region_names)),
    ]
    if links is not None:
        numbers += [
            (links.nodes, (count,)),
            *((array, (len(links.weights),) * 2) for array in (links.weights, links.lengths_mm)),
        ]
        indices.append((links.nodes, -1, len(links.weights)))
    if (meg := model.meg) is not None:
        sensors = len(model.electrodes)
        numbers += [
            *((array, (sensors,)) for array in (meg.is_planar, meg.coil_types)),
            *((array, (sensors, array.shape[1])) for array in (meg.span, meg.projected_out)),
            (meg.placements, (sensors, 12)),
            (meg.device_to_head, (4, 4)),
        ]
    if (learnt := model.learnt) is not None:
        numbers += [(array, (len(model.electrodes),) * 2) for array in (learnt.background, learnt.muscle)]
        if not (learnt.duration_s > 0 and _is_covariance(learnt.background) and _is_covariance(learnt.muscle)):
            return False
        if not np.trace(learnt.background) > 0:
            return False
    return (
        0 < cortex.left_vertices < count <= MAX_VERTICES
        and all(array.shape == shape and np.isfinite(array).all() for array, shape in numbers)
        and all(array.dtype.kind == "i" and low <= array.min() and array.max() < high for array, low, high in indices)
        and all(isinstance(name, str) for name in (*model.electrodes, *cortex.region_names, cortex.subject))
        and (model.mri is None or _is_sound_mri(model.mri))
        and len(cortex.region_lobes) == len(cortex.region_names)
        and set(cortex.region_lobes) <= set(get_args(Lobe))
    )
