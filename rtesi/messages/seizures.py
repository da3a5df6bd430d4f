"""A seizure's onset, origin and end."""

from typing import Annotated, ClassVar, Literal

import msgspec

from rtesi.core.typed import doc
from rtesi.messages.base import Lobe, Message, Place, Side
from rtesi.messages.bedside import Acknowledgement, MarkerAlarm
from rtesi.messages.rhythms import Wave
from rtesi.messages.spread import AreaRange, CrossingProbability, FrontProbability, Recruited


class Origin(Place, kw_only=True):
    """Where a seizure began, and how sure that is."""

    side_probability: Annotated[dict[Side, float], doc("The probability of each side. They sum to 1.")]
    lobe_probability: Annotated[dict[Lobe, float], doc("The probability of each lobe. They sum to 1.")]
    warnings: Annotated[list[str], doc("Reasons for doubt, such as no electrode over the place.")] = []


class SeizureEvent(Message, kw_only=True):
    """One seizure's events: an `onset`, any number of `update`s, then an `end`."""

    topic: ClassVar[str] = "seizure"
    is_event: ClassVar[bool] = True

    type: Annotated[Literal["onset", "update", "end"], doc("Which kind of event this is.")]
    id: Annotated[str, doc("The same in all events of one seizure. A duplicate has the same `type` and `time_s`.")]
    onset_s: Annotated[float, doc("When the discharge began, traced back from its detection.")]
    detected_s: Annotated[float, doc("When the alarm was raised.")]
    end_s: Annotated[float | None, doc("When the discharge stopped; null until then.")] = None
    frequency_hz: Annotated[float, doc("The discharge's present rhythm.")]
    origin: Annotated[Origin, doc("The best estimate so far.")]
    under_way: Annotated[bool, doc("It began before monitoring did, so `origin` may not be where it started.")] = False
    status_epilepticus_s: Annotated[float | None, doc("When it amounted to status epilepticus, if it did.")] = None
    interrupted: Annotated[
        bool,
        doc("In an `end`: monitoring stopped during the seizure, so `end_s` is only when it was last seen."),
    ] = False

    @property
    def alarms(self) -> tuple[str, ...]:
        """The alarms that it has raised, as an acknowledgement names them. Status epilepticus is a second one."""
        return (self.id,) if self.status_epilepticus_s is None else (self.id, f"{self.id}/status")


class RecentSeizures(Message, kw_only=True):
    """For viewers that join late. A new run closes what the run before it left open, and lists it for an hour."""

    topic: ClassVar[str] = "seizures"
    retained: ClassVar[bool] = True

    seizures: Annotated[list[SeizureEvent], doc("The latest event of each of the last ten, oldest first.")]
    alarms: Annotated[list[MarkerAlarm], doc("The last ten alarm markers.")] = []
    acknowledgements: Annotated[list[Acknowledgement], doc("The latest, other than of `unseen`.")] = []


class SeizureProbability(Message, kw_only=True):
    """Sent twice a second, while the detector runs."""

    topic: ClassVar[str] = "probability"

    probability: Annotated[float, doc("The detector's score for the last few seconds, from 0 to 1; 0.5 is neutral.")]
    burden: Annotated[float, doc("The share of the last hour that was spent in seizures, from 0 to 1.")]


class Seizure(msgspec.Struct, kw_only=True):
    """One seizure in the summary."""

    id: Annotated[str, doc("As in its events.")]
    onset_s: Annotated[float, doc("When the discharge began.")]
    detected_s: Annotated[float, doc("When the alarm was raised.")]
    end_s: Annotated[float | None, doc("Null if the seizure outlasts the recording.")]
    frequency_hz: Annotated[float, doc("The rhythm at detection.")]
    origin: Annotated[Origin, doc("The final estimate.")]
    under_way: Annotated[bool, doc("It began before monitoring did, so `origin` may not be where it started.")] = False
    status_epilepticus_s: Annotated[float | None, doc("When it amounted to status epilepticus, if it did.")] = None
    recruitment: Annotated[list[Recruited], doc("The regions it reached, in order.")] = []
    area_cm2: Annotated[float, doc("The cortex it recruited.")] = 0.0
    front_speed_mm_s: Annotated[float | None, doc("Null unless `front_probability` is 0.8 or more.")] = None
    crossed_s: Annotated[float | None, doc("When it reached the other hemisphere, if that is as likely.")] = None
    flow: Annotated[Wave | None, doc("Phase flow in its own rhythm.")] = None
    drivers: Annotated[list[str], doc("The regions that drove the others, strongest first.")] = []
    area_range_cm2: AreaRange = None
    front_probability: FrontProbability = None
    crossing_probability: CrossingProbability = None
