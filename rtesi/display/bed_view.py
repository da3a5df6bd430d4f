"""One bed's window."""

import time
from dataclasses import replace
from functools import partial

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QFrame,
    QGridLayout,
    QHBoxLayout,
    QPushButton,
    QSizePolicy,
    QStackedWidget,
    QVBoxLayout,
    QWidget,
)

from rtesi.display.bed_state import BedState
from rtesi.display.bedside_controls import MarkRow, WarningStrip
from rtesi.display.choices import LONGEST_PAGE_S
from rtesi.display.controls import Controls, Row, button, on_key, save_picture
from rtesi.display.cortex_panel import LAYERS, CortexPanel
from rtesi.display.eeg_panel import EegPanel, Mark
from rtesi.display.evoked_panel import EvokedPanel
from rtesi.display.live_page import LivePage
from rtesi.display.moment import Moment
from rtesi.display.plots import Carpet, RegionTrace, shown_unit
from rtesi.display.sound import Sounder
from rtesi.display.theme import ACCENT, STYLE, EventList, Text, wear
from rtesi.display.trend_panel import TrendPanel
from rtesi.display.trigger_panel import TriggerPanel
from rtesi.drawing.colours import PATTERN_COLOURS, SEIZURE
from rtesi.drawing.mark_words import mark_label
from rtesi.drawing.words import DISCLAIMER, pattern_abbreviation
from rtesi.messages.cautions import DEEP_IN_BRIEF

_FRAME_S = 0.1
_SLOW_PANELS_S = 0.18  # The cortex among them: its map is smoothed over longer than that.
_LOWER_PAGES = ("Regions", "Evoked", "Triggers")  # Each takes the place of the trends.


class BedView(QWidget):
    def __init__(self, bed: str, state: BedState, sounder: Sounder | None = None) -> None:
        super().__init__()
        self.setWindowTitle(f"rtesi: {bed}")
        self.setStyleSheet(STYLE)
        self.state, self.region = state, -1
        self.held: Moment | None = None
        self._drawn_at = -np.inf
        self._alarms_shown: list[str] = []
        self.warnings, self.mark_row = WarningStrip(sounder or Sounder()), MarkRow(self, state.mark)
        self.buttons: dict[str, QPushButton] = {"Sound": self.warnings.sound}
        self.controls = Controls(self)
        self.controls.changed.connect(self._redraw_soon)
        self._page = LivePage(state, self.controls)
        self.cortex, self.eeg, self.trends = CortexPanel(), EegPanel(), TrendPanel()
        self.carpet, self.trace, self.evoked, self.triggers = Carpet(), RegionTrace(), EvokedPanel(), TriggerPanel()
        self.title, self.detail = Text("", 34, bold=True), Text("", 17)
        self.trace_title, self.footer = Text(), Text(size_px=12)
        self.events = EventList("No event yet")
        self.events.setWordWrap(True)
        self.cortex.parcel_clicked.connect(
            lambda parcel: self._select(state.meta.parcel_regions[parcel] if state.meta else -1)
        )
        self.carpet.region_clicked.connect(self._select)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(8, 6, 8, 2)
        layout.setSpacing(4)
        layout.addWidget(self._banner(bed))
        layout.addWidget(self.warnings)
        layout.addWidget(self._toolbar())
        layout.addLayout(self._panels(), 1)
        layout.addWidget(self.footer)
        on_key(self, "Space", self.buttons["Freeze"].click)
        on_key(self, "R", self.buttons["Regions"].click)

    def _button(self, text: str, checkable: bool = False) -> QPushButton:
        self.buttons[text] = button(text, partial(self._pressed, text), checkable)
        return self.buttons[text]

    def _banner(self, bed: str) -> QFrame:
        self.banner, name = QFrame(), Text(bed, 26, bold=True)
        grid = QGridLayout(self.banner)
        grid.setContentsMargins(12, 0, 12, 4)
        grid.setVerticalSpacing(0)
        grid.setColumnMinimumWidth(1, 170)
        name.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        grid.addWidget(self.title, 0, 0)
        grid.addWidget(self.detail, 1, 0)
        grid.addWidget(name, 0, 1)
        grid.addWidget(self._button("Acknowledge"), 1, 1)
        grid.setColumnStretch(0, 1)
        return self.banner

    def _toolbar(self) -> QWidget:
        texts = ("Triggers", "Evoked", "Regions", "Freeze", "Last seizure", "Save picture")
        buttons = [self._button(text, checkable=text in (*_LOWER_PAGES, "Freeze")) for text in texts]
        for page in ("Triggers", "Evoked"):
            self.buttons[page].hide()  # Until it has something to show.
        return Row(*self.controls.widgets, None, *buttons, self.warnings.sound)

    def _regions(self) -> QWidget:
        page = QWidget()
        grid = QGridLayout(page)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.addWidget(Text("Regions against background. Click one for its trace."), 0, 0)
        grid.addWidget(self.carpet, 1, 0)
        grid.addWidget(self.trace_title, 0, 1)
        grid.addWidget(self.trace, 1, 1)
        return page

    def _panels(self) -> QHBoxLayout:
        self._lower = QStackedWidget()
        self._lower.addWidget(self.trends)
        self._lower.addWidget(self._regions())
        self._lower.addWidget(self.evoked)
        self._lower.addWidget(self.triggers)
        layers = [self._button(layer, checkable=True) for layer in LAYERS]
        for layer in self.cortex.layers:
            self.buttons[layer].setChecked(True)
        columns, left, right = QHBoxLayout(), QVBoxLayout(), QVBoxLayout()
        left.addWidget(self.eeg, 65)
        left.addWidget(self._lower, 35)
        right.addWidget(Row(*layers))
        right.addWidget(self.cortex, 63)
        right.addWidget(self.events, 37)
        right.addWidget(self.mark_row)
        for widget in (self.carpet, self.trace, self._lower):
            widget.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        columns.addLayout(left, 68)
        columns.addSpacing(4)
        columns.addLayout(right, 32)
        return columns

    def _redraw_soon(self) -> None:
        self._drawn_at = -np.inf

    def _pressed(self, text: str) -> None:
        layers, checked = self.cortex.layers, self.buttons[text].isChecked()
        if text in LAYERS:
            rival = {"Activity": "Recruitment", "Recruitment": "Activity"}.get(text)  # Both colour the surface.
            self.cortex.layers = (layers | {text}) - {rival} if checked else layers - {text}
            for layer in LAYERS:
                self.buttons[layer].setChecked(layer in self.cortex.layers)
        elif text == "Acknowledge":
            self.state.acknowledge(self._alarms_shown)
        elif text in _LOWER_PAGES:
            self._lower.setCurrentIndex(checked * (1 + _LOWER_PAGES.index(text)))
            for page in _LOWER_PAGES:
                self.buttons[page].setChecked(checked and page == text)
        elif text in ("Freeze", "Last seizure"):
            self.held = self.state.at_onset if text == "Last seizure" else self.state.frozen() if checked else None
            self.buttons["Freeze"].setChecked(self.held is not None)
        elif text == "Save picture" and (problem := save_picture(self)):
            self.state.remark(problem)
        self._redraw_soon()

    def _select(self, region: int) -> None:
        self.region = region
        self.buttons["Regions"].setChecked(True)
        self._pressed("Regions")

    def refresh(self, problem: str = "") -> None:
        state, now_s = self.state, time.monotonic()
        moment, status = self.held or state.now, state.status
        note = "No live data" if self.held is None and state.is_stale(now_s) else ""
        is_blind = status is not None and status.state == "degraded" and self.held is None and state.has_no_map(now_s)
        # The right edge trails the newest sample by up to a frame, so that the scroll is smooth between frames.
        lag_s = 0.0 if self.held else max(0.0, _FRAME_S - (now_s - state.frame_at))
        sheet, look = self._page.of(moment)
        self.eeg.show_page(sheet, look, moment.time_s - lag_s, note)
        if now_s - self._drawn_at >= _SLOW_PANELS_S:
            self._drawn_at = now_s
            self.cortex.show_moment(
                self._with_evoked(moment),
                state.surface,
                state.meta,
                note or "No map: the signal is too poor" * is_blind,
            )
            self._refresh_words(now_s, problem)
            self._refresh_marks(moment)
            if self._offer("Triggers", state.experiment is not None) and state.experiment is not None:
                self.triggers.show_experiment(state.experiment, state.is_stale(now_s))
            elif self.buttons["Regions"].isChecked():
                self._refresh_regions(moment, bool(note))
            elif not self.buttons["Evoked"].isChecked():
                span_s = state.trend_span_s(self.controls.choices.trend_s, now_s)
                self.trends.show_trends(state.trends.rows, span_s, state.seizures_s, state.times)
                self.trends.show_marks(state.marks_s)

    def _offer(self, page: str, has_any: bool) -> bool:
        """Whether a page is open. It opens when it first has something to show, unless the triggers' is."""
        toggle = self.buttons[page]
        if toggle.isHidden() == has_any:
            toggle.setVisible(has_any)
            if toggle.isChecked() or (has_any and not self.buttons["Triggers"].isChecked()):
                toggle.setChecked(has_any)
                self._pressed(page)
        return toggle.isChecked()

    def _with_evoked(self, moment: Moment) -> Moment:
        """While an average's panel is open, the cortex shows its map, unless a seizure is on."""
        state = self.state
        if not self._offer("Evoked", bool(state.averages or state.power_changes)):
            return moment
        self.evoked.show_markers(state.averages, state.power_changes, state.meta)
        return moment if self.evoked.map is None or state.seizure_is_under_way else replace(moment, map=self.evoked.map)

    def _refresh_marks(self, moment: Moment) -> None:
        state, marks = self.state, []
        for start_s, stop_s in map(state.span_of, state.alarms.seizures.values()):
            marks += [Mark(start_s, stop_s, SEIZURE, "Seizure")] * (stop_s > moment.time_s - LONGEST_PAGE_S)
        marks += [Mark(time_s, time_s, ACCENT, words) for time_s, words in state.marks_s]
        for pattern in state.patterns.values():
            words = pattern_abbreviation(pattern.kind, pattern.side)
            marks.append(Mark(pattern.start_s, np.inf, PATTERN_COLOURS[pattern.kind], words))
        self.eeg.marks = marks

    def _refresh_words(self, now_s: float, problem: str) -> None:
        state, status, headline = self.state, self.state.status, self.state.headline(now_s)
        wear(self.banner, headline)
        self.title.say(headline.title)
        frozen = f"PICTURE FROZEN at {state.times.at(self.held.time_s)}. " if self.held else ""
        self.detail.say(frozen + headline.detail)
        self._alarms_shown = state.waiting_alarms(now_s)
        self.buttons["Acknowledge"].setEnabled(bool(self._alarms_shown))
        self.buttons["Last seizure"].setEnabled(state.at_onset is not None)
        is_marker = state.onset is not None and state.onset.id in state.alarms.markers
        self.buttons["Last seizure"].setText("Last alarm" if is_marker else "Last seizure")
        overdue = "; ".join(dict.fromkeys(map(mark_label, state.outbox.overdue(now_s))))
        self.warnings.refresh(f"The bed has not yet recorded: {overdue}." * bool(overdue))
        counts = f"{status.samples_lost} samples lost." if status and status.samples else ""
        is_deep = state.meta is not None and "subcortical" in state.meta.region_lobes
        deep = f"{DEEP_IN_BRIEF.capitalize()}." * is_deep
        self.footer.say(" ".join(filter(None, [problem, DISCLAIMER, deep, counts])))
        self.events.show_lines(state.events)

    def _refresh_regions(self, moment: Moment, is_stale: bool) -> None:
        meta, seizure = self.state.meta, self.state.seizure
        self.carpet.show_moment(moment, meta, is_stale)
        if meta is None or moment.carpet is None:
            self.trace_title.say("Region trace: no data")
            self.trace.show_trace(np.zeros(0), is_stale)
            return
        suggested = (
            meta.region_names.index(seizure.origin.region)
            if seizure and seizure.origin.region in meta.region_names
            else 0
        )
        region = self.region if 0 <= self.region < len(meta.region_names) else suggested
        factor, unit = shown_unit(meta)
        self.trace_title.say(f"{meta.region_names[region]}: RMS, {unit}{' (no live data)' * is_stale}")
        self.trace.show_trace(moment.carpet[:, region] * factor, is_stale)
