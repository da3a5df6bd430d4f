"""The settings of the closed loop: the signal, the rules, the conditions and the outputs."""

import math
import re
from typing import Annotated, Any, Literal

from msgspec import Meta, field

from rtesi.config.parts import Band, OnMarkers, check_band, check_class
from rtesi.core.typed import Section, doc
from rtesi.messages.base import Vector

Quantile = Annotated[float, Meta(gt=0, lt=1)]
Degrees = Annotated[float, Meta(ge=-360, le=360)]
Weights = Annotated[
    dict[str, float], doc("The signal as electrode weights, such as `{C3 = 1, Cz = -1}`. They overrule the other two.")
]
Position = Annotated[Vector | None, doc("The signal as a virtual electrode, in MRI space. It overrules `region`.")]
_MOST_CONDITIONS = 16
_MOST_RULES = 8
_OWN_MARKERS = ("trigger", "dry_trigger", "sham_trigger")


def _check_weights(weights: dict[str, float]) -> None:
    if weights and not (all(map(math.isfinite, weights.values())) and any(weights.values())):
        raise ValueError(f"weights are finite numbers, not all zero, not {weights}")


class Site(Section, frozen=True):
    """Where a signal comes from."""

    region: Annotated[str, doc("The signal as a region.")] = ""
    position_mm: Position = None
    weights: Weights = field(default_factory=dict)

    def __post_init__(self) -> None:
        _check_weights(self.weights)

    @property
    def is_given(self) -> bool:
        return bool(self.region or self.position_mm or self.weights)

    @property
    def name(self) -> str:
        if self.weights:
            return f"the electrodes about {max(self.weights, key=lambda name: abs(self.weights[name]))}"
        return f"{', '.join(f'{value:g}' for value in self.position_mm)} mm" if self.position_mm else self.region


class When(Site, frozen=True):
    """One table of `trigger.when`: a measure, and its limits. With no signal or band, it takes the trigger's."""

    measure: Annotated[
        Literal["amplitude", "wpli", "aec", "aec_orth", "pcc", "spikes", "seizure"],
        doc("The band's amplitude; its coupling with `partner`; the count of spikes; or 1 in a seizure, else 0."),
    ] = "amplitude"
    band: Annotated[Band | None, doc("The band, in Hz.")] = None
    partner: Annotated[Site | None, doc("For coupling, the other place.")] = None
    window_s: Annotated[float, doc("For coupling and spikes, how far to look back.", ge=2, le=30)] = 4.0
    above: Annotated[
        float | None, doc("The value must exceed this. An amplitude is from zero to the peak, in the signal's unit.")
    ] = None
    below: Annotated[float | None, doc("It must be under this.")] = None
    above_quantile: Annotated[Quantile | None, doc("It must exceed this quantile of the last minute.")] = None
    below_quantile: Annotated[Quantile | None, doc("It must be under this quantile.")] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.band:
            check_band(self.band)
        if self.is_coupling != bool(self.partner and self.partner.is_given):
            raise ValueError('coupling, and no other measure, needs a partner, such as {region = "rh.precentral"}')
        pairs = (self.above, self.below), (self.above_quantile, self.below_quantile)
        if pairs == ((None, None), (None, None)):
            raise ValueError("each rule needs a limit: above, below, above_quantile or below_quantile")
        for low, high in pairs:
            if not (-math.inf if low is None else low) < (math.inf if high is None else high):
                raise ValueError(f"no value is above {low} and below {high}")

    @property
    def is_coupling(self) -> bool:
        return self.measure not in ("amplitude", "spikes", "seizure")


class Condition(Section, frozen=True, kw_only=True):
    """One table of `trigger.conditions`: a kind of trial."""

    name: Annotated[str, doc("Up to 40 letters, digits, spaces, `_`, `.`, `+` or `-`.")]
    count: Annotated[int, doc("How many trials it has.", ge=1, le=100_000)]
    phase_deg: Annotated[
        Degrees | Literal["random"] | None, doc("Its target phase. If unset, `trigger.phase_deg`.")
    ] = None
    sham: Annotated[bool, doc("It is decided and logged like the rest, but nothing fires.")] = False

    def __post_init__(self) -> None:
        if not re.fullmatch(r"\w([\w .+-]{0,38}[\w+-])?", self.name) or self.name in _OWN_MARKERS:
            raise ValueError(f"a condition's name is up to 40 letters, digits, spaces or _.+-, not {self.name!r}")


class TriggerSettings(OnMarkers, frozen=True):
    """Closed-loop stimulation."""

    mode: Annotated[
        Literal["off", "phase", "any", "seizure", "spike"],
        doc("Fire at a rhythm's phase, at any moment that the rules allow, or once for each seizure or spike."),
    ] = "off"
    armed: Annotated[bool, doc("Stimulate from the start. Unarmed, rtesi only logs `dry_trigger` events.")] = False
    region: Annotated[
        str, doc("The signal to follow. For seizures and spikes, fire only once one is in this region, if it is given.")
    ] = ""
    position_mm: Position = None
    weights: Weights = field(default_factory=dict)
    band: Annotated[Band, doc("The rhythm to follow, in Hz.")] = (8.0, 13.0)
    phase_deg: Annotated[
        Degrees, doc("The target phase. 0 is the positive peak of outward current, or of the weighted potential.")
    ] = 0.0
    when: Annotated[tuple[When, ...], doc("[Rules](closed-loop.md#rules) that must all hold.")] = ()
    rule: Annotated[Any, doc('[Your own rule](closed-loop.md#your-own-rule), as `"module:Class"` or a class.')] = None
    conditions: Annotated[tuple[Condition, ...], doc("The [kinds of trial](closed-loop.md#conditions).")] = ()
    seed: Annotated[
        Annotated[int, Meta(ge=0)] | None,
        doc("Of the order, the jitter and random phases. If unset, it is drawn for an amplifier, and 0 for a file."),
    ] = None
    jitter_s: Annotated[float, doc("Each interval is longer by a random time up to this.", ge=0, le=3600)] = 0.0
    markers: Annotated[
        tuple[str | int, ...],
        doc("Marker texts or trigger codes of the rig's own pulses. They count for the interval and the blanking."),
    ] = ()
    strength_quantile: Annotated[
        float, doc("Fire only while the rhythm's amplitude is above this quantile.", ge=0, lt=1)
    ] = 0.8
    min_interval_s: Annotated[float, doc("The minimum time between triggers.", gt=0, le=86400)] = 1.0
    max_count: Annotated[int, doc("The maximum number of triggers in one run.", ge=0)] = 1000
    hardware_delay_s: Annotated[float, doc("The amplifier's delay plus the stimulator's.", ge=0, le=0.2)] = 0.0
    lead_s: Annotated[
        float, doc("How far ahead of its due time a marker is sent, so that it reaches the rig.", ge=0, le=0.2)
    ] = 0.005
    late_s: Annotated[float, doc("A marker that is overdue by more than this is dropped.", ge=0, le=1)] = 0.005
    hold_s: Annotated[
        float, doc("How long the trigger of a seizure or a spike may wait for the interlocks to clear.", ge=0.5, le=60)
    ] = 4.0
    blank_s: Annotated[
        float, doc("How long to blank the input after a stimulus, to keep out its artifact.", ge=0, le=5)
    ] = 0.05
    serial_port: Annotated[str, doc("Send a byte here for each stimulus, such as `COM3` or `/dev/ttyACM0`.")] = ""
    serial_baud: Annotated[int, doc("Its speed.", ge=300, le=4_000_000)] = 115_200
    serial_byte: Annotated[int, doc("The byte.", ge=1, le=255)] = 1
    serial_reset_s: Annotated[
        Annotated[float, Meta(gt=0, le=0.05)] | None,
        doc("Send a zero this long after it, for a box that holds its lines. If unset, none is sent."),
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_band(self.band)
        _check_weights(self.weights)
        if self.rule not in (None, ""):
            check_class(self.rule, "the rule")
        names = [condition.name for condition in self.conditions]
        if len(set(names)) < len(names) or len(names) > _MOST_CONDITIONS or len(self.when) > _MOST_RULES:
            raise ValueError(f"give at most {_MOST_RULES} rules, and {_MOST_CONDITIONS} conditions of different names")
        if (trials := sum(condition.count for condition in self.conditions)) > self.max_count:
            raise ValueError(f"the conditions have {trials} trials, so max_count must be at least that")

    @property
    def site(self) -> Site:
        return Site(self.region, self.position_mm, self.weights)
