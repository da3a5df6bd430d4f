"""The EEG, the carpet of regions, and one region's trace."""

from collections.abc import Collection
from itertools import groupby

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRect, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPen, QPixmap
from PySide6.QtWidgets import QWidget

from rtesi.core.arrays import Floats
from rtesi.display.bed_state import CARPET_FRAMES, EEG_S, Moment
from rtesi.display.cortex_panel import veil
from rtesi.display.theme import ACCENT, BACKGROUND, BAD, FAINT, INK
from rtesi.drawing.canvas import ACTIVITY_COLOURS, palette
from rtesi.drawing.words import clinical_order, clock
from rtesi.messages.frames import Meta

GAINS_UV = (20, 50, 100, 200, 500)
_LEFT_PX, _BOTTOM_PX = 84, 20
_AXIS_PX = 92
_STALE_OPACITY = 0.25


class EegPanel(QWidget):
    """It scrolls a picture and draws only what is new, which costs a tenth of drawing ten seconds each frame."""

    def __init__(self) -> None:
        super().__init__()
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setMinimumSize(300, 240)
        self.gain_uv = 100
        self.labels: list[str] = []
        self._picture = QPixmap()
        self._layout: tuple[object, ...] = ()
        self._bad: list[bool] = []
        self._edge_px, self._note, self._per_s = 0, "", 1.0

    def show_moment(self, moment: Moment, lag_s: float, meta: Meta | None, bad: Collection[str], note: str) -> None:
        """The right edge is `lag_s` before the newest sample, so that the scroll is smooth between frames."""
        names = meta.electrodes if meta and moment.eeg_uv is not None else []
        spoilt = frozenset(electrode for name in bad for electrode in (name, *name.split("-")))
        layout = (id(meta), len(names), spoilt, self.gain_uv, self.width(), self.height())
        width = self.width() - _LEFT_PX
        self._per_s = width / EEG_S
        edge_px = round((moment.time_s - lag_s) * self._per_s)
        fresh_px = edge_px - self._edge_px
        if layout != self._layout or not -self._per_s / 4 < fresh_px < width:
            self._layout, fresh_px = layout, width
            self._rows = clinical_order(names, min(24, self.height() // 15), spoilt)
            self._bad = [names[row] in spoilt for row in self._rows]
            self.labels = [f"{names[row]}{' bad' * is_bad}" for row, is_bad in zip(self._rows, self._bad, strict=True)]
            self._picture = QPixmap(width, self.height() - _BOTTOM_PX)
        if fresh_px > 0:
            self._edge_px = edge_px
            self._draw_newest(moment, fresh_px)
        if fresh_px > 0 or note != self._note:
            self._note = note
            self.update()

    def _draw_newest(self, moment: Moment, fresh_px: int) -> None:
        width, height = self._picture.width(), self._picture.height()
        self._picture.scroll(-fresh_px, 0, self._picture.rect())
        with QPainter(self._picture) as painter:
            painter.setClipRect(width - fresh_px, 0, fresh_px, height)
            painter.fillRect(self._picture.rect(), QColor(*BACKGROUND))
            painter.setPen(QColor("#2f3640"))
            for _, x in self._seconds(width):
                painter.drawLine(x, 0, x, height)
            if moment.eeg_uv is None:
                return
            xs = (
                (moment.time_s - np.arange(len(moment.eeg_uv))[::-1] / moment.eeg_rate_hz) * self._per_s
                - self._edge_px
                + width
            )
            new = slice(max(0, np.searchsorted(xs, width - fresh_px) - 2), np.searchsorted(xs, width) + 2)
            gap = height / (len(self._rows) + 1)
            ys = gap * (1 + np.arange(len(self._rows)) - (moment.eeg_uv[new][:, self._rows] / self.gain_uv).clip(-2, 2))
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            for colour, chosen in ((INK, ~np.array(self._bad, bool)), (BAD, np.array(self._bad, bool))):
                if chosen.any():
                    lines = np.vstack([ys[:, chosen], np.full(chosen.sum(), np.nan)])
                    painter.setPen(QPen(QColor(colour), 0))
                    painter.drawPath(
                        pg.arrayToQPath(np.tile(np.append(xs[new], 0), chosen.sum()), lines.T.ravel(), "finite")
                    )

    def _seconds(self, right_px: int) -> list[tuple[int, int]]:
        last = int(self._edge_px / self._per_s)
        return [
            (second, round(second * self._per_s) - self._edge_px + right_px - 1)
            for second in range(max(0, last - int(EEG_S) + 1), last + 1)
        ]

    def paintEvent(self, event: object) -> None:
        with QPainter(self) as painter:
            height = self.height() - _BOTTOM_PX
            painter.fillRect(self.rect(), QColor(*BACKGROUND))
            painter.drawPixmap(_LEFT_PX, 0, self._picture)
            gap = height / (len(self.labels) + 1)
            for row, (label, is_bad) in enumerate(zip(self.labels, self._bad, strict=True), 1):
                painter.setPen(QColor(BAD if is_bad else INK))
                painter.drawText(
                    QRectF(0, row * gap - 9, _LEFT_PX - 6, 18),
                    Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter,
                    label,
                )
            painter.setPen(QColor(FAINT))
            for second, x in self._seconds(self.width()) if self.labels else ():
                if second % 2 == 0 and _LEFT_PX + 20 < x < self.width() - 24:
                    painter.drawText(QRect(x - 40, height, 80, _BOTTOM_PX), Qt.AlignmentFlag.AlignCenter, clock(second))
            if self.labels:
                painter.setPen(QPen(QColor(ACCENT), 2))
                painter.drawLine(4, self.height() - 4, 4, round(self.height() - 4 - gap))
                painter.drawText(10, self.height() - 5, f"{self.gain_uv} µV")
            if self._note:
                veil(painter, self.rect(), self._note)


def _plot(widget: pg.PlotWidget) -> None:
    widget.setMouseEnabled(False, False)
    widget.setMenuEnabled(False)
    widget.hideButtons()
    widget.setXRange(-CARPET_FRAMES / 10, 0, padding=0.02)
    widget.getAxis("left").setWidth(_AXIS_PX)
    widget.getAxis("bottom").setTicks([[(second, f"{second} s") for second in range(-50, 0, 10)]])
    for side in ("left", "bottom"):
        widget.getAxis(side).setTextPen(FAINT)


class Carpet(pg.PlotWidget):
    region_clicked = Signal(int)

    def __init__(self) -> None:
        super().__init__(background=BACKGROUND)
        _plot(self)
        self._image = pg.ImageItem(axisOrder="col-major")
        self._image.setLookupTable(palette(ACTIVITY_COLOURS))
        self.addItem(self._image)
        self.invertY()
        self._meta: Meta | None = None
        self._order: list[int] = []

    def show_moment(self, moment: Moment, meta: Meta | None, is_stale: bool) -> None:
        if meta is None or moment.carpet is None:
            self._image.clear()
            return
        if meta is not self._meta:
            self._meta = meta
            lobes = ("frontal", "cingulate", "insular", "temporal", "parietal", "occipital")
            keys = [
                (name[:1].upper(), lobes.index(lobe))
                for name, lobe in zip(meta.region_names, meta.region_lobes, strict=True)
            ]
            self._order, ticks = sorted(range(len(keys)), key=keys.__getitem__), []
            for (side, lobe), group in groupby(enumerate(self._order), lambda item: keys[item[1]]):
                rows = [row for row, _ in group]
                ticks += [(np.mean(rows) + 0.5, f"{side} {lobes[lobe]}")] * (
                    lobes[lobe] not in ("cingulate", "insular")
                )
            axis = self.getAxis("left")
            axis.setTicks([ticks])
            font = self.font()
            font.setPixelSize(10)
            axis.setStyle(tickFont=font, hideOverlappingLabels=False)
            self.setYRange(0, len(keys), padding=0)
        top = float(np.quantile(np.nan_to_num(moment.carpet[::-5]), 0.99))
        self._image.setImage(moment.carpet[:, self._order], levels=(0, max(top, 1e-30)))
        self._image.setOpacity(_STALE_OPACITY if is_stale else 1)
        self._image.setRect(QRectF(-len(moment.carpet) / 10, 0, len(moment.carpet) / 10, len(self._order)))

    def mousePressEvent(self, event: QMouseEvent) -> None:
        row = self.getViewBox().mapSceneToView(self.mapToScene(event.position().toPoint())).y()
        if 0 <= row < len(self._order):
            self.region_clicked.emit(self._order[int(row)])


class RegionTrace(pg.PlotWidget):
    def __init__(self) -> None:
        super().__init__(background=BACKGROUND)
        _plot(self)
        self.curve = pg.PlotCurveItem(pen=pg.mkPen(ACCENT), connect="finite")
        self.addItem(self.curve)
        self._top = 0.0

    def show_trace(self, values: Floats, is_stale: bool) -> None:
        peak = float(np.nan_to_num(values).max(initial=0)) or 1.0
        if not 0.4 * self._top < peak <= self._top:  # Redrawing an axis costs more than all else here.
            self._top = float(f"{1.4 * peak:.1e}")
            self.setYRange(0, self._top, padding=0.08)
            self.getAxis("left").setTicks([[(0, "0"), (self._top, f"{self._top:g}")]])
        self.curve.setData(np.arange(-len(values), 0) / 10, values)
        self.curve.setOpacity(_STALE_OPACITY if is_stale else 1)
