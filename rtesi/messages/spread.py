"""How a seizure spreads."""

from typing import Annotated, ClassVar

import msgspec

from rtesi.core.typed import doc
from rtesi.messages.base import Message

# The same in `Spread` and in a seizure's record.
AreaRange = Annotated[
    tuple[float, float] | None, doc("Meant to hold the true area 4 times in 5. Null in older records.")
]
FrontProbability = Annotated[float | None, doc("That a front has travelled, from 0 to 1. Null likewise.")]
CrossingProbability = Annotated[float | None, doc("That it has reached the other hemisphere. Null likewise.")]
LIKELY = 0.8  # From this probability a front or a crossing is stated, and below 1 less this it is denied.


class Recruited(msgspec.Struct, kw_only=True):
    """A region that a seizure reached."""

    region: Annotated[str, doc("Its name.")]
    time_s: Annotated[float, doc("When it was recruited.")]


class Spread(Message, kw_only=True):
    """All that the present seizure has reached so far. Each replaces the last, and may take some of it back."""

    topic: ClassVar[str] = "spread"

    id: Annotated[str, doc("The seizure's id.")]
    recruitment: Annotated[list[Recruited], doc("The regions it has reached, in order.")]
    parcels: Annotated[list[int], doc("The parcels it has reached, as indices into `meta`.")]
    parcel_times_s: Annotated[list[float], doc("When each of those was recruited.")]
    area_cm2: Annotated[float, doc("The area of those parcels.")]
    front_speed_mm_s: Annotated[float | None, doc("Null unless `front_probability` is 0.8 or more.")] = None
    crossed_s: Annotated[float | None, doc("When it reached the other hemisphere, if that is as likely.")] = None
    area_range_cm2: AreaRange = None
    front_probability: FrontProbability = None
    crossing_probability: CrossingProbability = None
