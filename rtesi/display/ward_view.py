"""A tile for every bed, the most urgent first."""

import math
import time

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QFrame, QGridLayout, QHBoxLayout, QSizePolicy, QVBoxLayout, QWidget

from rtesi.display.bed_state import BedState
from rtesi.display.bedside_controls import WarningStrip
from rtesi.display.headline import URGENCY, Headline
from rtesi.display.sound import Sounder
from rtesi.display.theme import STYLE, Text, wear
from rtesi.display.trend_panel import SmallTrend
from rtesi.drawing.words import DISCLAIMER

_TREND_S = 4 * 3600
_GUIDE = (
    "Click a bed to open it and acknowledge its alarm. "
    "Under each, the last 4 h: monitored (green) or not (amber), seizures, spectrograms."
)


class Tile(QFrame):
    clicked = Signal()

    def __init__(self, bed: str) -> None:
        super().__init__()
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.title, self._lines = Text("", 28, bold=True), [Text("", 16), Text("", 16)]
        layout = QVBoxLayout(self)
        layout.setContentsMargins(8, 2, 8, 4)
        layout.setSpacing(0)
        layout.addStretch()
        for line in (Text(bed, 20, bold=True), self.title, *self._lines):
            layout.addWidget(line)
        layout.addStretch()
        self.trend = SmallTrend()
        layout.addWidget(self.trend)

    def resizeEvent(self, event: object) -> None:
        """In a large ward the trend takes the place of the last line, and then gives way itself."""
        self._lines[1].setVisible(self.height() >= 150 or self.height() < 112)
        self.trend.setVisible(self.height() >= 112)
        self.trend.setFixedHeight(min(120, max(self.height() - 130, min(36, self.height() - 92), 0)))

    def show_headline(self, headline: Headline) -> None:
        wear(self, headline)
        title, _, place = headline.title.partition(": ")
        self.title.say(title)
        first, _, second = headline.detail.partition(": ")
        lead = headline.detail.removeprefix(headline.also).partition(";")[0].strip()
        lead = lead.partition(" at ")[2] if headline.mood == "pattern" else lead  # Its name is on the line above.
        lines = (place, lead) if place else (first, second)
        if headline.mood == "earlier":
            lines = place, headline.also
        elif headline.also:  # On the line that a small tile keeps.
            lines = headline.also, f"{place}. {lead}".lstrip(". ")
        for line, words in zip(self._lines, lines, strict=True):
            line.say(words)

    def mousePressEvent(self, event: object) -> None:
        self.clicked.emit()


class WardView(QWidget):
    bed_clicked = Signal(str)

    def __init__(self, beds: dict[str, BedState], sounder: Sounder) -> None:
        super().__init__()
        self.setWindowTitle("rtesi: ward")
        self.setStyleSheet(STYLE)
        self._beds = beds
        self.tiles: dict[str, Tile] = {}
        self.order: list[str] = []
        self.heading, self._grid = Text("", 22, bold=True), QGridLayout()
        layout = QVBoxLayout(self)
        self.warnings, top = WarningStrip(sounder), QHBoxLayout()
        top.addWidget(self.heading, 1)
        top.addWidget(self.warnings.sound)
        layout.addLayout(top)
        layout.addWidget(self.warnings)
        layout.addLayout(self._grid, 1)
        layout.addWidget(Text(f"{DISCLAIMER} {_GUIDE}", 12))

    def refresh(self, problem: str = "") -> None:
        now_s = time.monotonic()
        headlines = {bed: state.headline(now_s) for bed, state in self._beds.items()}
        for bed, headline in headlines.items():
            if bed not in self.tiles:
                self.tiles[bed] = Tile(bed)
                self.tiles[bed].clicked.connect(lambda bed=bed: self.bed_clicked.emit(bed))
            self.tiles[bed].show_headline(headline)
            state = self._beds[bed]
            span_s = state.trend_span_s(_TREND_S, now_s, step_s=60)
            self.tiles[bed].trend.show_trends(state.trends.rows, span_s, state.seizures_s, state.times)
            self.tiles[bed].trend.show_marks(state.marks_s)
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
        behind = ", ".join(bed for bed, state in self._beds.items() if state.outbox.overdue(now_s))
        self.warnings.refresh(f"A mark or an acknowledgement is not yet recorded by {behind}." * bool(behind))
