"""A real person's cortex and skull under a cap that sits badly: a head that the template does not know."""

import hashlib
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import BinaryIO

import numpy as np

from rtesi.anatomy.archive import read_archive, write_archive
from rtesi.anatomy.caps import moved_cap
from rtesi.anatomy.freesurfer import Subject, read_subject
from rtesi.anatomy.head import Conductor, Head, Surface, even_directions, sphere_triangles
from rtesi.anatomy.template import template
from rtesi.core.arrays import Floats
from rtesi.simulation.head import TrueHead
from rtesi.system.files import cached

STRETCHES = (-0.08, 0.16)
_ROTATION_DEG = (4.0, 2.5, 3.0)  # Deviations. A cap slips forward or back more than it does sideways.
_JITTER_MM = 2.0  # Of each electrode, along each axis.
_UNEVEN_WAVES, _UNEVEN_MM, _UNEVEN_LOG = 12, 10.0, 0.6


@dataclass(frozen=True, eq=False)
class ForeignHead:
    """Its cortex has the template's mesh, so a vertex names the same anatomical place in both."""

    subject: Subject
    scalp_leadfield: Floats  # (scalp vertices, cortical vertices)

    def wearing(self, electrodes: tuple[str, ...], random: np.random.Generator | None = None) -> TrueHead:
        """With a cap that is stretched, tilted and turned at random; or, with no `random`, one that sits well."""
        scalp = self.subject.head.scalp
        places_mm = self.subject.from_template(template().positions_mm([*electrodes, "Cz"]))
        if random is None:
            worn_mm = moved_cap(places_mm[:-1], scalp, places_mm[-1], 0.0)
        else:
            pitch, roll, yaw = random.normal(0, _ROTATION_DEG)
            jittered_mm = places_mm[:-1] + random.normal(0, _JITTER_MM, (len(electrodes), 3))
            worn_mm = moved_cap(jittered_mm, scalp, places_mm[-1], random.uniform(*STRETCHES), (pitch, roll, yaw))
        return TrueHead(
            self.subject.cortex, electrodes, scalp.locate(worn_mm).astype(np.float32) @ self.scalp_leadfield
        )


@cache
def foreign_head(folder: Path, skull_s_m: float, shell_vertices: int | None = None) -> ForeignHead:
    """From a FreeSurfer subject. Solving it takes a minute, or seconds with coarser shells, and is cached on disk."""
    subject = _subject(folder)
    if shell_vertices:
        subject = replace(subject, head=_coarser(subject.head, shell_vertices))

    def write(file: BinaryIO) -> None:
        conductor = Conductor(subject.head, (0.33, skull_s_m, 0.33))
        leadfield = conductor.leadfield(subject.head.scalp.positions_mm, subject.dipoles_mm, subject.cortex.normals)
        write_archive(file, "scalp lead field", 1, {"leadfield": leadfield})

    def read(path: Path) -> ForeignHead:
        return ForeignHead(subject, read_archive(path, "scalp lead field", 1, "")["leadfield"])

    head_id = hashlib.sha256(subject.dipoles_mm.tobytes() + subject.head.scalp.positions_mm.tobytes()).hexdigest()[:12]
    return cached(f"scalp-{head_id}-{skull_s_m:g}.npz", read, write)


_subject = cache(read_subject)


def _coarser(head: Head, count: int) -> Head:
    centre_mm, directions = head.inner_skull.positions_mm.mean(axis=0), even_directions(count)
    triangles = sphere_triangles(directions)
    return Head(
        *(
            Surface(centre_mm + directions * shell.ray_lengths_mm(centre_mm, directions)[:, None], triangles)
            for shell in (head.inner_skull, head.outer_skull, head.scalp)
        )
    )


def unevenness(head: TrueHead, random: np.random.Generator) -> Floats:
    """(vertices): a random gain that varies about twofold over a centimetre or two."""
    wavevectors = random.normal(0, 1 / _UNEVEN_MM, (3, _UNEVEN_WAVES))
    waves = np.cos(head.cortex.inflated_mm @ wavevectors + random.uniform(0, 2 * np.pi, _UNEVEN_WAVES))
    return np.exp(_UNEVEN_LOG * waves.sum(axis=1) * np.sqrt(2 / _UNEVEN_WAVES))


def uneven_patch(head: TrueHead, centre: int, radius_mm: float, random: np.random.Generator) -> Floats:
    """(vertices): uneven outward current on a geodesic disc."""
    return np.isfinite(head.cortex.geodesic_mm(centre, radius_mm)) * unevenness(head, random)
