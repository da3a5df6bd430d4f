"""The cortex, with its layers."""

import numpy as np
from PySide6.QtCore import QLineF, QPointF, QRect, Qt, Signal
from PySide6.QtGui import QColor, QImage, QMouseEvent, QPainter, QPen, QPolygonF
from PySide6.QtWidgets import QWidget
from scipy.spatial import KDTree

from rtesi.core.arrays import Floats, Ints
from rtesi.display.moment import Moment, Surface
from rtesi.display.theme import ACCENT, BACKGROUND, FAINT, INK, font_of, veil
from rtesi.drawing.canvas import ACTIVITY_COLOURS, VIEWS, Canvas, palette
from rtesi.drawing.maps import UNCOVERED, CortexMap, recruitment_map
from rtesi.drawing.streamlines import arrows, with_arrowhead
from rtesi.drawing.words import describe_wave, side_is_clear
from rtesi.messages.frames import Meta
from rtesi.messages.seizures import Origin

LAYERS = ("Activity", "Recruitment", "Flow", "Network", "Spikes")
_LEGEND_PX = 66
_EDGES = 25


class CortexPanel(QWidget):
    parcel_clicked = Signal(int)

    def __init__(self) -> None:
        super().__init__()
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setMinimumSize(180, 150)
        self.layers = {"Activity", "Spikes"}
        self.canvas: Canvas | None = None
        self._surface: Surface | None = None
        self._meta: Meta | None = None
        self._moment, self._note = Moment(), ""
        self._fits = False
        self._shown: tuple[object, ...] = ()

    def show_moment(self, moment: Moment, surface: Surface | None, meta: Meta | None, note: str) -> None:
        """A `note` greys the picture out and says why."""
        fits = surface is not None and meta is not None and surface.parcels.max() < len(meta.parcel_names)
        if surface is not self._surface or meta is not self._meta:
            self._surface, self._meta, self.canvas = surface, meta, None
        self._fits = fits
        # A quiet cortex is the same picture from one frame to the next.
        lit = moment.map and (id(moment.map) if moment.map.opacity.any() else moment.map.meaning)
        flow = moment.flow if "Flow" in self.layers else None
        marks = ("Network" in self.layers and moment.network, moment.foci)
        shown = (
            lit,
            flow and (describe_wave(flow), flow.streamlines),
            *map(id, marks),
            id(moment.origin),
            id(moment.spread),
            moment.spread_words,
            moment.uncovered,
            id(surface),
            id(meta),
            note,
            *sorted(self.layers),
        )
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
        surface, size = self._surface, (self.width(), self.height() - _LEGEND_PX)
        if self._fits and surface and self._meta and (self.canvas is None or self.canvas.size != size):
            self.canvas = Canvas(
                surface.inflated_mm, surface.triangles, surface.left_vertices, surface.sulcal_depth, size
            )
            self._tree = KDTree(surface.positions_mm)
            self._parcel_vertices = self._nearest(self._meta.parcel_positions_mm)
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(*BACKGROUND))
            if self.canvas is not None and self._surface is not None and self._meta is not None:
                self._paint_map(painter, self.canvas, self._surface, self._meta)
                painter.setRenderHint(QPainter.RenderHint.Antialiasing)
                self._paint_marks(painter, self.canvas)
            if note := self._note or ("" if self.canvas else "Waiting for the cortex"):
                veil(painter, self.rect(), note)

    def _map(self, meta: Meta) -> CortexMap | None:
        spread = self._moment.spread
        if "Recruitment" in self.layers and spread is not None and spread.parcels:
            times_s = np.full(len(meta.parcel_names), np.nan)
            times_s[spread.parcels] = spread.parcel_times_s
            return recruitment_map(times_s)
        shown = self._moment.map
        return shown if "Activity" in self.layers and shown and len(shown.levels) == len(meta.parcel_names) else None

    def _paint_map(self, painter: QPainter, canvas: Canvas, surface: Surface, meta: Meta) -> None:
        nothing = np.zeros(len(meta.parcel_names))
        shown = self._map(meta)
        levels, opacity = (
            np.append(values, 0)[surface.parcels]
            for values in ((shown.levels, shown.opacity) if shown else (nothing, nothing))
        )
        unknown = np.full(len(nothing), shown is not None and shown.is_vague)
        unknown[list(self._moment.uncovered)] = True
        colours = shown.colours if shown else ACTIVITY_COLOURS
        pixels = canvas.paint(levels, opacity, colours, BACKGROUND, np.append(unknown, False)[surface.parcels])
        painter.drawImage(0, 0, QImage(pixels.data, *canvas.size, QImage.Format.Format_RGBX8888))
        painter.setFont(font_of(self, 12)[0])
        painter.setPen(QColor(INK))
        for (title, *_), (x, y) in zip(VIEWS, canvas.title_places, strict=True):
            painter.drawText(QPointF(x - painter.fontMetrics().horizontalAdvance(title) / 2, max(y, 11)), title)
        top = self.height() - _LEGEND_PX + 4
        if shown is not None:
            left, bar = (
                painter.fontMetrics().horizontalAdvance(shown.low) + 6,
                np.ascontiguousarray(palette(shown.colours)),
            )
            painter.drawText(2, top + 11, shown.low)
            painter.drawImage(QRect(left, top + 2, 70, 10), QImage(bar.data, 256, 1, QImage.Format.Format_RGB888))
            self._write(painter, QRect(left + 74, top, self.width() - left - 74, 20), f"{shown.high}  {shown.meaning}")
        elif "Recruitment" in self.layers:
            painter.drawText(2, top + 11, "Recruitment: no seizure yet")

    def _nearest(self, positions_mm: object) -> Ints:
        """Each position's vertex."""
        return self._tree.query(np.clip(np.reshape(positions_mm, (-1, 3)), -1e3, 1e3))[1]  # type: ignore[call-overload]

    def _paint_marks(self, painter: QPainter, canvas: Canvas) -> None:
        moment, captions = self._moment, []
        if "Network" in self.layers and moment.network is not None and moment.network.edges:
            pixels = canvas.pixels[self._nearest(moment.network.positions_mm)]
            painter.setPen(QPen(QColor(86, 180, 233, 170), 1.5))
            for edge in moment.network.edges[:_EDGES]:
                ends = pixels[[edge.source, edge.target]]
                _draw(painter, with_arrowhead(ends, 7) if moment.network.directed else ends)
            captions.append(f"Lines: strongest {moment.network.measure}")
        if "Flow" in self.layers and moment.flow is not None:
            lines = moment.flow.streamlines if moment.flow.is_wave else []
            for line in arrows(canvas, self._parcel_vertices, lines):
                for colour, width in (("#000000", 3.4), ("#ffffff", 1.5)):
                    painter.setPen(QPen(QColor(colour), width))
                    _draw(painter, line)
            captions.append(f"Flow: {describe_wave(moment.flow)}")
        if "Spikes" in self.layers and (foci := [focus for focus in moment.foci if focus.count >= 3]):
            painter.setPen(QPen(QColor(ACCENT), 2.5))
            pixels = canvas.pixels[self._nearest([focus.place.position_mm for focus in foci])]
            for focus, (x, y) in zip(foci, pixels.tolist(), strict=True):
                painter.drawEllipse(QPointF(x, y), 8, 8)
                painter.drawText(QPointF(x + 11, y + 4), str(focus.count))
            captions.append("Rings: spikes")
        if moment.origin is not None:
            x, y = canvas.pixels[self._nearest(moment.origin.position_mm)[0]].tolist()
            arm = min(9.0, canvas.view_width_px / 24)  # On a small cortex it would hide the focus.
            for colour, width in (("#000000", 2 * arm / 3), ("#ffffff", arm / 3)):
                painter.setPen(QPen(QColor(colour), width))
                painter.drawLines([QLineF(x - arm, y, x + arm, y), QLineF(x, y - arm, x, y + arm)])
            is_unsure = isinstance(moment.origin, Origin) and not side_is_clear(moment.origin)
            captions.insert(0, f"Cross: {moment.origin_name}{', but its side is unclear' * is_unsure}")
        if moment.spread_words and ("Recruitment" in self.layers or isinstance(moment.origin, Origin)):
            captions.append(moment.spread_words.rstrip("."))
        if moment.uncovered and not (moment.map and moment.map.is_vague):
            captions.append(UNCOVERED)
        painter.setPen(QColor(FAINT))
        self._write(
            painter, QRect(2, self.height() - _LEGEND_PX + 20, self.width() - 4, _LEGEND_PX - 20), ". ".join(captions)
        )

    def _write(self, painter: QPainter, area: QRect, words: str) -> None:
        """Smaller, rather than cut short."""
        for size_px in (12, 11, 10, 9, 8):
            font, metrics = font_of(self, size_px)
            if metrics.boundingRect(area, Qt.TextFlag.TextWordWrap, words).height() <= area.height():
                break
        painter.setFont(font)
        painter.drawText(area, Qt.TextFlag.TextWordWrap, words)


def _draw(painter: QPainter, pixels: Floats) -> None:
    painter.drawPolyline(QPolygonF([QPointF(x, y) for x, y in pixels.tolist()]))
