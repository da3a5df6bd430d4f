"""What `rtesi learn` gains on the public patients, through the whole pipeline, by networks that never saw them.

seizures: each is taught their first seizure, or first two, and half their quiet file, and scored on the rest.
artifacts: a simulated artifact comes three times in each quiet file, never quite the same. The first two are rejected.
"""

import tempfile
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path

import edfio
import numpy as np

from rtesi.offline.learning.learn import learn
from rtesi.offline.review.case import ReviewOptions
from rtesi.tracking.detection.derivations import SITES
from tools.common import chosen_parts, on_two_cores, print_table
from tools.detector import synthetic
from tools.detector.corpus import Case, all_cases, opened
from tools.detector.evaluate import score
from tools.detector.runs import Run, left_out, run

_BEFORE_S, _ARTIFACT_S = 30, 19
_TRIES = 6  # For an artifact that alarms all three times.


def patients() -> list[tuple[Case, list[Case]]]:
    """Each quiet file, with the seizures of the same stay."""
    cases = all_cases()
    return [
        (quiet, [case for case in cases if case.seizures_s and case.path.stem.startswith(quiet.path.stem[:-5])])
        for quiet in cases
        if quiet.path.stem.endswith("-quiet")
    ]


def write_marked(path: Path, edf: edfio.Edf, seizures_s=()) -> Path:
    """As X_eeg.edf and X_events.tsv, given X."""
    rows = [f"{onset_s}\t{end_s - onset_s}\tsz" for onset_s, end_s in seizures_s] or [f"0\t{edf.duration}\tbckg"]
    path.with_name(f"{path.name}_events.tsv").write_text("\n".join(["onset\tduration\teventType", *rows, ""]))
    edf.write(path := path.with_name(f"{path.name}_eeg.edf"))
    return path


def _part(case: Case, start_s: int, stop_s: int) -> edfio.Edf:
    edf = edfio.read_edf(case.path)
    edf.slice_between_seconds(start_s, stop_s)
    return edf


def _no_progress(_):
    return nullcontext(lambda _: None)


def _teach(person: str, inputs: list[Path]) -> dict[str, str]:
    with left_out(person):
        learn(inputs, ReviewOptions(), _no_progress).learned.save(path := inputs[0].with_name("learned.npz"))
    return {"seizure.learned": str(path)}


def after_lessons(patient: tuple[Case, list[Case]], count: int) -> list[Run]:
    """The seizures after the first `count`, and the quiet file's second half."""
    quiet, seizures = patient
    half_s = int(opened(quiet)[1].duration_s / 2)
    with tempfile.TemporaryDirectory() as name:
        inputs = [write_marked(Path(name, "quiet"), _part(quiet, 0, half_s))]
        inputs += [
            write_marked(Path(name, c.path.stem), edfio.read_edf(c.path), c.seizures_s) for c in seizures[:count]
        ]
        overrides = _teach(quiet.person, inputs) if count else {}
        return [run(case, overrides=overrides) for case in (*seizures[count:], replace(quiet, span_s=(half_s, 1e9)))]


def with_artifact(quiet: Case, folder: Path, seed: int) -> list[Case]:
    """Three stretches of the file, each ending in the same kind of artifact."""
    (setup, _), artifact, cases = opened(quiet), synthetic.returning_artifact(np.random.default_rng(seed)), []
    for start_s in range(0, 3 * (_BEFORE_S + _ARTIFACT_S), _BEFORE_S + _ARTIFACT_S):
        edf, rate_hz = _part(quiet, start_s, start_s + _BEFORE_S + _ARTIFACT_S), round(setup.source.rate_hz)
        samples = np.column_stack([edf.signals[column].data for column in setup.channels.columns])
        size = 1.48 * np.median(np.abs(samples - samples.mean(axis=0)))
        sites = dict(zip(SITES, size * artifact(_ARTIFACT_S, rate_hz).T, strict=True))
        for column, own, (first, second) in zip(setup.channels.columns, samples.T, setup.channels.pairs, strict=True):
            own[-_ARTIFACT_S * rate_hz :] += sites[first] - sites.get(second, 0)
            edf.signals[column].update_data(own)
        cases.append(Case(write_marked(folder / f"from{start_s}", edf), quiet.person))
    return cases


def after_rejections(numbered: tuple[int, tuple[Case, list[Case]]]) -> tuple[bool, list[Run]] | None:
    """Whether the third alarms, and the patient's seizures, none of which was taught."""
    number, (quiet, seizures) = numbered
    with tempfile.TemporaryDirectory() as name:
        for seed in range(_TRIES * number, _TRIES * (number + 1)):
            cases = with_artifact(quiet, Path(name), seed)
            if all(any(s["detected_s"] > _BEFORE_S for s in run(case).summary["seizures"]) for case in cases):
                overrides = _teach(quiet.person, [case.path for case in cases[:2]])
                third, *others = (run(case, overrides=overrides) for case in (cases[2], *seizures))
                return bool(third.summary["seizures"]), others
    return None


def main(parts: list[str]) -> None:
    everyone = patients()
    untaught = on_two_cores(partial(after_lessons, count=0), everyone)

    def compared(name: str, taught: list[Run]) -> None:
        cases = {each.case for each in taught}
        before, after = score([each for own in untaught for each in own if each.case in cases]), score(taught)
        print_table([name, *after.heads()], [["Untaught", *before.cells()], ["Taught", *after.cells()]])
        print("Missed:", *after.misses, "\nFalse alarms:", *after.false_alarms, flush=True)

    for count in (1, 2) if "seizures" in parts else ():
        runs = on_two_cores(partial(after_lessons, count=count), everyone)
        compared(f"Lessons: {count}", [each for own in runs for each in own])
    if "artifacts" in parts:
        results = list(filter(None, on_two_cores(after_rejections, list(enumerate(everyone)))))
        compared("Two rejections", [each for _, runs in results for each in runs])
        print(f"The third alarmed in {sum(alarmed for alarmed, _ in results)} of {len(results)} patients.")


if __name__ == "__main__":
    main(chosen_parts(__doc__, ["seizures", "artifacts"]))
