"""The closed loop in words."""

from rtesi.messages.triggers import Arming, ArmingEvent, Decision, Trigger, WithheldTrigger

ARMING_WORDS: dict[Arming, str] = {"dry": "a dry run", "armed": "armed", "paused": "paused"}
_CAUSES = {
    "late": "it was overdue",
    "early": "it was due too far ahead",
    "interval": "too soon after the last",
    "count": "all trials are done, or trigger.max_count is reached",
    "gap": "samples were lost",
    "signal": "an electrode is bad, or has just come or gone",
    "not_monitoring": "not monitoring",
    "trackers_behind": "the trackers were behind",
    "seizure_over": "the seizure had stopped",
    "stop": "the input ended",
    "paused": "paused",
    "port": "the serial port is gone",
    "no_rhythm": "the band holds under 2% of the power",
    "weak": "the rhythm's amplitude is outside its limits",
    "rule": "a rule does not hold",
    "rule_failed": "a rule failed",
}


def describe_cause(cause: str) -> str:
    return _CAUSES.get(cause, cause)


def describe_trigger_event(event: Decision | WithheldTrigger | ArmingEvent) -> str:
    if isinstance(event, WithheldTrigger):
        return f"Trigger withheld: {describe_cause(event.cause or event.reason)}"
    if isinstance(event, ArmingEvent):
        return f"Triggers: {ARMING_WORDS[event.state]}"
    kind = "Sham" if not isinstance(event, Trigger) else "Trigger" if event.type == "trigger" else "Trigger (unarmed)"
    return f"{kind} {event.trial}: {event.condition}" if event.condition else kind
