"""A folder's events as the reader left them. A verdict finds its event by time, whichever analysis it was given on."""

from bisect import bisect_left
from dataclasses import replace
from operator import attrgetter

from rtesi.offline.review.results import Event, Results, spike_event
from rtesi.offline.review.verdicts import Verdict, Verdicts

SAME_SPIKE_S = 0.06  # Another analysis may catch a spike at another of its peaks.
_POINTS = ("marker", "mark")
_START = attrgetter("start_s")


def reviewed_events(results: Results, verdicts: Verdicts) -> list[Event]:
    """In order of time and with the reader's corrections, rejected ones too. Of the spikes, only those judged."""
    free = {event.key: event for event in results.events()}
    for verdict in verdicts.by_key.values():
        if verdict.kind == "spike":
            at = bisect_left(results.spikes, verdict.start_s - SAME_SPIKE_S, key=attrgetter("time_s"))
            near = [spike for spike in results.spikes[at : at + 1] if spike.time_s <= verdict.start_s + SAME_SPIKE_S]
            free |= {event.key: event for event in map(spike_event, near)}
    found = {
        key: free.pop(key) for key in verdicts.by_key if key in free and _is_still(verdicts.by_key[key], free[key])
    }
    # Where a new analysis has joined a real event and a rejected one, the real one counts.
    for verdict in sorted(verdicts.by_key.values(), key=lambda verdict: verdict.verdict == "false"):
        own = [found[verdict.key]] if verdict.key in found else []
        if verdict.kind in (*_POINTS, "spike") and own:
            continue
        others = [event for event in free.values() if event.kind == verdict.kind and event.key not in verdict.beside]
        pieces = [event for event in others if event.kind not in _POINTS and _share_within(event, verdict) > 0.5]
        if not (own or pieces):
            pieces = [event for event in others if _is_still(verdict, event)][:1]
        for piece in pieces:
            del free[piece.key]
        if pieces := sorted(own + pieces, key=_START):
            found[verdict.key] = replace(pieces[0], stop_s=pieces[-1].stop_s, is_open=pieces[-1].is_open)
    # A rejection whose event has outgrown it gives way to that event, which is unreviewed again.
    judged = [_corrected(verdict, found.get(key)) for key, verdict in verdicts.by_key.items()]
    unjudged = [e if e.key not in verdicts.by_key else replace(e, key=f"{e.key}, longer") for e in free.values()]
    return sorted([*judged, *(event for event in unjudged if event.kind != "spike")], key=_START)


def _spans_s(verdict: Verdict) -> list[tuple[float, float]]:
    """As it was found, and as it was corrected."""
    start_s, stop_s = verdict.correction.start_s, verdict.correction.stop_s
    corrected_s = verdict.start_s if start_s is None else start_s, verdict.stop_s if stop_s is None else stop_s
    return [(verdict.start_s, verdict.stop_s), corrected_s]


def _share_within(event: Event, verdict: Verdict) -> float:
    """Negative if they lie apart."""
    overlap_s = max(min(stop_s, event.stop_s) - max(start_s, event.start_s) for start_s, stop_s in _spans_s(verdict))
    return (overlap_s + 0.01) / (event.stop_s - event.start_s + 0.01)


def _is_still(verdict: Verdict, event: Event) -> bool:
    """Any overlap will do, but a few rejected seconds must not hide a long seizure that the reader never saw."""
    if event.kind in _POINTS:
        return event.title == verdict.title and abs(event.start_s - verdict.start_s) < SAME_SPIKE_S
    if event.kind == "spike":
        return abs(event.start_s - verdict.start_s) <= SAME_SPIKE_S
    return _share_within(event, verdict) > (1 / 3 if verdict.verdict == "false" else 0)


def _corrected(verdict: Verdict, found: Event | None) -> Event:
    change, event = verdict.correction, replace(found or verdict.event, key=verdict.key, found=found)
    if verdict.verdict == "added":
        event = replace(event, start_s=verdict.start_s, stop_s=verdict.stop_s, is_open=False)
    if change.start_s is not None:
        event = replace(event, start_s=change.start_s, stop_s=max(event.stop_s, change.start_s))
    if change.stop_s is not None:
        event = replace(event, start_s=min(event.start_s, change.stop_s), stop_s=change.stop_s, is_open=False)
    if change.kind not in (None, event.kind):
        title = "Event" if change.kind == "other" else change.kind.title()
        event = replace(event, kind=change.kind, title=title, detail=f"found as: {event.title}", pattern=None)
    if change.side is not None:
        agrees = event.origin is not None and event.origin.side == change.side and change.side in event.title
        event = replace(
            event, side=change.side, title=event.title if agrees else f"{event.kind.title()}, {change.side}"
        )
    return event
