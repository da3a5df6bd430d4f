"""A tile for every bed, the most urgent first."""

import math
import time

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QFrame, QGridLayout, QSizePolicy, QVBoxLayout, QWidget

from rtesi.display.bed_state import URGENCY, BedState, Headline
from rtesi.display.theme import STYLE, Text, wear
from rtesi.drawing.words import DISCLAIMER


class Tile(QFrame):
    clicked = Signal()

    def __init__(self, bed: str) -> None:
        super().__init__()
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.title, self._lines = Text("", 28, bold=True), [Text("", 16), Text("", 16)]
        layout = QVBoxLayout(self)
        layout.setContentsMargins(10, 2, 10, 2)
        layout.setSpacing(0)
        layout.addStretch()
        for line in (Text(bed, 20, bold=True), self.title, *self._lines):
            layout.addWidget(line)
        layout.addStretch()

    def show_headline(self, headline: Headline) -> None:
        wear(self, headline)
        title, _, place = headline.title.partition(": ")
        self.title.say(title)
        first, _, second = headline.detail.partition(": ")
        for line, words in zip(
            self._lines, (place, headline.detail.partition(";")[0]) if place else (first, second), strict=True
        ):
            line.say(words)

    def mousePressEvent(self, event: object) -> None:
        self.clicked.emit()


class WardView(QWidget):
    bed_clicked = Signal(str)

    def __init__(self, beds: dict[str, BedState]) -> None:
        super().__init__()
        self.setWindowTitle("rtesi: ward")
        self.setStyleSheet(STYLE)
        self._beds = beds
        self.tiles: dict[str, Tile] = {}
        self.order: list[str] = []
        self.heading, self._grid = Text("", 22, bold=True), QGridLayout()
        layout = QVBoxLayout(self)
        layout.addWidget(self.heading)
        layout.addLayout(self._grid, 1)
        layout.addWidget(Text(f"{DISCLAIMER} Click a bed to open it and acknowledge its alarm.", 12))

    def refresh(self, problem: str = "") -> None:
        now_s = time.monotonic()
        headlines = {bed: state.headline(now_s) for bed, state in self._beds.items()}
        for bed, headline in headlines.items():
            if bed not in self.tiles:
                self.tiles[bed] = Tile(bed)
                self.tiles[bed].clicked.connect(lambda bed=bed: self.bed_clicked.emit(bed))
            self.tiles[bed].show_headline(headline)
        order = sorted(headlines, key=lambda bed: (URGENCY.index(headlines[bed].mood), len(bed), bed))
        if order != self.order:
            self.order, columns = order, math.ceil(math.sqrt(1.3 * len(order)))
            for at, bed in enumerate(order):
                self._grid.addWidget(self.tiles[bed], *divmod(at, columns))
        alarms = sum(headline.mood == "alarm" for headline in headlines.values())
        unseen = sum(not state.is_monitored(now_s) for state in self._beds.values())
        counts = (
            f"Beds: {len(order)}. Alarms: {alarms}. Not monitored: {unseen}." if order else "No bed has published yet."
        )
        self.heading.say(f"{counts} {problem}")
