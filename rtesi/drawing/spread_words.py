"""A seizure's spread as one plain sentence."""

from rtesi.messages.seizures import Seizure
from rtesi.messages.spread import LIKELY, Spread

WIDEST_RATIO = 10.0  # Of the ends of an area's range. A wider one is no answer.


def describe_spread(spread: Spread | Seizure) -> str:
    """The area, the front and the crossing, each with how sure it is, or "cannot tell"."""
    sentence = f"{_area(spread)}; {_front(spread)}; {_crossing(spread)}."
    return sentence[0].upper() + sentence[1:]


def _area(spread: Spread | Seizure) -> str:
    if spread.area_range_cm2 is None:
        return f"it recruited {spread.area_cm2:.0f} cm²" if spread.recruitment else "cannot tell what it recruited"
    least, most = spread.area_range_cm2
    if most > WIDEST_RATIO * least:
        return f"{spread.area_cm2:.0f} cm² was traced, but cannot tell the whole area ({least:.0f} to {most:.0f})"
    return f"it recruited about {spread.area_cm2:.0f} cm² ({least:.0f} to {most:.0f})"


def _front(spread: Spread | Seizure) -> str:
    if spread.front_speed_mm_s is not None:
        return f"a front moved at {spread.front_speed_mm_s:.1f} mm/s{_percent(spread.front_probability)}"
    return _unseen("front", "a front moved", spread.front_probability)


def _crossing(spread: Spread | Seizure) -> str:
    if spread.crossed_s is None:
        return _unseen("crossing", "it crossed to the other hemisphere", spread.crossing_probability)
    # The first region is the origin's, at the onset.
    after_s = spread.crossed_s - spread.recruitment[0].time_s if spread.recruitment else None
    if after_s is not None and after_s < 1:
        return f"it was in both hemispheres from the start{_percent(spread.crossing_probability)}"
    when = "" if after_s is None else f" after {after_s:.0f} s"
    return f"it reached the other hemisphere{when}{_percent(spread.crossing_probability)}"


def _unseen(noun: str, claim: str, probability: float | None) -> str:
    if probability is None or probability + LIKELY < 1:
        return f"no {noun} was seen{_percent(probability)}"
    return f"cannot tell whether {claim}{_percent(probability)}"


def _percent(probability: float | None) -> str:
    return "" if probability is None else f" ({min(max(probability, 0.01), 0.99):.0%} likely)"
