"""Each marker's running average."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from msgspec import structs

from rtesi.messages.base import Message
from rtesi.messages.evoked import Average, Evoked
from rtesi.messages.summary import Findings
from rtesi.tracking.evoked.epochs import Epocher
from rtesi.tracking.evoked.response import Responses
from rtesi.tracking.evoked.sums import Sums
from rtesi.tracking.tracker import CoreTracker, RunContext
from rtesi.tracking.view import SignalView


class EvokedTracker(CoreTracker):
    """Every epoch is summed at once. Placing an average costs more, so live the markers take turns, a second each."""

    def __init__(self, context: RunContext, view: SignalView) -> None:
        super().__init__(context, view)
        self._epocher = Epocher(context.setup)
        self._sums = Sums(context.model, context.settings, context.setup.source.rate_hz)
        self._responses = Responses(context, self._sums)
        self._averages: dict[str, Average] = {}
        self._warnings: list[str] = []
        self._turn = 0

    def warm_up(self, view: SignalView) -> None:
        self.context.localizer.locate(self.context.model.parcel_fields[:, :1].T, view.sensors)

    def update(self, view: SignalView) -> Iterator[Message]:
        imaged = view.imaging.sensors
        for epoch in self._epocher.push(view.arrival, view.found):
            self._sums.add(epoch, view.to_electrodes @ imaged.basis @ imaged.basis.T, imaged, view.can_see)
        if self.context.live and view.every(1.0, 4) and not view.shedding and (begun := self._begun):
            self._turn += 1
            yield _message(view, self._latest(begun[self._turn % len(begun)], view.mains_hz))

    @property
    def _begun(self) -> list[str]:
        return [marker for marker, each in self._sums.conditions.items() if each.trials]

    def _latest(self, marker: str, mains_hz: float | None) -> Average:
        condition, known = self._sums.conditions[marker], self._averages.get(marker)
        if known is None or known.response.trials != condition.trials:
            known = self._responses.average(marker, mains_hz)
        self._averages[marker] = replace(known, response=structs.replace(known.response, rejected=condition.rejected))
        return self._averages[marker]

    def finish(self, view: SignalView) -> list[Message]:
        """All are worked out afresh, since each marker's baselines add to the noise that whitens the others."""
        self._averages = {}
        for marker, condition in self._sums.conditions.items():
            if condition.trials:
                self._averages[marker] = self._responses.on_cortex(self._latest(marker, view.mains_hz))
            else:
                self._warnings.append(self._epocher.why_no_average(marker, condition.rejected))
        return [_message(view, average) for average in self._averages.values()]

    def report(self, findings: Findings) -> None:
        findings.averages = [self._averages[marker] for marker in self._begun if marker in self._averages]
        findings.summary.evoked = [average.response for average in findings.averages]
        for text in self._warnings:
            findings.warn(text)


def _message(view: SignalView, average: Average) -> Evoked:
    return Evoked(
        time_s=view.time_s,
        **structs.asdict(average.response),
        start_s=average.shown_start_s,
        rate_hz=average.shown_rate_hz,
        samples_uv=np.clip(average.shown_v * 1e6, -6e4, 6e4).astype("<f2").tobytes(),
        evidence=average.evidence.astype("<f2").tobytes(),
    )
