"""What a bed's banner and its tile say. No Qt here."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from rtesi.display.bed_alarms import BedAlarms
from rtesi.drawing.background_words import background_name, describe_background
from rtesi.drawing.times import WallClock, duration
from rtesi.drawing.words import certainty, pattern_abbreviation, pattern_name, side_and_lobe
from rtesi.messages.background import BackgroundEvent
from rtesi.messages.bedside import MarkerAlarm
from rtesi.messages.cautions import DEEP_IN_BRIEF, MEG_DETECTOR_OFF
from rtesi.messages.patterns import PatternEvent
from rtesi.messages.seizures import SeizureEvent
from rtesi.messages.status import Status

Mood = Literal["alarm", "seizure", "earlier", "pattern", "good", "busy", "warning", "dead"]
URGENCY: tuple[Mood, ...] = ("alarm", "seizure", "dead", "warning", "earlier", "pattern", "busy", "good")


@dataclass(frozen=True)
class Headline:
    mood: Mood
    title: str
    detail: str
    also: str = ""  # What else is true of the bed, and must show as well. The detail begins with it.

    @property
    def is_unseen(self) -> bool:
        return self.mood in ("dead", "warning")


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


def _between_seizures(
    condition: Headline, patterns: Collection[PatternEvent], background: BackgroundEvent | None, burden: float
) -> Headline:
    if condition.mood != "good":
        return condition
    found = [
        f"{pattern_name(p.kind, p.side)} at {p.frequency_hz:.1f} Hz, since {WallClock.of(p).at(p.start_s)}"
        for p in patterns
    ]
    names = [pattern_abbreviation(pattern.kind, pattern.side) for pattern in patterns]
    if background is not None:
        found.insert(0, describe_background(background, WallClock.of(background)))
        names.insert(0, background_name(background))
    calm = ["No seizure now" if burden else "No seizure detected"] * (not found and not condition.detail)
    detail = "; ".join([*found, *filter(None, [condition.detail]), *calm, *_burden(burden)])
    if not names:
        return Headline("good", condition.title, detail)
    return Headline("pattern", f"{condition.title}: {', '.join(names)}", detail[:1].upper() + detail[1:])


def _during_seizure(condition: Headline, seizure: SeizureEvent, is_seen: bool, burden: float, now_s: float) -> Headline:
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
    title = f"{name}{ending}: {side_and_lobe(seizure.origin).upper()}"
    return Headline("seizure" if is_seen else "alarm", title, "; ".join(parts))


def _of_markers(alarms: Sequence[MarkerAlarm]) -> Headline:
    latest, more = alarms[-1], f", and {len(alarms) - 1} before it" * (len(alarms) > 1)
    return Headline("alarm", f"ALARM: {latest.marker.upper()}", f"At {WallClock.of(latest).at(latest.time_s)}{more}")


def _of_background(event: BackgroundEvent) -> Headline:
    return Headline("alarm", background_name(event).upper(), f"Since {WallClock.of(event).at(event.start_s)}")


def _of_earlier_run(headline: Headline, alarm: SeizureEvent | MarkerAlarm) -> Headline:
    """It stays red only if it may still be going on."""
    times, time_s = WallClock.of(alarm), alarm.onset_s if isinstance(alarm, SeizureEvent) else alarm.time_s
    when = f"{times.in_full(time_s)}, before this run; perhaps another patient's"
    if isinstance(alarm, MarkerAlarm):
        return Headline("earlier", f"EARLIER RUN: {alarm.marker.upper()} AT {times.at(time_s)}", when)
    if alarm.interrupted:
        return replace(headline, detail=f"{when}. {headline.detail}", also="OF AN EARLIER RUN.")
    detail = f"{when}. {side_and_lobe(alarm.origin).capitalize()}. {headline.detail}"
    return Headline("earlier", f"EARLIER RUN: SEIZURE AT {times.at(time_s)}", detail)


def _most_urgent(alarms: Sequence[Headline], calm: Headline) -> Headline:
    """It takes the banner, and names the others, so that none hides another."""
    first, *rest = sorted([*alarms, calm], key=lambda each: URGENCY.index(each.mood))
    is_plain = calm.mood == "good" and first.mood != "earlier"
    also = [first.also, *[f"NOW {calm.title}."] * (first is not calm and not is_plain)]
    also += [f"ALSO {each.title}." for each in rest if each is not calm]
    why = f". {calm.detail}" * (calm.is_unseen and first is not calm)
    words = " ".join(filter(None, also))
    return Headline(first.mood, first.title, f"{words} {first.detail}{why}".lstrip(), words)


def headline_of(
    alarms: BedAlarms, condition: Headline, patterns: Collection[PatternEvent], burden: float, now_s: float
) -> Headline:
    """An alarm stays up until it is acknowledged, and a seizure also until it ends."""
    waiting, seizure, shown = alarms.waiting(), alarms.seizure, []
    if seizure is not None and not ((is_seen := seizure.alarms[-1] not in waiting) and seizure.type == "end"):
        found = _during_seizure(condition, seizure, is_seen, burden, now_s)
        shown.append(_of_earlier_run(found, seizure) if alarms.is_earlier(seizure) else found)
    if markers := [alarm for alarm in alarms.markers.values() if alarm.id in waiting]:
        found = _of_markers(markers)
        shown.append(_of_earlier_run(found, markers[-1]) if alarms.is_earlier(markers[-1]) else found)
    if alarms.background is not None and alarms.background.id in waiting:
        shown.append(_of_background(alarms.background))
        return _most_urgent(shown, _between_seizures(condition, patterns, None, burden))
    return _most_urgent(shown, _between_seizures(condition, patterns, alarms.background, burden))
