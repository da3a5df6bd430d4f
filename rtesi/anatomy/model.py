"""The subject model: all that the inverse needs to know about one head with one set of electrodes."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rtesi.anatomy.connectome import Connectome
from rtesi.anatomy.cortex import Cortex
from rtesi.anatomy.eigenmodes import Eigenmodes
from rtesi.anatomy.mri import Mri
from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError
from rtesi.sensors.meg import MegArray
from rtesi.sensors.space import SensorSpace, average_reference, meg_space


@dataclass(frozen=True, eq=False)
class Learnt:
    """What the adaptive operator knows of one person: two (electrodes, electrodes) covariances, on one scale."""

    background: Floats
    muscle: Floats
    duration_s: float  # Of the signal that they were learnt from.

    def pick(self, rows: Sequence[int]) -> "Learnt":
        return Learnt(self.background[np.ix_(rows, rows)], self.muscle[np.ix_(rows, rows)], self.duration_s)


@dataclass(frozen=True, eq=False)
class SubjectModel:
    cortex: Cortex
    modes: Eigenmodes
    electrodes: tuple[str, ...]
    electrodes_mm: Floats
    leadfield: Floats  # (electrodes, vertices) in V per A·m of outward current, with no reference.
    connectome: Connectome | None = None
    meg: MegArray | None = None  # With it, the electrodes are MEG sensors, and the lead field is on their common scale.
    learnt: Learnt | None = None
    mri: Mri | None = None

    @cached_property
    def sensors(self) -> SensorSpace:
        """With every sensor good."""
        return meg_space(self.meg) if self.meg else average_reference(len(self.electrodes))

    @cached_property
    def mode_fields(self) -> Floats:
        """(electrodes, hemispheres, modes): what each eigenmode looks like on the scalp."""
        leadfield = (
            self.leadfield * self.cortex.is_cortex
        )  # The mesh is closed over the medial wall, but no current flows there.
        return np.stack([leadfield[:, half] @ self.modes.shapes[half] for half in self.cortex.hemispheres], axis=1)

    @cached_property
    def parcel_fields(self) -> Floats:
        """(electrodes, parcels): the referenced field of 1 A·m on each mm² of a parcel."""
        fields = ((self.cortex.parcel_mean > 0) @ (self.leadfield * self.cortex.vertex_areas_mm2).T).T
        return self.sensors.referenced(fields).astype(np.float32)

    @cached_property
    def eye_fields(self) -> Floats:
        """(electrodes, 2), each peaking at 1: both eyes turning up, as in a blink, and to the right."""
        fields = np.zeros((len(self.electrodes), 2))
        if self.meg:  # Its eye artifacts are left to the recording's projectors.
            return fields
        low, high = self.cortex.positions_mm.min(axis=0), self.cortex.positions_mm.max(axis=0)
        # The eyes lie under the frontal poles; shares of the cortex's extent place them in any head.
        for across in (0.26, 0.74):
            offsets = self.electrodes_mm - (low + np.array([across, 0.96, 0.1]) * (high - low))
            falloff = np.linalg.norm(offsets, axis=1).clip(30)[:, None] ** -3
            fields += offsets @ np.array([[0, 0.35, 1], [1, 0, 0]]).T * falloff
        return fields / np.abs(fields).max(axis=0)

    def expand_modes(self, amounts: Floats) -> Floats:
        """From (rows, hemispheres, modes) to (rows, vertices)."""
        shapes = self.modes.shapes[:, : amounts.shape[2]]
        halves = enumerate(self.cortex.hemispheres)
        maps = np.hstack([amounts[:, side].astype(np.float32) @ shapes[half].T for side, half in halves])
        return maps * self.cortex.is_cortex

    def fit_modes(self, maps: Floats, count: int) -> Floats:
        """From (rows, vertices) to (rows, hemispheres, modes). The modes are orthogonal when weighted by area."""
        weighted, shapes = (maps * self.cortex.vertex_areas_mm2).astype(np.float32), self.modes.shapes[:, :count]
        amounts = np.stack([weighted[:, half] @ shapes[half] for half in self.cortex.hemispheres], axis=1)
        return amounts / self._mode_areas_mm2[:, :count]

    @cached_property
    def _mode_areas_mm2(self) -> Floats:
        areas_mm2, shapes = self.cortex.vertex_areas_mm2.astype(np.float32), self.modes.shapes
        return np.stack([areas_mm2[half] @ shapes[half] ** 2 for half in self.cortex.hemispheres])

    @cached_property
    def id(self) -> str:
        """A fingerprint, which results carry to say what they were computed with."""
        digest = hashlib.sha256(" ".join(self.electrodes + self.cortex.region_names).encode())
        digest.update(self.leadfield.tobytes() + (self.learnt.background.tobytes() if self.learnt else b""))
        return digest.hexdigest()[:16]

    @cached_property
    def modes_id(self) -> str:
        """A fingerprint of the eigenmodes, which is the same with any electrodes."""
        digest = hashlib.sha256(self.modes.eigenvalues_per_m2.tobytes() + self.cortex.parcels.tobytes())
        digest.update(self.connectome.weights.tobytes() if self.connectome else b"")
        return digest.hexdigest()[:16]

    def pick(self, electrodes: Sequence[str]) -> "SubjectModel":
        """The same head with only these electrodes, in this order."""
        if tuple(electrodes) == self.electrodes:
            return self
        if missing := [name for name in electrodes if name not in self.electrodes]:
            raise InputError(
                f"The model was made for other channels: it lacks {', '.join(missing)}. "
                "Make one for this input with `rtesi prepare --like`, or leave out --model to use the template."
            )
        rows = [self.electrodes.index(name) for name in electrodes]
        return replace(
            self,
            electrodes=tuple(electrodes),
            electrodes_mm=self.electrodes_mm[rows],
            leadfield=self.leadfield[rows],
            meg=self.meg and self.meg.pick(rows),
            learnt=self.learnt and self.learnt.pick(rows),
        )
