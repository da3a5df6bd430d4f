"""Adding the deep structures to a model (GBF, 4.1.2).

Each joins its hemisphere as one more closed sheet, with dipoles along its normals, its own parcels and its own
eigenmodes. So every method and tracker takes them as it takes the cortex.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtesi.anatomy.aseg import STRUCTURES, Subcortex
from rtesi.anatomy.cortex import MAX_VERTICES, Cortex, vertex_areas
from rtesi.anatomy.eigenmodes import Eigenmodes
from rtesi.anatomy.model import SubjectModel
from rtesi.anatomy.parcels import cut_parcels
from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError
from rtesi.messages.base import Lobe

# Of the hippocampus, the amygdala and the thalamus: about as fine as the cortex's 500.
_MODE_COUNTS = (14, 6, 18)
_SHADES = (0.05, 0.5, -0.3)  # In place of sulcal depth, so that they can be told apart when drawn.
_LOBE: Lobe = "subcortical"
_DRAWN_SIZE = 1.15


def with_subcortex(model: SubjectModel, deep: Subcortex, leadfield: Floats) -> SubjectModel:
    """`leadfield` is (electrodes, deep vertices). The cortex's parcels and regions keep their numbers."""
    cortex, count = model.cortex, len(model.cortex.parcels)
    if count + len(deep.structures) > MAX_VERTICES:
        raise InputError(f"With the deep structures there would be over {MAX_VERTICES} vertices. Use a coarser cortex.")
    is_left = deep.structures < len(STRUCTURES) // 2
    order = np.argsort(np.r_[np.arange(count) >= cortex.left_vertices, ~is_left], kind="stable")

    def joined(cortical: NDArray[Any], beneath: NDArray[Any]) -> NDArray[Any]:
        return np.concatenate([cortical, beneath.astype(cortical.dtype)])[order]

    areas_mm2 = vertex_areas(deep.positions_mm, deep.triangles)
    parcels, regions = cut_parcels(deep.positions_mm, areas_mm2, deep.structures, cortex.parcel_areas_mm2.mean())
    whole = replace(
        cortex,
        left_vertices=cortex.left_vertices + int(is_left.sum()),
        positions_mm=joined(cortex.positions_mm, deep.positions_mm),
        normals=joined(cortex.normals, deep.normals),
        triangles=np.argsort(order)[np.concatenate([cortex.triangles, deep.triangles + count])],
        inflated_mm=joined(cortex.inflated_mm, _over_medial_walls(cortex, deep)),
        sphere=joined(cortex.sphere, np.zeros(deep.positions_mm.shape)),
        sulcal_depth=joined(cortex.sulcal_depth, np.tile(_SHADES, 2)[deep.structures]),
        vertex_numbers=joined(cortex.vertex_numbers, np.full(len(is_left), -1)),
        parcels=joined(cortex.parcels, parcels + len(cortex.parcel_regions)),
        parcel_regions=np.r_[cortex.parcel_regions, regions + len(cortex.region_names)],
        region_names=(*cortex.region_names, *STRUCTURES),
        region_lobes=(*cortex.region_lobes, *[_LOBE] * len(STRUCTURES)),
    )
    links = model.connectome and replace(model.connectome, nodes=joined(model.connectome.nodes, -np.ones(len(is_left))))
    return replace(
        model,
        cortex=whole,
        modes=_joined_modes(model, deep),
        leadfield=np.ascontiguousarray(joined(model.leadfield.T, leadfield.T).T),
        connectome=links,
    )


def _joined_modes(model: SubjectModel, deep: Subcortex) -> Eigenmodes:
    """Each hemisphere's modes with those of its structures, in order of eigenvalue.

    A structure's modes are scaled to its own prior strength: that at which, with all modes equally likely, its
    vertices vary as much as the cortex's. A few times more, and GBF puts the hand area's response in the amygdala.
    """
    from scipy.linalg import block_diag

    shapes, eigenvalues = [], []
    for side, half in enumerate(model.cortex.hemispheres):
        values, blocks = [model.modes.eigenvalues_per_m2[side]], [model.modes.shapes[half]]
        wanted = np.mean(np.sum(blocks[0] ** 2, axis=1))
        for structure, count in enumerate(_MODE_COUNTS, side * len(_MODE_COUNTS)):
            own_values, own_shapes = _structure_modes(deep, structure, count)
            values.append(own_values)
            blocks.append(own_shapes * np.sqrt(wanted * len(own_shapes) / count))
        order = np.argsort(np.concatenate(values), kind="stable")
        eigenvalues.append(np.concatenate(values)[order])
        shapes.append(block_diag(*blocks)[:, order].astype(np.float32))
    return Eigenmodes(np.concatenate(shapes), np.array(eigenvalues))


def _structure_modes(deep: Subcortex, structure: int, count: int) -> tuple[Floats, Floats]:
    """The lowest but for the constant one, since even current on a closed sheet is silent."""
    from lapy import Solver, TriaMesh
    from scipy.linalg import eigh

    members = np.flatnonzero(deep.structures == structure)
    triangles = deep.triangles[deep.structures[deep.triangles[:, 0]] == structure] - members[0]
    solver = Solver(TriaMesh(deep.positions_mm[members].astype(float) / 1e3, triangles))
    values, shapes = eigh(solver.stiffness.toarray(), solver.mass.toarray(), subset_by_index=(1, count))
    return values, shapes / np.linalg.norm(shapes, axis=0)


def _over_medial_walls(cortex: Cortex, deep: Subcortex) -> Floats:
    """Where to draw them: in front of each inflated hemisphere's medial wall, which is otherwise blank."""
    drawn_mm = _DRAWN_SIZE * deep.positions_mm
    for side, (half, inward) in enumerate(zip(cortex.hemispheres, (1, -1), strict=True)):
        own, inflated_mm = deep.structures // len(_MODE_COUNTS) == side, cortex.inflated_mm[half]
        wall_mm = inflated_mm[~cortex.is_cortex[half]] if not cortex.is_cortex[half].all() else inflated_mm
        shift_mm = (np.ptp(wall_mm, axis=0) - np.ptp(drawn_mm[own], axis=0)) / 2
        shift_mm += wall_mm.min(axis=0) - drawn_mm[own].min(axis=0)
        shift_mm[0] = inward * ((inward * inflated_mm[:, 0]).max() - (inward * drawn_mm[own, 0]).min())
        drawn_mm[own] += shift_mm
    return drawn_mm
