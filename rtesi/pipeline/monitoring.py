"""The state that a run reports, and its account of the time that was monitored."""

from collections.abc import Callable

from rtesi.cleaning import validity
from rtesi.messages.status import Notice, State
from rtesi.messages.summary import Stretch, Summary

_MAX_STRETCHES = 10_000


class Monitoring:
    def __init__(self, summary: Summary, warn: Callable[[str], None]) -> None:
        self._summary, self._warn = summary, warn
        self.state: State = "waiting"
        self.reason = ""
        self._stretch: Stretch | None = None
        self._samples, self._taken_back_s = 0, 0.0

    def update(self, start_s: float, state: State, reason: str) -> list[Notice]:
        """With what holds from `start_s` on."""
        notices = []
        is_no_eeg = reason.startswith(validity.NOT_EEG)
        if state != self.state or (is_no_eeg and not self.reason.startswith(validity.NOT_EEG)):
            notices.append(Notice(time_s=start_s, type="state", text=state, reason=reason))
            if is_no_eeg and self.state == "monitoring":  # The seconds that showed it were not monitored either.
                taken_back_s = max(0.0, min(validity.LATENCY_S, start_s - self._summary.unmonitored[-1].stop_s))
                start_s -= taken_back_s
                self._taken_back_s += taken_back_s
            self._stretch = None
            if reason:
                self._stretch = Stretch(start_s=start_s, stop_s=start_s, state=state, reason=reason)
                self.add(self._stretch)
        self.state, self.reason = state, reason
        return notices

    def count(self, samples: int, stop_s: float) -> None:
        """So many more passed in the present state."""
        self._samples += samples * (self.state == "monitoring")
        self._summary.monitored_s = round(self._samples / self._summary.rate_hz - self._taken_back_s, 6)
        if self._stretch is not None:
            self._stretch.stop_s = stop_s

    def add(self, stretch: Stretch) -> None:
        if len(self._summary.unmonitored) < _MAX_STRETCHES:
            self._summary.unmonitored.append(stretch)
        else:
            self._warn("There were too many unmonitored stretches to list. events.jsonl has them all.")
