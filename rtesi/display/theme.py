"""Colours, and labels that never read their text as markup."""

from collections.abc import Sequence

from PySide6.QtCore import QPoint, QRect, Qt
from PySide6.QtGui import QColor, QFont, QFontMetrics, QPainter, QPaintEvent
from PySide6.QtWidgets import QLabel, QListWidget, QSizePolicy, QWidget

from rtesi.display.headline import Headline, Mood

BACKGROUND = (22, 25, 30)
INK, FAINT, ACCENT = "#e6e8eb", "#98a1ad", "#56b4e9"
# Background and text. They differ in lightness as well as hue, and each state is also spelt out.
MOODS: dict[Mood, tuple[str, str]] = {
    "alarm": ("#d7191c", "#ffffff"),
    "seizure": ("#7d2a2b", "#ffffff"),
    "earlier": ("#5c4a1e", "#ffffff"),
    "pattern": ("#5b3a6b", "#ffffff"),
    "good": ("#1c4a52", "#ffffff"),
    "busy": ("#2f4b7c", "#ffffff"),
    "warning": ("#f0b429", "#111111"),
    "dead": ("#c9ccd1", "#111111"),
}
STYLE = f"""
QWidget {{ background: rgb{BACKGROUND}; color: {INK}; font-size: 13px; }}
QPushButton {{ background: #333a45; border: 1px solid #566070; border-radius: 3px; padding: 3px 7px; }}
QComboBox {{ background: #333a45; padding: 2px 3px; }}
QLineEdit {{ background: #20252d; border: 1px solid #566070; padding: 3px; }}
QListWidget::item:selected {{ background: #2f4b7c; }}
QToolTip {{ color: {INK}; }}
QPushButton:checked {{ background: {ACCENT}; color: #111111; }}
QPushButton:disabled {{ color: #6b7380; border-color: #3a414c; }}
QListWidget {{ border: 1px solid #333a45; }}
"""


class Text(QLabel):
    """One line of plain text. It shrinks, and then is cut short, to fit."""

    def __init__(self, text: str = "", size_px: int = 13, bold: bool = False) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self._size_px, self._bold, self.words = size_px, bold, ""
        self.setFixedHeight(round(size_px * 1.35))
        self.say(text)

    def say(self, words: str) -> None:
        if words != self.words:
            self.words = words
            self._fit()

    def resizeEvent(self, event: object) -> None:
        self._fit()

    def _fit(self) -> None:
        line = " ".join(self.words.split())[:400]
        for size_px in range(self._size_px, max(11, self._size_px // 2) - 1, -1):
            font = self.font()
            font.setPixelSize(size_px)
            font.setBold(self._bold)
            if (metrics := QFontMetrics(font)).horizontalAdvance(line) <= self.width():
                break
        self.setStyleSheet(f"font-size: {size_px}px; font-weight: {'bold' if self._bold else 'normal'};")
        self.setText(metrics.elidedText(line, Qt.TextElideMode.ElideRight, self.width()))


class EventList(QListWidget):
    """Plain text, which says what it is for while it is empty."""

    def __init__(self, when_empty: str) -> None:
        super().__init__()
        self._when_empty = when_empty
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)

    def show_lines(self, lines: Sequence[str]) -> None:
        """The last one goes on top."""
        while self.count() < len(lines):
            self.insertItem(0, "")
        for row, line in enumerate(reversed(lines)):
            if self.item(row).text() != line:
                self.item(row).setText(line)

    def paintEvent(self, event: QPaintEvent) -> None:
        super().paintEvent(event)
        if not self.count():
            with QPainter(self.viewport()) as painter:
                painter.setPen(QColor(FAINT))
                painter.drawText(self.viewport().rect(), Qt.AlignmentFlag.AlignCenter, self._when_empty)


def wear(widget: QWidget, headline: Headline) -> None:
    if widget.property("mood") != headline.mood:
        widget.setProperty("mood", headline.mood)
        background, ink = MOODS[headline.mood]
        widget.setStyleSheet(f"QFrame {{ background: {background}; color: {ink}; border-radius: 4px; }}")


def font_of(widget: QWidget, size_px: int) -> tuple[QFont, QFontMetrics]:
    font = widget.font()
    font.setPixelSize(size_px)
    return font, QFontMetrics(font)


def veil(painter: QPainter, area: QRect, note: str) -> None:
    painter.fillRect(area, QColor(60, 62, 66, 200))
    font = painter.font()
    for size_px in range(24, 9, -2):
        font.setPixelSize(size_px)
        if QFontMetrics(font).horizontalAdvance(note) < area.width() - 32:
            break
    painter.setFont(font)
    plate = painter.fontMetrics().boundingRect(note).adjusted(-14, -8, 14, 8)
    plate.moveCenter(QPoint(area.center().x(), area.height() // 4))  # Clear of the views' titles.
    painter.fillRect(plate, QColor(*BACKGROUND))
    painter.setPen(QColor("#ffffff"))
    painter.drawText(plate, Qt.AlignmentFlag.AlignCenter, note)
