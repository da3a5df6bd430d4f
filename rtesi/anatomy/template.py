"""The template head, fsaverage, which needs no MRI and no download. tools/builders/template.py derives it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from zipfile import BadZipFile, ZipFile

import numpy as np

from rtesi.anatomy.archive import Entries, fields_in, read_archive
from rtesi.anatomy.aseg import Subcortex
from rtesi.anatomy.cortex import Cortex
from rtesi.anatomy.eigenmodes import Eigenmodes, complete_eigenmodes
from rtesi.anatomy.head import Head, Surface
from rtesi.anatomy.model import SubjectModel
from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError, did_you_mean
from rtesi.system.cache import cached_array

DATA_FOLDER = Path(__file__).parent / "data"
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
    unpacked = _unpacker("fsaverage_modes.npz", "coarse eigenmodes")
    values = unpacked("eigenvalues", lambda entries: entries["eigenvalues_per_m2"])
    return Eigenmodes(
        unpacked("eigenmodes", lambda entries: complete_eigenmodes(template().cortex, entries["known"], values).shapes),
        values,
    )


def _unpacker(file_name: str, kind: str) -> Callable[[str, Callable[[Entries], Floats]], Floats]:
    """Gives a named array that is derived from a shipped file, which is read only if the cache lacks the array."""
    path = DATA_FOLDER / file_name
    entries = cache(lambda: read_archive(path, kind, 1, "Install rtesi again."))
    try:
        with ZipFile(path) as archive:
            checksums = [member.CRC for member in archive.infolist()]
    except (OSError, BadZipFile) as error:
        raise InputError(f"Cannot read {path}: {error}. Install rtesi again.") from error
    return lambda name, derive: cached_array(name, checksums, lambda: derive(entries()))


def template_subcortex() -> Subcortex:
    return Subcortex(**fields_in("mesh", _subcortex_entries()))


def _subcortex_entries() -> Entries:
    return read_archive(DATA_FOLDER / "fsaverage_subcortex.npz", "subcortex", 1, "Install rtesi again.")


def template_leadfield(electrodes_mm: Floats, deep: bool = False) -> Floats:
    """(electrodes, cortical or deep vertices) in V per A·m, interpolated from the lead field of the whole scalp."""
    unpacked = _unpacker("fsaverage_leadfield.npz", "lead field")
    scalp = unpacked("leadfield-scalp", lambda factors: factors["scalp"].astype(float) * factors["step"])
    at_electrodes = (template().head.scalp.locate(electrodes_mm) @ scalp).astype(np.float32)
    if deep:
        return at_electrodes @ _subcortex_entries()["sources"].astype(np.float32)
    return at_electrodes @ unpacked("leadfield-sources", lambda factors: factors["sources"].astype(np.float32))


def template_model(electrodes: Sequence[str], positions_mm: Floats | None = None) -> SubjectModel:
    """The template with these electrodes: at their 10-05 places, or at positions in its MRI coordinates."""
    fsaverage = template()
    if positions_mm is None:
        positions_mm = fsaverage.positions_mm(electrodes)
    on_scalp_mm = fsaverage.head.scalp.project(positions_mm)
    return SubjectModel(
        fsaverage.cortex, template_eigenmodes(), tuple(electrodes), on_scalp_mm, template_leadfield(on_scalp_mm)
    )
