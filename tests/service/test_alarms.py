"""No lost alarm, against Mosquitto."""

import asyncio
import json
import signal
import time
from contextlib import suppress
from datetime import datetime

import aiomqtt
import mne
import msgpack
import psutil
import pytest

import rtesi
from rtesi.display.app import Feed
from rtesi.display.bed_state import BedState
from rtesi.messages.base import encode
from rtesi.messages.frames import Mesh
from rtesi.messages.status import Notice, Status
from rtesi.outputs.broker_address import BrokerAddress
from rtesi.outputs.publisher import Publisher
from rtesi.outputs.recent_seizures import SeizureFollower
from tests import processes as cli
from tests.processes import Broker, events_in, until
from tests.recordings import Amplifier, of_type, run, seizure_uv
from tests.service.ward import PASSWORD, SlowLink

MESH_BYTES = 574_000


@pytest.fixture(scope="module")
def news():
    return of_type(run(seizure_uv(60))[1], "onset", "update", "end")


def terminal_viewer(processes, monkeypatch, *arguments):
    with monkeypatch.context() as screenless:
        for name in ("QT_QPA_PLATFORM", "DISPLAY", "WAYLAND_DISPLAY"):
            screenless.delenv(name, raising=False)
        return processes.rtesi("view", *arguments)


def test_an_alarm_crosses_a_slow_link_and_outlives_its_run(processes, broker, tmp_path, monkeypatch):
    """The bed and the viewer each have 0.25 Mbit/s, and each has a mesh on the way when the seizure is found."""
    watcher, uplink, downlink = broker.watch(), SlowLink(broker.port, 250e3), SlowLink(broker.port, 250e3)
    amplifier, out = Amplifier("slow", seizure_uv(200, span_s=(16, 190))).start(rush_s=16), tmp_path / "out"
    arguments = ("run", "--headless", "--stream=slow", "--bed=slow")
    run = processes.rtesi(*arguments, f"--mqtt=mqtt://127.0.0.1:{uplink.port}", "--out", out)
    until(lambda: watcher.status["samples"])
    empty = dict.fromkeys(("inflated_mm", "sulcal_depth", "parcels", "triangles"), b"")
    filler = Mesh(time_s=0, model_id="", left_vertices=1, positions_mm=bytes(MESH_BYTES), **empty)
    watcher.client.publish("rtesi/slow/mesh", encode(filler), retain=True)
    feed, beds = Feed(BrokerAddress("127.0.0.1", downlink.port), ["slow/#"]), {"slow": BedState()}

    def headline():
        feed.pour_into(beds)
        return beds["slow"].headline(time.monotonic()).title

    try:
        until(lambda: events_in(out, "onset"))
        until(lambda: headline().startswith("SEIZURE"), timeout_s=2)
        assert len(watcher.payloads("mesh")) == 1, "The bed's own mesh should still be on its way."
        until(lambda: len(watcher.payloads("mesh")) == 2 and len(watcher.payloads("sources")) > 20)
        frame = msgpack.unpackb(watcher.payloads("sources")[-1])
        assert time.time() - datetime.fromisoformat(frame["utc"]).timestamp() < 5
        until(lambda: watcher.status["frames_dropped"] and len(watcher.payloads("meta")) == 1)

        (reader,), sent = psutil.Process(run.pid).children(), amplifier.sent
        run.kill()
        watcher.until_state("offline")
        amplifier.close()
        until(lambda: not reader.is_running() or reader.status() == psutil.STATUS_ZOMBIE)
        assert mne.io.read_raw(out / "recording" / "raw-00001.vhdr", verbose="error").n_times > sent - 250
        assert rtesi.read_summary(out).seizures
        late = terminal_viewer(processes, monkeypatch, "--mqtt", broker.url)
        until(lambda: "Seizure, since" in late.log.read_text())
        processes.rtesi(*arguments, "--mqtt", broker.url, "--set=input.wait_s=inf")
        until(lambda: headline().startswith("SEIZURE, END NOT SEEN") and "end not seen" in late.log.read_text())
        (retained,) = until(lambda: [each for each in watcher.json("seizures")[-1]["seizures"] if each["end_s"]])
        assert retained["interrupted"] and retained == watcher.json("seizure")[-1]
    finally:
        for part in (feed, uplink, downlink):
            part.close()


def test_a_denied_bed_is_refused_at_start_and_later_loses_nothing(ward):
    ward.amplifier(seizure_uv(90), rush_s=48)
    run = ward.run("--bed=bed7")
    until(lambda: (ward.out / "events.jsonl").exists() and events_in(ward.out, "end"))
    ward.broker.start()
    watcher = ward.watch()
    remedy = "denies the account bed1 the topics rtesi/bed7/#, so no viewer gets them. Give --bed the account's name"
    until(lambda: any(remedy in event["text"] for event in events_in(ward.out, "fault")))
    cli.assert_refused(cli.rtesi(*ward.arguments("--bed=bed8")), "rtesi/bed8/#", "ACL")
    assert not watcher.heard

    with (ward.folder / "rtesi.acl").open("a") as acl:
        acl.write("user bed1\ntopic readwrite rtesi/bed7/#\n")
    ward.broker.process.send_signal(signal.SIGHUP)
    until(lambda: watcher.json("seizure") == events_in(ward.out, "onset", "update", "end") and watcher.payloads("mesh"))
    until(lambda: not watcher.status["problems"])
    ward.stop(run)


async def test_viewers_outlast_a_refused_login_and_learn_what_they_missed(processes, tmp_path, monkeypatch, news):
    passwords = tmp_path / "passwords"
    passwords.touch(0o600)

    def set_password(account, password):
        assert processes.start("mosquitto_passwd", "-b", passwords, account, password).wait(30) == 0

    async def soon(condition):
        await asyncio.to_thread(until, condition)

    broker = Broker(processes, f"listener PORT 127.0.0.1\nallow_anonymous true\npassword_file {passwords}\n")
    set_password("viewer", PASSWORD)
    monkeypatch.setenv("RTESI_MQTT_PASSWORD", PASSWORD)
    broker.start()
    publisher = Publisher(BrokerAddress("127.0.0.1", broker.port), "bed1", Status(time_s=0, state="waiting"))
    publishing = asyncio.create_task(publisher.run())
    viewer = terminal_viewer(processes, monkeypatch, f"--mqtt=mqtt://viewer@127.0.0.1:{broker.port}")
    feed = Feed(BrokerAddress("127.0.0.1", broker.port, None, "viewer", PASSWORD), ["+/status", "+/seizure"])
    try:
        await soon(lambda: "bed1: waiting" in viewer.log.read_text() and not feed.problem)
        broker.kill()
        set_password("viewer", "changed")
        watcher = broker.start().watch()
        await soon(lambda: "refused the account" in viewer.log.read_text() and "refused the account" in feed.problem)
        for event in news:
            publisher.put(event)
        await soon(lambda: len(watcher.payloads("seizure")) == len(news))
        set_password("viewer", PASSWORD)
        broker.process.send_signal(signal.SIGHUP)
        await soon(lambda: "Seizure ended" in viewer.log.read_text() and not feed.problem)
        assert viewer.log.read_text().count("Seizure, since") == 1 and feed.refusal is None
    finally:
        feed.close()
        publisher.close()
        await publishing


def test_a_viewer_closes_a_dead_runs_seizure_even_if_the_broker_kept_nothing(news):
    follower = SeizureFollower()
    heard = [Status(time_s=1, state="monitoring", run_id="a"), news[0], news[0]]
    heard += [Status(time_s=2, state="monitoring", run_id="a"), Status(time_s=0, state="waiting", run_id="b")]
    onset, end = of_type([told for message in heard for told in follower.take(message)], "onset", "update", "end")
    assert onset == news[0] and end.interrupted and (end.id, end.end_s) == (onset.id, onset.time_s)


async def test_seizures_go_first_and_only_they_are_kept_beyond_the_bound(broker, monkeypatch, news):
    monkeypatch.setattr("rtesi.outputs.publisher._MAX_EVENTS", 3)
    watcher = broker.watch()
    publisher = Publisher(BrokerAddress("127.0.0.1", broker.port), "bed1", Status(time_s=0, state="waiting"))
    for event in [*(Notice(time_s=number, type="marker", text="") for number in range(5)), news[0], news[-1]]:
        publisher.put(event)
    assert "go only to disk" in publisher.problem
    publisher.close()
    await publisher.run()
    until(lambda: len(watcher.payloads("notice")) == 3)
    events = [json.loads(each.payload) for each in watcher.heard if each.topic.endswith(("/seizure", "/notice"))]
    assert [event["time_s"] for event in events] == [news[0].time_s, news[-1].time_s, 0, 1, 2]


async def test_hanging_up_in_the_middle_of_a_frame_prints_no_error(broker, caplog):
    with suppress(aiomqtt.MqttError):
        async with BrokerAddress("127.0.0.1", broker.port).client() as client:
            client.hang_up()
            client._client.publish("rtesi/bed1/eeg")
            client._client.loop_write()  # As when the event loop gets to a queued frame before it sees the hang-up.
    assert caplog.messages == []
