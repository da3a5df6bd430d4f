"""The head that simulated sources are seen through. It should differ from the one that inverts them."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse

from rtesi.anatomy.cortex import Cortex, averaging_matrix, triangle_normals
from rtesi.anatomy.head import Conductor, Head, Surface, sphere_triangles
from rtesi.anatomy.model import SubjectModel
from rtesi.anatomy.template import template, template_leadfield
from rtesi.core.arrays import Floats, Ints

_TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
_TEN_TEN = (
    "Fpz AF7 AF3 AFz AF4 AF8 F5 F1 F2 F6 FT7 FC5 FC3 FC1 FCz FC2 FC4 FC6 FT8 C5 C1 C2 C6 TP7 CP5 CP3 CP1 CPz CP2 "
    "CP4 CP6 TP8 P9 P5 P1 P2 P6 P10 PO7 PO3 POz PO4 PO8 Oz Iz"
)
_EIGHT = "Fp1 Fp2 C3 C4 P7 P8 O1 O2"
_ICO3_VERTICES = 642


def cap(count: int) -> tuple[str, ...]:
    """That many 10-05 names: OpenBCI's 8, the clinical 19, BioSemi's 64, and from there on the rest in turn."""
    usual = f"{_EIGHT} {_TEN_TWENTY}" if count < 19 else f"{_TEN_TWENTY} {_TEN_TEN}"
    others = [name for name in template().electrodes_mm if name not in ("A1", "A2", "M1", "M2")]
    return tuple(dict.fromkeys([*usual.split(), *others]))[:count]


@dataclass(frozen=True, eq=False)
class TrueHead:
    cortex: Cortex
    electrodes: tuple[str, ...]
    leadfield: Floats

    @classmethod
    def of(cls, model: SubjectModel) -> "TrueHead":
        """The inverse's own head, which flatters every method."""
        return cls(model.cortex, model.electrodes, model.leadfield)

    def fields(self, densities: Floats) -> Floats:
        """From (maps, vertices) in A·m per mm² to (maps, electrodes) in average-referenced volts."""
        volts = (densities * self.cortex.vertex_areas_mm2 * self.cortex.is_cortex).astype(np.float32) @ self.leadfield.T
        return volts - volts.mean(axis=-1, keepdims=True)

    def node_fields(self, nodes: Ints) -> Floats:
        """(nodes, electrodes), for one A·m spread over each group of vertices."""
        volts = averaging_matrix(nodes, int(nodes.max()) + 1) @ self.leadfield.T
        return volts - volts.mean(axis=1, keepdims=True)

    def patch_fields(self, centres: int | Ints, radius_mm: float) -> Floats:
        return self.fields(np.isfinite(self.cortex.geodesic_mm(centres, radius_mm)))


def different_head(
    electrodes: tuple[str, ...], skull_s_m: float | None = 0.012, moved_mm: float = 8.0, seed: int = 0
) -> TrueHead:
    """The template's cortex with moved electrodes and, unless `skull_s_m` is None, a BEM of its own.

    That BEM has another mesh, that skull conductivity, and one dipole for each triangle: a grid twice as fine.
    """
    fsaverage, random = template(), np.random.default_rng(seed)
    cortex = fsaverage.cortex
    ideal_mm = fsaverage.positions_mm(electrodes)
    # Most of the error is the whole cap sitting askew, which no method can average away.
    askew = np.cross(random.normal(size=3), ideal_mm - cortex.positions_mm.mean(axis=0))
    errors = askew / np.linalg.norm(askew, axis=1).mean() + 0.4 * random.normal(size=ideal_mm.shape)
    positions_mm = fsaverage.head.scalp.project(ideal_mm + errors * moved_mm / np.linalg.norm(errors, axis=1).mean())
    if skull_s_m is None:
        return TrueHead(cortex, electrodes, template_leadfield(positions_mm))
    centres_mm = cortex.positions_mm[cortex.triangles].mean(axis=1)
    fine = _conductor(skull_s_m).leadfield(
        positions_mm, centres_mm, triangle_normals(cortex.positions_mm, cortex.triangles)
    )
    corners = cortex.triangles.ravel()
    shares = sparse.csr_array((1 / (3 * cortex.vertex_areas_mm2[corners]), (corners, np.arange(corners.size) // 3)))
    return TrueHead(cortex, electrodes, (shares @ fine.T).T.astype(np.float32))


@cache
def _conductor(skull_s_m: float) -> Conductor:
    fsaverage = template()
    triangles = sphere_triangles(fsaverage.cortex.sphere[:_ICO3_VERTICES])
    shells = (fsaverage.head.inner_skull, fsaverage.head.outer_skull, fsaverage.head.scalp)
    coarse = Head(*(Surface(shell.positions_mm[:_ICO3_VERTICES], triangles) for shell in shells))
    return Conductor(coarse, (0.33, skull_s_m, 0.33))
