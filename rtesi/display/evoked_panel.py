"""The running average of one marker, or its change of power."""

from collections.abc import Mapping

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QComboBox, QGridLayout, QWidget

from rtesi.anatomy.cortex import averaging_matrix
from rtesi.display.moment import rows_of
from rtesi.display.plots import held_still
from rtesi.display.theme import ACCENT, BACKGROUND, FAINT, Text
from rtesi.drawing.butterfly import butterfly, butterfly_caption
from rtesi.drawing.canvas import CHANGE_COLOURS, palette
from rtesi.drawing.maps import CortexMap, erd_map, focus_map
from rtesi.drawing.words import describe_erd, describe_response, describe_wave
from rtesi.messages.erd import Erd
from rtesi.messages.evoked import Evoked
from rtesi.messages.frames import Meta

_FALLS, _RISES = 3, 2  # Bars.


class EvokedPanel(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.markers, self.title, self.caption = QComboBox(), Text(), Text(size_px=12)
        self.markers.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.shown: Evoked | Erd | None = None
        self.map: CortexMap | None = None  # For the cortex, while this panel is open.
        self._plot = plot = held_still(pg.PlotWidget(background=BACKGROUND))
        self.curve = pg.PlotCurveItem(pen=pg.mkPen(FAINT), connect="finite")
        self._peak = pg.InfiniteLine(pen=pg.mkPen(ACCENT, width=2))
        self._marker, self._bars = pg.InfiniteLine(0, pen=pg.mkPen(FAINT)), pg.BarGraphItem(x=[0], height=0, width=0.5)
        for item in (self.curve, self._marker, self._peak, self._bars):
            plot.addItem(item)
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setColumnStretch(1, 1)
        grid.addWidget(self.markers, 0, 0)
        grid.addWidget(self.title, 0, 1)
        grid.addWidget(plot, 1, 0, 1, 2)
        grid.addWidget(self.caption, 2, 0, 1, 2)

    def show_markers(self, averages: Mapping[str, Evoked], power_changes: Mapping[str, Erd], meta: Meta | None) -> None:
        choices: dict[str, Evoked | Erd] = {f"{marker}: power": found for marker, found in power_changes.items()}
        choices = {**averages, **choices}
        if [self.markers.itemText(row) for row in range(self.markers.count())] != list(choices):
            chosen = self.markers.currentText()
            self.markers.clear()
            self.markers.addItems(list(choices))
            self.markers.setCurrentText(chosen)
        if (found := choices.get(self.markers.currentText())) is self.shown:
            return
        self.shown, self.map = found, None
        if isinstance(found, Evoked) and meta is not None:
            self._show_average(found, meta)
        elif isinstance(found, Erd) and meta is not None:
            self._show_power_change(found, meta)

    def _show_power_change(self, found: Erd, meta: Meta) -> None:
        """The cortex shows the map, and the plot the regions that change most."""
        changes_db = rows_of(found.changes_db, "<f2", len(meta.parcel_names))[0].astype(float)
        by_region_db = averaging_matrix(np.array(meta.parcel_regions), len(meta.region_names)) @ changes_db
        order = np.argsort(by_region_db)
        regions = np.concatenate([order[:_FALLS], order[_FALLS:][-_RISES:]])
        self.map, heights_db = erd_map(changes_db, found), by_region_db[regions]
        is_clear = np.where(heights_db < 0, found.fall.is_clear, found.rise.is_clear)
        colours = [tuple(palette(CHANGE_COLOURS)[40 if height < 0 else 215].tolist()) for height in heights_db]
        brushes = [colour if clear else FAINT for colour, clear in zip(colours, is_clear, strict=True)]
        self._bars.setOpts(x=np.arange(len(regions)), height=heights_db, brushes=brushes)
        limit_db = max(1, int(np.ceil(np.abs(heights_db).max())))
        self._frame((-0.5, len(regions) - 0.5), limit_db, "dB", list(enumerate(meta.region_names[r] for r in regions)))
        self.title.say(describe_erd(found))
        self.caption.say(
            "The regions with the lowest and the highest change after the marker. Grey: not beyond chance."
        )

    def _frame(self, span: tuple[float, float], limit: float, unit: str, labels: list[tuple[int, str]] | None) -> None:
        """Labels make it a chart of bars."""
        self._plot.setRange(xRange=span, yRange=(-1.3 * limit, 1.3 * limit), padding=0)
        self._plot.getAxis("left").setTicks([[(value, f"{value:g} {unit}") for value in (-limit, 0, limit)]])
        self._plot.getAxis("bottom").setTicks([labels] if labels else None)
        self._bars.setVisible(labels is not None)
        for item in (self.curve, self._marker, self._peak):
            item.setVisible(labels is None)

    def _show_average(self, evoked: Evoked, meta: Meta) -> None:
        if evoked.is_clear:
            evidence = rows_of(evoked.evidence, "<f2", 1)[:, 0].astype(float)
            meaning = f"Place of the response at {evoked.peak_s * 1e3:.0f} ms"
            self.map = focus_map(evidence, evoked.uncertain_radius_mm, meaning)
        traces_uv, limit_uv = butterfly(rows_of(evoked.samples_uv, "<f2", len(meta.electrodes)).astype(float))
        times_ms = 1e3 * (evoked.start_s + np.arange(len(traces_uv) + 1) / evoked.rate_hz)
        lifted = np.vstack([traces_uv, np.full(traces_uv.shape[1], np.nan)])  # One curve is far faster than many.
        self.curve.setData(np.tile(times_ms, lifted.shape[1]), lifted.T.ravel())
        self._frame((times_ms[0], times_ms[-2]), limit_uv, "µV", None)
        self._peak.setValue(1e3 * evoked.peak_s)
        self._peak.setVisible(evoked.is_clear)
        self.title.say(describe_response(evoked))
        flow = f" Phase flow: {describe_wave(evoked.flow)}." if evoked.flow and evoked.is_clear else ""
        self.caption.say(f"In ms. {butterfly_caption(meta.sensors == 'meg', evoked.bridged_s)}{flow}")
