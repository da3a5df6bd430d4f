"""The fields of even patches of cortex, and of a brain full of them."""

from collections.abc import Sequence

import numpy as np
from scipy.special import j1

from rtesi.anatomy.model import SubjectModel
from rtesi.core.arrays import Floats, Ints


def patch_fields(model: SubjectModel, radii_mm: Sequence[float], centres: Ints) -> Floats:
    """(radii, electrodes, centres): the field of uniform outward current on a geodesic disc about each centre.

    A disc is a filter on the eigenmodes, 2 J1(kR) / kR, so all of them cost one product and no path search.
    """
    cortex = model.cortex
    fields = np.zeros((len(radii_mm), len(model.electrodes), len(centres)), np.float32)
    areas = (cortex.vertex_areas_mm2 * cortex.is_cortex).astype(np.float32)
    for half, eigenvalues in zip(cortex.hemispheres, model.modes.eigenvalues_per_m2, strict=True):
        shapes = model.modes.shapes[half]
        masses = np.einsum("v,vk,vk->k", cortex.vertex_areas_mm2[half].astype(np.float32), shapes, shapes)
        mode_fields = (model.leadfield[:, half] * areas[half]) @ shapes / masses
        inside = (centres >= half.start) & (centres < half.stop)
        at_centres = shapes[centres[inside] - half.start].T
        for field, radius_mm in zip(fields, radii_mm, strict=True):
            phase = np.sqrt(eigenvalues).clip(1e-6) * radius_mm / 1e3
            field[:, inside] = (mode_fields * (2 * j1(phase) / phase).astype(np.float32)) @ at_centres
    return fields


def background_covariance(fields: Floats, white_share: float) -> Floats:
    """Of referenced (electrodes, patches) fields all active at random, at unit mean power, plus white noise."""
    gram = (fields @ fields.T).astype(float)
    return gram / gram.diagonal().mean() + white_share * np.eye(len(gram))
