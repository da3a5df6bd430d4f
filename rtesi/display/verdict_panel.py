"""The list of events in review, and the buttons and the note with which a reader judges one."""

from collections.abc import Callable
from functools import partial
from typing import Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QHBoxLayout, QInputDialog, QLineEdit, QListWidgetItem, QVBoxLayout, QWidget

from rtesi.core.errors import InputError
from rtesi.display.controls import Row, button
from rtesi.display.corrections import KINDS, Corrections, menu
from rtesi.display.theme import FAINT, INK, EventList, Text
from rtesi.drawing.times import duration
from rtesi.offline.review.case import Case
from rtesi.offline.review.results import Event
from rtesi.offline.review.verdicts import Correction, Judgement

_MOST_MARKERS = 1000  # A task's markers can be very many. All of them are drawn on the traces.
_COLOURS: dict[Judgement, str] = {"confirmed": "#7fe0b8", "added": "#7fe0b8", "false": FAINT, "unreviewed": INK}


def _length(event: Event) -> str:
    return f", {'at least ' * event.is_open}{duration(event.stop_s - event.start_s)}" * (
        event.stop_s - event.start_s >= 0.5
    )


class VerdictPanel(QWidget):
    chosen = Signal(object)
    add_asked = Signal()
    corrected = Signal()
    reported = Signal(str)  # What was saved, or why it was not.

    def __init__(self, case: Case) -> None:
        super().__init__()
        self._case, self._unsaved_impression = case, ""
        self.current: Event | None = None
        self._listed: list[Event] = []
        self.list, self.heading, self.detail = (
            EventList("No seizure, pattern or marker"),
            Text(size_px=14, bold=True),
            Text(size_px=12),
        )
        self.list.setUniformItemSizes(True)
        self.list.itemClicked.connect(lambda item: self.chosen.emit(self._listed[self.list.row(item)]))
        self.note, self.kind = QLineEdit(), menu(list(KINDS), "What to add")
        self.note.setPlaceholderText("Note (N); Enter saves it")
        self.note.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.note.editingFinished.connect(self.save_note)
        self.note.returnPressed.connect(self.note.clearFocus)
        self.corrections, self.impression = Corrections(self), QInputDialog(self)
        self.corrections.asked.connect(self._correct)
        self.corrections.prompted.connect(self._prompt)
        self.impression.setOption(QInputDialog.InputDialogOption.UsePlainTextEditForTextInput)
        self.impression.setWindowTitle("Impression")
        self.impression.setLabelText("Your impression, for the report's first page")
        self.impression.accepted.connect(self._save_impression)
        self.buttons = {
            "Confirm": button("Confirm", partial(self._toggle, "confirmed"), True, "Key: C. Again takes it back."),
            "False": button("False", partial(self._toggle, "false"), True, "Key: X. Again takes it back."),
            "Remove": button("Remove", self._remove, hint="An event that was added by hand"),
            "Add": button("Add", self.add_asked.emit, hint="Key: A. The stretch that is selected, or the cursor."),
        }
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(3)
        layout.addWidget(self.list, 1)
        *judging, adding = self.buttons.values()
        self.buttons["Impression"] = button("Impression", self._ask_impression, hint="Key: I")
        writing = QHBoxLayout()
        writing.addWidget(self.note, 1)
        writing.addWidget(self.buttons["Impression"])
        layout.addWidget(self.heading)
        layout.addWidget(self.detail)
        layout.addLayout(writing)
        layout.addWidget(Row(*judging, None, adding, self.kind))
        layout.addWidget(Row(*self.corrections.widgets))
        self.buttons |= self.corrections.buttons
        self.show_events()

    def show_events(self) -> None:
        case, verdicts, scrolled = self._case, self._case.verdicts, self.list.verticalScrollBar().value()
        markers = [event.key for event in case.events if event.kind == "marker"]
        passed_over = set(markers[_MOST_MARKERS:]) - verdicts.by_key.keys()
        self._listed = [event for event in case.events if event.key not in passed_over]
        self.list.clear()
        for event in self._listed:
            judgement = verdicts.judgement(event)
            verdict = f"[{judgement}] " * (judgement != "unreviewed")
            line = f"{case.results.times.at(event.start_s)}  {verdict}{event.title}{_length(event)}"
            item = QListWidgetItem(" ".join(f"{line} {verdicts.note(event) and '–'} {verdicts.note(event)}".split()))
            item.setForeground(QColor(_COLOURS[judgement]))
            self.list.addItem(item)
        self.list.verticalScrollBar().setValue(scrolled)
        if self.current is not None:
            self.current = next((event for event in self._listed if event.key == self.current.key), self.current)
        self._show_current()

    def select(self, event: Event | None) -> None:
        if event != self.current:
            self.save_note()
            self.current = event
            self.note.setModified(False)
            self._show_current()

    def _show_current(self) -> None:
        event, verdicts = self.current, self._case.verdicts
        judgement = verdicts.judgement(event) if event else None
        self.list.setCurrentRow(next((row for row, e in enumerate(self._listed) if event and e.key == event.key), -1))
        self.heading.say(event.title + _length(event) if event else "No event at the cursor")
        self.detail.say(event.detail if event else "Click one, or jump to the next with S, P or K.")
        if not self.note.isModified():  # A folder that grows must not wipe what is being typed.
            self.note.setText(verdicts.note(event) if event else "")
        self.note.setEnabled(event is not None)
        for text, own in (("Confirm", "confirmed"), ("False", "false")):
            self.buttons[text].setEnabled(judgement not in (None, "added"))
            self.buttons[text].setChecked(judgement == own)
        self.buttons["Remove"].setEnabled(judgement == "added")
        self.corrections.show(event, verdicts.correction(event) if event else Correction())

    def _toggle(self, judgement: Judgement) -> None:
        if self.current is not None:
            is_repeat = self._case.verdicts.judgement(self.current) == judgement
            self._save(self.current, "unreviewed" if is_repeat else judgement, self.note.text())

    def _remove(self) -> None:
        if (event := self.current) and self._try(partial(self._case.judge, event, "unreviewed", "", Correction())):
            self.select(None)

    def save_note(self) -> None:
        event, verdicts = self.current, self._case.verdicts
        if event is not None and self.note.isModified() and self.note.text() != verdicts.note(event):
            self._save(event, verdicts.judgement(event), self.note.text())

    def add(self, start_s: float, stop_s: float) -> None:
        self._try(lambda: self.select(self._case.add(KINDS[self.kind.currentIndex()], start_s, stop_s, "")))

    def _save(self, event: Event, judgement: Judgement, note: str) -> None:
        self._try(partial(self._case.judge, event, judgement, note))

    def _prompt(self, words: str) -> None:
        self._show_current()
        self.reported.emit(words)

    def _correct(self, event: Event, changes: dict[str, Any]) -> None:
        self.select(event)
        self.save_note()
        if self._try(partial(self._case.correct, event, **changes)):
            self.corrected.emit()

    def _ask_impression(self) -> None:
        self.impression.setTextValue(self._unsaved_impression or self._case.verdicts.impression)
        self.impression.open()

    def _save_impression(self) -> None:
        self.save_note()
        text = self.impression.textValue()
        self._unsaved_impression = "" if self._try(partial(self._case.verdicts.save_impression, text)) else text

    def _try(self, saving: Callable[[], object]) -> bool:
        try:
            saving()
        except InputError as error:
            self._prompt(str(error))
            return False
        self.note.setModified(False)
        self.show_events()
        self.reported.emit(f"Saved in {self._case.verdicts.path}.")
        return True
