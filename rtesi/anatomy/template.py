"""The template head, fsaverage, which needs no MRI and no download. tools/builders/template.py derives it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import BinaryIO

import numpy as np

from rtesi.anatomy.archive import Entries, entries_of, fields_in, read_archive, write_archive
from rtesi.anatomy.aseg import Subcortex
from rtesi.anatomy.cortex import Cortex
from rtesi.anatomy.eigenmodes import Eigenmodes, complete_eigenmodes
from rtesi.anatomy.head import Head, Surface
from rtesi.anatomy.model import SubjectModel
from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError, did_you_mean
from rtesi.system.files import cached

DATA_FOLDER = Path(__file__).parent / "data"
MODES_ID = "4e2e19a4db9d"  # Of the shipped modes, so that no cache of other ones is read. A test checks it.
SHELLS = ("inner_skull", "outer_skull", "scalp")
# The earlobes and the mastoids are outside the 10-05 system, so they are placed from their neighbours in it.
_EARS_MM = {
    "A1": ("T9", (0, -8, -15)),
    "A2": ("T10", (0, -8, -15)),
    "M1": ("TP9", (0, 0, -8)),
    "M2": ("TP10", (0, 0, -8)),
}


@dataclass(frozen=True, eq=False)
class Template:
    cortex: Cortex
    head: Head
    electrodes_mm: dict[str, Floats]  # The 10-05 system, on the scalp.
    fiducials_mm: Floats  # Left ear, nasion, right ear.

    def positions_mm(self, electrodes: Sequence[str]) -> Floats:
        for name in electrodes:
            if name not in self.electrodes_mm:
                raise InputError(f"{name} is not a 10-05 electrode. {did_you_mean(name, self.electrodes_mm)}")
        return np.array([self.electrodes_mm[name] for name in electrodes])


@cache
def template() -> Template:
    entries = read_archive(DATA_FOLDER / "fsaverage.npz", "template", 1, "Install rtesi again.")
    electrodes_mm = dict(zip(entries["electrodes"], entries["electrodes_mm"], strict=True))
    return Template(
        Cortex(**fields_in("cortex", entries)),
        Head(*(Surface(**fields_in(shell, entries)) for shell in SHELLS)),
        electrodes_mm | {ear: electrodes_mm[beside] + offset for ear, (beside, offset) in _EARS_MM.items()},
        entries["fiducials_mm"],
    )


@cache
def template_eigenmodes() -> Eigenmodes:
    """Too large to ship whole, so a quarter of the vertices is. The rest is filled in on first use, and cached."""
    shipped = DATA_FOLDER / "fsaverage_modes.npz"

    def read(path: Path) -> Eigenmodes:
        return Eigenmodes(**fields_in("modes", read_archive(path, "eigenmodes", 1, "")))

    def write(file: BinaryIO) -> None:
        entries = read_archive(shipped, "coarse eigenmodes", 1, "Install rtesi again.")
        modes = complete_eigenmodes(template().cortex, entries["known"], entries["eigenvalues_per_m2"])
        write_archive(file, "eigenmodes", 1, entries_of("modes", modes))

    return cached(f"eigenmodes-{MODES_ID}.npz", read, write)


def template_subcortex() -> Subcortex:
    return Subcortex(**fields_in("mesh", _subcortex_entries()))


def _subcortex_entries() -> Entries:
    return read_archive(DATA_FOLDER / "fsaverage_subcortex.npz", "subcortex", 1, "Install rtesi again.")


def template_leadfield(electrodes_mm: Floats, deep: bool = False) -> Floats:
    """(electrodes, cortical or deep vertices) in V per A·m, interpolated from the lead field of the whole scalp."""
    factors = read_archive(DATA_FOLDER / "fsaverage_leadfield.npz", "lead field", 1, "Install rtesi again.")
    at_electrodes = template().head.scalp.locate(electrodes_mm) @ factors["scalp"].astype(float) * factors["step"]
    return at_electrodes.astype(np.float32) @ (_subcortex_entries() if deep else factors)["sources"].astype(np.float32)


def template_model(electrodes: Sequence[str], positions_mm: Floats | None = None) -> SubjectModel:
    """The template with these electrodes: at their 10-05 places, or at positions in its MRI coordinates."""
    fsaverage = template()
    if positions_mm is None:
        positions_mm = fsaverage.positions_mm(electrodes)
    on_scalp_mm = fsaverage.head.scalp.project(positions_mm)
    return SubjectModel(
        fsaverage.cortex, template_eigenmodes(), tuple(electrodes), on_scalp_mm, template_leadfield(on_scalp_mm)
    )
