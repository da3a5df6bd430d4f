"""Which alarms are raised, and which repeat."""

from datetime import UTC, datetime

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from rtesi.core.errors import InputError
from rtesi.messages.background import BackgroundEvent
from rtesi.messages.base import encode
from rtesi.messages.bedside import Acknowledgement, MarkerAlarm, PastEvent, RecentEvents
from rtesi.messages.seizures import Origin, SeizureEvent
from rtesi.messages.status import Status
from rtesi.paging.ledger import Alarm, Ledger, open_ledger
from rtesi.paging.watch import Watch

NOW = 1.8e9
PLACE = {"side": "left", "lobe": "temporal", "region": "lh.insula", "position_mm": (0, 0, 0)}
ORIGIN = Origin(**PLACE, side_probability={"left": 1}, lobe_probability={"temporal": 1})
MONITORING = Status(time_s=0, state="monitoring")


def utc(ago_s):
    return datetime.fromtimestamp(NOW - ago_s, UTC).isoformat()


def seizure(name, kind="onset", ago_s=0, **more):
    times = {"time_s": 9, "onset_s": 0, "detected_s": 9, "end_s": 9.0 if kind == "end" else None, "utc": utc(ago_s)}
    return SeizureEvent(type=kind, id=name, frequency_hz=5, origin=ORIGIN, **times, **more)


def background(kind, edge="start"):
    return BackgroundEvent(
        utc=utc(0 if edge == "start" else 50),
        time_s=0,
        type=f"background_{edge}",
        id=kind,
        kind=kind,
        side="bilateral",
        start_s=0,
        stop_s=9,
    )


class Trial:
    def __init__(self, *messages, is_kept=False, ledger=None):
        self.ledger = ledger or Ledger(created_at=NOW)
        self.watch = Watch(self.ledger, 60, NOW, lambda _: None)
        self.watch.note_broker("")
        self.hear(*messages, is_kept=is_kept)

    def hear(self, *messages, is_kept=False):
        for message in messages:
            self.watch.hear("b", message, is_kept)

    def wait(self, seconds):
        for _ in range(seconds):
            self.watch.pass_time(1, NOW)

    @property
    def alarms(self):
        """Each that is paged for, and whether it repeats."""
        return [(alarm.title, alarm.repeats) for alarm in self.ledger.alarms if not alarm.is_stale]


def test_status_epilepticus_is_a_new_alarm_after_an_acknowledged_seizure():
    trial = Trial(seizure("1"), Acknowledgement(time_s=0, alarm="1"), seizure("1", "update", status_epilepticus_s=9))
    assert trial.alarms == [("b: seizure, left temporal", False), ("b: status epilepticus, left temporal", True)]


def test_a_request_cannot_acknowledge_what_is_not_yet_raised():
    trial = Trial(MONITORING)
    for name in ("1", "unseen"):
        trial.watch.acknowledge("b", name)
    trial.hear(seizure("1"))
    trial.wait(60)
    assert trial.alarms == [("b: seizure, left temporal", True), ("b: not monitored", True)]


def test_only_the_latest_seizure_repeats_in_whatever_order_they_are_heard():
    trial = Trial(seizure("2", ago_s=5), seizure("1", "end", ago_s=50), is_kept=True)
    assert [alarm.name for alarm in trial.ledger.alarms if alarm.repeats] == ["2"]


def test_the_first_start_pages_for_nothing_that_was_long_over():
    old = [seizure("1", "end", 3600), MarkerAlarm(time_s=0, utc=utc(3600), id="m", marker="button")]
    trial = Trial(*old, seizure("2", "update", 3000), Status(time_s=0, utc=utc(3600), state="offline"), is_kept=True)
    trial.wait(99)
    assert trial.alarms == [("b: seizure, left temporal", True)]
    assert len(Trial(*old).alarms) == 2  # They come live, so it is the bed's clock that is wrong.


def test_a_suppression_repeats_while_it_lasts_and_is_not_lost_if_it_was_missed():
    trial = Trial(background("attenuation"), replace(MONITORING, abnormal_background=background("suppression")))
    assert trial.alarms == [("b: suppression", True)]
    missed = PastEvent(topic="abnormal_background", payload=encode(background("burst_suppression", "end")).decode())
    trial.hear(RecentEvents(time_s=0, run_id="", events=[missed]), MONITORING)
    assert trial.alarms == [("b: suppression", False), ("b: burst suppression", False)]


def test_each_spell_unseen_is_one_alarm_and_a_lost_broker_is_not_every_beds():
    trial = Trial(MONITORING)
    trial.wait(59)
    trial.hear(MONITORING)
    trial.watch.note_broker("No broker")
    trial.wait(200)
    assert trial.alarms == [("rtesi cannot see any bed", True)]
    restarted = Trial(ledger=trial.ledger)  # It remembers the bed, of which the broker has kept nothing.
    for _ in range(2):
        restarted.wait(200)
        restarted.hear(MONITORING)
    assert restarted.alarms == [("rtesi cannot see any bed", False), *[("b: not monitored", False)] * 2]


def test_a_corrected_url_gets_the_pages_that_were_owed_and_no_others():
    ledger = Ledger(created_at=0)
    ledger.alarms = [Alarm("b", str(count), "seizure", 0, pages={"old": (count, 0.0)}) for count in (1, 0)]
    ledger.adopt(["new"])
    assert [alarm.pages for alarm in ledger.alarms] == [{"new": (1, 0)}, {"new": (0, 0)}]


@given(st.binary(max_size=30) | st.just(msgspec.json.encode({"format_version": 2})))
def test_a_file_that_is_no_ledger_is_refused_and_kept(tmp_path_factory, content):
    (path := tmp_path_factory.mktemp("ledger") / "state").write_bytes(content)
    with pytest.raises(InputError, match=r"Move it away|Upgrade"), open_ledger(path, NOW):
        pass
    assert path.read_bytes() == content
