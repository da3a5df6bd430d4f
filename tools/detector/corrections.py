"""The fit's last stage: the scorer's corrections, from the alarms that people get from networks that never saw them."""

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from rtesi.core.history import HOP_S
from rtesi.tracking.detection.alarm import NEUTRAL_LOG_ODDS
from rtesi.tracking.detection.derivations import WIRING
from rtesi.tracking.detection.features import FIRST_S, describe
from rtesi.tracking.detection.scorer import Corrections, Scorer
from tools.common import on_two_cores
from tools.detector.corpus import RATE_HZ, Case, excerpts, sites_uv
from tools.detector.evaluate import ALLOWED_AN_HOUR, alarms_from, hours, score
from tools.detector.runs import Run, joined_late, without

# Few and coarse, since some tens of seizures cannot tell more apart. Of equals, the first and most cautious is taken.
_CHOICES = [Corrections(*each) for each in product((0.0, 0.6, 1.2, 1.8), (2.5, 2.0, 1.5), (np.inf, 1.0, 0.5, 0.0))]


def _alarms(case: Case, scorer: Scorer, folds: dict[str, int]) -> list[tuple[Run, list[list[float]]]]:
    """With each choice, for the excerpt, and for its seizure joined late."""
    eeg, networks, results = sites_uv(case) @ WIRING, without(case.person, scorer, folds), []
    for own, start_s in [(case, 0), *((late, late.span_s[0]) for late in joined_late([replace(case, span_s=None)]))]:
        description = describe(eeg[round(start_s * RATE_HZ) :], RATE_HZ)
        opinions, times_s = networks.opinions(description), FIRST_S + HOP_S * np.arange(len(description.features))
        choices = (each.applied(description, *opinions) for each in _CHOICES)
        run = Run(own, {"duration_s": times_s[-1]}, 0, np.zeros(0))
        results.append((run, [alarms_from(times_s, each) if each.max() > NEUTRAL_LOG_ODDS else [] for each in choices]))
    return results


def fit_corrections(scorer: Scorer, cases: list[Case], folds: dict[str, int]) -> Corrections:
    """Those that find the most seizures, and then the soonest, within the allowed false alarms or the networks' own."""
    heard = on_two_cores(partial(_alarms, scorer=scorer, folds=folds), excerpts(cases))
    runs, alarms_s = [run for own in heard for run, _ in own], {run.case: each for own in heard for run, each in own}
    scores = [score(runs, lambda each, index=index: alarms_s[each.case][index]) for index in range(len(_CHOICES))]
    allowed = max(len(scores[0].false_alarms), ALLOWED_AN_HOUR * hours(runs))
    faults = [(len(s.false_alarms) > allowed, len(s.misses), sum(map(sum, s.delays_s.values()))) for s in scores]
    return _CHOICES[faults.index(min(faults))]
