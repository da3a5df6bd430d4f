"""The controls with which a reader corrects an event's onset, end, side and kind."""

from functools import partial
from typing import get_args

from PySide6.QtCore import QObject, Qt, Signal
from PySide6.QtWidgets import QComboBox, QWidget

from rtesi.display.controls import button
from rtesi.messages.base import Side
from rtesi.offline.review.results import Event, Kind
from rtesi.offline.review.verdicts import Correction

KINDS: list[Kind] = ["seizure", "pattern", "spike", "other"]
_SIDES: list[Side | None] = [None, *get_args(Side)]
_TIMES = {"Onset": "start_s", "End": "stop_s"}


def menu(words: list[str], hint: str) -> QComboBox:
    made = QComboBox()
    made.addItems(words)
    made.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    made.setToolTip(hint)
    return made


class Corrections(QObject):
    """A time is given by a button and then a click on the traces, since the cursor leaves the event on the way."""

    asked = Signal(object, object)  # An event, and the fields of its `Correction` that are to change.
    prompted = Signal(str)

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self._event: Event | None = None
        self._awaited: tuple[Event, str] | None = None
        self.buttons = {
            text: button(text, partial(self._await, text), True, f"Key: {text[0]}. Then click the new {text.lower()}.")
            for text in _TIMES
        }
        undone = dict.fromkeys(Correction.__struct_fields__)
        self.buttons["Reset"] = button("Reset", partial(self._ask, **undone), hint="Take back its corrections")
        self.side = menu([side or "side" for side in _SIDES], "Your side for it")
        self.kind = menu([f"is {'a ' * (kind != 'other')}{kind}" for kind in KINDS], "What it really is")
        self.side.activated.connect(lambda index: self._ask(side=_SIDES[index]))
        self.kind.activated.connect(lambda index: self._ask(kind=KINDS[index]))
        self.widgets: list[QWidget] = [*(self.buttons[text] for text in _TIMES), self.side, self.kind]
        self.widgets.append(self.buttons["Reset"])

    def show(self, event: Event | None, correction: Correction) -> None:
        self._event = event
        for widget in self.widgets:
            widget.setEnabled(event is not None and event.kind in KINDS)
        for text in _TIMES:
            is_awaited = self._awaited is not None and self._awaited[1] == text
            self.buttons[text].setChecked(is_awaited)
            self.buttons[text].setEnabled(
                is_awaited or (event is not None and event.kind not in ("spike", "marker", "mark"))
            )
        self.buttons["Reset"].setEnabled(correction != Correction())
        self.side.setCurrentIndex(_SIDES.index(correction.side))
        self.kind.setCurrentIndex(KINDS.index(event.kind) if event and event.kind in KINDS else -1)

    def _ask(self, **changes: object) -> None:
        if self._event is not None:
            self.asked.emit(self._event, changes)

    def _await(self, text: str) -> None:
        event = self._awaited[0] if self._awaited else self._event
        self._awaited = (event, text) if event and self.buttons[text].isChecked() else None
        self.prompted.emit(
            f"Click the new {text.lower()} on the traces, or press {text[0]} again." * bool(self._awaited)
        )

    def take_click(self, time_s: float) -> bool:
        """Whether an event was waiting for it."""
        if self._awaited is None:
            return False
        (event, text), self._awaited = self._awaited, None
        self.asked.emit(event, {_TIMES[text]: round(time_s, 2)})
        return True
