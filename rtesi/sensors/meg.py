"""An MEG array: its sensors on one scale, and the part of their space that its data can fill.

Magnetometers and planar gradiometers differ in unit, so each type is scaled until its usual noise, as MNE's ad hoc
covariance has it, equals an electrode's. From there on the pipeline treats the values as volts.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtesi.core.arrays import Bools, Floats, Ints
from rtesi.core.signals import Source

FIELD_PER_UV_T = 20e-15  # Magnetometers, axial gradiometers and OPMs.
GRADIENT_PER_UV_T_M = 5e-13  # Planar gradiometers: 5 fT/cm.
SCALE_IN_WORDS = "1 µV stands for 20 fT, or 5 fT/cm"
_MEG_TYPE = re.compile(r"MAG|GRAD|OPM|MEG(?!.*REF).*", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class MegArray:
    """One row for each sensor."""

    is_planar: Bools
    coil_types: Ints  # FIF's numbers.
    placements: Floats  # (sensors, 12): MNE's `loc`, a position in metres and three axes in the device's frame.
    device_to_head: Floats  # (4, 4), in metres.
    compensation: int  # CTF's grade.
    span: Floats  # (sensors, rank), scaled: all that SSS left. No columns if there was none.
    projected_out: Floats  # (sensors, patterns), scaled: the file's projectors.

    @property
    def gains(self) -> Floats:
        """From T or T/m to the common scale."""
        return gains_of(self.is_planar)

    @property
    def positions_mm(self) -> Floats:
        """In the head's frame."""
        return 1e3 * (self.placements[:, :3] @ self.device_to_head[:3, :3].T + self.device_to_head[:3, 3])

    def pick(self, rows: Sequence[int]) -> "MegArray":
        by_sensor = ("is_planar", "coil_types", "placements", "span", "projected_out")
        return replace(self, **{name: getattr(self, name)[list(rows)] for name in by_sensor})

    def basis(self, good: Bools) -> Floats:
        """(sensors, rank), orthonormal and zero on bad sensors.

        Projectors are applied on the good sensors alone, which is right whether or not the data have been through them.
        """
        inside = _range_of(self.span * good[:, None]) if self.span.shape[1] else np.eye(len(good))[:, good]
        patterns = _range_of(self.projected_out * good[:, None])
        return _range_of(inside - patterns @ (patterns.T @ inside)) if patterns.size and inside.size else inside


def gains_of(is_planar: Bools) -> Floats:
    return 1e-6 / np.where(is_planar, GRADIENT_PER_UV_T_M, FIELD_PER_UV_T)


def _range_of(columns: Floats) -> Floats:
    if not columns.size:
        return columns
    directions, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return directions[:, sizes > 1e-4 * sizes[0]]  # Projectors are stored in single precision.


def meg_columns(source: Source) -> list[int]:
    """Those that are declared as MEG, reference sensors aside."""
    return [column for column, kind in enumerate(source.types) if _MEG_TYPE.fullmatch(kind.strip())]


def sensor_key(label: str) -> str:
    """`MEG 0113` is also written `MEG0113`, and `MLC11-2908` is `MLC11` with its system's number."""
    return re.sub(r"(?<=^[A-Z]{3}\d\d)-\d+$", "", label.replace(" ", "").upper())
