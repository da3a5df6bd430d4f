"""Electrode positions from an MNE montage's name or from a file."""

import json
import re
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError, did_you_mean
from rtesi.system.text import Table, read_text

_FIDUCIALS = (("LPA", "FIDT9", "LEFT"), ("NASION", "NAS", "NZ", "FIDNZ"), ("RPA", "FIDT10", "RIGHT"))
_HEAD_RADIUS_MM = (45.0, 135.0)  # From a newborn to a large adult.
_UNITS_MM = {"mm": 1.0, "cm": 10.0, "m": 1000.0}
_TABLES = (".tsv", ".csv", ".sfp", ".txt", ".xyz")


@dataclass(frozen=True, eq=False)
class Positions:
    """Electrodes in a frame of their own, in the file's order."""

    names: tuple[str, ...]
    points_mm: Floats
    fiducials_mm: Floats | None = None  # Left ear, nasion, right ear.
    measured: bool = False  # On one head and at its true size, unlike a maker's ideal cap.
    warnings: tuple[str, ...] = ()


def fit_sphere(points: Floats) -> tuple[Floats, float]:
    design = np.column_stack([2 * points, np.ones(len(points))])
    centre = np.linalg.lstsq(design, (points**2).sum(axis=1))[0][:3]
    return centre, float(np.median(np.linalg.norm(points - centre, axis=1)))


def read_positions(name_or_file: str) -> Positions:
    import mne

    path = Path(name_or_file)
    with warnings.catch_warnings(), mne.use_log_level("error"):
        warnings.simplefilter("ignore")
        if not path.is_file():
            try:
                return from_montage(mne.channels.make_standard_montage(name_or_file), name_or_file, measured=False)
            except ValueError as error:
                raise InputError(
                    f"{name_or_file} is neither a file nor a montage. "
                    + did_you_mean(name_or_file, mne.channels.get_builtin_montages())
                ) from error
        try:
            return _read_table(path) if path.suffix.lower() in _TABLES else _read_with_mne(path)
        except InputError:
            raise
        except Exception as error:  # MNE's parsers raise all kinds on a malformed file.
            raise InputError(
                f"Cannot read electrode positions from {path}: {error}. "
                "Give a .tsv or .csv table of name, x, y, z, or a .sfp, .elc, .locs, .bvct or .fif file."
            ) from error


def from_montage(montage: Any, origin: str, measured: bool = True) -> Positions:
    """From an MNE DigMontage, whose unit is the metre."""
    found = montage.get_positions()
    points = dict(found["ch_pos"]) | {name: found[name] for name in ("lpa", "nasion", "rpa") if found[name] is not None}
    positions = _gather({name: np.asarray(point, float) * 1e3 for name, point in points.items()}, origin, measured)
    radius_mm = fit_sphere(positions.points_mm)[1]
    if not _HEAD_RADIUS_MM[0] < radius_mm < _HEAD_RADIUS_MM[1]:
        raise _wrong_unit(origin, f"{radius_mm:.3g} mm")
    return positions


def _read_with_mne(path: Path) -> Positions:
    import mne

    if path.name.lower().endswith((".fif", ".fif.gz")):
        try:
            montage = mne.io.read_info(path).get_montage()
        except ValueError:
            montage = mne.channels.read_dig_fif(path)
        return from_montage(montage, str(path))
    suffix = path.suffix.lower()
    with tempfile.TemporaryDirectory() as folder:
        tidy = Path(folder, f"positions{suffix}")
        tidy.write_text(_tidied(read_text(path), suffix), encoding="utf-8")
        if suffix == ".bvct":
            return from_montage(mne.channels.read_dig_captrak(tidy), str(path))
        if suffix == ".elc":
            return from_montage(mne.channels.read_custom_montage(tidy, head_size=None), str(path))
        return from_montage(mne.channels.read_custom_montage(tidy), str(path), measured=False)


def _tidied(text: str, suffix: str) -> str:
    """The text as MNE's readers expect it."""
    if suffix == ".bvct":
        return re.sub(r"(?<=\d),(?=\d)", ".", re.sub(r"<\?xml.*?\?>", "", text)).strip()
    lines = [re.sub(r"(?<=\d),(?=\d)", ".", line).replace(";", " ").strip() for line in text.splitlines()]
    return "".join(f"{line}\n" for line in lines if line and (suffix == ".elc" or line[0].isdigit()))


def _read_table(path: Path) -> Positions:
    table = Table(path)
    columns = [0, 1, 2, 3]
    points: dict[str, Floats] = {}
    for line, cells in table.rows():
        heads = [re.sub(r"[\s_]*[(\[]?[cm]?m[)\]]?$", "", cell.lower()) for cell in cells]
        if {"x", "y", "z"} <= set(heads):
            name = next((c for c, head in enumerate(heads) if head in ("name", "label", "electrode", "channel")), 0)
            columns = [name, *(heads.index(axis) for axis in "xyz")]
            continue
        values = [table.number(cells[c]) for c in columns[1:]] if len(cells) > max(columns) else [None]
        is_title = not points and not any(value is not None and np.isfinite(value) for value in values)
        if is_title or cells[0].startswith("#"):
            continue  # A title or a comment.
        if None in values or cells[columns[0]] in points:
            raise InputError(f"{path}, line {line}: expected a new name and three numbers, not {' '.join(cells)!r}.")
        points[cells[columns[0]]] = np.array(values, float)
    sidecar = _bids_sidecar(path)
    if not any(name.upper() in _FIDUCIALS[1] for name in points):
        points |= {name: np.array(xyz, float) for name, xyz in sidecar.get("AnatomicalLandmarkCoordinates", {}).items()}
    found = _gather(points, str(path), measured=True)

    # A table has no unit of its own, but heads differ far less than units do.
    radius = fit_sphere(found.points_mm)[1]
    unit = next((u for u, mm in _UNITS_MM.items() if _HEAD_RADIUS_MM[0] < radius * mm < _HEAD_RADIUS_MM[1]), None)
    if unit is None and abs(radius - 1) > 0.1:
        raise _wrong_unit(str(path), f"{radius:.3g}")
    scale = _UNITS_MM[unit] if unit else 95.0  # A unit sphere gives only directions.
    declared = sidecar.get("EEGCoordinateUnits", unit)
    notes = () if declared == unit else (f"{path.name} is declared in {declared}, but fits a head only in {unit}.",)
    fiducials = None if found.fiducials_mm is None else found.fiducials_mm * scale
    return Positions(found.names, found.points_mm * scale, fiducials, unit is not None, notes)


def _bids_sidecar(path: Path) -> dict[str, Any]:
    sidecar = path.with_name(path.name.replace("electrodes.tsv", "coordsystem.json"))
    return json.loads(read_text(sidecar)) if sidecar != path and sidecar.is_file() else {}


def _gather(points: dict[str, Floats], origin: str, measured: bool) -> Positions:
    points = {name: point for name, point in points.items() if np.all(np.abs(point) < 1e9) and point.any()}
    landmarks = [[name for name in points if name.upper() in names] for names in _FIDUCIALS]
    electrodes = [name for name in points if not any(name in names for names in landmarks)]
    if len(electrodes) < 4:
        raise InputError(f"{origin} holds {len(electrodes)} electrode positions. Give a name, x, y and z for each.")
    fiducials = np.array([points[names[0]] for names in landmarks]) if all(landmarks) else None
    return Positions(tuple(electrodes), np.array([points[name] for name in electrodes]), fiducials, measured)


def _wrong_unit(origin: str, radius: str) -> InputError:
    return InputError(
        f"The positions in {origin} are in the wrong unit: they make a head of radius {radius}, where one is about "
        "95 mm. Scale them to the unit that the file declares, or for a table to mm, cm or m."
    )
