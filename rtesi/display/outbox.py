"""What this viewer has asked one bed to record. Each request is repeated until the bed confirms it. No Qt here."""

import math
import socket
from dataclasses import dataclass

from msgspec import structs

from rtesi.messages.bedside import LATEST_MARK_S, MarkRequest

_REPEAT_S = 2.0
_MOST_IGNORED = 30


@dataclass
class _Waiting:
    request: MarkRequest
    made_s: float
    is_repeated: bool
    sent_s: float = -math.inf
    ignored: int = 0


class Outbox:
    def __init__(self) -> None:
        self._waiting: dict[str, _Waiting] = {}

    def add(self, request: MarkRequest, now_s: float, is_repeated: bool = True) -> None:
        request.by = socket.gethostname()[:64]
        self._waiting[request.alarm or request.id] = _Waiting(request, now_s, is_repeated)

    def confirm(self, name: str) -> None:
        """By a mark's id, or an alarm's."""
        self._waiting.pop(name, None)

    def due(self, now_s: float, is_bed_heard: bool) -> list[MarkRequest]:
        due = [each for each in self._waiting.values() if now_s - each.sent_s >= _REPEAT_S]
        for each in due:
            each.sent_s, each.ignored = now_s, each.ignored + is_bed_heard
        self._waiting = {name: each for name, each in self._waiting.items() if each.is_repeated}
        return [structs.replace(each.request, ago_s=min(now_s - each.made_s, LATEST_MARK_S)) for each in due]

    def overdue(self, now_s: float) -> list[MarkRequest]:
        return [each.request for each in self._waiting.values() if now_s - each.made_s > _REPEAT_S]

    def give_up(self, run_id: str) -> list[MarkRequest]:
        """On those that a live bed keeps ignoring, and on marks that were meant for another run."""
        lost = [
            name
            for name, each in self._waiting.items()
            if each.ignored > _MOST_IGNORED or each.request.run_id not in ("", run_id)
        ]
        return [self._waiting.pop(name).request for name in lost]
