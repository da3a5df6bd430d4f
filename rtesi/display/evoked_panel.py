"""The running average of one marker."""

from collections.abc import Mapping

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QComboBox, QGridLayout, QWidget

from rtesi.display.moment import rows_of
from rtesi.display.theme import ACCENT, BACKGROUND, FAINT, Text
from rtesi.drawing.butterfly import butterfly, butterfly_caption
from rtesi.drawing.words import describe_response, describe_wave
from rtesi.messages.evoked import Evoked
from rtesi.messages.frames import Meta


class EvokedPanel(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.markers, self.title, self.caption = QComboBox(), Text(), Text(size_px=12)
        self.markers.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.shown: Evoked | None = None
        self._plot = plot = pg.PlotWidget(background=BACKGROUND)
        plot.setMouseEnabled(False, False)
        plot.setMenuEnabled(False)
        plot.hideButtons()
        for side in ("left", "bottom"):
            plot.getAxis(side).setTextPen(FAINT)
        self.curve = pg.PlotCurveItem(pen=pg.mkPen(FAINT), connect="finite")
        self._peak = pg.InfiniteLine(pen=pg.mkPen(ACCENT, width=2))
        for item in (self.curve, pg.InfiniteLine(0, pen=pg.mkPen(FAINT)), self._peak):
            plot.addItem(item)
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setColumnStretch(1, 1)
        grid.addWidget(self.markers, 0, 0)
        grid.addWidget(self.title, 0, 1)
        grid.addWidget(plot, 1, 0, 1, 2)
        grid.addWidget(self.caption, 2, 0, 1, 2)

    def show_averages(self, averages: Mapping[str, Evoked], meta: Meta | None) -> None:
        if [self.markers.itemText(row) for row in range(self.markers.count())] != list(averages):
            chosen = self.markers.currentText()
            self.markers.clear()
            self.markers.addItems(list(averages))
            self.markers.setCurrentText(chosen)
        evoked = averages.get(self.markers.currentText())
        if evoked is self.shown or evoked is None or meta is None:
            self.shown = evoked
            return
        self.shown = evoked
        traces_uv, limit_uv = butterfly(rows_of(evoked.samples_uv, "<f2", len(meta.electrodes)).astype(float))
        times_ms = 1e3 * (evoked.start_s + np.arange(len(traces_uv) + 1) / evoked.rate_hz)
        lifted = np.vstack([traces_uv, np.full(traces_uv.shape[1], np.nan)])  # One curve is far faster than many.
        self.curve.setData(np.tile(times_ms, lifted.shape[1]), lifted.T.ravel())
        self._plot.setRange(xRange=(times_ms[0], times_ms[-2]), yRange=(-1.2 * limit_uv, 1.2 * limit_uv), padding=0)
        self._plot.getAxis("left").setTicks([[(value, f"{value:g} µV") for value in (-limit_uv, 0, limit_uv)]])
        self._peak.setValue(1e3 * evoked.peak_s)
        self._peak.setVisible(evoked.is_clear)
        self.title.say(describe_response(evoked))
        flow = f" Phase flow: {describe_wave(evoked.flow)}." if evoked.flow and evoked.is_clear else ""
        self.caption.say(f"In ms. {butterfly_caption(meta.sensors == 'meg', evoked.bridged_s)}{flow}")
