"""From the scorer's log-odds to an alarm and its end, by two cumulative sums (CUSUM)."""

import math

from rtesi.core.history import HOP_S

# These two were chosen on the scores of people left out of the fit; `tools.detector.evaluate` draws the curve.
NEUTRAL_LOG_ODDS = 0.5
THRESHOLD_S = 4.0  # Log-odds beyond the neutral ones, times seconds.
_MOST_GAIN = 4.0  # So that no brief event, however much it looks like a seizure, alarms by itself.
_ENDING_LOG_ODDS = -1.0
_MOST_LOSS = 2.0
_ENDING_S = 18.0
_LONG_S = 120.0  # Having lasted this long, a seizure needs twice as much to end, and no more than that.


class Alarm:
    def __init__(self, sensitivity: float) -> None:
        self._neutral, self._threshold_s = NEUTRAL_LOG_ODDS - math.log(sensitivity), THRESHOLD_S / sensitivity
        self.clear()

    def clear(self) -> None:
        self.is_on = False
        self._for_s = self._against_s = self._on_s = 0.0

    @property
    def is_suspicious(self) -> bool:
        return self._for_s > self._threshold_s / 3

    @property
    def is_active(self) -> bool:
        """On, and not in a pause that may turn out to be the end."""
        return self.is_on and not self._against_s

    @property
    def is_ending(self) -> bool:
        return self._against_s > _ENDING_S / 2 * (1 + min(1.0, self._on_s / _LONG_S))

    def update(self, log_odds: float) -> None:
        """Once a hop."""
        if not self.is_on:
            self._for_s = max(0.0, self._for_s + HOP_S * min(log_odds - self._neutral, _MOST_GAIN))
            self.is_on = self._for_s > self._threshold_s
            return
        self._on_s += HOP_S
        self._against_s = max(0.0, self._against_s + HOP_S * min(_ENDING_LOG_ODDS - log_odds, _MOST_LOSS))
        if self._against_s > _ENDING_S * (1 + min(1.0, self._on_s / _LONG_S)):
            self.clear()
