"""Results as plain sentences."""

from rtesi.drawing.background_words import background_name, background_totals, describe_background, totals
from rtesi.drawing.mark_words import describe_acknowledgement, mark_label
from rtesi.drawing.times import WallClock, clock, duration
from rtesi.drawing.trigger_words import describe_trigger_event
from rtesi.messages.background import BackgroundEvent
from rtesi.messages.base import Message, Place, Side
from rtesi.messages.bedside import Acknowledgement, Mark, MarkerAlarm
from rtesi.messages.cautions import DEEP_IN_BRIEF
from rtesi.messages.erd import Desynchronization, Erd
from rtesi.messages.evoked import Evoked, Response
from rtesi.messages.localization import Localization
from rtesi.messages.patterns import PatternEvent, PatternKind
from rtesi.messages.rhythms import WAVE_CONSISTENCY, Flow, Wave
from rtesi.messages.seizures import Origin, Seizure, SeizureEvent
from rtesi.messages.spikes import Spike
from rtesi.messages.status import Notice, Status
from rtesi.messages.summary import Summary
from rtesi.messages.triggers import ArmingEvent, Decision, WithheldTrigger

DISCLAIMER = "Research software, not a medical device."
VAGUE_MM = 60.0  # A place known no better than this could be in any of three lobes.
_PATTERNS: dict[PatternKind, tuple[str, str]] = {
    "periodic": ("periodic discharges", "PDs"),
    "rhythmic_delta": ("rhythmic delta activity", "RDA"),
    "spike_wave": ("spike-and-wave", "SW"),
}
_CLEAR_SIDE = 2 / 3  # A side is named when it is twice as likely as the others together.


def counted(count: int, noun: str) -> str:
    return f"{count or 'no'} {noun}{'s' * (count != 1)}"


def pattern_name(kind: PatternKind, side: Side) -> str:
    return f"{'generalized' if side == 'bilateral' else f'{side} lateralized'} {_PATTERNS[kind][0]}"


def pattern_abbreviation(kind: PatternKind, side: Side) -> str:
    return f"G{_PATTERNS[kind][1]}" if side == "bilateral" else f"{side} L{_PATTERNS[kind][1]}"


def seizure_cautions(seizure: Seizure | SeizureEvent, times: WallClock) -> list[str]:
    cautions = ["under way when monitoring began, so this is not where it began"] * seizure.under_way
    if seizure.status_epilepticus_s is not None:
        cautions.append(f"status epilepticus from {times.at(seizure.status_epilepticus_s)}")
    return cautions + [DEEP_IN_BRIEF] * (seizure.origin.lobe == "subcortical")


def side_is_clear(origin: Origin) -> bool:
    return origin.side_probability.get(origin.side, 0) >= _CLEAR_SIDE


def side_and_lobe(origin: Origin) -> str:
    """The headline: "left temporal", or "temporal, side unclear"."""
    return f"{origin.side} {origin.lobe}" if side_is_clear(origin) else f"{origin.lobe}, side unclear"


def certainty(origin: Origin) -> str:
    lobe = f"lobe {origin.lobe_probability.get(origin.lobe, 0):.0%}"
    if side_is_clear(origin):
        return f"side {origin.side_probability[origin.side]:.0%}, {lobe}"
    likeliest = sorted(origin.side_probability.items(), key=lambda item: -item[1])[:2]
    return ", ".join([*(f"{side} {probability:.0%}" for side, probability in likeliest), lobe])


def describe_origin(origin: Origin) -> str:
    region = f"{origin.region}; " if side_is_clear(origin) else ""  # A region's name would give a side after all.
    return f"{side_and_lobe(origin)} ({region}{certainty(origin)})"


def describe_wave(wave: Wave | Flow) -> str:
    is_plane = wave.consistency >= WAVE_CONSISTENCY
    if not (is_plane if wave.is_wave is None else wave.is_wave):
        return f"no travelling wave (consistency {wave.consistency:.2f})"
    names = (("left", "right"), ("back", "front"), ("base", "top"))
    towards = "-".join(pair[part > 0] for part, pair in zip(wave.direction, names, strict=True) if abs(part) > 0.4)
    speed = f" at {wave.speed_m_s:.1f} m/s" if is_plane else ", speed unknown"
    return f"toward the {towards}{speed} (consistency {wave.consistency:.2f})"


def describe_status(status: Status) -> str:
    parts = [status.state + (f" ({status.reason})" if status.reason and status.state != "learning" else "")]
    if status.samples:
        parts.append(f"{clock(status.time_s)}, {status.samples} samples, {status.samples_lost} lost")
    if status.seizure is not None and status.seizure.type != "end":
        name = "SEIZURE" if status.seizure.status_epilepticus_s is None else "STATUS EPILEPTICUS"
        parts.append(f"{name}, {side_and_lobe(status.seizure.origin)}")
    if status.abnormal_background is not None:
        parts.append(background_name(status.abnormal_background))
    if status.bad_channels:
        parts.append(f"bad: {' '.join(list(status.bad_channels)[:8])}")
    return "; ".join([*parts, *status.problems])


def describe_event(event: Message, times: WallClock | None = None) -> str:
    """By the time of day if the event carries it, as live ones do."""
    times = times or WallClock.of(event)
    match event:
        case SeizureEvent(type="onset", under_way=True):
            text = f"Seizure, already under way at {times.at(event.onset_s)}: {describe_origin(event.origin)}"
        case SeizureEvent(type="onset"):
            text = f"Seizure, since {times.at(event.onset_s)}: {describe_origin(event.origin)}"
        case SeizureEvent(type="update"):
            text = f"Origin now {describe_origin(event.origin)}"
        case SeizureEvent(interrupted=True):
            text = f"Seizure's end not seen, since rtesi stopped or went blind: {describe_origin(event.origin)}"
        case SeizureEvent(type="end", end_s=float(end_s)):
            length = "at least " * event.under_way + duration(end_s - event.onset_s)
            text = f"Seizure ended after {length}: {describe_origin(event.origin)}"
        case PatternEvent():
            name = f"{pattern_name(event.kind, event.side).capitalize()} at {event.frequency_hz:.1f} Hz"
            ending = f"ended after {duration(event.stop_s - event.start_s)}"
            text = f"{name}, {ending if event.type == 'pattern_end' else f'since {times.at(event.start_s)}'}"
        case BackgroundEvent():
            text = describe_background(event, times)
        case Spike():
            text = f"Spike {event.count} of cluster {event.cluster}, {event.place.region}"
        case Decision() | WithheldTrigger() | ArmingEvent():
            text = describe_trigger_event(event)
        case Mark() | MarkerAlarm():
            text = mark_label(event)
        case Acknowledgement():
            text = describe_acknowledgement(event)
        case Notice():
            forms = {
                "bad_channel": "{} left out: {}",
                "good_channel": "{} is back",
                "marker": "Marker: {}",
                "gap": "Gap: {}",
                "state": "Now {}",
            }
            text = forms.get(event.type, "{}").format(event.text, event.reason)
        case _:
            return ""
    return f"{times.at(event.time_s)}  {text}"


def is_logged(event: Message) -> bool:
    """Whether it gets a line as it stands in a viewer's list of events. A seizure's lines depend on those before."""
    if isinstance(event, Spike):
        return event.count in (3, 10) or event.count % 50 == 0
    is_told = event.is_event and event.topic != "seizure" and getattr(event, "type", "") != "pattern_update"
    return is_told and bool(describe_event(event))


def describe_status_epilepticus(seizure: SeizureEvent) -> str:
    return f"{WallClock.of(seizure).at(seizure.status_epilepticus_s or seizure.time_s)}  Status epilepticus"


def describe_final_spread(end: SeizureEvent, spread_words: str) -> str:
    return f"{WallClock.of(end).at(end.time_s)}  {spread_words}"


def _guess(place: Place, radius_mm: float) -> str:
    return f"{'place unknown, perhaps ' * (radius_mm > VAGUE_MM)}{place.side} {place.lobe}"


def _trials(found: Response | Evoked | Desynchronization | Erd) -> str:
    return f"{counted(found.trials, 'trial')}{f', {found.rejected} rejected' * bool(found.rejected)}"


def describe_erd(found: Desynchronization | Erd) -> str:
    changes = [
        f"{verb} {abs(change.change_db):.1f} dB, {change.place.side} {change.place.lobe} ({change.place.region})"
        for verb, change in (("falls", found.fall), ("rises", found.rise))
        if change.is_clear
    ]
    power = f"{found.band[0]:g}–{found.band[1]:g} Hz power"
    return f"{found.marker} ({_trials(found)}): {power} {', and '.join(changes) or 'shows no clear change'}"


def describe_response(response: Response | Evoked) -> str:
    trials = _trials(response)
    if not response.is_clear:
        return f"{response.marker} ({trials}): no peak stands out from the noise"
    place, radius_mm = response.place, response.uncertain_radius_mm
    return (
        f"{response.marker} ({trials}): peak at {response.peak_s * 1e3:.0f} ms, {_guess(place, radius_mm)} "
        f"({place.region}, within {radius_mm:.0f} mm)"
    )


def describe_summary(summary: Summary) -> str:
    responses = [f"response to {describe_response(response)}" for response in summary.evoked[:3]]
    responses += [f"after {describe_erd(found)}" for found in summary.erd[:3]]
    if summary.sensors == "meg":
        return "; ".join([f"{clock(summary.duration_s)} of MEG, in which seizures are not looked for", *responses])
    times = WallClock.starting(summary.start_utc)
    found = [
        f"seizure {'under way ' * seizure.under_way}at {seizure.onset_s:.1f} s"
        f"{f' ({times.at(seizure.onset_s)})' * bool(times.start)}, {describe_origin(seizure.origin)}"
        for seizure in summary.seizures[:3]
    ]
    found += [f"and {len(summary.seizures) - 3} more"] * (len(summary.seizures) > 3)
    if any(seizure.status_epilepticus_s is not None for seizure in summary.seizures):
        found.insert(0, "STATUS EPILEPTICUS")
    patterns = totals((pattern_name(each.kind, each.side), each.stop_s - each.start_s) for each in summary.patterns)
    if others := ", ".join([*background_totals(summary.abnormal_background), *patterns]):
        found.append(others + ", but no seizure" * (not summary.seizures))
    span_s = max([summary.duration_s, *(stretch.stop_s for stretch in summary.unmonitored)])
    monitored = f"{clock(summary.monitored_s)} of {clock(span_s)} monitored"
    return "; ".join([*(found or ["no seizure found"]), monitored, *responses])


def describe_localization(found: Localization) -> str:
    return (
        f"{_guess(found, found.uncertain_radius_mm)}, {found.region}, at {list(found.position_mm)} mm, "
        f"by {found.method}\n"
        f"Goodness of fit {found.goodness_of_fit:.0%}. With {found.confidence:.0%} confidence the centre lies in "
        f"{found.uncertain_area_cm2:g} cm², within {found.uncertain_radius_mm:.0f} mm."
    )


def describe_place_found(found: Localization) -> str:
    return (
        f"{_guess(found, found.uncertain_radius_mm)} ({found.region}), within {found.uncertain_radius_mm:.0f} mm "
        f"at {found.confidence:.0%} confidence; fit {found.goodness_of_fit:.0%}."
    )
