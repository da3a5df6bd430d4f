"""Which of a bed's alarms are raised, and which of those somebody has seen. No Qt here."""

from collections import deque

from rtesi.messages.background import ALARMING_BACKGROUNDS, BackgroundEvent
from rtesi.messages.bedside import UNSEEN, MarkerAlarm
from rtesi.messages.seizures import SeizureEvent
from rtesi.messages.status import Status

_KEPT_SEIZURES = 500
_KEPT_ALARMS = 10  # As many as a bed keeps, and so can take an acknowledgement of.


class BedAlarms:
    def __init__(self) -> None:
        self.seizure: SeizureEvent | None = None  # The latest.
        self.seizures: dict[str, SeizureEvent] = {}
        self.markers: dict[str, MarkerAlarm] = {}
        self.background: BackgroundEvent | None = None
        self._run: Status | None = None  # The latest that was not a last will.
        self._acknowledged: deque[str] = deque(maxlen=1000)

    def take_status(self, status: Status) -> None:
        self.background = None if status.state == "offline" else status.abnormal_background
        if status.run_id and (status.state != "offline" or status.samples):
            self._run = status
        if status.state == "monitoring" and UNSEEN in self._acknowledged:
            self._acknowledged.remove(UNSEEN)

    def take_seizure(self, event: SeizureEvent) -> None:
        self.seizure = event
        self.seizures = dict([*self.seizures.items(), (event.id, event)][-_KEPT_SEIZURES:])

    def take_marker(self, alarm: MarkerAlarm) -> None:
        self.markers = dict([*self.markers.items(), (alarm.id, alarm)][-_KEPT_ALARMS:])

    def is_earlier(self, alarm: SeizureEvent | MarkerAlarm) -> bool:
        """Whether it is of a run before this one, and so perhaps of another patient."""
        if (run := self._run) is None:
            return False
        if isinstance(alarm, MarkerAlarm):
            return not alarm.id.startswith(run.run_id)
        is_over = self.seizures.get(alarm.id, alarm).type == "end"  # A new one is heard of before a status has it.
        return is_over and (run.seizure is None or _run_of(run.seizure) != _run_of(alarm))

    def waiting(self, is_unseen: bool = False) -> list[str]:
        """The alarms that are raised and not acknowledged."""
        raised = [name for each in list(self.seizures.values())[-_KEPT_ALARMS:] for name in each.alarms]
        if self.background is not None and self.background.kind in ALARMING_BACKGROUNDS:
            raised.append(self.background.id)
        return [name for name in (*raised, *self.markers, *[UNSEEN] * is_unseen) if name not in self._acknowledged]

    def take_acknowledgement(self, name: str, is_unseen: bool) -> None:
        """The bed's own, which may overtake its alarm on the way here."""
        if name not in self._acknowledged and (is_unseen or name != UNSEEN):
            self._acknowledged.append(name)

    def acknowledge(self, name: str, is_unseen: bool) -> bool:
        """False if that alarm was not waiting. One that is raised later is not affected."""
        if is_waiting := name in self.waiting(is_unseen):
            self._acknowledged.append(name)
        return is_waiting


def _run_of(seizure: SeizureEvent) -> str:
    return seizure.id.rpartition("-")[0]
