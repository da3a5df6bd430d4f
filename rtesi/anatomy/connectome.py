"""Structural connectomes and their eigenmodes (Siu et al., Eq. 2–4)."""

import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtesi.anatomy.cortex import Cortex
from rtesi.core.arrays import Floats, Ints
from rtesi.core.errors import InputError
from rtesi.core.geometry import distances
from rtesi.system.text import Table

_MAX_NODES = 5000
_DECAY_MM = 8.3  # Of connection strength with distance: 0.12 per mm.
_LINKS_PER_NODE = 36
_TIE_BREAK = 1e-7  # Far above rounding in float64, and no more than rounding in the float32 operators.


@dataclass(frozen=True, eq=False)
class Connectome:
    nodes: Ints  # Of each vertex; -1 for none.
    weights: Floats
    lengths_mm: Floats

    def eigenmodes(self) -> tuple[Floats, Floats]:
        """Eigenvalues and (nodes, modes) of the normalized graph Laplacian."""
        weights = (self.weights + self.weights.T).astype(float) / 2
        np.fill_diagonal(weights, 0)
        degrees = weights.sum(axis=1)
        scale = 1 / np.sqrt(np.where(degrees > 0, degrees, 1))
        # A node with no link would get eigenvalue 0 and so the largest weight; the identity gives it 1.
        laplacian = np.eye(len(weights)) - scale[:, None] * weights * scale
        # A client on another machine must find the same modes, so ties and signs are not left to LAPACK.
        ramp = np.linspace(0, 1, len(weights)) ** 2
        values, modes = np.linalg.eigh(laplacian + np.diag(_TIE_BREAK * ramp))
        return values.clip(0), modes * np.where((1 + ramp) @ modes < 0, -1, 1)


def distance_connectome(cortex: Cortex) -> Connectome:
    """A stand-in for a measured one: each parcel's strongest links under the exponential distance rule."""
    distances_mm = distances(cortex.parcel_positions_mm, cortex.parcel_positions_mm)
    reach_mm = np.sort(distances_mm, axis=1)[:, min(_LINKS_PER_NODE, len(distances_mm) - 1)]
    linked = (distances_mm > 0) & (distances_mm <= np.maximum.outer(reach_mm, reach_mm))
    return Connectome(cortex.parcels, np.exp(-distances_mm / _DECAY_MM) * linked, distances_mm)


def read_connectome(path: Path, cortex: Cortex) -> Connectome:
    """A square table or a Virtual Brain zip, with one row for each region or each parcel, in their order."""
    weights, lengths_mm = read_tvb_zip(path) if path.suffix.lower() == ".zip" else (_read_matrix(path), None)
    by_size = {len(cortex.parcel_regions): cortex.parcels, len(cortex.region_names): cortex.regions}
    if weights.shape[0] != weights.shape[1] or len(weights) not in by_size:
        raise InputError(
            f"The connectome {path} is {weights.shape[0]} by {weights.shape[1]}, but the cortex has "
            f"{len(cortex.region_names)} regions and {len(cortex.parcel_regions)} parcels. "
            "Give the atlas that it was made with as --annot."
        )
    nodes = by_size[len(weights)]
    if lengths_mm is None:
        centres = np.array([cortex.positions_mm[nodes == node].mean(axis=0) for node in range(len(weights))])
        lengths_mm = distances(centres, centres)
    # Log-transformed matrices hold a few negative entries, for links too weak to count.
    return Connectome(nodes, np.nan_to_num(weights, posinf=0).clip(0).astype(np.float32), lengths_mm.astype(np.float32))


def read_tvb_zip(path: Path) -> tuple[Floats, Floats]:
    """Weights and tract lengths in mm."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = {Path(name).name: name for name in archive.namelist()}
            weights, lengths_mm = (
                np.loadtxt(archive.open(members[name]), ndmin=2, max_rows=_MAX_NODES)
                for name in ("weights.txt", "tract_lengths.txt")
            )
    except (OSError, KeyError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(f"Cannot read {path}: {error}. Give a zip of weights.txt and tract_lengths.txt.") from error
    return weights, lengths_mm


def _read_matrix(path: Path) -> Floats:
    table = Table(path)
    rows: list[list[float]] = []
    for line, cells in table.rows():
        values = table.numbers(cells)
        numbers = [value for value in values if value is not None]
        if not rows and len(numbers) < max(2, table.width - 1):
            continue  # A title or the nodes' names.
        if None in values[1:] or (rows and len(numbers) != len(rows[0])) or len(rows) == _MAX_NODES:
            raise InputError(
                f"{path}, line {line}: a connectome is a square table of at most {_MAX_NODES} numbers a side."
            )
        rows.append(numbers)
    return np.array(rows, float, ndmin=2)
