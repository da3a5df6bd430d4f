"""What `rtesi localize` finds."""

from typing import Annotated

from rtesi.core.typed import doc
from rtesi.messages.base import Place


class Localization(Place, kw_only=True):
    """The answer of `rtesi localize --json`."""

    method: Annotated[str, doc("The method that gave the place.")]
    goodness_of_fit: Annotated[float, doc("The share of the noise-whitened signal that a dipole there explains.")]
    uncertain_area_cm2: Annotated[float, doc("The smallest area that holds the source's centre, with `confidence`.")]
    uncertain_radius_mm: Annotated[float, doc("How far from the place that centre may lie.")]
    confidence: Annotated[float, doc("How often the area, and the radius, hold the centre.")]
    warnings: Annotated[list[str], doc("What was assumed.")]
