"""The closed loop: its signal with the last triggers, the phases hit, and the trials left."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QGridLayout, QWidget

from rtesi.display.plots import held_still
from rtesi.display.theme import ACCENT, BACKGROUND, INK, Text
from rtesi.drawing.colours import UNMONITORED
from rtesi.drawing.trigger_words import describe_experiment
from rtesi.messages.triggers import Experiment, PhasesHit

_SHOWN_S = 6.0
_ROW = 0.8  # Of its height, for a condition's tallest bar.
_LABEL = {"position": 0.93, "anchors": [(1, 0.5), (1, 0.5)]}  # Always on the left, so that neighbours do not meet.
_WIDEST_NAME_PX = 170


class TriggerPanel(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.title, self.caption = Text(bold=True), Text(size_px=12)
        self._shown: Experiment | None = None
        self._signal, self._phases = (held_still(pg.PlotWidget(background=BACKGROUND)) for _ in range(2))
        self._top = 0.0
        self._signal.setXRange(-_SHOWN_S, 0, padding=0.02)
        self._signal.getAxis("bottom").setTicks([[(second, f"{second} s") for second in range(-5, 0)]])
        self._phases.setXRange(0, 360, padding=0.06)
        self._phases.getAxis("bottom").setTicks([[(degrees, f"{degrees}°") for degrees in range(0, 361, 90)]])
        self.curve, self.bars = pg.PlotCurveItem(pen=pg.mkPen(INK)), pg.BarGraphItem(x=[0], height=0, width=0)
        self._targets = pg.PlotCurveItem(pen=pg.mkPen(UNMONITORED, width=2), connect="pairs")
        self._signal.addItem(self.curve)
        self._phases.addItem(self.bars)
        self._phases.addItem(self._targets)
        self.lines: list[pg.InfiniteLine] = []
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.addWidget(self.title, 0, 0, 1, 2)
        grid.addWidget(self._signal, 1, 0)
        grid.addWidget(self._phases, 1, 1)
        grid.addWidget(self.caption, 2, 0, 1, 2)
        grid.setColumnStretch(0, 3)
        grid.setColumnStretch(1, 2)

    def show_experiment(self, experiment: Experiment, is_stale: bool) -> None:
        self.title.say("Triggers: no live data" if is_stale else describe_experiment(experiment))
        self.curve.setOpacity(0.25 if is_stale else 1)
        if experiment is self._shown:
            return
        self._shown = experiment
        self._show_signal(experiment)
        summary = experiment.summary
        rows = [(f"{each.name}: {each.planned - each.count} left", each) for each in summary.conditions]
        self._show_phases([*rows] or [("all", summary)])
        signal = f"Left: {experiment.name}, in {experiment.unit}. " * bool(experiment.name)
        self.caption.say(f"{signal}A dashed trigger sent nothing. Right: the phases hit, with each target in yellow.")

    def _show_signal(self, experiment: Experiment) -> None:
        values = np.array(experiment.signal)
        self.curve.setData(np.arange(1 - len(values), 1) / max(experiment.rate_hz, 1.0), values)
        peak = float(np.abs(values).max(initial=0)) or 1.0
        if not 0.4 * self._top < peak <= self._top:
            self._top = float(f"{1.4 * peak:.1e}")
            self._signal.setYRange(-self._top, 1.3 * self._top, padding=0)
            self._signal.getAxis("left").setTicks([[(0, "0"), (self._top, f"{self._top:g}")]])
        for line in self.lines:
            self._signal.removeItem(line)
        self.lines = []
        for trial in experiment.trials:
            if (at_s := trial.time_s - experiment.time_s) > -_SHOWN_S:
                is_sent = trial.type == "trigger" and not trial.pulse_failed
                pen = pg.mkPen(ACCENT, width=2, style=Qt.PenStyle.SolidLine if is_sent else Qt.PenStyle.DashLine)
                self.lines.append(line := pg.InfiniteLine(at_s, pen=pen, label=" ", labelOpts=_LABEL))
                line.label.setText(trial.condition, INK)
                self._signal.addItem(line)

    def _show_phases(self, rows: list[tuple[str, PhasesHit]]) -> None:
        """One above another, with the first on top."""
        bars, targets, ticks = [(0.0, 0.0, 0.0, 0.0)], [], []
        for level, (label, hit) in enumerate(reversed(rows)):
            counts, width = hit.phase_histogram, 360 / max(1, len(hit.phase_histogram))
            top = max([1, *counts])
            bars += [((at + 0.5) * width, level, _ROW * count / top, 0.9 * width) for at, count in enumerate(counts)]
            if hit.target_phase_deg is not None:
                targets += [(hit.target_phase_deg % 360, level), (hit.target_phase_deg % 360, level + _ROW)]
            ticks.append((level + _ROW / 2, label))
        x, y0, height, widths = np.array(bars).T
        self.bars.setOpts(x=x, y0=y0, height=height, width=widths, brush=ACCENT, pen=pg.mkPen(None))
        self._targets.setData(*np.reshape(targets, (-1, 2)).T)
        widest_px = max(self.fontMetrics().horizontalAdvance(label) for label, _ in rows)
        self._phases.getAxis("left").setWidth(min(widest_px + 14, _WIDEST_NAME_PX))
        self._phases.getAxis("left").setStyle(hideOverlappingLabels=False)
        self._phases.getAxis("left").setTicks([ticks])
        self._phases.setYRange(0, len(rows), padding=0.02)
