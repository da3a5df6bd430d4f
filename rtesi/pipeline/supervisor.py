"""Keeping one tracker's fault from stopping the others."""

import logging
from collections.abc import Sequence

from rtesi.messages.base import Message
from rtesi.messages.status import Notice
from rtesi.tracking.scene import Scene, Tracker

_FIRST_PAUSE_BLOCKS = 10
_LONGEST_PAUSE_BLOCKS = 600
_log = logging.getLogger(__name__)


class Supervisor:
    """A tracker that raises is reported, and replaced by a new one after a pause that grows while it keeps failing."""

    def __init__(self, scene: Scene, kinds: Sequence[type[Tracker]]) -> None:
        self._scene = scene
        self._trackers: dict[type[Tracker], Tracker | None] = {kind: kind(scene) for kind in kinds}
        self._pauses = dict.fromkeys(kinds, _FIRST_PAUSE_BLOCKS)
        self._restart_at = dict.fromkeys(kinds, 0)

    @property
    def down(self) -> list[type[Tracker]]:
        return [kind for kind, tracker in self._trackers.items() if tracker is None]

    def update(self) -> list[Message]:
        messages: list[Message] = []
        for kind, tracker in self._trackers.items():
            try:
                if tracker is None and self._scene.blocks >= self._restart_at[kind]:
                    tracker = self._trackers[kind] = kind(self._scene)
                if tracker is not None:
                    messages.extend(tracker.update())
            except Exception as error:
                messages.append(self._fail(kind, error))
        return messages

    def finish(self) -> list[Message]:
        messages: list[Message] = []
        for kind, tracker in self._trackers.items():
            try:
                if tracker is not None:
                    messages += tracker.finish()
            except Exception as error:
                messages.append(self._fail(kind, error))
        return messages

    def _fail(self, kind: type[Tracker], error: Exception) -> Notice:
        _log.error("%s failed", kind.__name__, exc_info=error)
        blocks = self._scene.blocks
        relapsed = 0 < self._restart_at[kind] > blocks - _LONGEST_PAUSE_BLOCKS
        self._pauses[kind] = min(2 * self._pauses[kind], _LONGEST_PAUSE_BLOCKS) if relapsed else _FIRST_PAUSE_BLOCKS
        self._trackers[kind], self._restart_at[kind] = None, blocks + self._pauses[kind]
        return Notice(
            time_s=self._scene.time_s, type="fault", text=f"{kind.__name__} failed ({error!r}) and is restarted."
        )
