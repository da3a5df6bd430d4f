"""The methods by name, and what tunes a linear one. It imports no NumPy, so that the command line starts at once."""

from dataclasses import dataclass
from typing import Literal

LinearMethod = Literal[
    "adaptive", "gem", "cem", "gem+cem", "gbf", "auto", "mne", "wmne", "dspm", "sloreta", "eloreta", "lcmv"
]
FocalMethod = Literal["patch", "dipole", "shal1r", "shal2r", "hal1r", "hal2r", "sslofo"]


@dataclass(frozen=True)
class InverseParameters:
    method: LinearMethod = "gem"
    snr_db: float = 10.0
    solver: Literal["truncated", "regularized"] = "truncated"
    modes: int | None = None  # For each hemisphere.
