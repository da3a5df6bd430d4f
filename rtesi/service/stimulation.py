"""What the service does for the closed loop: checks and warnings at start, and its markers for the recording."""

import secrets

from msgspec import structs

from rtesi.config.settings import Settings
from rtesi.core.signals import Marker
from rtesi.messages.triggers import ARMED_MARKER, Arming
from rtesi.outputs.pulse import open_port
from rtesi.pipeline.fast_lane import Block
from rtesi.service.wire import Found
from rtesi.stimulation.rule import Rule
from rtesi.tracking.plugins import user_class


def check_triggers(settings: Settings) -> None:
    if settings.trigger.mode == "off":
        return
    if settings.trigger.rule:
        user_class(settings.trigger.rule, Rule, "trigger.rule")
    if settings.trigger.serial_port:
        open_port(settings.trigger).close()


def with_seed(settings: Settings, found: Found) -> Settings:
    """Each participant gets another order, while a replay gives what `analyze` gives."""
    if settings.trigger.mode == "off" or settings.trigger.seed is not None or found.is_replay:
        return settings
    return structs.replace(settings, trigger=structs.replace(settings.trigger, seed=secrets.randbits(31)))


def trigger_warnings(settings: Settings, found: Found) -> list[str]:
    if settings.trigger.mode == "off" or not settings.trigger.armed:
        return []
    if not (settings.output.lsl or settings.trigger.serial_port):
        return ["Triggers are armed, but no marker can be sent. Set output.lsl, or use the closed-loop profile."]
    return ["Triggers are armed on a replay. Its markers keep the recording's pace, at any --speed."] * found.is_replay


class StimulusMarkers:
    """For the recording: each trial of an armed run, as `trigger` or `trigger/CONDITION`, and each pause."""

    def __init__(self) -> None:
        self._arming: Arming = "dry"

    def of(self, block: Block) -> list[Marker]:
        if (news := block.loop) is None or not len(block.stamps_s):
            return []
        markers = [
            Marker(each.stamp_s + each.delay_s, f"{each.kind}/{each.slot.condition}".rstrip("/"))
            for each in news.stimuli
            if each.is_armed and not each.withheld
        ]
        if news.arming != self._arming:
            self._arming = news.arming
            text = ARMED_MARKER if news.arming == "armed" else "triggers paused"
            markers.insert(0, Marker(block.stamps_s.item(0), text))
        return markers
