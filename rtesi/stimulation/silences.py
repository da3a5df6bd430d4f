"""Saying why nothing fires, where no single trigger is waiting to be withheld."""

from rtesi.messages.triggers import Cause

_PATIENCE_S = 10.0
_ORDINARY: tuple[Cause | None, ...] = ("weak", "rule")  # Every trigger waits for these.


class Silences:
    """Each cause is told once in a spell. What is ordinary is told only when it has lasted."""

    def __init__(self) -> None:
        self._told: set[Cause] = set()
        self._has_begun, self._is_waiting, self._since_s = False, False, 0.0

    def account(self, time_s: float, has_fired: bool, is_spacing: bool, obstacle: Cause) -> Cause | None:
        """For each block. `is_spacing` while the interval is waited out."""
        was_waiting, self._is_waiting = self._is_waiting, obstacle in _ORDINARY
        if has_fired or is_spacing or self._is_waiting > was_waiting:
            self._since_s = time_s
        if has_fired:
            self._told.clear()
        elif self._is_waiting:
            self._told.intersection_update(_ORDINARY)
        self._has_begun |= obstacle not in ("not_monitoring", "signal", "trackers_behind")
        is_ordinary = self._is_waiting or not self._has_begun
        if obstacle in self._told or (is_ordinary and time_s - self._since_s < _PATIENCE_S * (2 - self._has_begun)):
            return None
        self._told.add(obstacle)
        return obstacle
