"""The window of `rtesi review`: trends, events, traces and cortex, which share one cursor."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
from PySide6.QtCore import Qt, QTimer, QUrl
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QApplication, QComboBox, QHBoxLayout, QLabel, QPushButton, QVBoxLayout, QWidget

from rtesi.core.errors import InputError
from rtesi.display.controls import Controls, Row, button, on_key, save_picture
from rtesi.display.eeg_panel import EegPanel, Look, Mark
from rtesi.display.gallery import KEYS, Gallery
from rtesi.display.review_scene import Picture, Scene
from rtesi.display.source_panel import SourcePanel
from rtesi.display.theme import STYLE, Text
from rtesi.display.trend_panel import TrendPanel
from rtesi.display.verdict_panel import VerdictPanel
from rtesi.drawing.colours import PATTERN_COLOURS, SCREEN, SEIZURE
from rtesi.drawing.trend_strips import with_patterns
from rtesi.drawing.words import DISCLAIMER, counted, describe_place_found
from rtesi.messages.cautions import DEEP_CAUTION, DEEP_IN_BRIEF
from rtesi.offline.review.case import Case
from rtesi.offline.review.clusters import is_among
from rtesi.offline.review.reports import renew_report
from rtesi.offline.review.results import Event, Kind
from rtesi.outputs.report import REPORT_NAME

_PLAY_MS, _WATCH_MS = 100, 3000
_SPEEDS = (1, 2, 5, 10, 30, 60)
_LEAD_SHARE = 0.3  # Of a page, before the event that was jumped to.
_NEAR_S = 0.1  # A click this near to a spike or a marker means it.
_JUMPS: dict[Kind, str] = {"seizure": "S", "pattern": "P", "spike": "K"}
_COLOURS = {"seizure": SEIZURE, "spike": "#d6c53a", "marker": "#aab3c0"}
_READERS = "#7fe0b8"
_HINT = "Click to move the cursor. Drag over the traces to localize a stretch."


def _press_visible(choices: list[QPushButton]) -> None:
    for choice in filter(QPushButton.isVisible, choices):
        choice.click()


class ReviewView(QWidget):
    def __init__(self, case: Case) -> None:
        super().__init__()
        self.setWindowTitle(f"rtesi review: {case.name}")
        self.setStyleSheet(STYLE)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.case, self.cursor_s, self.start_s = case, 0.0, 0.0
        self.controls, self.buttons = Controls(self), dict[str, QPushButton]()
        self.eeg, self.trends, self.verdicts = EegPanel(), TrendPanel(), VerdictPanel(case)
        self.source, self.gallery = SourcePanel(case.results.folder), Gallery(case, self._faults_said)
        self.cortex = self.source.cortex
        self.title, self.footer, self.speed = Text(size_px=16, bold=True), Text(size_px=12), QComboBox()
        self.eeg.is_selectable = True
        self._scene: Scene | None = None
        self._player, self._watcher = QTimer(self, interval=_PLAY_MS), QTimer(self, interval=_WATCH_MS)
        self._played_at = 0.0
        self._page_shown: tuple[object, ...] = ()
        self._lay_out()
        self._connect()
        self._arrange()
        self._take_results()
        self.say(" ".join(case.warnings))
        self._watcher.start()

    def _button(self, text: str, action: Callable[[], object], *keys: str, checkable: bool = False) -> QPushButton:
        made = self.buttons[text] = button(text, action, checkable, f"Key: {keys[0]}" if keys else "")
        for key in keys:
            on_key(self, key, made.click)
        return made

    def _navigation(self) -> QWidget:
        self.speed.addItems([f"×{speed}" for speed in _SPEEDS])
        self.speed.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        widgets: list[QWidget | None] = [
            self._button("‹ Page", partial(self.turn, -1), "PgUp", "Left"),
            self._button("Page ›", partial(self.turn, 1), "PgDown", "Right"),
            self._button("Play", self._play, "Space", checkable=True),
            self.speed,
        ]
        for kind, key in _JUMPS.items():
            widgets += [
                QLabel(f"  {kind.title()}"),
                self._button(f"previous {kind}", partial(self.jump, kind, -1), f"Shift+{key}"),
            ]
            widgets.append(self._button(f"next {kind}", partial(self.jump, kind, 1), key))
            self.buttons[f"previous {kind}"].setText("‹")
            self.buttons[f"next {kind}"].setText("›")
        widgets.append(self._button("Gallery", self._open_gallery, "G", checkable=True))
        return Row(
            *widgets,
            None,
            self._button("Report", self._open_report),
            self._button("Export", self._export, "Ctrl+E"),
            self._button("Save picture", self._save),
        )

    def _lay_out(self) -> None:
        layout, columns, left, right = QVBoxLayout(self), QHBoxLayout(), QVBoxLayout(), QVBoxLayout()
        layout.setContentsMargins(8, 4, 8, 2)
        layout.setSpacing(4)
        left.addWidget(Row(*self.controls.widgets, None))
        left.addWidget(self.eeg, 66)
        left.addWidget(self.source.slices, 66)
        left.addWidget(self._navigation())
        left.addWidget(self.trends, 34)
        left.addWidget(self.gallery, 34)
        right.addWidget(self.source, 52)
        right.addWidget(self.gallery.average, 48)
        right.addWidget(self.verdicts, 48)
        columns.addLayout(left, 68)
        columns.addSpacing(4)
        columns.addLayout(right, 32)
        layout.addWidget(self.title)
        layout.addLayout(columns, 1)
        layout.addWidget(self.footer)

    def _connect(self) -> None:
        self.controls.changed.connect(self._show_again)
        self.eeg.clicked.connect(self._click)
        self.eeg.dragged.connect(self._localize)
        self.source.changed.connect(self._arrange)
        self.source.changed.connect(self._show_source)
        self.source.reported.connect(self.say)
        self.gallery.spike_chosen.connect(self._show_spike)
        self.gallery.average.moved.connect(self._show_source)
        self.gallery.changed.connect(self._after_decision)
        self.gallery.reported.connect(self.say)
        self.trends.clicked.connect(lambda time_s: self.go_to(time_s, time_s - self.controls.choices.page_s / 2))
        self.verdicts.chosen.connect(self.show_event)
        self.verdicts.add_asked.connect(lambda: self.verdicts.add(*self.eeg.selection_s or (self.cursor_s,) * 2))
        self.verdicts.reported.connect(self._after_verdict)
        self.verdicts.corrected.connect(self._show_again)
        self._player.timeout.connect(self._advance)
        self._watcher.timeout.connect(self.catch_up)
        in_list = dict(zip("CXAOEI", ("Confirm", "False", "Add", "Onset", "End", "Impression"), strict=True))
        keyed = [(key, self.verdicts.buttons[text]) for key, text in in_list.items()]
        keyed += [(key, self.gallery.buttons[text]) for text, key in KEYS.items()]
        keyed += [("W", self.source.buttons["Flow"]), ("B", self.source.buttons["MRI"])]
        for key in dict(keyed):
            on_key(self, key, partial(_press_visible, [made for its, made in keyed if its == key]))
        on_key(self, "V", self.source.next_seizure_map)
        on_key(self, ",", partial(self.gallery.average.step, -1))
        on_key(self, ".", partial(self.gallery.average.step, 1))
        on_key(self, "N", self.verdicts.note.setFocus)
        on_key(self, "Shift+Left", lambda: self.go_to(self.cursor_s - 1, self.start_s - 1))
        on_key(self, "Shift+Right", lambda: self.go_to(self.cursor_s + 1, self.start_s + 1))
        on_key(self, "Home", lambda: self.go_to(0.0))
        on_key(self, "End", lambda: self.go_to(self.case.duration_s))

    def _click(self, time_s: float) -> None:
        is_correction = self.verdicts.corrections.take_click(time_s)
        self.go_to(time_s, self.start_s, self.verdicts.current if is_correction else None)

    def _show_again(self) -> None:
        self.go_to(self.cursor_s, event=self.verdicts.current)

    @property
    def _is_gallery(self) -> bool:
        return self.buttons["Gallery"].isChecked()

    def _arrange(self) -> None:
        is_mri, is_gallery = self.source.buttons["MRI"].isChecked(), self._is_gallery
        pairs = {self.eeg: not is_mri, self.trends: not is_gallery, self.verdicts: not is_gallery}
        pairs |= {self.source.slices: is_mri, self.gallery: is_gallery, self.gallery.average: is_gallery}
        for widget in sorted(pairs, key=pairs.__getitem__):  # Hidden first, or the window would grow to hold both.
            widget.setVisible(pairs[widget])

    def _open_gallery(self) -> None:
        """Or close it."""
        self._arrange()
        if self._is_gallery:
            self.verdicts.save_note()
            self.gallery.show_clusters(np.array([self.cursor_s]))
            self.gallery.take_up()
        self._show_source()

    def _show_spike(self, time_s: float) -> None:
        self.go_to(time_s, time_s - self.controls.choices.page_s / 2)

    def _after_decision(self) -> None:
        self._show_marks()
        self._show_trends()
        self._show_source()

    def say(self, words: str) -> None:
        is_deep = DEEP_CAUTION in self.case.results.summary.warnings
        self.footer.say(f"{words or _HINT}  {DISCLAIMER}{f' {DEEP_IN_BRIEF.capitalize()}.' * is_deep}")

    @contextmanager
    def _faults_said(self) -> Iterator[None]:
        """A file that has gone or a stretch that cannot be localized is no reason to close the window."""
        try:
            yield
        except InputError as error:
            self.say(str(error))
        except OSError as error:
            self.say(f"Cannot read {error.filename or 'the recording'}: {error.strerror}. Open it again.")

    def catch_up(self) -> None:
        with self._faults_said():
            if self.case.refresh():
                self.verdicts.show_events()
                self._take_results()
                if self.eeg.selection_s is None:
                    self.go_to(self.cursor_s, self.start_s, self.verdicts.current)

    def _take_results(self) -> None:
        case = self.case
        self._rows = with_patterns(case.rows, case.results.patterns)
        self._monitored_share = np.floor(100 * case.monitored_s / case.duration_s) / 100
        if self._scene is None and case.signal is not None:
            self._scene = Scene(case, case.signal, self.controls)
        self.gallery.show_clusters()
        self._show_trends()

    def go_to(self, cursor_s: float, start_s: float | None = None, event: Event | None = None) -> None:
        """The page starts at `start_s`, or else stays where it is if the cursor is on it."""
        page_s, duration_s = self.controls.choices.page_s, self.case.duration_s
        self.cursor_s = float(np.clip(cursor_s, 0, duration_s))
        if start_s is None:
            is_on_page = self.start_s <= self.cursor_s < self.start_s + page_s
            start_s = self.start_s if is_on_page else self.cursor_s - _LEAD_SHARE * page_s
        self.start_s = float(np.clip(start_s, 0, max(0.0, duration_s - page_s)))
        self.eeg.cursor_s, self.eeg.selection_s, self.trends.cursor_s = self.cursor_s, None, self.cursor_s
        self.gallery.cursor_s = self.cursor_s
        self.verdicts.select(event or self._event_at(self.cursor_s))
        self._show_marks()
        self._show_trends()
        with self._faults_said():
            self._show_signal()
        self._show_source()

    def _event_at(self, time_s: float) -> Event | None:
        """A spike that is there, or else the event in hand while the cursor is within it, or the shortest."""
        current = self.verdicts.current
        there = [e for e in self.case.events if e.start_s - _NEAR_S <= time_s <= e.stop_s + _NEAR_S]
        if not self._player.isActive():
            there += self.case.spikes_between(time_s - _NEAR_S / 2, time_s + _NEAR_S / 2)
        return min(
            there,
            key=lambda e: (e.kind == "marker", e.stop_s > e.start_s, e != current, e.stop_s - e.start_s),
            default=None,
        )

    def _show_signal(self) -> None:
        page_s, scene = self.controls.choices.page_s, self._scene
        if scene is None:
            self.eeg.show_page(None, Look(page_s=page_s), self.start_s + page_s, self.case.why_no_signal, scroll=False)
            return
        self.case.read_as_far_as(self.start_s + page_s)
        if (page := (self.start_s, self.controls.choices, self.case.duration_s)) != self._page_shown:
            self.eeg.show_page(*scene.page(self.start_s), self.start_s + page_s, scroll=False)
            self._page_shown = page

    def _show_source(self) -> None:
        scene, event, panel = self._scene, self.verdicts.current, self.gallery.average
        with self._faults_said():
            if scene is None:
                picture = Picture(note="No map without the EEG")
            elif self._is_gallery and panel.shown is not None:
                picture = scene.picture_of(panel.shown.located(panel.slider.value()), f"The average, at {panel.when}")
            else:
                event = event if event is not None and self.case.verdicts.judgement(event) != "false" else None
                in_seizure, with_flow = self.source.seizure_map.currentText(), self.source.buttons["Flow"].isChecked()
                picture = scene.cortex(self.cursor_s, event, in_seizure, with_flow)
            self.source.show_picture(picture, scene)

    def _show_marks(self) -> None:
        case, stop_s, marks = self.case, self.start_s + self.controls.choices.page_s, []
        spikes = case.spikes_between(self.start_s, stop_s)
        shown = {e.key: e for e in (*case.events, *spikes) if e.start_s <= stop_s and e.stop_s >= self.start_s}
        standing_s = self.gallery.standing_s
        here_s = standing_s[slice(*np.searchsorted(standing_s, [self.start_s, stop_s]))]
        found_s = np.sort([event.start_s for event in shown.values() if event.kind == "spike"])
        marks += [Mark(at_s, at_s, _READERS) for at_s in here_s[~is_among(here_s, found_s)].tolist()]
        for event in shown.values():
            judgement = case.verdicts.judgement(event)
            if event.kind == "spike" and not is_among(np.array([event.start_s]), standing_s)[0]:
                judgement = "false"
            words = "" if event.kind == "spike" and event != self.verdicts.current else event.title
            colour = PATTERN_COLOURS[event.pattern] if event.pattern else _COLOURS.get(event.kind, _READERS)
            colour = SCREEN.bad if judgement == "false" else colour
            marks.append(
                Mark(event.start_s, event.stop_s, colour, words + f" [{judgement}]" * (judgement != "unreviewed"))
            )
        self.eeg.marks = marks
        self.eeg.update()

    def _show_trends(self) -> None:
        case, (start_s, stop_s) = self.case, self.trends.span_s
        length_s = min(self.controls.choices.trend_s or np.inf, case.duration_s)
        if not (start_s <= self.cursor_s <= stop_s and np.isclose(stop_s - start_s, length_s)):
            start_s = float(np.clip(self.cursor_s - length_s / 2, 0, case.duration_s - length_s))
        standing = [event for event in case.events if case.verdicts.judgement(event) != "false"]
        seizures_s = [(event.start_s, event.stop_s) for event in standing if event.kind == "seizure"]
        self.trends.show_trends(self._rows, (start_s, start_s + length_s), seizures_s, case.results.times)
        self.trends.show_marks([(event.start_s, event.title) for event in standing if event.kind == "mark"])
        self.trends.update()
        kinds = ("seizure", "pattern") if len(case.results.rows) else ("seizure",)  # Release 0.1.0 sought no patterns.
        counts = [counted(sum(event.kind == kind for event in standing), kind) for kind in kinds]
        counts += [counted(len(self.gallery.standing_s), "spike"), f"{self._monitored_share:.0%} monitored"]
        counts = ["MEG, in which seizures are not looked for"] if case.results.summary.sensors == "meg" else counts
        self.title.say(f"{case.name}  |  {case.results.times.in_full(self.cursor_s)}  |  {', '.join(counts)}")

    def show_event(self, event: Event) -> None:
        if self._is_gallery:
            self.buttons["Gallery"].click()
        self.go_to(event.start_s, event.start_s - _LEAD_SHARE * self.controls.choices.page_s, event)

    def turn(self, pages: int) -> None:
        step_s = pages * self.controls.choices.page_s
        self.go_to(self.cursor_s + step_s, self.start_s + step_s)

    def jump(self, kind: Kind, direction: int) -> None:
        if kind == "spike" and self._is_gallery:
            self.gallery.step(direction)
            return
        event = self.case.next_event(kind, self.cursor_s, direction)
        self.say("" if event else f"There is no {'later' if direction > 0 else 'earlier'} {kind}.")
        if event is not None:
            self.show_event(event)

    def _play(self) -> None:
        self._played_at = time.monotonic()
        if self.buttons["Play"].isChecked():
            self._player.start()
        else:
            self._player.stop()

    def _advance(self) -> None:
        """The cursor crosses a page that stands still, which is easier to read, and then the page turns."""
        now_s, page_s = time.monotonic(), self.controls.choices.page_s
        step_s = min((now_s - self._played_at) * _SPEEDS[self.speed.currentIndex()], page_s)  # No page is skipped.
        self._played_at, cursor_s = now_s, self.cursor_s + step_s
        self.go_to(cursor_s, self.start_s + page_s * (cursor_s >= self.start_s + page_s))
        if cursor_s >= self.case.duration_s:
            self.buttons["Play"].click()

    def _localize(self, start_s: float, stop_s: float) -> None:
        if self._scene is None:
            return
        if self._player.isActive():
            self.buttons["Play"].click()
        self.go_to(start_s, self.start_s)
        self.eeg.selection_s = start_s, stop_s
        self.say("Localizing…")
        self.repaint()
        QApplication.setOverrideCursor(Qt.CursorShape.WaitCursor)
        try:
            with self._faults_said():
                found = self._scene.localize(start_s, stop_s)
                self.source.show_picture(self._scene.picture_of(found, "The stretch, localized"), self._scene)
                since = self.case.results.times.at(start_s)
                self.say(f"{stop_s - start_s:.2f} s from {since}: {describe_place_found(found.result)}")
        finally:
            QApplication.restoreOverrideCursor()

    def _after_verdict(self, words: str) -> None:
        self.say(words)
        self.gallery.show_clusters()
        self._show_marks()
        self._show_trends()

    def _export(self) -> None:
        self.verdicts.save_note()
        with self._faults_said():
            bids, annotations = self.case.export()
            self.say(f"Exported {bids.name} and {annotations.name} to {bids.parent}.")

    def _open_report(self) -> None:
        self.verdicts.save_note()
        self.say("Writing the report…")
        self.repaint()
        with self._faults_said():
            renew_report(folder := self.case.results.folder, self.case.options)
            if not (path := folder.absolute() / REPORT_NAME).exists():
                raise InputError("The folder has no report until its run ends. `rtesi report` makes one at any time.")
            self.say(f"The report is {path}.")
            QDesktopServices.openUrl(QUrl.fromLocalFile(path))

    def _save(self) -> None:
        self.say(save_picture(self))

    def closeEvent(self, event: object) -> None:
        self._player.stop()
        self._watcher.stop()
        self.gallery.abandon_search()
        self.verdicts.save_note()
        with self._faults_said():
            renew_report(self.case.results.folder, self.case.options)
