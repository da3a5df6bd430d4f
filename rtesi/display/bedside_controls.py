"""The row that marks an event, a drug or a note, and the strip that says what this viewer cannot do."""

from collections.abc import Callable
from functools import partial
from typing import get_args

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QHBoxLayout, QLineEdit, QWidget

from rtesi.display.controls import button, on_key
from rtesi.display.headline import Headline
from rtesi.display.sound import Sounder
from rtesi.display.theme import Text, wear
from rtesi.messages.bedside import LONGEST_TEXT, MarkKind


class MarkRow(QWidget):
    """An event needs no words, so that one press marks it."""

    def __init__(self, window: QWidget, mark: Callable[[MarkKind, str], None]) -> None:
        super().__init__()
        self._mark, self.text = mark, QLineEdit(placeholderText="Words for a mark", maxLength=LONGEST_TEXT)
        self.text.setFocusPolicy(Qt.FocusPolicy.ClickFocus)  # Otherwise it would take the window's keys.
        self.text.returnPressed.connect(partial(self._send, "note"))
        self.buttons = {kind: button(kind.capitalize(), partial(self._send, kind)) for kind in get_args(MarkKind)}
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(4)
        for widget in (self.text, *self.buttons.values()):
            layout.addWidget(widget)
        on_key(window, "E", partial(self._send, "event"))
        on_key(window, "Escape", self.text.clearFocus)

    def _send(self, kind: MarkKind) -> None:
        if not (words := self.text.text().strip()) and kind != "event":
            self.text.setFocus()
            return
        self._mark(kind, words)
        self.text.clear()
        self.text.clearFocus()


class WarningStrip(QFrame):
    """It is hidden while all is well. `sound` is its window's button."""

    def __init__(self, sounder: Sounder) -> None:
        super().__init__()
        self._sounder, self.text = sounder, Text("", 15, bold=True)
        self.sound = button("Sound", lambda: setattr(sounder, "is_muted", not self.sound.isChecked()), checkable=True)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(12, 1, 12, 1)
        layout.addWidget(self.text)
        wear(self, Headline("warning", "", ""))
        self.refresh()

    def refresh(self, more: str = "") -> None:
        self.sound.setChecked(not self._sounder.is_muted)
        self.text.say(" ".join(filter(None, [self._sounder.warning, more])))
        if self.parentWidget() is not None or not self.text.words:
            self.setVisible(bool(self.text.words))
