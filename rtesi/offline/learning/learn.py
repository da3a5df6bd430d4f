"""From a patient's inputs to the learned file, and an account of what it holds and how it does."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from rtesi.core.errors import InputError
from rtesi.core.history import HOP_S
from rtesi.drawing.times import clock, duration
from rtesi.offline.learning.examples import Example, Judged, chosen_spans, hear, open_judged
from rtesi.offline.learning.lessons import (
    Lessons,
    first_alarm_s,
    is_taught,
    mean_rise,
    untaught,
    with_artifacts,
    would_hide,
)
from rtesi.offline.review.case import Progress, ReviewOptions
from rtesi.tracking.detection.derivations import PAIRS
from rtesi.tracking.detection.learned import BAND_EDGES_HZ, Learned, cap_of, how_caps_differ

_LEAST_HOPS, _ENOUGH_QUIET_S = 3, 60.0


@dataclass(frozen=True, eq=False)
class Teaching:
    learned: Learned
    examples: list[Example]
    notes: list[str]  # On what was passed over.
    blank: Learned
    artifacts: list[Example]  # The rejected events that are turned down.
    lessons: Lessons
    sensitivity: float

    def account(self) -> Iterator[str]:
        """Each example is tried with what the others teach."""
        quiet_s = HOP_S * sum(each.is_quiet.sum() for each in self.examples)
        yield (
            f"Learnt from seizures: {self.learned.seizures}; rejected events: {len(self.artifacts)}; "
            f"quiet EEG: {duration(quiet_s)}; electrodes: {len(self.learned.cap)}."
        )
        yield "Each event left out in turn (untaught, then taught by the others):"
        quiet = [each for each in self.examples if each.span.kind == "quiet"]
        for each in self.examples:
            if each not in quiet:
                before, after = ("no alarm" if s is None else f"alarm after {s:.1f} s" for s in self._tried(each))
                yield f"  {_named(each)}, {self._rise_in_words(each)}: {before}, then {after}."
        if quiet:
            counts = [len(quiet) - own.count(None) for own in zip(*map(self._tried, quiet), strict=True)]
            yield f"  Quiet stretches with an alarm: {counts[0]} of {len(quiet)}, then {counts[1]}."
        if self.learned.seizures == 1:
            yield "With one seizure, none is left to show what it teaches. Learn again after the next."

    def _tried(self, example: Example) -> tuple[float | None, float | None]:
        learned = self.lessons.fit(without=example)
        if example in self.artifacts:
            others = [each for each in self.examples if each is not example]
            learned = Lessons(with_artifacts(self.blank, [a for a in self.artifacts if a in others]), others).fit()
        return first_alarm_s(example, self.blank, self.sensitivity), first_alarm_s(example, learned, self.sensitivity)

    def _rise_in_words(self, example: Example) -> str:
        band, pair = divmod(int(mean_rise(example, self.blank).argmax()), len(PAIRS))
        return f"most at {BAND_EDGES_HZ[band]:g} to {BAND_EDGES_HZ[band + 1]:g} Hz in {'-'.join(PAIRS[pair])}"


def _named(example: Example) -> str:
    kind = "Seizure" if example.span.kind == "seizure" else "Rejected event"
    return f"{kind} at {clock(example.span.start_s)} in {example.name}"


def learn(paths: Sequence[Path], options: ReviewOptions, progress: Progress) -> Teaching:
    if options.recording and len(paths) > 1:
        raise InputError("--recording goes with one folder. Analyse the moved recording again, or give it alone.")
    inputs = [open_judged(path, options, progress) for path in {each.resolve(): each for each in paths}.values()]
    cap = cap_of(inputs[0].setup)
    for other in inputs[1:]:
        if difference := how_caps_differ(cap_of(other.setup), cap):
            raise InputError(
                f"{other.name} is from another cap than {inputs[0].name}: it {difference}. Give those of one cap."
            )
    examples, notes = _heard(inputs, progress)
    blank, artifacts = untaught(cap, examples), []
    seizures, rejected = ([each for each in examples if each.span.kind == kind] for kind in ("seizure", "rejected"))
    for each in rejected:
        if hidden := next((seizure for seizure in seizures if would_hide(blank, each, seizure)), None):
            notes.append(f"{_named(each)} may alarm again, since it is too like this: {_named(hidden)}.")
        else:
            artifacts.append(each)
    lessons = Lessons(with_artifacts(blank, artifacts), examples)
    sensitivity = inputs[0].setup.settings.seizure.sensitivity
    return Teaching(lessons.fit(), examples, notes, blank, artifacts, lessons, sensitivity)


def _heard(inputs: Sequence[Judged], progress: Progress) -> tuple[list[Example], list[str]]:
    spans, examples, notes = chosen_spans(inputs), [], []
    kinds = [event.kind for judged in inputs for event in judged.events]
    if not (chosen := sum(span.kind != "quiet" for _, span in spans)):
        raise InputError(
            "There is nothing to learn: no seizure is marked or judged. Confirm, add or reject some in `rtesi review`."
        )
    if unreviewed := kinds.count("unreviewed"):
        notes.append(f"Unreviewed seizures were passed over: {unreviewed}.")
    if earlier := len(kinds) - unreviewed - chosen:
        notes.append(f"The earliest events were passed over, since there are so many: {earlier}.")
    with progress("Listening to the examples") as advance:
        for judged, span in spans:
            if is_taught(example := hear(judged, span)).sum() >= _LEAST_HOPS:
                examples.append(example)
            elif span.kind != "quiet":
                notes.append(f"{_named(example)} was passed over: under 4 s of it is EEG that is still at hand.")
            advance(1 / len(spans))
    if all(each.span.kind == "quiet" for each in examples):
        raise InputError(f"There is nothing to learn. {notes[-1]} Check its onset and its end.")
    remedy = "Add a recording of this patient with no seizure."
    if (quiet_hops := sum(each.is_quiet.sum() for each in examples)) < _LEAST_HOPS:
        raise InputError(f"There is no EEG away from the events to compare them with. {remedy}")
    if HOP_S * quiet_hops < _ENOUGH_QUIET_S:
        notes.append(f"Under a minute of EEG lies away from the events, so false alarms are more likely. {remedy}")
    return examples, notes
