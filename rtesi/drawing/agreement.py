"""Whether a recording's seizures begin in one place, and whether its spikes do too."""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations
from math import dist

from rtesi.drawing.words import counted, side_is_clear
from rtesi.messages.base import Place, Side
from rtesi.messages.summary import Summary


def _name(place: Place) -> str:
    return f"{place.side} {place.lobe}"


def describe_agreement(summary: Summary, unplaced: Sequence[Side | None] = ()) -> list[str]:
    """Sentences. A seizure whose onset was not seen, or whose side is unclear, is evidence for neither answer.

    `unplaced` are further seizures with no origin, each by the side that the reader gave it, if any.
    """
    unseen = sum(seizure.under_way for seizure in summary.seizures)
    origins = [s.origin for s in summary.seizures if not s.under_way and side_is_clear(s.origin)]
    counts = {"whose onset was not seen": unseen, "with an unclear side": len(summary.seizures) - unseen - len(origins)}
    reasons = [f"{count} {why}" for why, count in (counts | {"not placed": len(unplaced)}).items() if count]
    left_out = [f"Not counted: {' and '.join(reasons)}."] * bool(reasons)
    if not origins:
        return ["No seizure has an origin that can be compared.", *left_out] if reasons else []
    places = Counter(map(_name, origins)).most_common()
    tally = ", ".join(f"{count} {name}" for name, count in places)
    if other_sides := sorted({side for side in unplaced if side} - {origin.side for origin in origins}):
        verdict = f"The seizures do not agree on the side: {tally}, but the reader has {' and '.join(other_sides)} too."
    elif len(origins) == 1:
        verdict = f"One seizure ({places[0][0]}) cannot show whether the origin is always the same."
    elif len(places) == 1:
        apart_mm = max(dist(a.position_mm, b.position_mm) for a, b in combinations(origins, 2))
        near = f", within {apart_mm:.0f} mm of each other" * (origins[0].side != "bilateral")
        verdict = f"The {len(origins)} seizures agree: each is {places[0][0]}{near}."
    elif len({origin.side for origin in origins}) == 1:
        verdict = f"The {len(origins)} seizures agree on the side, but not on the lobe: {tally}."
    else:
        verdict = f"The {len(origins)} seizures do not agree on the side: {tally}."
    return [verdict, *left_out, _with_spikes(summary, list(origins))]


def _with_spikes(summary: Summary, origins: list[Place]) -> str:
    total = sum(focus.count for focus in summary.spikes)
    if not total:
        return "There is no spike focus to compare with."
    names, sides = set(map(_name, origins)), {origin.side for origin in origins}
    in_lobe = sum(focus.count for focus in summary.spikes if _name(focus.place) in names)
    on_side = sum(focus.count for focus in summary.spikes if focus.place.side in sides)
    if sides == {"bilateral"}:
        verdict = "The spikes cannot confirm a bilateral origin"
    elif in_lobe > total / 2:
        verdict = "The spikes agree" + " with one origin or another" * (len(names) > 1)
    else:
        verdict = "The spikes agree on the side only" if on_side > total / 2 else "The spikes do not agree"
    largest = max(summary.spikes, key=lambda focus: focus.count).place
    nearest_mm = min(dist(largest.position_mm, origin.position_mm) for origin in origins)
    return (
        f"{verdict}: {in_lobe} of {counted(total, 'spike')} lie in a lobe where a seizure began. The largest focus is "
        f"{_name(largest)}, {nearest_mm:.0f} mm from the nearest origin."
    )
