"""The closed loop in words."""

from rtesi.messages.triggers import Arming, ArmingEvent, Decision, Experiment, PhasesHit, Trigger, WithheldTrigger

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


def describe_phases(hit: PhasesHit) -> str:
    if hit.target_phase_deg is None:
        return f"Each had a target of its own, with a mean error of {hit.mean_error_deg:g}°."
    return (
        f"Aimed at {hit.target_phase_deg:g}°, they hit {hit.mean_phase_deg:g}° on average, with a mean error of "
        f"{hit.mean_error_deg:g}°."
    )


def describe_experiment(experiment: Experiment) -> str:
    summary = experiment.summary
    planned = sum(each.planned for each in summary.conditions)
    parts = [ARMING_WORDS[experiment.state].capitalize(), f"{summary.count}{f' of {planned}' * bool(planned)} trials"]
    parts += [] if summary.mean_error_deg is None else [f"mean error {summary.mean_error_deg:.0f}°"]
    held = f" Held back: {describe_cause(experiment.cause)}." * (experiment.cause not in ("", "paused"))
    return f"{', '.join(parts)}.{held}"


def describe_trigger_event(event: Decision | WithheldTrigger | ArmingEvent) -> str:
    if isinstance(event, WithheldTrigger):
        return f"Trigger withheld: {describe_cause(event.cause or event.reason)}"
    if isinstance(event, ArmingEvent):
        return f"Triggers: {ARMING_WORDS[event.state]}"
    kind = "Sham" if not isinstance(event, Trigger) else "Trigger" if event.type == "trigger" else "Trigger (unarmed)"
    return f"{kind} {event.trial}: {event.condition}" if event.condition else kind
