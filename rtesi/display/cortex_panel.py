"""The cortex, with its layers."""

import numpy as np
from PySide6.QtCore import QLineF, QPoint, QPointF, QRect, Qt, Signal
from PySide6.QtGui import QColor, QImage, QMouseEvent, QPainter, QPen, QPolygonF
from PySide6.QtWidgets import QWidget
from scipy.spatial import KDTree

from rtesi.core.arrays import Floats
from rtesi.display.bed_state import Moment, Surface
from rtesi.display.theme import ACCENT, BACKGROUND, FAINT, INK
from rtesi.drawing.canvas import ACTIVITY_COLOURS, TIME_COLOURS, VIEWS, Canvas, fading_in, palette
from rtesi.drawing.words import describe_wave
from rtesi.messages.frames import Meta

LAYERS = ("Activity", "Recruitment", "Flow", "Network", "Spikes")
_LEGEND_PX = 40
_EDGES = 25


def shown_unit(meta: Meta) -> tuple[float, str]:
    return (1e9, "nA·m a vertex") if meta.unit == "A·m" else (1.0, meta.unit)


class CortexPanel(QWidget):
    parcel_clicked = Signal(int)

    def __init__(self) -> None:
        super().__init__()
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setMinimumSize(280, 220)
        self.layers = {"Activity", "Flow", "Spikes"}
        self.canvas: Canvas | None = None
        self._surface: Surface | None = None
        self._meta: Meta | None = None
        self._moment, self._note = Moment(), ""
        self._shown: tuple[object, ...] = ()

    def show_moment(self, moment: Moment, surface: Surface | None, meta: Meta | None, note: str) -> None:
        """A `note` greys the picture out and says why."""
        fits = surface is not None and meta is not None and surface.parcels.max() < len(meta.parcel_names)
        if surface is not self._surface or meta is not self._meta:
            self._surface, self._meta, self.canvas = surface, meta, None
        size = (self.width(), self.height() - _LEGEND_PX)
        if fits and surface is not None and (self.canvas is None or self.canvas.size != size):
            self.canvas = Canvas(
                surface.inflated_mm, surface.triangles, surface.left_vertices, surface.sulcal_depth, size
            )
            self._tree = KDTree(surface.positions_mm)
        shown = (id(moment.activity), id(moment.spread), id(self.canvas), note, *sorted(self.layers))
        if shown != self._shown:
            self._moment, self._note, self._shown = moment, note, shown
            self.update()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        x, y = event.position().toPoint().x(), event.position().toPoint().y()
        if (
            self.canvas is not None
            and self._surface is not None
            and 0 <= y < self.canvas.size[1]
            and 0 <= x < self.canvas.size[0]
        ):
            parcel = np.append(self._surface.parcels, -1)[self.canvas.vertices[y, x]]
            if parcel >= 0:
                self.parcel_clicked.emit(int(parcel))

    def paintEvent(self, event: object) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(*BACKGROUND))
            if self.canvas is not None and self._surface is not None and self._meta is not None:
                self._paint_map(painter, self.canvas, self._surface, self._meta)
                painter.setRenderHint(QPainter.RenderHint.Antialiasing)
                self._paint_marks(painter, self.canvas, self._meta)
            if note := self._note or ("" if self.canvas else "Waiting for the cortex"):
                veil(painter, self.rect(), note)

    def _paint_map(self, painter: QPainter, canvas: Canvas, surface: Surface, meta: Meta) -> None:
        moment, values = self._moment, np.full(len(meta.parcel_names) + 1, np.nan, np.float32)
        colours, legend = ACTIVITY_COLOURS, None
        if "Recruitment" in self.layers:
            colours, legend = TIME_COLOURS, ("", "", "Recruitment: no seizure yet")
            if moment.spread is not None and moment.spread.parcels:
                delays_s = np.array(moment.spread.parcel_times_s) - min(moment.spread.parcel_times_s)
                values[moment.spread.parcels] = 1 - delays_s / max(1.0, delays_s.max())
                legend = (f"{max(1.0, delays_s.max()):.0f}", "0", "Recruited, seconds after onset")
        elif "Activity" in self.layers and moment.activity is not None:
            values[:-1] = moment.activity / moment.scale
            factor, unit = shown_unit(meta)
            legend = ("0", f"{moment.scale * factor:.3g}", f"RMS, {unit} ({meta.method})")
        levels = values[surface.parcels]
        pixels = canvas.paint(
            levels, fading_in(levels) if colours == ACTIVITY_COLOURS else np.isfinite(levels) * 1.0, colours, BACKGROUND
        )
        painter.drawImage(0, 0, QImage(pixels.data, *canvas.size, QImage.Format.Format_RGBX8888))
        painter.setPen(QColor(INK))
        for (title, *_), (x, y) in zip(VIEWS, canvas.corners, strict=True):
            painter.drawText(x + 6, y + 15, title)
        if legend is not None:
            top, bar = self.height() - _LEGEND_PX + 4, np.ascontiguousarray(palette(colours))
            painter.drawImage(QRect(34, top + 2, 120, 11), QImage(bar.data, 256, 1, QImage.Format.Format_RGB888))
            painter.drawText(QRect(0, top, 29, 16), Qt.AlignmentFlag.AlignRight, legend[0])
            painter.drawText(160, top + 12, f"{legend[1]}   {legend[2]}")

    def _spots(self, canvas: Canvas, positions_mm: object) -> tuple[Floats, Floats]:
        """Each position's pixel, and the view that it is in."""
        vertices = self._tree.query(np.clip(np.reshape(positions_mm, (-1, 3)), -1e3, 1e3))[1]  # type: ignore[call-overload]
        return canvas.pixels[vertices], canvas.views[vertices].astype(float)

    def _paint_marks(self, painter: QPainter, canvas: Canvas, meta: Meta) -> None:
        moment, captions = self._moment, []
        if "Network" in self.layers and moment.network is not None and moment.network.edges:
            pixels, _ = self._spots(canvas, moment.network.positions_mm)
            painter.setPen(QPen(QColor(86, 180, 233, 170), 1.5))
            for edge in moment.network.edges[:_EDGES]:
                _line(painter, pixels[[edge.source, edge.target]], moment.network.directed)
            captions.append(f"Lines: strongest {moment.network.measure}")
        if "Flow" in self.layers and moment.flow is not None:
            for line in moment.flow.streamlines:
                pixels, views = self._spots(canvas, [meta.parcel_positions_mm[parcel] for parcel in line[:7:2]])
                if len(views) > 1 and not np.ptp(views):
                    for colour, width in (("#000000", 3.6), ("#ffffff", 1.6)):
                        painter.setPen(QPen(QColor(colour), width))
                        _line(painter, pixels, arrow=True)
            captions.append(f"Flow: {describe_wave(moment.flow)}")
        if "Spikes" in self.layers and (foci := [focus for focus in moment.foci if focus.count >= 3]):
            painter.setPen(QPen(QColor(ACCENT), 2.5))
            for focus, (x, y) in zip(
                foci, self._spots(canvas, [focus.place.position_mm for focus in foci])[0].tolist(), strict=True
            ):
                painter.drawEllipse(QPointF(x, y), 8, 8)
                painter.drawText(QPointF(x + 11, y + 4), str(focus.count))
            captions.append("Rings: spikes")
        if moment.origin is not None:
            x, y = self._spots(canvas, moment.origin.position_mm)[0][0].tolist()
            for colour, width in (("#000000", 6), ("#ffffff", 3)):
                painter.setPen(QPen(QColor(colour), width))
                painter.drawLines([QLineF(x - 9, y, x + 9, y), QLineF(x, y - 9, x, y + 9)])
            captions.insert(0, "Cross: origin")
        painter.setPen(QColor(FAINT))
        painter.drawText(
            6,
            self.height() - 4,
            painter.fontMetrics().elidedText(". ".join(captions), Qt.TextElideMode.ElideRight, self.width() - 12),
        )


def _line(painter: QPainter, pixels: Floats, arrow: bool) -> None:
    points = pixels[:, 0] + 1j * pixels[:, 1]
    if arrow and (last := points[-1] - points[-2]):
        barbs = points[-1] - 7 * last / abs(last) * np.exp([0.5j, -0.5j])
        points = np.array([*points, barbs[0], points[-1], barbs[1]])
    painter.drawPolyline(QPolygonF([QPointF(point.real, point.imag) for point in points.tolist()]))


def veil(painter: QPainter, area: QRect, note: str) -> None:
    painter.fillRect(area, QColor(60, 62, 66, 200))
    font = painter.font()
    font.setPixelSize(24)
    painter.setFont(font)
    plate = painter.fontMetrics().boundingRect(note).adjusted(-14, -8, 14, 8)
    plate.moveCenter(QPoint(area.center().x(), area.height() // 4))  # Clear of the views' titles.
    painter.fillRect(plate, QColor(*BACKGROUND))
    painter.setPen(QColor("#ffffff"))
    painter.drawText(plate, Qt.AlignmentFlag.AlignCenter, note)
