"""Each marker's running average."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Self

import numpy as np
from msgspec import structs

from rtesi.messages.base import Message
from rtesi.messages.evoked import Average, Evoked
from rtesi.messages.summary import Findings
from rtesi.tracking.evoked.epochs import Epoch
from rtesi.tracking.evoked.response import Responses
from rtesi.tracking.evoked.sums import Sums
from rtesi.tracking.tracker import RunContext, Tracker
from rtesi.tracking.view import SignalView


class EvokedTracker(Tracker):
    """Every epoch is summed at once. Placing an average costs more, so live the markers take turns, a second each."""

    def __init__(self, context: RunContext, view: SignalView) -> None:
        super().__init__(context, view)
        self._sums: Sums | None = None
        self._averages: dict[str, Average] = {}
        self._mains_hz: float | None = None
        self._turn = 0

    def resume(self, failed: Self) -> None:
        if failed._sums is not None:
            self._begin(failed._sums)

    def _begin(self, sums: Sums) -> Sums:
        self._sums, self._responses = sums, Responses(self.context, sums)
        return sums

    def update(
        self, view: SignalView, epochs: Sequence[Epoch], input_rate_hz: float, mains_hz: float | None
    ) -> Iterator[Message]:
        sums = self._sums or self._begin(Sums(self.context.model, self.context.settings, input_rate_hz))
        self._mains_hz = mains_hz
        imaged = view.imaging.sensors
        for epoch in epochs:
            sums.add(epoch, view.to_electrodes @ imaged.basis @ imaged.basis.T, imaged, view.can_see)
        if self.context.live and view.every(1.0, 4) and not view.shedding and (begun := self._begun):
            self._turn += 1
            yield _message(view, self._latest(begun[self._turn % len(begun)]))

    @property
    def _begun(self) -> list[str]:
        return [marker for marker, each in self._sums.conditions.items() if each.trials] if self._sums else []

    def _latest(self, marker: str) -> Average:
        assert self._sums is not None
        condition, known = self._sums.conditions[marker], self._averages.get(marker)
        if known is None or known.response.trials != condition.trials:
            known = self._responses.average(marker, self._mains_hz)
        self._averages[marker] = replace(known, response=structs.replace(known.response, rejected=condition.rejected))
        return self._averages[marker]

    def finish(self, view: SignalView) -> list[Message]:
        """All are worked out afresh, since each marker's baselines add to the noise that whitens the others."""
        self._averages = {}
        self._averages = {marker: self._responses.on_cortex(self._latest(marker)) for marker in self._begun}
        return [_message(view, average) for average in self._averages.values()]

    def unaveraged(self) -> dict[str, int]:
        """The markers with no trial, and how many of their epochs were rejected."""
        conditions = self._sums.conditions if self._sums else {}
        lacking = (marker for marker in self.context.settings.evoked.texts if marker not in self._begun)
        return {marker: conditions[marker].rejected if conditions else 0 for marker in lacking}

    def report(self, findings: Findings) -> None:
        findings.averages = [self._averages[marker] for marker in self._begun if marker in self._averages]
        findings.summary.evoked = [average.response for average in findings.averages]


def _message(view: SignalView, average: Average) -> Evoked:
    return Evoked(
        time_s=view.time_s,
        **structs.asdict(average.response),
        start_s=average.shown_start_s,
        rate_hz=average.shown_rate_hz,
        samples_uv=np.clip(average.shown_v * 1e6, -6e4, 6e4).astype("<f2").tobytes(),
        evidence=average.evidence.astype("<f2").tobytes(),
    )
