"""The trends on screen: all of them under the EEG, or a few on a ward's tile."""

from collections.abc import Sequence

import numpy as np
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QImage, QMouseEvent, QPainter, QPen, QPixmap
from PySide6.QtWidgets import QWidget

from rtesi.display.theme import ACCENT, BACKGROUND, FAINT, INK, font_of
from rtesi.drawing.colours import SCREEN
from rtesi.drawing.times import WallClock, duration
from rtesi.drawing.trend_strips import Span, Strip, TrendPicture
from rtesi.messages.trends import Rows, blank_rows

_AXIS_PX = 17
_RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
_LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter


class TrendPanel(QWidget):
    """The picture is drawn when its rows or its size change. A moving cursor only goes on top of it."""

    clicked = Signal(float)
    left_px, right_px, axis_px = 128, 172, _AXIS_PX

    def __init__(self) -> None:
        super().__init__()
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.cursor_s: float | None = None
        self.span_s: Span = (0.0, 1.0)
        self.strips: list[Strip] = []
        self._rows, self._seizures_s, self._times = blank_rows(0), list[Span](), WallClock()
        self._picture: QPixmap | None = None
        self.marks: Sequence[tuple[float, str]] = ()

    def show_marks(self, marks: Sequence[tuple[float, str]]) -> None:
        """Each one's time and words, in order."""
        if marks != self.marks:
            self.marks, self._picture = marks, None
            self.update()

    def show_trends(self, rows: Rows, span_s: Span, seizures_s: Sequence[Span], times: WallClock) -> None:
        if rows is not self._rows or (span_s, list(seizures_s), times) != (self.span_s, self._seizures_s, self._times):
            self._rows, self.span_s, self._seizures_s, self._times = rows, span_s, list(seizures_s), times
            self._picture = None
            self.update()

    def resizeEvent(self, event: object) -> None:
        self._picture = None

    @property
    def _width(self) -> int:
        return max(8, self.width() - self.left_px - self.right_px)

    def x_of(self, time_s: float) -> float:
        return self.left_px + (time_s - self.span_s[0]) / (self.span_s[1] - self.span_s[0]) * self._width

    def mousePressEvent(self, event: QMouseEvent) -> None:
        share = float(np.clip((event.position().x() - self.left_px) / self._width, 0, 1))
        self.clicked.emit(self.span_s[0] + share * (self.span_s[1] - self.span_s[0]))

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self.mousePressEvent(event)

    def paintEvent(self, event: object) -> None:
        if self._picture is None:
            self._picture = QPixmap(self.size() * self.devicePixelRatioF())
            self._picture.setDevicePixelRatio(self.devicePixelRatioF())
            self._picture.fill(QColor(*BACKGROUND))
            with QPainter(self._picture) as painter:
                self._draw(painter, TrendPicture(self._rows, self.span_s, self._width, self._seizures_s, SCREEN))
                self._draw_marks(painter)
        with QPainter(self) as painter:
            painter.drawPixmap(0, 0, self._picture)
            if self.cursor_s is not None and self.span_s[0] <= self.cursor_s <= self.span_s[1]:
                for colour, width in (("#000000", 4), ("#ffffff", 2)):
                    painter.setPen(QPen(QColor(colour), width))
                    x = self.x_of(self.cursor_s)
                    painter.drawLine(QLineF(x, 0, x, self.height() - _AXIS_PX))

    def _draw_marks(self, painter: QPainter) -> None:
        """The words stand left of the line, on the first spectrogram, where there is room since the mark before."""
        font, metrics = font_of(self, 11)
        painter.setFont(font)
        top = next((strip.top_px for strip in self.strips if len(strip.pixels) > 20), 0)
        free_x = float(self.left_px)
        for time_s, words in self.marks:
            if self.span_s[0] <= time_s:
                x = min(self.x_of(time_s), self.left_px + self._width - 1)  # It may be newer than the last row.
                painter.fillRect(QRectF(x - 2, 0, 4, self.height() - self.axis_px), QColor("#000000"))
                painter.fillRect(QRectF(x - 1, 0, 2, self.height() - self.axis_px), QColor(ACCENT))
                if self.axis_px and (room := min(200, int(x - free_x) - 8)) > 30:
                    shown = metrics.elidedText(words, Qt.TextElideMode.ElideRight, room)
                    plate = QRectF(x - (width := metrics.horizontalAdvance(shown) + 6), top, width, 14)
                    painter.fillRect(plate, QColor(ACCENT))
                    painter.setPen(QColor("#000000"))
                    painter.drawText(plate, Qt.AlignmentFlag.AlignCenter, shown)
                free_x = x

    def _draw_pixels(self, painter: QPainter, strip: Strip) -> None:
        height, width, _ = strip.pixels.shape
        image = QImage(strip.pixels.data, width, height, 3 * width, QImage.Format.Format_RGB888)
        painter.drawImage(self.left_px, strip.top_px, image)

    def _draw(self, painter: QPainter, picture: TrendPicture) -> None:
        bottom = self.height() - _AXIS_PX
        self.strips = picture.strips(bottom)
        for strip in self.strips:
            self._draw_pixels(painter, strip)
            self._draw_words(painter, strip)
        painter.setFont(font_of(self, 12)[0])
        painter.setPen(QColor(FAINT))
        painter.drawText(QRectF(0, bottom, self.left_px, _AXIS_PX), _LEFT, self._times.meaning)
        span = f"{duration(self.span_s[1] - self.span_s[0])} shown"
        painter.drawText(QRectF(0, bottom, self.width() - 2, _AXIS_PX), _RIGHT, span)
        for time_s, label in self._times.ticks(*self.span_s, self._width / 75):
            x = self.x_of(time_s)
            painter.drawLine(QLineF(x, bottom - 3, x, bottom + 1))
            painter.drawText(QRectF(x - 40, bottom + 1, 80, _AXIS_PX), Qt.AlignmentFlag.AlignCenter, label)

    def _draw_words(self, painter: QPainter, strip: Strip) -> None:
        top, height = strip.top_px, len(strip.pixels)
        middle = top + height / 2
        painter.setFont(font_of(self, int(np.clip(height + 3, 8, 12)))[0])
        painter.setPen(QColor(INK))
        painter.drawText(QRectF(0, max(middle, 5) - 8, self.left_px, 16), _LEFT, strip.name)
        font, metrics = font_of(self, int(np.clip(height + 2, 8, 10)))
        painter.setFont(font)
        painter.setPen(QColor("#000000"))
        for first, stop, words in strip.captions:
            if stop - first > metrics.horizontalAdvance(words) + 4:
                painter.drawText(QRectF(self.left_px + first + 2, middle - 8, stop - first, 16), _LEFT, words)
        painter.setPen(QColor(FAINT))
        last_y = -np.inf
        for level, words in reversed(strip.ticks):
            if (y := top + float(np.clip((1 - level) * height, 4, height - 4))) - last_y >= 9:
                painter.drawText(QRectF(0, (last_y := y) - 8, self.left_px - 3, 16), _RIGHT, words)
        x = self.left_px + self._width + 7.0
        for colours, words in strip.key:
            step = 8 if len(colours) == 1 else 3
            for index, colour in enumerate(colours):
                painter.fillRect(QRectF(x + step * index, middle - 4, step, 8), QColor(colour))
            x += step * len(colours) + 3
            painter.drawText(QPointF(x, middle + 3.5), words)
            x += metrics.horizontalAdvance(words) + 7


class SmallTrend(TrendPanel):
    """Whether the bed was monitored, its seizures and the two spectrograms. A click is its tile's."""

    left_px, right_px, axis_px = 14, 0, 0

    def __init__(self) -> None:
        super().__init__()
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)

    def _draw(self, painter: QPainter, picture: TrendPicture) -> None:
        self.strips = picture.strips(self.height(), ("monitored", "seizure", "left", "right"), gap_px=1)
        painter.setFont(font_of(self, 9)[0])
        painter.setPen(QColor(INK))
        for strip, letters in zip(self.strips, ("", "Sz", "L", "R"), strict=True):
            self._draw_pixels(painter, strip)
            middle = strip.top_px + len(strip.pixels) / 2
            painter.drawText(QRectF(0, middle - 8, self.left_px, 16), Qt.AlignmentFlag.AlignCenter, letters)
