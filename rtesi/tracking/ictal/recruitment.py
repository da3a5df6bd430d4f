"""Which parcels a seizure has reached, judged from what is new in its field and never from what is louder."""

from dataclasses import dataclass

import numpy as np

from rtesi.anatomy.cortex import Cortex
from rtesi.core.arrays import Bools, Floats, Ints
from rtesi.core.geometry import nearest
from rtesi.messages.spread import LIKELY
from rtesi.tracking.ictal.change import first_field
from rtesi.tracking.ictal.foci import Sites
from rtesi.tracking.ictal.front import Discs
from rtesi.tracking.ictal.topography import Topography

# The model's own range is too narrow, since the head is not the model's and a seizure is no disc. These make it hold
# the true area 4 times in 5 on the tuning half of tools/evaluations/spread.py.
_LEAST_TIMES, _MOST_TIMES = 0.62, 1.2
_UNPLACED_CM2 = 2700.0  # For a plain rhythm of which nothing can be placed.


@dataclass(frozen=True, eq=False)
class Recruitment:
    times_s: Floats  # Of each parcel; NaN if it has not been reached.
    surely: Bools  # The parcels that are not in doubt.
    area_cm2: float
    area_range_cm2: tuple[float, float]
    front_probability: float
    front_speed_mm_s: float | None
    crossing_probability: float
    crossed_s: float | None


class Hypotheses:
    """The ways in which a seizure may spread from one origin. All its epochs are weighed afresh each time."""

    def __init__(self, cortex: Cortex, topography: Topography, origin: int) -> None:
        self._cortex, self._topography, self.origin = cortex, topography, origin
        self._discs = Discs(cortex, topography.parcel_fields, origin)
        self._sites = Sites(cortex, topography.parcel_fields, origin, self._discs.covariance)

    def weigh(self, bilateral: float = 0.0) -> Recruitment:
        """`bilateral` is the probability that it began on both sides."""
        epochs, until_s = self._topography.epochs, self._topography.until_s
        first, weights = first_field(epochs), np.array([epoch.weight for epoch in epochs])
        foci = self._sites.foci(epochs, first)
        # Beside a second focus, a change in the field may be that one's.
        front = self._discs.front(epochs, first, weights * foci.absent, until_s)
        at_once = bilateral**2  # One source near the midline looks bilateral too.
        crossing = round(1 - (1 - at_once) * (1 - foci.across.probability), 3)
        times_s, surely, crossed_s = front.times_s, front.surely, None
        stated = [foci.same_side] if foci.same_side.probability >= LIKELY else []
        if crossing >= LIKELY and at_once >= 0.5:
            images, crossed_s = self._mirror_images(), epochs[0].time_s
            times_s, surely = np.fmin(times_s, times_s[images]), surely | surely[images]
        elif crossing >= LIKELY:
            stated.append(foci.across)
            crossed_s = foci.across.time_s
        for focus in stated:
            times_s, surely = np.fmin(times_s, np.where(focus.parcels, focus.time_s, np.nan)), surely | focus.parcels
        reached = np.isfinite(times_s)
        least, area, most = (self._area_cm2(parcels) for parcels in (surely, reached, front.perhaps | reached))
        # What is left over of a faint rhythm is mostly noise.
        counts = np.array([epoch.count for epoch in epochs])
        unplaced = (weights**2 / counts) @ foci.unplaced / max(1, counts[1:].sum())
        most = min(_MOST_TIMES * (area * most) ** 0.5 + _UNPLACED_CM2 * float(unplaced), self._area_cm2(slice(None)))
        front_probability = round(front.probability, 3)
        return Recruitment(
            times_s=times_s,
            surely=surely,
            area_cm2=round(area, 1),
            area_range_cm2=(round(_LEAST_TIMES * (area * least) ** 0.5, 1), round(most, 1)),
            front_probability=front_probability,
            front_speed_mm_s=round(front.speed_mm_s, 2) if front_probability >= LIKELY else None,
            crossing_probability=crossing,
            crossed_s=None if crossed_s is None else round(crossed_s, 3),
        )

    def _mirror_images(self) -> Ints:
        positions_mm = self._cortex.parcel_positions_mm
        centred_mm = positions_mm - [(positions_mm[:, 0].min() + positions_mm[:, 0].max()) / 2, 0, 0]
        return nearest(centred_mm * [-1, 1, 1], centred_mm, 1)[:, 0]

    def _area_cm2(self, parcels: Bools | slice) -> float:
        return float(self._cortex.parcel_areas_mm2[parcels].sum()) / 100
