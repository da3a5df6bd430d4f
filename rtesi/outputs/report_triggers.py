"""The closed loop in a folder: its section of the report, and the table of trials."""

import csv
import io
from collections.abc import Iterator

from msgspec import structs

from rtesi.drawing.trigger_words import describe_cause, describe_phases
from rtesi.messages.triggers import PhasesHit, Trial, TriggerSummary
from rtesi.outputs.report_html import heading, paragraph, table
from rtesi.outputs.report_pictures import phase_histogram

TRIALS_NAME = "trials.csv"


def trials_table(trials: list[Trial]) -> bytes:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(Trial.__struct_fields__)
    writer.writerows(structs.astuple(structs.replace(trial, time_s=round(trial.time_s, 5))) for trial in trials)
    return text.getvalue().encode()


def triggers_section(triggers: TriggerSummary | None) -> Iterator[str]:
    if triggers is None:
        return
    shams = sum(each.count for each in triggers.conditions if each.sham)
    kind = "were sent" if triggers.armed else "would have been sent, had rtesi been armed"
    sentences = [f"{triggers.count - shams} {kind}.", *[f"{shams} more were shams."] * bool(shams)]
    sentences += [f"{triggers.late} more were dropped as late.", f"{TRIALS_NAME} has every trial."]
    sentences += [f"The seed was {triggers.seed}."] * bool(triggers.conditions)
    yield "<h2>Triggers</h2>" + paragraph(" ".join(sentences))
    yield table(
        ["Withheld, since", "Times"], [(describe_cause(each), count) for each, count in triggers.causes.items()]
    )
    for each in triggers.conditions:
        title = heading(3, f"{each.name}{' (sham)' * each.sham}: {each.count} of {each.planned} trials")
        yield f'<div class="whole">{title}{_phases(each)}</div>'
    yield "" if triggers.conditions else _phases(triggers)


def _phases(hit: PhasesHit) -> str:
    if hit.mean_phase_deg is None:
        return ""
    return paragraph(describe_phases(hit)) + phase_histogram(hit.phase_histogram, hit.target_phase_deg)
