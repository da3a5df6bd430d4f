"""Like seizures as one origin. Their noise averages out, but the head model's error, which they share, stays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from rtesi.anatomy.cortex import Cortex
from rtesi.core.arrays import Floats
from rtesi.messages.seizures import Origin

Name = TypeVar("Name")
# Of the variance of a seizure's error, what the patient's other seizures have too. It is 0.7 to 0.8 in simulations
# (tools/evaluations/pooling.py), and is rounded up because a real head differs from the model in more ways.
SHARED_ERROR = 0.9
RADIUS_SHARE = 0.9
_LEAST_PROBABILITY, _LEAST_LEVEL = 5e-4, 1e-4  # What rounding may have made zero of.


@dataclass(frozen=True, eq=False)
class Pooled:
    origin: Origin
    evidence: Floats | None  # At each parcel; None if no seizure has a map.
    radius_mm: float | None  # It holds RADIUS_SHARE of that evidence.


def worth(count: int) -> float:
    """In independent seizures: Kish's effective size of a cluster sample."""
    return count / (1 + (count - 1) * SHARED_ERROR)


def _pooled_odds(each: Sequence[Mapping[Name, float]], priors: Mapping[Name, float]) -> dict[Name, float]:
    """The mean log likelihood, times what the seizures are worth. A prior counts once."""
    names, power = list(each[0]), worth(len(each))
    odds = np.array([[max(one.get(name, 0), _LEAST_PROBABILITY) for name in names] for one in each])
    prior = np.array([priors.get(name, 1.0) for name in names])
    pooled = prior * np.exp(power * np.log(odds / prior).mean(axis=0))
    return dict(zip(names, (pooled / pooled.sum()).tolist(), strict=True))


def pool(origins: Sequence[Origin], maps: Sequence[Floats], cortex: Cortex, temporal_prior: float) -> Pooled:
    """The origins name one side and one lobe. `maps` are of those that have one."""
    first, middle_mm = origins[0], np.mean([origin.position_mm for origin in origins], axis=0)
    origin = first
    if len(origins) > 1:
        is_left = np.arange(len(cortex.positions_mm)) < cortex.left_vertices
        in_lobe = cortex.is_cortex & (np.array(cortex.region_lobes)[cortex.regions] == first.lobe)
        distances_mm = np.linalg.norm(cortex.positions_mm - middle_mm, axis=1)
        place = cortex.place(int(np.argmin(distances_mm + 1e3 * ~(in_lobe & (is_left == (first.side != "right"))))))
        origin = Origin(
            side=first.side,
            lobe=first.lobe,
            region=place.region,
            position_mm=place.position_mm,
            side_probability=_pooled_odds([each.side_probability for each in origins], {}),
            lobe_probability=_pooled_odds([each.lobe_probability for each in origins], {"temporal": temporal_prior}),
            warnings=[text for text in first.warnings if all(text in each.warnings for each in origins)],
        )
    if not maps:
        return Pooled(origin, None, None)
    evidence = maps[0]
    if len(maps) > 1:
        evidence = np.exp(worth(len(maps)) * np.log(np.clip(maps, _LEAST_LEVEL, None)).mean(axis=0))
    distances_mm = np.linalg.norm(cortex.parcel_positions_mm - origin.position_mm, axis=1)
    held = np.cumsum((evidence * cortex.parcel_areas_mm2)[order := distances_mm.argsort()])
    radius_mm = float(distances_mm[order][np.searchsorted(held, RADIUS_SHARE * held[-1])])
    return Pooled(origin, evidence, None if origin.side == "bilateral" else radius_mm)


def describe_given_side(origin: Origin) -> str:
    """For an origin on a side that the reader gave."""
    side, lobe = origin.side_probability.get(origin.side, 0), origin.lobe_probability.get(origin.lobe, 0)
    odds = f"the reader's side, which rtesi gives {side:.0%}; lobe {lobe:.0%}"
    return f"{origin.side} {origin.lobe} ({origin.region}; {odds})"
