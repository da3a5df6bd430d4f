"""Electrode positions from an MNE montage's name or from a file."""

import json
import re
import tempfile
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import defusedxml.ElementTree  # noqa: F401  MNE's CapTrak reader uses it without importing it.
import numpy as np

from rtesi.anatomy.frames import axes_of, axis_code, fit_sphere, settle
from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError, did_you_mean
from rtesi.system.text import Table, read_text

_FIDUCIALS = (("LPA", "FIDT9", "LEFT", "LHJ"), ("NASION", "NAS", "NZ", "FIDNZ"), ("RPA", "FIDT10", "RIGHT", "RHJ"))
_HEAD_RADIUS_MM = (45.0, 135.0)  # From a newborn to a large adult.
_UNITS_MM = {"mm": 1.0, "cm": 10.0, "m": 1000.0}
_TABLES = (".tsv", ".csv", ".sfp", ".txt", ".xyz", ".ced")
_FORMAT_AXES = {".sfp": "RAS", ".ced": "ALS"}  # EEGLAB's .xyz should be RAS, but is often written as ALS.


@dataclass(frozen=True, eq=False)
class Positions:
    """Electrodes in a frame of their own, in the file's order."""

    names: tuple[str, ...]
    points_mm: Floats
    fiducials_mm: Floats | None = None  # Left ear, nasion, right ear.
    measured: bool = False  # On one head and at its true size, unlike a maker's ideal cap.
    warnings: tuple[str, ...] = ()
    # Rows: the head's right, forward and up in this frame. None if nothing settles them.
    axes: Floats | None = field(default_factory=lambda: np.eye(3))
    origin: str = ""


def read_positions(name_or_file: str) -> Positions:
    import mne

    path = Path(name_or_file)
    with warnings.catch_warnings(), mne.use_log_level("error"):
        warnings.simplefilter("ignore")
        if not path.is_file():
            try:
                return _of_montage(mne.channels.make_standard_montage(name_or_file), name_or_file, measured=False)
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
                "Give a .tsv or .csv table of name, x, y, z, or a .sfp, .xyz, .ced, .elc, .locs, .bvct or .fif file."
            ) from error


def from_montage(montage: Any, origin: str, measured: bool = True) -> Positions:
    """From an MNE DigMontage, whose unit is the metre. MNE takes x to point right, whatever the file held."""
    return _faced(_of_montage(montage, origin, measured), "RAS")


def _faced(positions: Positions, declared: str) -> Positions:
    points_mm, fiducials_mm = positions.points_mm, positions.fiducials_mm
    if declared and np.linalg.det(axes := axes_of(declared)) < 0:  # No turn can right a left-handed frame.
        points_mm, declared = points_mm @ axes.T, "RAS"
        fiducials_mm = None if fiducials_mm is None else fiducials_mm @ axes.T
    facing = settle(positions.names, points_mm, fiducials_mm, declared, Path(positions.origin).name)
    return replace(
        positions,
        points_mm=points_mm,
        fiducials_mm=fiducials_mm if facing.trusts_fiducials else None,
        warnings=(*positions.warnings, *facing.notes),
        axes=facing.axes,
    )


def _of_montage(montage: Any, origin: str, measured: bool) -> Positions:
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
        if montage is None:
            raise InputError(f"{path} stores no electrode positions. Give a file that does, or a montage's name.")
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
    points, declared = _rows_of(path)
    sidecar, found = _bids_sidecar(path), _gather(points, str(path), measured=True)
    notes = list(found.warnings)
    if found.fiducials_mm is None:
        found = replace(found, fiducials_mm=_sidecar_fiducials(sidecar, found.points_mm))
    system, description = (str(sidecar.get(f"EEGCoordinateSystem{part}", "")) for part in ("", "Description"))
    declared = declared or axis_code(system) or axis_code(description) or _FORMAT_AXES.get(path.suffix.lower(), "")

    # A table has no unit of its own, but heads differ far less than units do.
    radius = fit_sphere(found.points_mm)[1]
    unit = next((u for u, mm in _UNITS_MM.items() if _HEAD_RADIUS_MM[0] < radius * mm < _HEAD_RADIUS_MM[1]), None)
    if unit is None and abs(radius - 1) > 0.1:
        raise _wrong_unit(str(path), f"{radius:.3g}")
    scale = _UNITS_MM[unit] if unit else 95.0  # A unit sphere gives only directions.
    if unit and (stated := sidecar.get("EEGCoordinateUnits", unit)) not in (unit, "n/a"):
        notes.append(f"{path.name} is declared in {stated}, but fits a head only in {unit}.")
    fiducials = None if found.fiducials_mm is None else found.fiducials_mm * scale
    scaled = Positions(
        found.names, found.points_mm * scale, fiducials, unit is not None, tuple(notes), origin=str(path)
    )
    return _faced(scaled, declared)


def _rows_of(path: Path) -> tuple[dict[str, Floats], str]:
    """The points by name, and the axes if a title or a comment states them."""
    table, declared = Table(path), ""
    columns: list[int] = []
    points: dict[str, Floats] = {}
    for line, cells in table.rows():
        heads = [re.sub(r"[\s_]*[(\[]?[cm]?m[)\]]?$", "", cell.lower()) for cell in cells]
        if stated := re.search(r"(?i)\b(?:axes|frame)\W+(\w+)", " ".join(cells)):
            declared = axis_code(stated[1].upper()) or declared
        if {"x", "y", "z"} <= set(heads):
            name = next(
                (c for c, head in enumerate(heads) if re.fullmatch("(name|label|electrode|channel)s?", head)), 0
            )
            columns = [name, *(heads.index(axis) for axis in "xyz")]
            continue
        own = columns or _unheaded_columns(table, cells)
        values = [table.number(cells[c]) for c in own[1:]] if len(cells) > max(own) else [None]
        is_title = not points and not any(value is not None and np.isfinite(value) for value in values)
        is_unplaced = path.suffix.lower() == ".ced" and len(cells) <= max(own)
        if is_title or is_unplaced or cells[0].startswith("#"):
            continue
        if None in values or cells[own[0]] in points:
            raise InputError(f"{path}, line {line}: expected a new name and three numbers, not {' '.join(cells)!r}.")
        points[cells[own[0]]] = np.array(values, float)
    return points, declared


def _unheaded_columns(table: Table, cells: list[str]) -> list[int]:
    """Those of the name, x, y and z. EEGLAB's .xyz numbers its rows, and has the name last."""
    is_text = [table.number(cell) is None for cell in cells[:5]]
    if len(cells) >= 5 and re.fullmatch(r"\d+([.,]0*)?", cells[0]):
        if is_text[1] and not any(is_text[2:]):
            return [1, 2, 3, 4]
        if is_text[4] or table.path.suffix.lower() == ".xyz":
            return [4, 1, 2, 3]
    return [3, 0, 1, 2] if is_text == [False, False, False, True] and not cells[0].isdecimal() else [0, 1, 2, 3]


def _bids_sidecar(path: Path) -> dict[str, Any]:
    """That of the same name, or else the one whose name says less and nothing else."""
    if not path.name.endswith("electrodes.tsv"):
        return {}
    parts = set(path.name.split("_"))
    fitting = [other for other in path.parent.glob("*coordsystem.json") if set(other.name.split("_")[:-1]) <= parts]
    if not fitting:
        return {}
    sidecar = max(fitting, key=lambda other: len(other.name))
    try:
        return dict(json.loads(read_text(sidecar)))
    except (ValueError, TypeError) as error:
        raise InputError(
            f"{sidecar} is not valid JSON ({error}). Mend it: it says which way the head faces."
        ) from error


def _sidecar_fiducials(sidecar: dict[str, Any], points: Floats) -> Floats | None:
    """In the electrodes' unit. Those of another frame, such as an MRI's voxels, are of no use."""
    centre, radius = fit_sphere(points)
    for kind in ("AnatomicalLandmark", "Fiducials"):
        system = sidecar.get("EEGCoordinateSystem")
        try:
            marks = {name.upper(): xyz for name, xyz in sidecar[f"{kind}Coordinates"].items()}
            fiducials = np.array([next(marks[n] for n in names if n in marks) for names in _FIDUCIALS], float)
        except (KeyError, AttributeError, ValueError, TypeError, StopIteration):
            continue
        if fiducials.shape == (3, 3) and sidecar.get(f"{kind}CoordinateSystem", system) == system:
            for scale in (1, 1e3, 1e-3, 10, 0.1, 100, 0.01):
                is_apart = np.linalg.norm(fiducials[0] - fiducials[2]) * scale > radius
                if is_apart and np.all(np.abs(np.linalg.norm(fiducials * scale - centre, axis=1) / radius - 1) < 0.5):
                    return fiducials * scale
    return None


def _gather(points: dict[str, Floats], origin: str, measured: bool) -> Positions:
    points = {name: point for name, point in points.items() if np.all(np.abs(point) < 1e9) and point.any()}
    strays = _strays(points)
    notes = [f"{Path(origin).name} puts {', '.join(strays)} far off the head, so that was left out."] * bool(strays)
    points = {name: point for name, point in points.items() if name not in strays}
    landmarks = [[name for name in points if name.upper() in names] for names in _FIDUCIALS]
    electrodes = [name for name in points if not any(name in names for names in landmarks)]
    if len(electrodes) < 4:
        raise InputError(f"{origin} holds {len(electrodes)} electrode positions. Give a name, x, y and z for each.")
    fiducials = np.array([points[names[0]] for names in landmarks]) if all(landmarks) else None
    if fiducials is not None and not np.cross(*(fiducials[1:] - fiducials[0])).any():
        fiducials = None
    points_mm = np.array([points[name] for name in electrodes])
    return Positions(tuple(electrodes), points_mm, fiducials, measured, tuple(notes), origin=origin)


def _strays(points: dict[str, Floats]) -> list[str]:
    """Such as a spreadsheet's row of totals. Neither the unit nor the centre is known yet."""
    if len(points) < 8:
        return []
    rows = np.array(list(points.values()))
    apart = np.linalg.norm(rows[:, None] - rows, axis=2)
    width = np.median(np.quantile(apart, 0.8, axis=1))
    return [name for name, own in zip(points, apart, strict=True) if np.quantile(own, 0.2) > 2 * width > 0]


def _wrong_unit(origin: str, radius: str) -> InputError:
    return InputError(
        f"The positions in {origin} are in the wrong unit: they make a head of radius {radius}, where one is about "
        "95 mm. Scale them to the unit that the file declares, or for a table to mm, cm or m."
    )
