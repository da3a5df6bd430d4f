"""How the latest alarm began, kept for viewers that come later."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.core.history import HISTORY_S
from rtesi.core.ring import Ring
from rtesi.messages.base import Message
from rtesi.messages.bedside import MarkerAlarm, Onset
from rtesi.messages.frames import Discharge
from rtesi.messages.seizures import SeizureEvent
from rtesi.messages.spread import Spread
from rtesi.tracking.ictal.discharge_map import FIRST_MAP_S
from rtesi.tracking.tracker import CoreTracker, RunContext
from rtesi.tracking.view import SignalView
from rtesi.tracking.viewing.ecg import EcgLead
from rtesi.tracking.viewing.frames import eeg_frame

_BEFORE_S, _AFTER_S = 5.0, 7.0  # A page of 10 s, and what a viewer's filters need before it.
_SEIZURE_HOLDS_S = 600.0  # A button that is pressed for a seizure must not take its onset's place.


@dataclass
class _Unfinished:
    id: str
    onset_s: float
    whole_s: float
    discharge: Discharge | None = None
    spread: Spread | None = None


class OnsetTracker(CoreTracker):
    def __init__(self, context: RunContext, view: SignalView) -> None:
        super().__init__(context, view)
        self._alarm: _Unfinished | None = None
        self._seizure_s = -np.inf
        self.restart(view)

    def restart(self, view: SignalView) -> None:
        self._lead, self._ecg_uv = EcgLead(self.context.setup), Ring(view.samples_in(HISTORY_S), (1,))

    def update(self, view: SignalView) -> Iterator[Message]:
        if self._lead.columns:
            self._ecg_uv.extend(self._lead.process(view.arrival.raw[:, self._lead.columns], view.sections))
        before = self._alarm
        self._seizure_s = view.time_s if view.episode else self._seizure_s
        for found in view.found:
            match found, self._alarm:
                case SeizureEvent(type="onset") as seizure, _:
                    whole_s = max(seizure.onset_s + _AFTER_S, view.time_s + FIRST_MAP_S)
                    self._alarm = _Unfinished(seizure.id, seizure.onset_s, whole_s)
                case MarkerAlarm() as press, None if view.time_s > self._seizure_s + _SEIZURE_HOLDS_S:
                    self._alarm = _Unfinished(press.id, press.time_s, press.time_s + _AFTER_S)
                case Discharge() as discharge, _Unfinished() as alarm:
                    alarm.discharge = discharge
                case Spread() as spread, _Unfinished() as alarm:
                    alarm.spread = spread
        if (latest := self._alarm) is not None and (latest is not before or view.time_s >= latest.whole_s):
            self._alarm = latest if view.time_s < latest.whole_s else None
            yield self._onset(view, latest)

    def _onset(self, view: SignalView, alarm: _Unfinished) -> Onset:
        count = max(1, view.samples_in(view.ago_s(alarm.onset_s - _BEFORE_S)))
        times_s = view.times_s(count / view.rate_hz)
        slots = np.round((times_s - times_s[0]) * view.rate_hz).astype(int)
        slots = slots[slots < view.samples_in(_BEFORE_S + _AFTER_S)]

        def spaced(samples: Floats) -> Floats:
            """A gap stays a hole, as does an ECG that was not yet followed."""
            rows = np.full((slots[-1] + 1, samples.shape[1]), np.nan, np.float32)
            known = slots[count - len(samples) :]
            rows[known] = samples[: len(known)]
            return rows

        ecg_uv = spaced(self._ecg_uv.last(count)) if self._lead.columns else None
        return Onset(
            time_s=view.time_s,
            id=alarm.id,
            onset_s=alarm.onset_s,
            eeg=eeg_frame(view, times_s.item(len(slots) - 1), spaced(view.stored(count)), ecg_uv),
            bad_channels=[
                name for name, is_good in zip(view.electrodes, view.sensors.good, strict=True) if not is_good
            ],
            discharge=alarm.discharge,
            spread=alarm.spread,
        )
