"""The carpet of regions, and one region's trace."""

from itertools import groupby

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, Signal
from PySide6.QtGui import QMouseEvent

from rtesi.core.arrays import Floats
from rtesi.display.bed_state import CARPET_FRAMES
from rtesi.display.moment import Moment
from rtesi.display.theme import ACCENT, BACKGROUND, FAINT
from rtesi.drawing.canvas import palette
from rtesi.drawing.maps import ratio_levels
from rtesi.drawing.trend_strips import POWER_COLOURS
from rtesi.messages.frames import Meta

_AXIS_PX = 80
_STALE_OPACITY = 0.25
_LOBES = ("frontal", "cingulate", "insular", "temporal", "parietal", "occipital")
_LEAST_LABELLED = 3  # Regions in a lobe, below which its label would overlap the next.


def shown_unit(meta: Meta) -> tuple[float, str]:
    return (1e9, "nA·m a vertex") if meta.unit == "A·m" else (1.0, meta.unit)


def held_still(widget: pg.PlotWidget) -> pg.PlotWidget:
    """With no zoom and no menu, and faint labels on its axes."""
    widget.setMouseEnabled(False, False)
    widget.setMenuEnabled(False)
    widget.hideButtons()
    for side in ("left", "bottom"):
        widget.getAxis(side).setTextPen(FAINT)
    return widget


def _plot(widget: pg.PlotWidget) -> None:
    held_still(widget)
    widget.setXRange(-CARPET_FRAMES / 10, 0, padding=0.02)
    widget.getAxis("left").setWidth(_AXIS_PX)
    widget.getAxis("bottom").setTicks([[(second, f"{second} s") for second in range(-50, 0, 10)]])


class Carpet(pg.PlotWidget):
    region_clicked = Signal(int)

    def __init__(self) -> None:
        super().__init__(background=BACKGROUND)
        _plot(self)
        self._image = pg.ImageItem(axisOrder="col-major")
        self._image.setLookupTable(palette(POWER_COLOURS))
        self.addItem(self._image)
        self.invertY()
        self._meta: Meta | None = None
        self._order: list[int] = []

    def show_moment(self, moment: Moment, meta: Meta | None, is_stale: bool) -> None:
        if meta is None or moment.carpet is None or moment.usual is None:
            self._image.clear()
            return
        if meta is not self._meta:
            self._meta = meta
            lobes = list(dict.fromkeys([*_LOBES, *meta.region_lobes]))
            sides = [{"lh": "L", "rh": "R"}.get(name.partition(".")[0], "") for name in meta.region_names]
            keys = [(side, lobes.index(lobe)) for side, lobe in zip(sides, meta.region_lobes, strict=True)]
            self._order, ticks = sorted(range(len(keys)), key=keys.__getitem__), []
            for (side, lobe), group in groupby(enumerate(self._order), lambda item: keys[item[1]]):
                rows = [row for row, _ in group]
                is_labelled = len(rows) >= _LEAST_LABELLED and lobes[lobe] != "cingulate"
                ticks += [(np.mean(rows) + 0.5, f"{side} {lobes[lobe]}")] * is_labelled
            axis = self.getAxis("left")
            axis.setTicks([ticks])
            font = self.font()
            font.setPixelSize(10)
            axis.setStyle(tickFont=font, hideOverlappingLabels=False)
            self.setYRange(0, len(keys), padding=0)
        self._image.setImage(ratio_levels(moment.carpet / moment.usual)[:, self._order], levels=(0, 1))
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
