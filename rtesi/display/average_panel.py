"""A cluster's average, with a cursor on its rising flank."""

from functools import lru_cache

import numpy as np
from PySide6.QtCore import QLineF, QPointF, QRect, Qt, Signal
from PySide6.QtGui import QColor, QImage, QMouseEvent, QPainter, QPen
from PySide6.QtWidgets import QSlider, QVBoxLayout, QWidget

from rtesi.core.arrays import Floats
from rtesi.display.controls import Row, button
from rtesi.display.eeg_panel import polyline
from rtesi.display.theme import ACCENT, FAINT, INK, Text, font_of
from rtesi.drawing.butterfly import butterfly
from rtesi.drawing.scalp import draw_scalp
from rtesi.drawing.words import VAGUE_MM, counted
from rtesi.offline.review.averages import SpikeAverage
from rtesi.offline.review.clusters import Cluster

_SPAN_S = (-0.1, 0.2)
_AXIS_PX = 16
_SLIDER = f"""
QSlider::groove {{ background: {FAINT}; height: 3px; }}
QSlider::handle {{ background: {ACCENT}; width: 12px; margin: -7px 0; border-radius: 3px; }}
"""


def place_in_brief(average: SpikeAverage, sample: int, with_region: bool = False) -> str:
    found = average.located(sample).result
    if found.uncertain_radius_mm > VAGUE_MM:
        return "place unknown"
    name = found.region.partition(".")[2] if with_region else found.lobe
    return f"{found.side} {name}, within {found.uncertain_radius_mm:.0f} mm"


def _x_of(area: QRect, times_s: Floats) -> Floats:
    return area.left() + area.width() * (times_s - _SPAN_S[0]) / (_SPAN_S[1] - _SPAN_S[0])


def paint_butterfly(painter: QPainter, area: QRect, average: SpikeAverage) -> None:
    """Negative is up, as on the traces."""
    traces_uv, limit_uv = butterfly(1e6 * average.samples_v[:, average.sensors.good])
    xs, ys = _x_of(area, average.times_s), area.center().y() + area.height() / 2 * traces_uv / limit_uv
    painter.save()
    painter.setClipRect(area, Qt.ClipOperation.IntersectClip)
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    for row in reversed(range(ys.shape[1])):
        painter.setPen(QPen(QColor(FAINT if row else INK), 0))
        painter.drawPolyline(polyline(xs, ys[:, row]))
    painter.setPen(QColor(FAINT))
    painter.drawText(area, Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignBottom, f"±{limit_uv:g} µV")
    painter.restore()


@lru_cache(maxsize=32)
def _scalp(average: SpikeAverage, sample: int, side_px: int) -> QImage:
    top_v = float(np.abs(average.scalp_v[average.peak]).max())
    pixels = draw_scalp(average.model, average.scalp_v[sample], average.sensors.good, top_v, side_px)
    return QImage(pixels.data, side_px, side_px, QImage.Format.Format_RGBA8888).copy()


def paint_scalp(painter: QPainter, area: QRect, average: SpikeAverage, sample: int | None = None) -> None:
    """At the peak, or at a sample on the peak's scale."""
    if (side_px := round(area.width() * painter.device().devicePixelRatioF())) > 0:
        painter.drawImage(area, _scalp(average, average.peak if sample is None else sample, side_px))


class _Plot(QWidget):
    def __init__(self, panel: "AveragePanel") -> None:
        super().__init__()
        self._panel = panel
        self.setMinimumHeight(60)

    def _areas(self) -> tuple[QRect, QRect]:
        side = min(self.height() - _AXIS_PX, 2 * self.width() // 5)
        scalp = QRect(self.width() - side, (self.height() - _AXIS_PX - side) // 2, side, side)
        return QRect(0, 0, self.width() - side - 6, self.height() - _AXIS_PX), scalp

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if (average := self._panel.shown) is not None:
            xs = _x_of(self._areas()[0], average.times_s)
            self._panel.slider.setValue(int(np.abs(xs - event.position().x()).argmin()))

    mousePressEvent = mouseMoveEvent

    def paintEvent(self, event: object) -> None:
        if (average := self._panel.shown) is None:
            return
        (traces, scalp), sample = self._areas(), self._panel.slider.value()
        rise, cursor, peak = _x_of(traces, average.times_s[[average.rise, sample, average.peak]]).tolist()
        with QPainter(self) as painter:
            painter.setFont(font_of(self, 11)[0])
            painter.fillRect(QRect(round(rise), 0, round(peak - rise) + 1, traces.height()), QColor(86, 180, 233, 60))
            paint_butterfly(painter, traces, average)
            paint_scalp(painter, scalp, average, sample)
            painter.setPen(QPen(QColor(ACCENT), 1.5))
            painter.drawLine(QLineF(cursor, 0, cursor, traces.bottom()))
            painter.setPen(QColor(FAINT))
            for words, x in zip(("−50", "0", "100 ms"), _x_of(traces, np.array([-0.05, 0, 0.1])), strict=True):
                painter.drawText(
                    QPointF(x - painter.fontMetrics().horizontalAdvance(words) / 2, self.height() - 3), words
                )
            below = QRect(scalp.left(), traces.bottom(), scalp.width(), _AXIS_PX)
            painter.drawText(below, Qt.AlignmentFlag.AlignCenter, "Negative: up, blue")


class AveragePanel(QWidget):
    moved = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.shown: SpikeAverage | None = None
        self.heading, self.rise, self.peak = Text(size_px=14, bold=True), Text(size_px=12), Text(size_px=12)
        self.slider, self._plot = QSlider(Qt.Orientation.Horizontal), _Plot(self)
        self.slider.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.slider.setToolTip("Keys: comma and full stop")
        self.slider.setPageStep(1)
        self.slider.setStyleSheet(_SLIDER)
        self.slider.valueChanged.connect(lambda _: self.moved.emit())
        self.moved.connect(self._plot.update)
        self.buttons = {
            "Half rise": button("Half rise", lambda: self.slider.setValue(self.slider.minimum())),
            "Peak": button("Peak", lambda: self.slider.setValue(self.slider.maximum())),
        }
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(3)
        layout.addWidget(self.heading)
        layout.addWidget(self._plot, 1)
        for widget in (Row(self.buttons["Half rise"], self.slider, self.buttons["Peak"]), self.rise, self.peak):
            layout.addWidget(widget)

    @property
    def when(self) -> str:
        assert self.shown is not None
        names = {self.shown.rise: "half rise", self.shown.peak: "its peak"}
        return names.get(self.slider.value(), f"{1e3 * self.shown.times_s[self.slider.value()]:.0f} ms")

    def step(self, samples: int) -> None:
        self.slider.setValue(self.slider.value() + samples)

    def show_average(self, cluster: Cluster | None, average: SpikeAverage | None) -> None:
        heading = f"Cluster {cluster.number}: no EEG of its spikes" if cluster else "No cluster"
        if cluster and average:
            some = f"{average.count} of " * (average.count < len(cluster.times_s))
            heading = f"Cluster {cluster.number}: average of {some}{counted(len(cluster.times_s), 'spike')}"
        self.heading.say(heading)
        if average is self.shown:
            return
        self.shown = average
        self.rise.say(f"Half rise: {place_in_brief(average, average.rise, True)}" if average else "")
        self.peak.say(f"Peak: {place_in_brief(average, average.peak, True)}" if average else "")
        self.slider.blockSignals(True)
        self.slider.setRange(*((average.rise, average.peak) if average else (0, 0)))
        self.slider.setValue(self.slider.minimum())
        self.slider.blockSignals(False)
        self._plot.update()
