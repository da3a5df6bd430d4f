"""What the fast lane gives for each sample, as `output.sources` chooses."""

from typing import Literal

import numpy as np

from rtesi.config.settings import Settings
from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError
from rtesi.core.signals import SourceColumns
from rtesi.inverse.linear import METHODS, Inverse, PooledPrior
from rtesi.inverse.mode_basis import MODE_METHODS
from rtesi.pipeline.preprocessor import Preprocessor
from rtesi.tracking.rhythms.network import node_extents
from rtesi.tracking.tracker import RunContext
from rtesi.tracking.view import Referencing

# What the caller takes from the fast lane. With both, the regions come first, and are not repeated if they are chosen.
Wanted = Literal["nothing", "regions", "chosen", "both"]


def check_sources(settings: Settings) -> None:
    method = settings.inverse.method
    if settings.output.sources == "modes" and method not in MODE_METHODS:
        raise InputError(
            f"output.sources is modes, but the maps of {method} are not sums of fixed eigenmodes. Set inverse.method "
            f"to one of {', '.join(MODE_METHODS)}, or output.sources to parcels."
        )


class SourceOutput:
    """Its columns are fixed for the run. Only the matrix that leads to them changes."""

    def __init__(self, context: RunContext, preprocessor: Preprocessor, wanted: Wanted) -> None:
        model, settings, method = context.model, context.settings, context.settings.inverse.method
        self._preprocessor, self._after_regions = preprocessor, wanted == "both"
        self._kind = wanted if wanted in ("nothing", "regions") else settings.output.sources
        self._referencing: Referencing | None = None
        self._prior: PooledPrior | None = None
        self._projection: Floats = preprocessor.referencing.to_electrodes[:, :0]
        names: tuple[str, ...] = ()
        match self._kind:
            case "regions":
                names = model.cortex.region_names
            case "parcels":
                names = tuple(model.cortex.parcel_names)
            case "modes":
                check_sources(settings)
                names = preprocessor.referencing.imaging.chosen.prior.mode_names
            case "nodes":
                node_names, self._extents = node_extents(model.cortex, settings.network)
                names = tuple(node_names)
        facts = {"sources": self._kind, "method": method, "model_id": model.id, "modes_id": model.modes_id}
        self.columns = SourceColumns(names, METHODS[method].unit, facts)

    @property
    def projection(self) -> Floats:
        """(channels, columns): unit, reference and operator in one. The same array until any of them changes."""
        referencing = self._preprocessor.referencing
        if self._kind == "regions":
            return referencing.to_regions
        if referencing is not self._referencing and self._kind != "nothing":
            if referencing.can_see:
                own = referencing.to_electrodes @ self._kernel(referencing.imaging.chosen)
            else:
                own = np.full((len(referencing.to_electrodes), len(self.columns.names)), np.nan)
            parts = [referencing.to_regions, own] if self._after_regions else [own]
            self._referencing, self._projection = referencing, np.hstack(parts, dtype=np.float32)
        return self._projection

    def _kernel(self, inverse: Inverse) -> Floats:
        if self._kind != "nodes":
            return (inverse.parcels if self._kind == "parcels" else inverse.modes).kernel
        if inverse.prior is not self._prior:
            owners = np.repeat(np.arange(len(self._extents)), [len(extent) for extent in self._extents])
            self._prior, self._node_cross = inverse.prior, inverse.prior.pooled(owners, np.concatenate(self._extents))
        return inverse.solution.operator(self._node_cross).kernel
