"""The clusters of spikes in review, and what the reader decides about them."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import numpy as np
from PySide6.QtCore import QRect, QSize, Qt, QTimer, Signal
from PySide6.QtGui import QColor, QPainter, QResizeEvent
from PySide6.QtWidgets import QListView, QStyle, QStyledItemDelegate, QVBoxLayout, QWidget

from rtesi.core.arrays import Floats
from rtesi.display.average_panel import AveragePanel, paint_butterfly, paint_scalp, place_in_brief
from rtesi.display.controls import Row, button
from rtesi.display.theme import ACCENT, FAINT, INK, EventList, font_of
from rtesi.drawing.colours import SCREEN
from rtesi.drawing.words import counted
from rtesi.offline.review.averages import Averager, SpikeAverage
from rtesi.offline.review.case import Case
from rtesi.offline.review.clusters import Cluster, dropped_s, is_among
from rtesi.offline.review.likeness import LikeSearch
from rtesi.offline.review.verdicts import SpikeAction

KEYS = {"Confirm": "C", "Reject": "X", "Merge": "J", "Drop spike": "D", "Find its like": "F", "Undo": "Ctrl+Z"}
_LINE_PX, _LEAST_CARD_PX = 16, 200
_VERDICTS = {"confirmed": ", confirmed", "false": ", rejected", "added": ", yours", "unreviewed": ""}


class _Strip(EventList):
    def resizeEvent(self, event: QResizeEvent) -> None:
        height = self.height() - 2 * self.frameWidth() - self.horizontalScrollBar().sizeHint().height()
        self.setGridSize(QSize(max(_LEAST_CARD_PX, round(1.3 * height)), height))
        super().resizeEvent(event)


class _Cards(QStyledItemDelegate):
    """Only the cards in sight are averaged, since a week may have thousands of clusters."""

    def __init__(self, gallery: "Gallery") -> None:
        super().__init__(gallery)
        self._gallery = gallery

    def sizeHint(self, option: Any, index: Any) -> QSize:
        return self._gallery.list.gridSize()

    def paint(self, painter: QPainter, option: Any, index: Any) -> None:
        cluster, area = self._gallery.clusters[index.row()], option.rect.adjusted(6, 4, -6, -4)
        average, is_chosen = self._gallery.average_of(cluster), option.state & QStyle.StateFlag.State_Selected
        painter.save()
        painter.fillRect(option.rect.adjusted(2, 2, -2, -2), QColor(SCREEN.ground))
        painter.setPen(QColor(ACCENT if is_chosen else SCREEN.grid))
        painter.drawRect(option.rect.adjusted(2, 2, -2, -2))
        painter.setFont(font_of(self._gallery, 12)[0])
        painter.setPen(QColor(INK))
        title = f"{cluster.number}: {counted(len(cluster.times_s), 'spike')}{_VERDICTS[cluster.judgement]}"
        painter.drawText(area, title)
        painter.setOpacity(0.3 if cluster.judgement == "false" else 1)
        painter.setPen(QColor(FAINT))
        painter.drawText(area.adjusted(0, _LINE_PX, 0, 0), _where(cluster, average))
        if average is not None:
            area.setTop(area.top() + 2 * _LINE_PX)
            side = min(area.height(), area.width() // 2)
            paint_butterfly(painter, area.adjusted(0, 0, -side - 4, 0), average)
            paint_scalp(painter, QRect(area.right() - side, area.center().y() - side // 2, side, side), average)
        painter.restore()


def _where(cluster: Cluster, average: SpikeAverage | None) -> str:
    if average is None:
        return f"{cluster.place.side} {cluster.place.lobe}; no EEG" if cluster.place else "No EEG"
    return place_in_brief(average, average.rise)


class Gallery(QWidget):
    spike_chosen = Signal(float)
    changed = Signal()  # The clusters, or the one in hand.
    reported = Signal(str)

    def __init__(self, case: Case, faults_said: Callable[[], AbstractContextManager[None]]) -> None:
        super().__init__()
        self._case, self._faults_said, self.cursor_s = case, faults_said, 0.0
        self.clusters: list[Cluster] = []
        self.standing_s: Floats = np.zeros(0)  # The spikes that are neither dropped nor rejected, in order.
        self.average = AveragePanel()  # For the window to place.
        self._listed_from: object = None
        self._averager: Averager | None = None
        self._search: tuple[LikeSearch, Iterator[float]] | None = None
        self._searcher = QTimer(self, interval=0)
        self._searcher.timeout.connect(self._search_on)
        self.list = _Strip("No spikes were found. Click one on the traces, and find its like.")
        self.list.setFlow(QListView.Flow.LeftToRight)
        self.list.setHorizontalScrollMode(QListView.ScrollMode.ScrollPerPixel)
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAsNeeded)
        self.list.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.list.setSelectionMode(QListView.SelectionMode.ExtendedSelection)
        self.list.setItemDelegate(_Cards(self))
        self.list.clicked.connect(self.take_up)
        actions: dict[str, tuple[Callable[[], object], str]] = {
            "Confirm": (partial(self._decide_clusters, "confirm"), "The clusters that are chosen"),
            "Reject": (partial(self._decide_clusters, "reject"), "The clusters that are chosen"),
            "Merge": (partial(self._decide_clusters, "merge"), "Choose the clusters with Ctrl"),
            "Drop spike": (self._drop, "The one at the cursor"),
            "Find its like": (self._find, "Of the spike at the cursor. Again stops the search"),
            "Undo": (self._undo, "The last decision on spikes"),
        }
        self.buttons = {
            text: button(text, action, text == "Find its like", f"Key: {KEYS[text]}. {hint}.")
            for text, (action, hint) in actions.items()
        }
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(3)
        layout.addWidget(self.list, 1)
        layout.addWidget(Row(*self.buttons.values(), None))

    @property
    def current(self) -> Cluster | None:
        return self.clusters[row] if (row := self.list.currentRow()) >= 0 else None

    def average_of(self, cluster: Cluster) -> SpikeAverage | None:
        with self._faults_said():
            if (signal := self._case.signal) is not None:
                self._averager = self._averager or Averager(signal, self._case.results)
                return self._averager.average(cluster.times_s)
        return None

    def show_clusters(self, holding_s: Floats | None = None) -> None:
        """The one in hand is that with most of these spikes; by default, of its own."""
        case = self._case
        facts = len(case.results.spikes), case.verdicts.on_spikes, case.verdicts.by_key
        if holding_s is None and facts == self._listed_from:
            return
        self._listed_from, scrolled = facts, self.list.horizontalScrollBar().value()
        kept = {self.clusters[index.row()].number for index in self.list.selectedIndexes() if holding_s is None}
        holding_s = self.current.times_s if holding_s is None and self.current else holding_s
        self.clusters = case.clusters()
        standing = [cluster.times_s for cluster in self.clusters if cluster.judgement != "false"]
        self.standing_s = np.sort(np.concatenate([[], *standing]))
        self.list.clear()
        self.list.addItems([str(cluster.number) for cluster in self.clusters])
        if self.clusters:
            held = [0] if holding_s is None else [is_among(c.times_s, holding_s).sum() for c in self.clusters]
            self.list.setCurrentRow(int(np.argmax(held)))
        if kept:  # A folder that grows must not undo what the reader is doing.
            for row, cluster in enumerate(self.clusters):
                if cluster.number in kept:
                    self.list.item(row).setSelected(True)
            self.list.doItemsLayout()
            self.list.horizontalScrollBar().setValue(scrolled)
        if self.isVisible():
            self._show_average()

    def _show_average(self) -> None:
        cluster = self.current
        self.average.show_average(cluster, self.average_of(cluster) if cluster else None)

    def take_up(self) -> None:
        """Shows the cluster in hand: its average, and on the traces its spike that is nearest to the cursor."""
        self._show_average()
        if (cluster := self.current) is not None:
            self.spike_chosen.emit(cluster.times_s[np.abs(cluster.times_s - self.cursor_s).argmin()])

    def step(self, direction: int) -> None:
        """To the next spike of the cluster in hand, or the one before."""
        times_s = self.current.times_s[::direction] if self.current else np.zeros(0)
        ahead_s = times_s[(times_s - self.cursor_s) * direction > 1e-3]
        self.reported.emit(
            "" if len(ahead_s) else f"This cluster has no {'later' if direction > 0 else 'earlier'} spike."
        )
        if len(ahead_s):
            self.spike_chosen.emit(ahead_s[0])

    def _decide(self, action: SpikeAction, times_s: Floats, words: str) -> None:
        with self._faults_said():
            self._case.verdicts.decide_spikes(action, times_s.tolist())
            self.show_clusters(None if action == "drop" else np.sort(times_s))
            self.changed.emit()
            self.reported.emit(f"{words} Undo takes it back.")

    def _decide_clusters(self, action: SpikeAction) -> None:
        chosen = [self.clusters[index.row()] for index in self.list.selectedIndexes()]
        if len(chosen) < 1 + (action == "merge"):
            self.reported.emit("Click a cluster first, and hold Ctrl to choose more. Merging takes two.")
            return
        done = {"confirm": "Confirmed", "reject": "Rejected", "merge": "Merged"}[action]
        self._decide(action, np.concatenate([c.times_s for c in chosen]), f"{done} {counted(len(chosen), 'cluster')}.")

    def _drop(self) -> None:
        times_s = np.concatenate([[], *(cluster.times_s for cluster in self.clusters)])
        if not len(here_s := times_s[is_among(times_s, np.array([self.cursor_s]))]):
            self.reported.emit("There is no spike at the cursor. Go to one with K.")
            return
        self._decide("drop", here_s, f"Dropped the spike at {self._case.results.times.at(here_s[0])}.")

    def _undo(self) -> None:
        verdicts = self._case.verdicts
        if not verdicts.on_spikes:
            self.reported.emit("There is no decision on spikes to take back.")
            return
        with self._faults_said():
            verdicts.take_back(last := verdicts.on_spikes[-1])
            self.show_clusters(np.array(last.times_s))
            self.changed.emit()
            self.reported.emit(f"Took back: {last.action} {counted(len(last.times_s), 'spike')}.")

    def _find(self) -> None:
        """A page at a time, so that the window stays alive through a week of EEG."""
        if self._search is not None:
            self._end_search("Stopped the search early. ")
            return
        case = self._case
        self.buttons["Find its like"].setChecked(False)
        if case.signal is None:
            self.reported.emit(f"{case.why_no_signal}.")
            return
        with self._faults_said():
            case.read_as_far_as(np.inf)
            search = LikeSearch(case.signal, case.results, self.cursor_s)
            self._search = search, search.steps()
            self.buttons["Find its like"].setChecked(True)
            self._searcher.start()

    def _search_on(self) -> None:
        assert self._search is not None
        search, steps = self._search
        with self._faults_said():
            if (done := next(steps, None)) is None:
                self._end_search("")
            else:
                self.reported.emit(f"Searched {done:.0%}: {counted(len(search.found_s), 'spike')}. F stops here.")
            return
        self.abandon_search()

    def abandon_search(self) -> None:
        self._searcher.stop()
        self._search = None
        self.buttons["Find its like"].setChecked(False)

    def _end_search(self, words: str) -> None:
        """As in the analysis, a seizure's spikes do not count. Nor do those that the reader has dropped."""
        assert self._search is not None
        case, (marked_s, *others_s) = self._case, self._search[0].found_s
        self.abandon_search()
        like_s = np.array(others_s)[~is_among(np.array(others_s), dropped_s(case.verdicts))]
        for event in case.events:
            if event.kind == "seizure" and case.verdicts.judgement(event) != "false":
                like_s = like_s[(like_s < event.start_s) | (like_s > event.stop_s)]
        self._decide("add", np.r_[marked_s, like_s], f"{words}Found {counted(len(like_s), 'other spike')} like it.")
