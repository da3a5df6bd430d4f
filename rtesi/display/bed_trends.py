"""One bed's trends, from the rows that this viewer saw and the history that the broker kept. No Qt here."""

from rtesi.messages.trends import Rows, Trend, TrendHistory, blank_rows, unpack_rows
from rtesi.tracking.viewing.trend_rows import DAY_S, merged, thinned

_FINENESS = 8  # What this viewer saw itself stays whole for an hour.
_SHORTEST_SPAN_S = 60.0


class BedTrends:
    def __init__(self) -> None:
        self._history = self._seen = self._newest = blank_rows(0)
        self._rows: Rows | None = None

    def take(self, message: Trend | TrendHistory) -> None:
        rows, self._rows = unpack_rows(message), None
        if isinstance(message, TrendHistory):
            self._history = rows
        elif len(rows):
            if len(self._newest) and rows["start_s"][0] > self._newest["start_s"][0]:
                self._seen = thinned(merged(self._newest, self._seen), _FINENESS)
            self._newest = rows

    @property
    def rows(self) -> Rows:
        if self._rows is None:
            self._rows = merged(merged(self._newest, self._seen), self._history)
        return self._rows

    def span_s(self, length_s: float, silent_s: float) -> tuple[float, float]:
        """It ends now, so a bed that has been silent shows it. A `length_s` of 0 fits the run so far."""
        rows = self.rows
        stop_s = (float(rows["start_s"][-1] + rows["duration_s"][-1]) if len(rows) else 0.0) + silent_s
        length_s = length_s or min(max(stop_s, _SHORTEST_SPAN_S), DAY_S)
        return stop_s - length_s, stop_s
