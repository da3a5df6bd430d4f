"""A row of the trends every two seconds, and the last day of them for viewers that join late."""

from collections.abc import Iterator

import numpy as np

from rtesi.anatomy.layout import layout_of
from rtesi.messages.base import Message
from rtesi.messages.patterns import PatternEvent
from rtesi.messages.seizures import SeizureProbability
from rtesi.messages.spikes import Spike
from rtesi.messages.trends import PATTERNS, ROW_S, Rows, Trend, TrendHistory, blank_rows, pack_rows
from rtesi.tracking.tracker import CoreTracker, RunContext
from rtesi.tracking.view import SignalView
from rtesi.tracking.viewing.trend_rows import LEAD_S, TrendMeter, thinned

_BATCH_ROWS = 30


class TrendTracker(CoreTracker):
    skips_blocks = True

    def __init__(self, context: RunContext, view: SignalView) -> None:
        super().__init__(context, view)
        self._meter = TrendMeter(context.model.electrodes, layout_of(context.model, view.sensors), view.rate_hz)
        self._history, self._batch, self._count = blank_rows(0), blank_rows(_BATCH_ROWS), 0
        self._patterns: dict[str, int] = {}  # Those under way, by id.
        self._lane_monitored_s = view.monitored_s
        self._begin_row()

    def restart(self, view: SignalView) -> None:
        self._lane_monitored_s = view.monitored_s  # Its pause is in no row.

    def _begin_row(self) -> None:
        self._start_s: float | None = None
        self._stop_s, self._monitored_s = 0.0, 0.0
        self._probability, self._spikes = np.nan, [0, 0]

    def update(self, view: SignalView) -> Iterator[Message]:
        block_s, stop_s = view.fresh / view.rate_hz, view.time_s + 1 / view.rate_hz
        if self._start_s is not None and stop_s - block_s - self._stop_s > ROW_S / 2:  # No row spans a gap.
            yield from self._close_row(None)
        if self.context.live and view.blocks == 1:  # The broker still holds the last run's, on another time axis.
            yield pack_rows(TrendHistory, view.time_s, self._history)
        if self._start_s is None:
            self._start_s = stop_s - block_s
        self._stop_s = stop_s
        self._monitored_s += view.monitored_s - self._lane_monitored_s
        self._lane_monitored_s = view.monitored_s
        for message in view.found:
            self._note(message)
        if view.every(ROW_S):
            yield from self._close_row(view)

    def _note(self, message: Message) -> None:
        match message:
            case SeizureProbability():
                self._probability = np.fmax(self._probability, message.probability)
            case Spike():
                self._spikes[message.place.side == "right"] += 1
            case PatternEvent(type="pattern_end"):
                self._patterns.pop(message.id, None)
            case PatternEvent():
                self._patterns[message.id] = 1 + PATTERNS.index((message.kind, message.side))

    def _close_row(self, view: SignalView | None) -> Iterator[Message]:
        """With no `view`, the row holds no measure of the EEG."""
        assert self._start_s is not None
        row, time_s = self._batch[self._count : self._count + 1], self._stop_s
        duration_s = time_s - self._start_s
        row["start_s"], row["duration_s"] = round(self._start_s, 3), round(duration_s, 3)
        row["monitored"], row["probability"] = min(1.0, self._monitored_s / duration_s), self._probability
        row["spikes"], row["suppressed"] = self._spikes, view.flat_share if view else np.nan
        row["other_pattern"], row["pattern"] = sorted([0, 0, *self._patterns.values()])[-2:]
        if view is not None and view.can_see and view.unbroken_s >= ROW_S + LEAD_S:
            stored = view.stored(view.samples_in(ROW_S + LEAD_S))
            self._meter.measure(row, stored, view.to_electrodes, view.spectrum(), view.sensors.good)
        self._count += 1
        self._begin_row()
        if self.context.live or self._count == _BATCH_ROWS:
            yield pack_rows(Trend, time_s, self._batch[: self._count])
        if self._count == _BATCH_ROWS:
            yield from self._close_batch(time_s)

    def _close_batch(self, time_s: float) -> Iterator[Message]:
        rows: Rows = self._batch[: self._count]
        self._batch, self._count = blank_rows(_BATCH_ROWS), 0
        if self.context.live:
            self._history = thinned(np.concatenate([self._history, rows]))
            yield pack_rows(TrendHistory, time_s, self._history)

    def finish(self, view: SignalView) -> list[Message]:
        messages = list(self._close_row(view)) if self._start_s is not None else []
        if self._count:
            messages.append(pack_rows(Trend, view.time_s, self._batch[: self._count]))
            messages += self._close_batch(view.time_s)
        return messages
