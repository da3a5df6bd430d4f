"""The menus and keys for the montage, the sensitivity, the time base, the filters and the trends' span."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from msgspec import structs
from PySide6.QtCore import QObject, Qt, Signal
from PySide6.QtGui import QKeySequence, QShortcut
from PySide6.QtWidgets import QComboBox, QFileDialog, QLabel, QPushButton, QSizePolicy, QWidget

from rtesi.display.choices import OPTIONS, load_choices, save_choices
from rtesi.drawing.traces import SENSITIVITIES_UV_MM

# Each menu's label, and the keys that go to its previous and its next option.
_MENUS = {
    "montage": ("Montage", "Shift+M", "M"),
    "sensitivity_uv_mm": ("Sens.", "Up", "Down"),
    "page_s": ("Page", "[", "]"),
    "low_hz": ("LFF", "Shift+L", "L"),
    "high_hz": ("HFF", "Shift+H", "H"),
    "trend_s": ("Trends", "Shift+T", "T"),
}
_GAP_PX = 4
_STOP_AT_THE_ENDS = ("sensitivity_uv_mm", "page_s")


def on_key(window: QWidget, key: str, action: Callable[[], object]) -> None:
    QShortcut(QKeySequence(key), window).activated.connect(action)


def button(text: str, action: Callable[[], object], checkable: bool = False, hint: str = "") -> QPushButton:
    """It never takes the focus, so the keys always reach the window."""
    made = QPushButton(text)
    made.setCheckable(checkable)
    made.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    made.setToolTip(hint)
    made.clicked.connect(lambda: action())
    return made


class Row(QWidget):
    """Widgets side by side, which go on to another line in a small window. Those after a None keep to the right."""

    def __init__(self, *widgets: QWidget | None) -> None:
        super().__init__()
        self._widgets = widgets
        for widget in filter(None, widgets):
            widget.setParent(self)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)

    def resizeEvent(self, event: object) -> None:
        height, x, y = max(widget.sizeHint().height() for widget in filter(None, self._widgets)), 0, 0
        for index, widget in enumerate(self._widgets):
            if widget is None:
                rest = sum(each.sizeHint().width() + _GAP_PX for each in filter(None, self._widgets[index:])) - _GAP_PX
                x = max(x, self.width() - rest)
                continue
            width = widget.sizeHint().width()
            follower = self._widgets[index + 1] if isinstance(widget, QLabel) else None  # It stays with its label.
            if x and x + width + (follower.sizeHint().width() if follower else 0) > self.width():
                x, y = 0, y + height + _GAP_PX
            widget.setGeometry(x, y, width, height)
            x += width + _GAP_PX
        self.setFixedHeight(y + height)


def save_picture(window: QWidget) -> str:
    """Why it failed, or nothing."""
    picture = window.grab()
    path, _ = QFileDialog.getSaveFileName(window, "Save picture", str(Path.cwd() / "rtesi.png"), "PNG (*.png)")
    return f"Could not save {path}. Choose another place." if path and not picture.save(path, "PNG") else ""


class Controls(QObject):
    changed = Signal()

    def __init__(self, window: QWidget) -> None:
        super().__init__(window)
        self.choices = load_choices()
        self.fitted_uv_mm = 7  # What "Auto" stands for. The window keeps it up to date.
        self._lowest_hz = 0.0
        self.menus: dict[str, QComboBox] = {}
        self.widgets: list[QWidget] = []
        for name, (label, back, forth) in _MENUS.items():
            menu = self.menus[name] = QComboBox()
            menu.addItems(list(OPTIONS[name].values()))
            menu.setMaxVisibleItems(20)
            menu.setFocusPolicy(Qt.FocusPolicy.NoFocus)
            menu.setToolTip(f"Keys: {back} and {forth}")
            menu.activated.connect(lambda index, name=name: self.choose(name, list(OPTIONS[name])[index]))
            on_key(window, back, partial(self._step, name, -1))
            on_key(window, forth, partial(self._step, name, 1))
            self.widgets += [QLabel(label), menu]
        on_key(window, "0", partial(self.choose, "sensitivity_uv_mm", 0))
        self._show()

    @property
    def sensitivity_uv_mm(self) -> int:
        return self.choices.sensitivity_uv_mm or self.fitted_uv_mm

    @property
    def low_hz(self) -> float:
        return max(self.choices.low_hz, self._lowest_hz)

    def limit_low_filter(self, lowest_hz: float) -> None:
        """Live EEG has been through a high-pass already, which no viewer can undo."""
        if lowest_hz != self._lowest_hz:
            self._lowest_hz = lowest_hz
            for index, hz in enumerate(OPTIONS["low_hz"]):
                self.menus["low_hz"].model().item(index).setEnabled(hz >= lowest_hz)  # type: ignore[attr-defined]
            self._show()

    def _offered(self, name: str) -> list[Any]:
        if name == "sensitivity_uv_mm":
            return list(SENSITIVITIES_UV_MM)
        return [value for value in OPTIONS[name] if name != "low_hz" or value >= min(self._lowest_hz, 5)]

    def _step(self, name: str, by: int) -> None:
        values = self._offered(name)
        value = self.sensitivity_uv_mm if name == "sensitivity_uv_mm" else getattr(self.choices, name)
        index = (values.index(value) if value in values else 0) + by
        self.choose(
            name, values[min(max(index, 0), len(values) - 1) if name in _STOP_AT_THE_ENDS else index % len(values)]
        )

    def choose(self, name: str, value: Any) -> None:
        self.choices = structs.replace(self.choices, **{name: value})
        save_choices(self.choices)
        self._show()
        self.changed.emit()

    def _show(self) -> None:
        for name, menu in self.menus.items():
            value = getattr(self.choices, name)
            value = max(value, self._offered(name)[0]) if name == "low_hz" else value
            menu.setCurrentIndex(list(OPTIONS[name]).index(value))
