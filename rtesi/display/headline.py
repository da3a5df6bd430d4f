"""What a bed's banner and its tile say. No Qt here."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

from rtesi.drawing.times import WallClock, duration
from rtesi.drawing.words import certainty, pattern_abbreviation, pattern_name, side_and_lobe
from rtesi.messages.cautions import DEEP_IN_BRIEF, MEG_DETECTOR_OFF
from rtesi.messages.patterns import PatternEvent
from rtesi.messages.seizures import SeizureEvent
from rtesi.messages.status import Status

Mood = Literal["alarm", "seizure", "pattern", "good", "busy", "warning", "dead"]
URGENCY: tuple[Mood, ...] = ("alarm", "seizure", "dead", "warning", "pattern", "busy", "good")


@dataclass(frozen=True)
class Headline:
    mood: Mood
    title: str
    detail: str


def condition_of(status: Status | None, is_fresh: bool) -> Headline:
    """Whether the bed can be seen. When it can, the detail holds only what is amiss."""
    if status is not None and status.state == "offline":
        return Headline("dead", "OFFLINE", f"Not monitored: {status.reason}")
    if status is None or not is_fresh:
        return Headline("dead", "NO DATA", "Not monitored here: nothing is arriving from this bed")
    if status.state == "degraded" and status.reason == MEG_DETECTOR_OFF:  # Nothing is amiss, and it will stay so.
        return Headline("busy", "MEG", f"Not monitored: {status.reason}")
    if status.state in ("stalled", "degraded", "waiting"):
        return Headline("warning", status.state.upper(), f"Not monitored: {status.reason}")
    if status.state == "learning":
        return Headline("busy", "LEARNING", "Not monitored yet: gathering the first seconds")
    notes = [*status.problems, *(f"{name} {reason}" for name, reason in list(status.bad_channels.items())[:4])]
    return Headline("good", "MONITORING", "; ".join(notes))


def _burden(share: float) -> list[str]:
    return [f"seizures in {max(share, 0.01):.0%} of the last hour"] if 0 < share <= 1 else []


def between_seizures(condition: Headline, patterns: Collection[PatternEvent], burden: float) -> Headline:
    if condition.mood != "good":
        return condition
    found = [
        f"{pattern_name(p.kind, p.side)} at {p.frequency_hz:.1f} Hz, since {WallClock.of(p).at(p.start_s)}"
        for p in patterns
    ]
    calm = ["No seizure now" if burden else "No seizure detected"] * (not found and not condition.detail)
    detail = "; ".join([*found, *filter(None, [condition.detail]), *calm, *_burden(burden)])
    if not patterns:
        return Headline("good", condition.title, detail)
    names = ", ".join(pattern_abbreviation(pattern.kind, pattern.side) for pattern in patterns)
    return Headline("pattern", f"{condition.title}: {names}", detail[:1].upper() + detail[1:])


def during_seizure(condition: Headline, seizure: SeizureEvent, is_seen: bool, burden: float, now_s: float) -> Headline:
    is_over = seizure.type == "end"
    until_s = seizure.end_s if seizure.end_s is not None else max(seizure.time_s, now_s)
    length = "at least " * seizure.under_way + duration(until_s - seizure.onset_s)
    if is_over:
        lasted = f"rtesi lost sight {length} into it" if seizure.interrupted else f"Lasted {length}"
    else:  # Its end is known only some seconds late, so a running length could exceed the final one.
        lasted = f"Since {WallClock.of(seizure).at(seizure.onset_s)}" + f", {length} ago" * (condition.mood == "good")
    parts = [lasted, f"certainty: {certainty(seizure.origin)}", *["its onset was not seen"] * seizure.under_way]
    parts += [DEEP_IN_BRIEF] * (seizure.origin.lobe == "subcortical")
    # Over one seizure the burden would only be a second figure for its length.
    parts += _burden(burden) if burden * 3600 > 60 + 2 * (until_s - seizure.onset_s) else []
    name = "SEIZURE" if seizure.status_epilepticus_s is None or is_over else "STATUS EPILEPTICUS"
    parts += ["it amounted to status epilepticus"] * (is_over and seizure.status_epilepticus_s is not None)
    ending = ", END NOT SEEN" if seizure.interrupted else " ENDED" * is_over
    blind = "" if condition.mood == "good" else f"NOW {condition.title}. "
    title = f"{name}{ending}: {side_and_lobe(seizure.origin).upper()}"
    return Headline("seizure" if is_seen else "alarm", title, blind + "; ".join(parts))
