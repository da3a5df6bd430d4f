"""The pages of EEG that the report shows of a seizure: its onset, its middle and its end."""

from collections.abc import Iterable

import numpy as np

from rtesi.anatomy.layout import layout_of
from rtesi.messages.base import Message
from rtesi.messages.seizures import SeizureEvent
from rtesi.messages.summary import HELD_SEIZURES, Findings, Page
from rtesi.sensors.montages import longitudinal
from rtesi.tracking.tracker import CoreTracker, RunContext
from rtesi.tracking.view import SignalView

PAGED_SEIZURES = HELD_SEIZURES  # So that a run of weeks keeps its memory flat, and still stops within seconds.
PAGE_S = 12.0
BEFORE_ONSET_S, BEFORE_END_S = 3.0, 8.0
_MOST_CANDIDATES = 8


class PageTracker(CoreTracker):
    """Where the middle is shows only at the end, so pages are kept along the way, ever further apart."""

    skips_blocks = True

    def __init__(self, context: RunContext, view: SignalView) -> None:
        super().__init__(context, view)
        self._montage = longitudinal(context.model.electrodes, layout_of(context.model, view.sensors))
        self._pages: dict[str, list[Page]] = {}
        self._seizure: SeizureEvent | None = None
        self._candidates: list[Page] = []
        self._step_s = PAGE_S / 2

    def update(self, view: SignalView) -> Iterable[Message]:
        self._hear_news(view)
        if self._seizure is not None and view.every(1.0):
            self._follow(view, self._seizure)
        return ()

    def _hear_news(self, view: SignalView) -> None:
        for event in view.found:
            if isinstance(event, SeizureEvent) and (event.id in self._pages or len(self._pages) < PAGED_SEIZURES):
                self._hear(view, event)

    def _hear(self, view: SignalView, event: SeizureEvent) -> None:
        if event.id not in self._pages:
            self._candidates, self._step_s = [], PAGE_S / 2
            self._pages[event.id] = [self._page(view, "onset", event.onset_s - BEFORE_ONSET_S)]
        self._seizure = event
        if event.type == "end":
            self._close(view, event)

    def _follow(self, view: SignalView, seizure: SeizureEvent) -> None:
        pages = self._pages[seizure.id]
        if len(pages[0].samples_uv) < view.samples_in(PAGE_S):
            pages[0] = self._page(view, "onset", seizure.onset_s - BEFORE_ONSET_S)
        if not self._candidates or view.time_s - PAGE_S >= self._candidates[-1].start_s + self._step_s:
            self._candidates.append(self._page(view, "middle", view.time_s - PAGE_S))
        if len(self._candidates) > _MOST_CANDIDATES:
            self._candidates, self._step_s = self._candidates[::2], 2 * self._step_s

    def _close(self, view: SignalView, seizure: SeizureEvent) -> None:
        """A brief seizure gets fewer pages, rather than the same seconds again."""
        self._follow(view, seizure)
        pages, end_s = self._pages[seizure.id], view.time_s if seizure.end_s is None else seizure.end_s
        shown_s, last_s = pages[0].start_s + PAGE_S, min(end_s - BEFORE_END_S, view.time_s - PAGE_S)
        if last_s - shown_s >= PAGE_S / 2:
            start_s = (shown_s + last_s - PAGE_S) / 2
            choices = [*self._candidates, self._page(view, "middle", start_s)]
            pages.append(min(choices, key=lambda page: abs(page.start_s - start_s)))
        if end_s > shown_s - 1:
            pages.append(self._page(view, "end", last_s))
        self._seizure, self._candidates = None, []

    def _page(self, view: SignalView, part: str, start_s: float) -> Page:
        count = max(1, view.samples_in(view.ago_s(start_s)))
        times_s = view.times_s(count / view.rate_hz)
        slots = np.round((times_s - times_s[0]) * view.rate_hz).astype(int)
        slots = slots[slots < view.samples_in(PAGE_S)]
        samples_uv = np.full((slots[-1] + 1, len(self._montage.traces)), np.nan, np.float16)  # A gap stays a hole.
        traces_v = view.stored(count)[: len(slots)] @ view.to_all_electrodes @ self._montage.weights
        samples_uv[slots] = np.clip(traces_v * 1e6, -6e4, 6e4)
        is_bad = self._montage.spoilt_by(~view.sensors.good)
        return Page(part, float(times_s[0]), view.rate_hz, self._montage.traces, is_bad, samples_uv)

    def finish(self, view: SignalView) -> Iterable[Message]:
        self._hear_news(view)
        if self._seizure is not None:
            self._close(view, self._seizure)
        return ()

    def report(self, findings: Findings) -> None:
        findings.pages = self._pages
