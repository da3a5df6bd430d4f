"""The clusters of spikes as the reader left them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtesi.core.arrays import Bools, Floats
from rtesi.messages.base import Place
from rtesi.messages.spikes import Spike
from rtesi.offline.review.reviewed import SAME_SPIKE_S
from rtesi.offline.review.verdicts import Judgement, SpikeVerdict, Verdicts


@dataclass(frozen=True, eq=False)
class Cluster:
    number: int  # The analysis's. Merged clusters have that of the largest, and the reader's own count on from them.
    times_s: Floats  # Its spikes' peaks, in order.
    judgement: Judgement
    place: Place | None  # The analysis's, which knows nothing of spikes that were dropped, added or merged in.
    is_changed: bool  # Its spikes are not those that the analysis gave it.


def is_among(times_s: Floats, sorted_s: Floats) -> Bools:
    return np.searchsorted(sorted_s, times_s - SAME_SPIKE_S) < np.searchsorted(sorted_s, times_s + SAME_SPIKE_S)


def _decisions(verdicts: Verdicts) -> list[SpikeVerdict]:
    """With the spikes that were added or rejected one at a time on the traces."""
    singles = [
        SpikeVerdict(key=v.key, action="add" if v.verdict == "added" else "drop", times_s=[v.start_s], utc=v.utc)
        for v in verdicts.by_key.values()
        if v.kind == "spike" and (v.verdict in ("added", "false") or v.correction.kind not in (None, "spike"))
    ]
    return sorted([*verdicts.on_spikes, *singles], key=lambda verdict: verdict.utc)


def dropped_s(verdicts: Verdicts) -> Floats:
    return np.sort([time_s for each in _decisions(verdicts) if each.action == "drop" for time_s in each.times_s])


def reviewed_clusters(spikes: Sequence[Spike], verdicts: Verdicts) -> list[Cluster]:
    """Largest first, rejected ones too.

    A decision holds for a cluster if it names most of the spikes that the cluster has over the time that it spans.
    So it outlasts a new analysis, and covers what a running one adds.
    """
    times_s, numbers = np.array([s.time_s for s in spikes], float), np.array([s.cluster for s in spikes], int)
    places, judgements, changed = {s.cluster: s.place for s in spikes}, dict[int, Judgement](), set[int]()
    last = max(places, default=0)
    for decision in _decisions(verdicts):
        named_s = np.sort(decision.times_s)
        is_named = is_among(times_s, named_s)
        is_spanned = (times_s > named_s[0] - SAME_SPIKE_S) & (times_s < named_s[-1] + SAME_SPIKE_S)
        touched = np.unique(numbers[is_named]).tolist()
        held = [n for n in touched if is_named[(numbers == n) & is_spanned].mean() > 0.5]
        is_taken = np.zeros(len(times_s), bool)
        if decision.action in ("drop", "add"):
            is_taken = is_named
        elif decision.action == "merge" and len(held) > 1:
            largest = max(held, key=lambda number: np.sum(numbers == number))
            numbers[np.isin(numbers, held)] = largest
            changed.add(largest)
        elif decision.action == "confirm":
            judgements |= dict.fromkeys(held, "confirmed")
        elif decision.action == "reject":
            judgements |= dict.fromkeys(held, "false")
            is_taken = is_named & ~np.isin(numbers, held)
        changed.update(numbers[is_taken].tolist())
        times_s, numbers = times_s[~is_taken], numbers[~is_taken]
        if decision.action == "add":
            last += 1
            times_s, numbers = np.r_[times_s, named_s], np.r_[numbers, np.full(len(named_s), last)]
            judgements[last] = "added"
            changed.add(last)
    order = np.lexsort((times_s, numbers))
    listed, firsts = np.unique(numbers[order], return_index=True)
    clusters = [
        Cluster(n, own_s, judgements.get(n, "unreviewed"), places.get(n), n in changed)
        for n, own_s in zip(listed.tolist(), np.split(times_s[order], firsts)[1:], strict=True)
    ]
    return sorted(clusters, key=lambda cluster: -len(cluster.times_s))
