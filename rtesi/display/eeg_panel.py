"""A page of EEG, live or in review."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen, QPixmap, QPolygonF
from PySide6.QtWidgets import QWidget
from shiboken6 import VoidPtr

from rtesi.core.arrays import Floats
from rtesi.display.theme import BACKGROUND, FAINT, INK, font_of, veil
from rtesi.drawing.colours import SCREEN
from rtesi.drawing.times import WallClock
from rtesi.drawing.traces import ROW_MM, baselines, deflections
from rtesi.messages.frames import Trace

_LINE_PX = 15  # Above the traces are two lines: the settings, and the names of events.
_TOP_PX, _BOTTOM_PX = 2 * _LINE_PX, 18
_LEAST_LEFT_PX = 78
_DRAG_PX = 4
_ECG, _ECG_COLOUR = Trace("ECG", "midline", -2), "#6fd08c"
_RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter


@dataclass(frozen=True)
class Look:
    """All that decides how samples are drawn. While it stays the same, a page that moves on is only scrolled."""

    traces: tuple[Trace, ...] = ()
    is_bad: tuple[bool, ...] = ()
    sensitivity_uv_mm: int = 7
    page_s: float = 10.0
    caption: str = ""  # The montage and the filters.
    times: WallClock = WallClock()  # noqa: RUF009
    ecg_uv_mm: float = 0.0  # If not 0, the last trace is the ECG, at this sensitivity.


@dataclass(frozen=True, eq=False)
class Sheet:
    """(samples, traces) in a montage, filtered, with NaN where there are none."""

    samples_uv: Floats
    last_s: float
    rate_hz: float


@dataclass(frozen=True)
class Mark:
    start_s: float
    stop_s: float
    colour: str
    words: str = ""


def caption(montage: str, low_hz: float, high_hz: float, rate_hz: float) -> str:
    band = f"{low_hz:g}–{high_hz:g} Hz" if 0 < high_hz < 0.45 * rate_hz else f"from {low_hz:g} Hz"
    return f"{montage}, {band}, negative up"


def with_ecg(sheet: Sheet, look: Look, ecg_uv: Floats, shown_uv_mm: float) -> tuple[Sheet, Look]:
    """Its R waves are fitted to about a row, but `shown_uv_mm` is kept unless it is far off."""
    peaks_uv = [np.abs(part).max() for part in np.array_split(np.nan_to_num(ecg_uv), 5) if part.any()]
    wanted = float(np.median(peaks_uv or [1e3])) / ROW_MM
    ecg_uv_mm = shown_uv_mm if wanted / 1.6 < shown_uv_mm < 2 * wanted else wanted
    look = replace(look, traces=(*look.traces, _ECG), is_bad=(*look.is_bad, False), ecg_uv_mm=ecg_uv_mm)
    return replace(sheet, samples_uv=np.hstack([sheet.samples_uv, ecg_uv])), look


def polyline(xs: Floats, ys: Floats) -> QPolygonF:
    """Filled in place. pyqtgraph does the same, but importing it would add half a second to opening a review."""
    line = QPolygonF()
    line.resize(len(xs))
    memory: Any = VoidPtr(line.data(), 16 * len(xs), True)  # type: ignore[call-arg, arg-type]
    points = np.frombuffer(memory, float).reshape(-1, 2)
    points[:, 0], points[:, 1] = xs, ys
    return line


class EegPanel(QWidget):
    """It scrolls a picture and draws only what is new, which costs a tenth of drawing the page each frame."""

    clicked = Signal(float)
    dragged = Signal(float, float)

    def __init__(self) -> None:
        super().__init__()
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setMinimumSize(300, 160)
        self.look, self.labels = Look(), list[str]()
        self.marks: Sequence[Mark] = ()
        self.cursor_s: float | None = None
        self.selection_s: tuple[float, float] | None = None
        self.is_selectable = False
        self._sheet: Sheet | None = None
        self._picture, self._size = QPixmap(), (0, 0, 0.0)
        self._left_px, self._per_s, self._edge, self._right_s = _LEAST_LEFT_PX, 1.0, 0, 0.0
        self._pressed_x, self._note = 0.0, ""

    def show_page(self, sheet: Sheet | None, look: Look, right_s: float, note: str = "", scroll: bool = True) -> None:
        """`right_s` is the time at the right edge. A `note` greys the page out and says why."""
        size, is_new = (self.width(), self.height(), self.devicePixelRatioF()), look != self.look or not scroll
        if is_new or size != self._size:
            self.look, self._size, is_new = look, size, True
            self._lay_out()
        self._sheet, self._right_s = sheet, right_s
        edge, width = round(right_s * self._per_s), self._picture.width()  # In the screen's own pixels.
        fresh, last_edge = edge - self._edge, self._edge
        if is_new or not -self._per_s / 4 < fresh < width:
            fresh = width
        if fresh > 0:
            self._edge = edge
            self._draw_newest(fresh)
        if is_new or edge // width != last_edge // width or note != self._note:
            self._note = note  # Once a page the labels are drawn again, since the date is among them.
            self.update()
        elif fresh > 0:
            self.update(self._left_px, _LINE_PX, self.width(), self.height())

    def resizeEvent(self, event: object) -> None:
        self.show_page(self._sheet, self.look, self._right_s, self._note)

    def _lay_out(self) -> None:
        look, (width, height, ratio) = self.look, self._size
        self.labels = [t.label + " bad" * is_bad for t, is_bad in zip(look.traces, look.is_bad, strict=True)]
        levels, rows = baselines(look.traces)
        self._row_px = (height - _TOP_PX - _BOTTOM_PX) / rows
        self._levels_px = levels * self._row_px
        self._font, metrics = font_of(self, int(np.clip(self._row_px - 1, 8, 13)))
        widest = max((metrics.horizontalAdvance(label) for label in self.labels), default=0)
        self._left_px = max(_LEAST_LEFT_PX, min(widest + 10, width // 4))
        self._picture = QPixmap(round((width - self._left_px) * ratio), round((height - _TOP_PX - _BOTTOM_PX) * ratio))
        self._per_s = self._picture.width() / look.page_s

    def _draw_newest(self, fresh: int) -> None:
        look, sheet, width, height = self.look, self._sheet, self._picture.width(), self._picture.height()
        self._picture.scroll(-fresh, 0, self._picture.rect())
        with QPainter(self._picture) as painter:
            painter.setClipRect(width - fresh, 0, fresh, height)
            painter.fillRect(self._picture.rect(), QColor(*BACKGROUND))
            painter.setPen(QColor(SCREEN.grid))
            for time_s, _ in look.times.ticks((self._edge - fresh - 1) / self._per_s, self._edge / self._per_s, 1e3):
                x = round(time_s * self._per_s) - self._edge + width - 1
                painter.drawLine(x, 0, x, height)
            if sheet is None or not look.traces:
                return
            ago_s = np.arange(len(sheet.samples_uv))[::-1] / sheet.rate_hz
            xs = (sheet.last_s - ago_s) * self._per_s - self._edge + width
            new = slice(max(0, np.searchsorted(xs, width - fresh) - 2), np.searchsorted(xs, width) + 2)
            rows = deflections(sheet.samples_uv[new], look.sensitivity_uv_mm)
            if look.ecg_uv_mm:
                rows[:, -1] = deflections(sheet.samples_uv[new, -1], look.ecg_uv_mm)
            ys = self._levels_px + self._row_px * rows
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            is_end = np.diff(np.isfinite(ys), axis=0, prepend=False, append=False)  # Of a stretch between holes.
            for row, colour in sorted(enumerate(self._colours()), key=lambda item: item[1] != SCREEN.bad):
                painter.setPen(QPen(QColor(colour), 0))
                for first, stop in np.flatnonzero(is_end[:, row]).reshape(-1, 2).tolist():
                    painter.drawPolyline(polyline(xs[new][first:stop], ys[first:stop, row] * self._size[2]))

    def _colours(self) -> list[str]:
        pairs = zip(self.look.traces, self.look.is_bad, strict=True)
        return [
            SCREEN.bad if is_bad else _ECG_COLOUR if trace is _ECG else SCREEN.sides[trace.side]
            for trace, is_bad in pairs
        ]

    def x_of(self, time_s: float) -> float:
        return self.width() + (time_s * self._per_s - self._edge) / self.devicePixelRatioF()

    def y_of(self, row: int) -> float:
        return _TOP_PX + float(self._levels_px[row])

    def _time_at(self, x: float) -> float:
        x = min(max(x, self._left_px), self.width())
        return ((x - self.width()) * self.devicePixelRatioF() + self._edge) / self._per_s

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._pressed_x = event.position().x()

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self.is_selectable and abs(event.position().x() - self._pressed_x) >= _DRAG_PX:
            start_s, stop_s = sorted([self._time_at(self._pressed_x), self._time_at(event.position().x())])
            self.selection_s = start_s, stop_s
            self.update()

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self.mouseMoveEvent(event)
        if self.selection_s is not None and abs(event.position().x() - self._pressed_x) >= _DRAG_PX:
            self.dragged.emit(*self.selection_s)
        else:
            self.clicked.emit(self._time_at(event.position().x()))

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            area = QRectF(self._left_px, _TOP_PX, self.width() - self._left_px, self.height() - _TOP_PX - _BOTTOM_PX)
            painter.fillRect(self.rect(), QColor(*BACKGROUND))
            painter.drawPixmap(area, self._picture, QRectF(self._picture.rect()))
            if self.labels:
                if event.rect().left() < self._left_px or event.rect().top() < _LINE_PX:
                    self._paint_labels(painter, area)
                self._paint_times(painter, area)
                self._paint_marks(painter, area)
            if self._note:
                veil(painter, self.rect(), self._note)

    def _paint_labels(self, painter: QPainter, area: QRectF) -> None:
        look, (font, metrics) = self.look, font_of(self, 12)
        painter.setFont(self._font)
        for row, (label, colour) in enumerate(zip(self.labels, self._colours(), strict=True)):
            painter.setPen(QColor(colour))
            words = painter.fontMetrics().elidedText(label, Qt.TextElideMode.ElideRight, self._left_px - 6)
            painter.drawText(QRectF(0, self.y_of(row) - 9, self._left_px - 6, 18), _RIGHT, words)
        painter.setFont(font)
        painter.setPen(QColor(FAINT))
        heading = f"{look.caption}, {look.sensitivity_uv_mm} µV/mm"
        painter.drawText(QRectF(0, 0, self.width() - 2, _LINE_PX), _RIGHT, heading)
        if area.left() + metrics.horizontalAdvance(heading) + 110 < self.width():
            start = look.times.moment(self._time_at(area.left()))
            painter.drawText(QPointF(area.left(), 12), f"{start:%Y-%m-%d}" if start else look.times.meaning)
        painter.setPen(QPen(QColor(INK), 2))
        painter.drawLine(QLineF(3, self.height() - 3, 3, self.height() - 3 - self._row_px))
        painter.drawText(9, self.height() - 4, f"{ROW_MM * look.sensitivity_uv_mm} µV")

    def _paint_times(self, painter: QPainter, area: QRectF) -> None:
        painter.setFont(font_of(self, 12)[0])
        painter.setPen(QColor(FAINT))
        for time_s, label in self.look.times.ticks(self._time_at(0), self._time_at(self.width()), area.width() / 75):
            if area.left() + 28 < (x := self.x_of(time_s)) < self.width() - 28:
                painter.drawText(QRectF(x - 40, area.bottom(), 80, _BOTTOM_PX), Qt.AlignmentFlag.AlignCenter, label)

    def _paint_marks(self, painter: QPainter, area: QRectF) -> None:
        """A band along the top for as long as each lasts, and a line where it begins and ends."""
        painter.setClipRect(area.adjusted(0, -_LINE_PX, 0, 0))
        taken_x = [-np.inf] * 3
        for mark in self.marks:
            left, right = (float(np.clip(self.x_of(at), 0, self.width() + 9)) for at in (mark.start_s, mark.stop_s))
            if right < area.left() or left > area.right():
                continue
            painter.setPen(QPen(QColor(mark.colour), 1, Qt.PenStyle.DashLine))
            if mark.words:
                painter.drawLines([QLineF(x, area.top(), x, area.bottom()) for x in {left, right}])
            else:  # A line through each spike would hide its shape.
                painter.fillRect(QRectF(left - 1, area.top() - 4, 3, 12), QColor(mark.colour))
            painter.fillRect(QRectF(left - 1, area.top() - 4, max(3.0, right - left), 4), QColor(mark.colour))
            words = painter.fontMetrics().elidedText(" ".join(mark.words.split()), Qt.TextElideMode.ElideRight, 260)
            width = painter.fontMetrics().horizontalAdvance(words) + 8
            x = min(max(left, area.left()), area.right() - width)
            if words and (lane := next((n for n, end in enumerate(taken_x) if end < x), None)) is not None:
                plate, taken_x[lane] = QRectF(x, (lane + 1) * _LINE_PX, width, _LINE_PX), x + width
                painter.fillRect(plate, QColor(mark.colour))
                painter.setPen(QColor("#000000" if QColor(mark.colour).green() > 110 else "#ffffff"))
                painter.drawText(plate, Qt.AlignmentFlag.AlignCenter, words)
        if self.selection_s is not None:
            left, right = map(self.x_of, self.selection_s)
            painter.fillRect(QRectF(left, area.top(), right - left, area.height()), QColor(255, 255, 255, 45))
        if self.cursor_s is not None:
            painter.setPen(QPen(QColor("#ffffff"), 1))
            painter.drawLine(QLineF(self.x_of(self.cursor_s), area.top(), self.x_of(self.cursor_s), area.bottom()))
        painter.setClipping(False)
