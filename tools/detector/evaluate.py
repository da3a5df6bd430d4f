"""Seizures, false alarms, patterns and spikes on the labelled recordings, each person left out of the fit.

A seizure is found by an alarm raised between its marked onset and its end. Every other alarm is false, unless it comes
within a minute after an end. SzCORE's event rules, which are kinder to early alarms, are given beside that.
"""

import pickle
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from rtesi.tracking.detection.alarm import NEUTRAL_LOG_ODDS, Alarm
from rtesi.tracking.detection.scorer import SCORER_PATH, load_scorer
from tools.common import DATA, command_line, on_two_cores, print_table, run_main
from tools.detector.corpus import FOLDS, HEALTHY, all_cases, folds_of
from tools.detector.runs import Run, joined_late, run
from tools.evaluations import seizures as szcore

SENSITIVITIES = (0.25, 0.35, 0.5, 0.6, 0.7, 0.85, 1.0, 1.2, 1.4, 1.7, 2.0, 2.8, 4.0)
ALLOWED_AN_HOUR = 0.4  # False alarms.
_AFTER_S = 60.0


@dataclass(frozen=True)
class Score:
    """By data set, with the seizures that were joined late as the set `late`."""

    delays_s: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))  # Of those found.
    counts: Counter = field(default_factory=Counter)
    misses: list[str] = field(default_factory=list)
    false_alarms: list[str] = field(default_factory=list)

    def heads(self) -> list[str]:
        return [*(head for group in self.counts for head in (group, "Delay, s")), "False alarms"]

    def cells(self) -> list[str]:
        delays_s = [(self.delays_s[group], count) for group, count in self.counts.items()]
        pairs = [(f"{len(own)} of {count}", f"{np.median(own or np.nan):.1f}") for own, count in delays_s]
        return [*(cell for pair in pairs for cell in pair), str(len(self.false_alarms))]


def _raised_s(each: Run) -> list[float]:
    return [seizure["detected_s"] for seizure in each.summary["seizures"]]


def _counted(runs: list[Run]) -> list[Run]:
    """Whole recordings in which every seizure is marked."""
    return [each for each in runs if each.case.group != "icu" and each.case.label != "late"]


def hours(runs: list[Run], name: str = "duration_s") -> float:
    return sum(each.summary[name] for each in runs) / 3600


def score(runs: list[Run], alarms_of=_raised_s) -> Score:
    result = Score()
    for each in (each for each in runs if each.case.group != "icu"):
        case, alarms_s, is_late = each.case, alarms_of(each), each.case.label == "late"
        group = "late" if is_late else case.group
        for at_s in alarms_s:
            if not any(onset_s <= at_s <= end_s + _AFTER_S for onset_s, end_s in case.seizures_s):
                result.false_alarms.append(f"{case.path.stem}:{at_s:.0f}")
        for onset_s, end_s in case.seizures_s:
            timely = [at_s - onset_s for at_s in alarms_s if onset_s <= at_s <= end_s]
            result.counts[group] += 1
            result.delays_s[group] += timely[:1]
            result.misses.extend([f"{case.path.stem}:{'late' if is_late else round(onset_s)}"] * (not timely))
    return result


def by_szcore(runs: list[Run]) -> list[str]:
    scores = []
    for each in runs:
        duration_s = each.summary["duration_s"]
        marked = szcore.Case(each.case.path, tuple((on, min(end, duration_s)) for on, end in each.case.seizures_s))
        alarms = [(s["detected_s"], s["end_s"] or duration_s, "", "") for s in each.summary["seizures"]]
        scores.append(szcore.score(marked, duration_s, alarms))
    found = f"{sum(each.found for each in scores)} of {sum(len(each.case.seizures_s) for each in scores)}"
    monitored = f"{hours(runs, 'monitored_s') / hours(runs):.0%}"
    return [found, str(sum(each.false_alarms for each in scores)), f"{hours(runs):.1f}", monitored]


def alarms_from(times_s: np.ndarray, log_odds: np.ndarray, sensitivity: float = 1.0) -> list[float]:
    alarm, alarms_s, last_s = Alarm(sensitivity), [], 0.0
    for time_s, value in zip(times_s.tolist(), log_odds.tolist(), strict=True):
        if time_s - last_s > 1 and not alarm.is_on:
            alarm.clear()
        was_on, last_s = alarm.is_on, time_s
        alarm.update(value)
        alarms_s += [time_s] * (alarm.is_on and not was_on)
    return alarms_s


def replayed(each: Run, sensitivity: float) -> list[float]:
    """The alarms that the published probabilities give at another sensitivity."""
    times_s, probabilities = each.probabilities[:, 0], each.probabilities[:, 1].clip(1e-6, 1 - 1e-6)
    return alarms_from(times_s, np.log(probabilities / (1 - probabilities)) + NEUTRAL_LOG_ODDS, sensitivity)


def tuned_without_each(runs: list[Run]) -> Score:
    """Each fold at the highest sensitivity that keeps the other folds within the allowed false alarms."""
    folds = folds_of([each.case for each in runs])
    false = np.zeros((FOLDS, len(SENSITIVITIES)))
    for fold, column in np.ndindex(false.shape):
        own = [each for each in _counted(runs) if folds[each.case.person] == fold]
        false[fold, column] = len(score(own, partial(replayed, sensitivity=SENSITIVITIES[column])).false_alarms)
    fits = false.sum(axis=0) - false <= ALLOWED_AN_HOUR * hours(_counted(runs)) * (1 - 1 / FOLDS)
    chosen = np.where(fits, SENSITIVITIES, SENSITIVITIES[0]).max(axis=1).tolist()
    return score(runs, lambda each: replayed(each, chosen[folds[each.case.person]]))


def print_other_findings(runs: list[Run]) -> None:
    """On the public recordings."""
    healthy, awake, icu = ([r for r in runs if r.case.group in groups] for groups in (HEALTHY, ("awake",), ("icu",)))

    def flagged(is_normal: bool) -> str:
        some = [each.summary for each in icu if (each.case.label == "other") == is_normal]
        return f"{sum(bool(summary['seizures'] or summary['patterns']) for summary in some)} of {len(some)}"

    foci = next(each.summary["spikes"] for each in icu if each.case.path.stem == "lpd-1")
    rows = {
        "Abnormal ICU clips": flagged(False),
        "Other ICU clips": flagged(True),
        "Patterns, healthy": f"{sum(len(each.summary['patterns']) for each in healthy)} in {hours(healthy):.1f} h",
        "lpd-1's focus": foci[0]["count"] if foci else 0,
        "Spikes a minute, awake": f"{sum(each.spikes for each in awake) / hours(awake) / 60:.2f}",
    }
    print_table(["", "rtesi"], rows.items())
    for each in (*icu, *(each for each in healthy if each.summary["patterns"])):
        found = [f"{p['side']} {p['kind']} at {p['start_s']:.0f} s" for p in each.summary["patterns"]]
        print(f"{each.case.path.stem}: {', '.join(found + ['seizure'] * len(each.summary['seizures']))}")


def draw_curve(scores: list[Score], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes, false = figure.subplots(), [len(each.false_alarms) for each in scores]
    for group, count in scores[0].counts.items():
        name = {"siena": "Siena", "chbmit": "CHB-MIT", "late": "Joined 20 s late"}.get(group, group)
        axes.plot(false, [100 * len(each.delays_s[group]) / count for each in scores], ".-", label=name)
    axes.axvline(usual := false[SENSITIVITIES.index(1.0)], color="0.6", linestyle=":", label="Default sensitivity")
    axes.set(xlabel="False alarms in all", ylabel="Seizures found, %", ylim=(30, 101), xlim=(-0.5, max(30, 5 * usual)))
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=100)


def main(folders: list[Path], scorer: Path, curve: Path | None, keep: Path | None) -> None:
    cases, fitted_on = all_cases(folders), load_scorer(scorer)[1]
    people = {case.person for case in cases}
    print(f"Of {len(people)} people, {len(people & set(fitted_on))} were in the fit, and are left out in turn.")
    if keep and keep.exists():
        runs = pickle.loads(keep.read_bytes())
    else:
        runs = on_two_cores(partial(run, scorer_path=scorer), cases + joined_late(cases))
        if keep:
            keep.write_bytes(pickle.dumps(runs))
    usual, others = score(runs), [score(runs, partial(replayed, sensitivity=each)) for each in SENSITIVITIES]
    rows = {"The default": usual, "Sensitivity chosen without the person": tuned_without_each(runs)}
    rows |= {f"Sensitivity {value:g}": each for value, each in zip(SENSITIVITIES, others, strict=True)}
    print_table(["", *usual.heads()], [[name, *each.cells()] for name, each in rows.items()])
    groups = {
        each.case.group: [r for r in _counted(runs) if r.case.group == each.case.group] for each in _counted(runs)
    }
    heads = ["By SzCORE's rules", "Found", "False alarms", "Hours", "Monitored"]
    print_table(heads, [[group, *by_szcore(own)] for group, own in groups.items()])
    print("\nMissed:", *usual.misses, "\nFalse alarms:", *usual.false_alarms)
    if any(not case.tree for case in cases):
        print_other_findings(runs)
    if curve:
        draw_curve(others, curve)


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("folders", type=Path, nargs="*", default=[DATA], help="SzCORE BIDS trees, or the public data")
    parser.add_argument("--scorer", type=Path, default=SCORER_PATH, help="a file from tools.detector.fit")
    parser.add_argument("--curve", type=Path, help="draw sensitivity against false alarms into this PNG")
    parser.add_argument("--keep", type=Path, help="a file in which to keep the runs, and to take them from")
    run_main(main, parser)
