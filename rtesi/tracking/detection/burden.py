"""The time spent in seizures, and when that is status epilepticus by the ACNS (Hirsch et al. 2021)."""

from collections import deque

HOUR_S = 3600.0
_UNBROKEN_S = 600.0
_SHARE_OF_AN_HOUR = 0.2


class Burden:
    def __init__(self) -> None:
        self._spans_s: deque[tuple[float, float]] = deque()

    def note(self, onset_s: float, until_s: float) -> None:
        """Of the latest seizure, as often as there is news of it."""
        if self._spans_s and self._spans_s[-1][0] == onset_s:
            self._spans_s.pop()
        self._spans_s.append((onset_s, until_s))
        while self._spans_s[0][1] < until_s - HOUR_S:
            self._spans_s.popleft()

    def share(self, now_s: float) -> float:
        """Of the last hour, however much of that was recorded."""
        return sum(max(0.0, until_s - max(onset_s, now_s - HOUR_S)) for onset_s, until_s in self._spans_s) / HOUR_S

    def why_status_epilepticus(self, now_s: float) -> str:
        """Nothing if it is not."""
        if self._spans_s and self._spans_s[-1][1] - self._spans_s[-1][0] >= _UNBROKEN_S:
            return "a seizure has lasted ten minutes"
        return "seizures fill a fifth of the last hour" if self.share(now_s) >= _SHARE_OF_AN_HOUR else ""
