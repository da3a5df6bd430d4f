"""An abnormal background in words."""

from collections.abc import Iterable

from rtesi.drawing.times import WallClock, duration
from rtesi.messages.background import AbnormalBackground, BackgroundEvent, BackgroundKind

_NAMES: dict[BackgroundKind, str] = {
    "suppression": "suppression",
    "burst_suppression": "burst suppression",
    "discontinuous": "discontinuous background",
    "attenuation": "attenuation",
}


def background_name(found: AbnormalBackground | BackgroundEvent) -> str:
    """Such as "burst suppression" or "left attenuation"."""
    return f"{found.side} " * (found.side != "bilateral") + _NAMES[found.kind]


def describe_background(event: BackgroundEvent, times: WallClock) -> str:
    name = background_name(event).capitalize()
    if event.type == "background_end":
        return f"{name}, ended after {duration(event.stop_s - event.start_s)}"
    return f"{name}, since {times.at(event.start_s)}"


def background_totals(backgrounds: Iterable[AbnormalBackground | BackgroundEvent]) -> list[str]:
    """Such as "suppression for 11 min", the longest first."""
    return totals((background_name(each), each.stop_s - each.start_s) for each in backgrounds)


def totals(durations_s: Iterable[tuple[str, float]]) -> list[str]:
    totals_s: dict[str, float] = {}
    for name, duration_s in durations_s:
        totals_s[name] = totals_s.get(name, 0.0) + duration_s
    return [f"{name} for {duration(total_s)}" for name, total_s in sorted(totals_s.items(), key=lambda item: -item[1])]
