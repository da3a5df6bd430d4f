"""Seizures, false alarms, patterns and spikes on the labelled recordings, each person left out of the fit.

A seizure is found by an alarm raised between its marked onset and its end. Every alarm before an onset, or in a file
with no seizure, is false. Release 0.1.0 runs beside it, from git.
"""

import pickle
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtesi.tracking.detection.alarm import NEUTRAL_LOG_ODDS, Alarm
from tools.common import command_line, on_two_cores, print_table
from tools.detector.corpus import HEALTHY, all_cases, folds_of
from tools.detector.runs import Run, jobs_for, run, run_release

SENSITIVITIES = (0.25, 0.35, 0.5, 0.6, 0.7, 0.85, 1.0, 1.2, 1.4, 1.7, 2.0, 2.8, 4.0)
ALLOWED_FALSE_ALARMS = 4


@dataclass(frozen=True)
class Score:
    delays_s: dict[str, list[float]]  # Of the seizures found, in `siena`, `chbmit` and `late`.
    counts: dict[str, int]
    misses: list[str]
    false_alarms: dict[bool, list[str]]  # By whether the person is healthy.

    @property
    def false_count(self) -> int:
        return sum(map(len, self.false_alarms.values()))

    def cells(self) -> list[str]:
        found = [f"{len(self.delays_s[group])} of {count}" for group, count in self.counts.items()]
        delays = [f"{np.median(self.delays_s[group] or np.nan):.1f}" for group in ("siena", "chbmit")]
        return [
            found[0],
            delays[0],
            found[1],
            delays[1],
            found[2],
            *(str(len(self.false_alarms[is_healthy])) for is_healthy in (True, False)),
        ]


def score(
    runs: list[Run], alarms_of=lambda run: [seizure["detected_s"] for seizure in run.summary["seizures"]]
) -> Score:
    groups = ("siena", "chbmit", "late")
    result = Score({group: [] for group in groups}, dict.fromkeys(groups, 0), [], {True: [], False: []})
    for each in runs:
        case, alarms_s = each.job.case, alarms_of(each)
        if case.group == "icu":
            continue
        onset_s, end_s = (0, np.inf) if each.job.is_late else case.seizure_s or (np.inf, np.inf)
        result.false_alarms[case.group in HEALTHY] += [
            f"{case.path.stem}:{at_s:.0f}" for at_s in alarms_s if at_s < onset_s
        ]
        if case.seizure_s:
            group, timely = (
                "late" if each.job.is_late else case.group,
                [at_s - onset_s for at_s in alarms_s if onset_s <= at_s <= end_s],
            )
            result.counts[group] += 1
            result.delays_s[group] += timely[:1]
            result.misses.extend([case.path.stem + " (late)" * each.job.is_late] * (not timely))
    return result


def replayed(each: Run, sensitivity: float) -> list[float]:
    """The alarms that the published probabilities give at another sensitivity."""
    alarm, alarms_s, last_s = Alarm(sensitivity), [], 0.0
    times_s, probabilities = each.probabilities[:, 0], each.probabilities[:, 1].clip(1e-6, 1 - 1e-6)
    for time_s, log_odds in zip(times_s, np.log(probabilities / (1 - probabilities)) + NEUTRAL_LOG_ODDS, strict=True):
        if time_s - last_s > 1 and not alarm.is_on:
            alarm.clear()
        was_on, last_s = alarm.is_on, time_s
        alarm.update(float(log_odds))
        alarms_s += [time_s] * (alarm.is_on and not was_on)
    return alarms_s


def tuned_without_each(runs: list[Run]) -> Score:
    """Each fold at the highest sensitivity that keeps the other folds within the allowed false alarms."""
    folds, chosen = folds_of(all_cases()), {}
    for fold in set(folds.values()):
        others = [each for each in runs if folds[each.job.case.person] != fold and not each.job.is_late]
        allowed = ALLOWED_FALSE_ALARMS * (1 - 1 / len(set(folds.values())))
        fitting = [
            s for s in SENSITIVITIES if score(others, lambda each, s=s: replayed(each, s)).false_count <= allowed
        ]
        chosen[fold] = max(fitting, default=SENSITIVITIES[0])
    return score(runs, lambda each: replayed(each, chosen[folds[each.job.case.person]]))


def other_findings(runs: list[Run]) -> list[str]:
    whole = [each for each in runs if not each.job.is_late]
    healthy, awake = ([each for each in whole if each.job.case.group in groups] for groups in (HEALTHY, ("awake",)))
    counted, icu = (
        [each for each in whole if each.job.case.group != "icu"],
        [each for each in whole if each.job.case.group == "icu"],
    )

    def hours(some: list[Run], field: str = "duration_s") -> float:
        return sum(each.summary[field] for each in some) / 3600

    def flagged(is_normal: bool) -> str:
        some = [each.summary for each in icu if (each.job.case.label == "other") == is_normal]
        return f"{sum(bool(summary['seizures'] or summary.get('patterns')) for summary in some)} of {len(some)}"

    foci = next(each.summary["spikes"] for each in icu if each.job.case.path.stem == "lpd-1")
    return [
        f"{hours(counted, 'monitored_s') / hours(counted):.1%}",
        flagged(False),
        flagged(True),
        f"{sum(len(each.summary.get('patterns', [])) for each in healthy)} in {hours(healthy):.1f} h",
        str(foci[0]["count"] if foci else 0),
        f"{sum(each.spikes for each in awake) / hours(awake) / 60:.2f}",
    ]


def draw_curve(runs: list[Run], released: Score, path: Path) -> None:
    from matplotlib.figure import Figure

    scores = [score(runs, lambda each, s=s: replayed(each, s)) for s in SENSITIVITIES]
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for group, name in (("siena", "Siena"), ("chbmit", "CHB-MIT"), ("late", "Joined 20 s late")):
        shares = [100 * len(each.delays_s[group]) / each.counts[group] for each in (*scores, released)]
        (line,) = axes.plot([each.false_count for each in scores], shares[:-1], ".-", label=name)
        axes.plot(released.false_count, shares[-1], "x", color=line.get_color(), markersize=9)
    axes.plot([], [], "kx", label="Release 0.1.0")
    axes.axvline(scores[SENSITIVITIES.index(1.0)].false_count, color="0.6", linestyle=":", label="Default sensitivity")
    axes.set(
        xlabel="False alarms in all the seizure-free EEG", ylabel="Seizures found, %", ylim=(30, 101), xlim=(-0.5, 30)
    )
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=100)


def _kept(path: Path | None, work):
    if path and path.exists():
        return pickle.loads(path.read_bytes())
    result = work()
    if path:
        path.write_bytes(pickle.dumps(result))
    return result


def main(curve: Path | None, keep: Path | None) -> None:
    jobs = jobs_for(all_cases())
    released = _kept(keep and keep / "released.pickle", lambda: run_release(jobs))
    runs = _kept(keep and keep / "runs.pickle", lambda: on_two_cores(run, jobs))
    rows = {
        "rtesi": score(runs),
        "Sensitivity also tuned without the person": tuned_without_each(runs),
        "Release 0.1.0": score(released),
    }
    rows |= {f"Sensitivity {s:g}": score(runs, lambda each, s=s: replayed(each, s)) for s in SENSITIVITIES}
    heads = ["", "Siena", "Delay, s", "CHB-MIT", "Delay, s", "Joined late", "False, healthy", "False, patients"]
    print_table(heads, [[name, *each.cells()] for name, each in rows.items()])
    heads = [
        "",
        "Monitored",
        "Abnormal ICU clips",
        "Other ICU clips",
        "Patterns, healthy",
        "lpd-1's focus",
        "Spikes a minute, awake",
    ]
    print_table(heads, [["rtesi", *other_findings(runs)], ["Release 0.1.0", *other_findings(released)]])
    print(
        "\nMissed:",
        *rows["rtesi"].misses,
        "\nFalse alarms:",
        *rows["rtesi"].false_alarms[True],
        *rows["rtesi"].false_alarms[False],
    )
    for each in runs:
        found = [f"{p['side']} {p['kind']} at {p['start_s']:.0f} s" for p in each.summary["patterns"]]
        if each.job.case.group == "icu" or (each.job.case.group in HEALTHY and found):
            print(f"{each.job.case.path.stem}: {', '.join(found + ['seizure'] * len(each.summary['seizures']))}")
    if curve:
        draw_curve(runs, rows["Release 0.1.0"], curve)


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("--curve", type=Path, help="draw sensitivity against false alarms into this PNG")
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the runs, and to take them from")
    main(**vars(parser.parse_args()))
