"""One bed's window."""

import time
from pathlib import Path

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QApplication,
    QFileDialog,
    QFrame,
    QGridLayout,
    QHBoxLayout,
    QListWidget,
    QPushButton,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from rtesi.display.bed_state import BedState, Moment
from rtesi.display.cortex_panel import LAYERS, CortexPanel, shown_unit
from rtesi.display.plots import GAINS_UV, Carpet, EegPanel, RegionTrace
from rtesi.display.theme import STYLE, Text, wear
from rtesi.drawing.words import DISCLAIMER, clock

_FRAME_S = 0.1
_SLOW_PANELS_S = 0.25
_BEEP_S = 2.0


class BedView(QWidget):
    def __init__(self, bed: str, state: BedState) -> None:
        super().__init__()
        self.setWindowTitle(f"rtesi: {bed}")
        self.setStyleSheet(STYLE)
        self.state, self.region = state, -1
        self.held: Moment | None = None
        self._drawn_at = self._beeped_at = -np.inf
        self._events_shown = 0
        self.buttons: dict[str, QPushButton] = {}
        self.cortex, self.eeg, self.carpet, self.trace = CortexPanel(), EegPanel(), Carpet(), RegionTrace()
        self.title, self.detail, self.trace_title, self.footer = (
            Text("", 46, bold=True),
            Text("", 19),
            Text(),
            Text(size_px=12),
        )
        self.events = QListWidget()
        self.events.setWordWrap(True)
        self.events.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.cortex.parcel_clicked.connect(
            lambda parcel: self._select(state.meta.parcel_regions[parcel] if state.meta else -1)
        )
        self.carpet.region_clicked.connect(self._select)
        layout = QVBoxLayout(self)
        layout.setSpacing(5)
        layout.addWidget(self._banner(bed))
        layout.addLayout(self._toolbar())
        layout.addLayout(self._panels(), 1)
        layout.addWidget(self.footer)

    def _button(self, text: str, checkable: bool = False) -> QPushButton:
        button = self.buttons[text] = QPushButton(text)
        button.setCheckable(checkable)
        button.clicked.connect(lambda checked: self._pressed(text, checked))
        return button

    def _banner(self, bed: str) -> QFrame:
        self.banner, name = QFrame(), Text(bed, 30, bold=True)
        grid = QGridLayout(self.banner)
        grid.setContentsMargins(14, 2, 14, 6)
        grid.setVerticalSpacing(0)
        grid.setColumnMinimumWidth(1, 170)
        name.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        grid.addWidget(self.title, 0, 0)
        grid.addWidget(self.detail, 1, 0)
        grid.addWidget(name, 0, 1)
        grid.addWidget(self._button("Acknowledge"), 1, 1)
        grid.setColumnStretch(0, 1)
        return self.banner

    def _toolbar(self) -> QHBoxLayout:
        bar = QHBoxLayout()
        for layer in LAYERS:
            bar.addWidget(self._button(layer, checkable=True))
            self.buttons[layer].setChecked(layer in self.cortex.layers)
        bar.addStretch()
        for text in ("EEG scale", "Freeze", "Last seizure", "Save picture", "Sound"):
            bar.addWidget(self._button(text, checkable=text in ("Freeze", "Sound")))
        return bar

    def _panels(self) -> QGridLayout:
        grid, right = QGridLayout(), QVBoxLayout()
        right.addWidget(self.trace_title)
        right.addWidget(self.trace, 2)
        right.addWidget(self.events, 3)
        left = QVBoxLayout()
        left.addWidget(Text("Regions, brighter when stronger. Click one, here or on the cortex, for its trace."))
        left.addWidget(self.carpet)
        grid.addWidget(self.cortex, 0, 0)
        grid.addWidget(self.eeg, 0, 1)
        grid.addLayout(left, 1, 0)
        grid.addLayout(right, 1, 1)
        for widget in (self.carpet, self.trace, self.events):
            widget.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        grid.setRowStretch(0, 13)
        grid.setRowStretch(1, 8)
        grid.setColumnStretch(0, 9)
        grid.setColumnStretch(1, 11)
        return grid

    def _pressed(self, text: str, checked: bool) -> None:
        layers = self.cortex.layers
        if text in LAYERS:
            rival = {"Activity": "Recruitment", "Recruitment": "Activity"}.get(text)  # Both colour the surface.
            self.cortex.layers = (layers | {text}) - {rival} if checked else layers - {text}
            for layer in LAYERS:
                self.buttons[layer].setChecked(layer in self.cortex.layers)
        elif text == "Acknowledge":
            self.state.acknowledge()
        elif text == "EEG scale":
            self.eeg.gain_uv = GAINS_UV[(GAINS_UV.index(self.eeg.gain_uv) + 1) % len(GAINS_UV)]
        elif text in ("Freeze", "Last seizure"):
            self.held = self.state.last_seizure if text == "Last seizure" else self.state.frozen() if checked else None
            self.buttons["Freeze"].setChecked(self.held is not None)
        elif text == "Save picture":
            self._save()
        self._drawn_at = -np.inf

    def _save(self) -> None:
        picture = self.grab()
        path, _ = QFileDialog.getSaveFileName(self, "Save picture", str(Path.cwd() / "rtesi.png"), "PNG (*.png)")
        if path and not picture.save(path, "PNG"):
            self.events.insertItem(0, f"Could not save {path}. Choose another place.")

    def _select(self, region: int) -> None:
        self.region, self._drawn_at = region, -np.inf

    def refresh(self, problem: str = "") -> None:
        state, now_s = self.state, time.monotonic()
        moment, status = self.held or state.now, state.status
        note = "No live data" if self.held is None and state.is_stale(now_s) else ""
        lag_s = 0.0 if self.held else max(0.0, _FRAME_S - (now_s - state.frame_at))
        self.cortex.show_moment(
            moment,
            state.surface,
            state.meta,
            note
            or (
                "No map: too few good electrodes"
                if status and status.state == "degraded" and "electrodes" in status.reason and not self.held
                else ""
            ),
        )
        self.eeg.show_moment(moment, lag_s, state.meta, status.bad_channels if status else (), note)
        if now_s - self._drawn_at >= _SLOW_PANELS_S:
            self._drawn_at = now_s
            self._refresh_words(now_s, problem)
            self._refresh_regions(moment, bool(note))

    def _refresh_words(self, now_s: float, problem: str) -> None:
        state, status, headline = self.state, self.state.status, self.state.headline(now_s)
        wear(self.banner, headline)
        self.title.say(headline.title)
        self.detail.say(
            f"PICTURE FROZEN at {clock(self.held.time_s)}. " + headline.detail if self.held else headline.detail
        )
        self.buttons["Acknowledge"].setEnabled(headline.mood == "alarm")
        self.buttons["Last seizure"].setEnabled(state.last_seizure is not None)
        if headline.mood == "alarm" and self.buttons["Sound"].isChecked() and now_s - self._beeped_at > _BEEP_S:
            self._beeped_at = now_s
            QApplication.beep()
        counts = f"{status.samples_lost} samples lost." if status and status.samples else ""
        self.footer.say(" ".join(filter(None, [problem, DISCLAIMER, "EEG: average reference, positive up.", counts])))
        for text in list(state.events)[
            len(state.events) - min(len(state.events), state.events_seen - self._events_shown) :
        ]:
            self.events.insertItem(0, text)
            self.events.takeItem(state.events.maxlen or 0)
        self._events_shown = state.events_seen

    def _refresh_regions(self, moment: Moment, is_stale: bool) -> None:
        meta, seizure = self.state.meta, self.state.seizure
        self.carpet.show_moment(moment, meta, is_stale)
        if meta is None or moment.carpet is None:
            self.trace_title.say("Region trace: no data")
            self.trace.show_trace(np.zeros(0), is_stale)
            return
        suggested = (
            meta.region_names.index(seizure.origin.region)
            if seizure and seizure.origin.region in meta.region_names
            else 0
        )
        region = self.region if 0 <= self.region < len(meta.region_names) else suggested
        factor, unit = shown_unit(meta)
        self.trace_title.say(f"{meta.region_names[region]}: RMS, {unit}{' (no live data)' * is_stale}")
        self.trace.show_trace(moment.carpet[:, region] * factor, is_stale)
