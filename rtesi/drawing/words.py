"""Results as plain sentences."""

from rtesi.messages.base import Message
from rtesi.messages.localization import Localization
from rtesi.messages.rhythms import WAVE_CONSISTENCY, Flow, Trigger, Wave, WithheldTrigger
from rtesi.messages.seizures import Origin, SeizureEvent
from rtesi.messages.spikes import Spike
from rtesi.messages.status import Notice, Status
from rtesi.messages.summary import Summary

DISCLAIMER = "Research software, not a medical device."
_INTERLOCKS = {
    "late": "it was overdue",
    "early": "it was due too far ahead",
    "interval": "too soon after the last",
    "count": "trigger.max_count is reached",
    "gap": "samples were lost",
    "signal": "an electrode came or went",
    "not_monitoring": "not monitoring",
    "trackers_behind": "the trackers were behind",
    "seizure_over": "the seizure had stopped",
    "stop": "the input ended",
}
_CLEAR_SIDE = 2 / 3  # A side is named when it is twice as likely as the others together.


def clock(time_s: float) -> str:
    minutes, seconds = divmod(int(min(max(time_s, 0), 1e9)), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{seconds:02d}" if minutes >= 60 else f"{minutes}:{seconds:02d}"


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
    if wave.consistency < WAVE_CONSISTENCY:
        return f"no travelling wave (consistency {wave.consistency:.2f})"
    names = (("left", "right"), ("back", "front"), ("base", "top"))
    towards = "-".join(pair[part > 0] for part, pair in zip(wave.direction, names, strict=True) if abs(part) > 0.4)
    return f"toward the {towards} at {wave.speed_m_s:.1f} m/s (consistency {wave.consistency:.2f})"


def describe_status(status: Status) -> str:
    parts = [status.state + (f" ({status.reason})" if status.reason and status.state != "learning" else "")]
    if status.samples:
        parts.append(f"{clock(status.time_s)}, {status.samples} samples, {status.samples_lost} lost")
    if status.seizure is not None and status.seizure.type != "end":
        parts.append(f"SEIZURE, {side_and_lobe(status.seizure.origin)}")
    if status.bad_channels:
        parts.append(f"bad: {' '.join(list(status.bad_channels)[:8])}")
    return "; ".join([*parts, *status.problems])


def describe_event(event: Message) -> str:
    match event:
        case SeizureEvent(type="onset"):
            text = f"Seizure, since {clock(event.onset_s)}: {describe_origin(event.origin)}"
        case SeizureEvent(type="update"):
            text = f"Origin now {describe_origin(event.origin)}"
        case SeizureEvent(interrupted=True):
            text = f"Seizure's end not seen, since rtesi stopped: {describe_origin(event.origin)}"
        case SeizureEvent(type="end", end_s=float(end_s)):
            text = f"Seizure ended after {end_s - event.onset_s:.0f} s: {describe_origin(event.origin)}"
        case Spike():
            text = f"Spike {event.count} of cluster {event.cluster}, {event.place.region}"
        case Trigger():
            text = "Trigger" if event.type == "trigger" else "Trigger (unarmed)"
        case WithheldTrigger():
            text = f"Trigger withheld: {_INTERLOCKS[event.reason]}"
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
    return f"{clock(event.time_s)}  {text}"


def describe_summary(summary: Summary) -> str:
    found = [
        f"seizure at {seizure.onset_s:.1f} s, {describe_origin(seizure.origin)}" for seizure in summary.seizures[:3]
    ]
    found += [f"and {len(summary.seizures) - 3} more"] * (len(summary.seizures) > 3)
    span_s = max([summary.duration_s, *(stretch.stop_s for stretch in summary.unmonitored)])
    monitored = f"{clock(summary.monitored_s)} of {clock(span_s)} monitored"
    return f"{'; '.join(found) or 'no seizure found'}; {monitored}"


def describe_localization(found: Localization) -> str:
    return (
        f"{found.side} {found.lobe}, {found.region}, at {list(found.position_mm)} mm, by {found.method}\n"
        f"Goodness of fit {found.goodness_of_fit:.0%}. With {found.confidence:.0%} confidence the centre lies in "
        f"{found.uncertain_area_cm2:g} cm², within {found.uncertain_radius_mm:.0f} mm."
    )


def clinical_order(
    names: list[str] | tuple[str, ...], most: int = 24, include: frozenset[str] = frozenset()
) -> list[int]:
    """Temporal chains, then parasagittal ones, left before right, then the midline. A dense cap is thinned."""
    usual = "Fp1 F7 T7 P7 O1 Fp2 F8 T8 P8 O2 F3 C3 P3 F4 C4 P4 Fz Cz Pz".split()  # noqa: SIM905
    order = [names.index(name) for name in usual if name in names]
    others = [index for index, name in enumerate(names) if name not in usual]
    if len(names) > most:
        spread = [] if len(order) >= 16 else others[:: -(-len(others) // (most - 4 - len(order)))]
        others = list(dict.fromkeys([*spread, *(index for index in others if names[index] in include)]))
    return (order + others)[:most]
