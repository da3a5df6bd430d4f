"""What `rtesi localize` finds."""

from typing import Annotated

from rtesi.core.typed import doc
from rtesi.messages.base import Place


class Localization(Place, kw_only=True):
    """The answer of `rtesi localize --json`."""

    method: Annotated[str, doc("The method that gave the place.")]
    goodness_of_fit: Annotated[float, doc("The share of the whitened signal that a patch there explains.")]
    uncertain_area_cm2: Annotated[float, doc("The cortex in which the centre of a single patch lies.")]
    uncertain_radius_mm: Annotated[float, doc("How far that area reaches from the place.")]
    confidence: Annotated[float, doc("How often that area is meant to hold the centre.")]
    warnings: Annotated[list[str], doc("What was assumed.")]
