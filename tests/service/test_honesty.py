"""A fault of the disk, the broker, the stream or the terminal shows as what it is."""

import asyncio
import json
import os
import re
import signal
import socket
import subprocess
from contextlib import aclosing, suppress
from itertools import groupby
from pathlib import Path

import mne
import numpy as np
import pytest

import rtesi
from rtesi.config.settings import InputSettings
from rtesi.core.signals import Source
from rtesi.inputs import lsl
from rtesi.inputs.recordings import open_recording
from rtesi.messages.frames import Mesh, Sources
from rtesi.messages.status import Notice, Status
from rtesi.outputs.broker_address import BrokerAddress
from rtesi.outputs.publisher import Publisher
from rtesi.outputs.recent_seizures import SeizureFollower
from rtesi.outputs.subscriber import subscribe
from tests import processes as cli
from tests.processes import Broker, Processes, events_in, skip_or_fail, until
from tests.recordings import Amplifier, quiet_uv
from tests.service.ward import SlowLink

fcntl, resource, termios = (
    pytest.importorskip(name, reason="Windows has no pseudo-terminals or limits.")
    for name in ("fcntl", "resource", "termios")
)
OPEN = "listener PORT 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n"
WAITING = Status(time_s=0, state="waiting")


async def soon(condition):
    return await asyncio.to_thread(until, condition)


class BadDay:
    """One run, with jitter and a packet limit. Its link is cut, its stream stalls, and its terminal closes."""

    def __init__(self, processes):
        self.out = processes.folder / "out"
        broker = Broker(processes, OPEN + "max_packet_size 200000\n").start()
        self.watcher, link, amplifier = broker.watch(), SlowLink(broker.port, 1e9), Amplifier("bad", quiet_uv(30))
        source = Source("bad-markers", 0.0, ("marker",), ("",), ("",), (1.0,), "bad-markers")
        button, (screen, terminal) = lsl.open_outlet(source, "Markers", text=True), os.openpty()
        arguments = ("--stream=bad", "--bed=bad", f"--mqtt=mqtt://127.0.0.1:{link.port}", "--out", self.out)
        run = subprocess.Popen(
            [*cli.RTESI, "run", "--headless", *arguments],
            **dict.fromkeys(("stdin", "stdout", "stderr"), terminal),
            start_new_session=True,
            preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0),
        )
        os.close(terminal)
        try:
            amplifier.jitter_s = 0.03
            amplifier.start(rush_s=0)
            self.watcher.until_state("monitoring")
            until(lambda: self.watcher.payloads("sources") and "mesh" in str(self.watcher.status["problems"]))
            self.problems = self.watcher.status["problems"]
            self._cut_and_mend(link)
            assert button.wait_for_consumers(30)
            self._stall(amplifier, button, "first stall")
            amplifier.paused = False
            until(lambda: self.watcher.status["samples_lost"] and self.watcher.status["state"] == "monitoring")
            self._stall(amplifier, button, "last stall")
            self.states = [state for state, _ in groupby(status["state"] for status in self.watcher.json("status"))]
            os.close(screen)
            self.exit_status = run.wait(60)
            self.sent = amplifier.sent
        finally:
            run.kill()
            amplifier.close()
            link.close()

    def _cut_and_mend(self, link):
        """The bed sees its connections end, and the broker learns of it only after the bed is back."""
        broker_sides = link.cut_near_sides()
        self._await_statuses(4)
        for side in broker_sides:
            with suppress(OSError):
                side.shutdown(socket.SHUT_RDWR)
        self._await_statuses(1)

    def _await_statuses(self, count):
        before = len(self.watcher.payloads("status"))
        until(lambda: len(self.watcher.payloads("status")) >= before + count)

    def _stall(self, amplifier, button, text):
        amplifier.pause()
        self.watcher.until_state("stalled")
        button.push_sample([text])
        until(lambda: any(event["text"] == text for event in events_in(self.out, "marker")))


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    processes = Processes(tmp_path_factory.mktemp("day"))
    try:
        yield BadDay(processes)
    finally:
        processes.end_all()


def test_a_packet_limit_is_named(day):
    assert re.search("rtesi/bad/mesh.*max_packet_size", day.problems[0])
    assert [event["text"] for event in events_in(day.out, "fault")] == day.problems[:1]


def test_the_old_connections_last_will_is_never_sent(day):
    assert "offline" not in day.states


def test_an_earlier_runs_last_will_reaches_no_viewer():
    follower, healthy = SeizureFollower(), Status(time_s=1, state="monitoring", run_id="new")
    wills = [Status(time_s=0, state="offline", run_id=run_id) for run_id in ("old", "new")]
    assert [told for status in (healthy, *wills) for told in follower.take(status)] == [healthy, wills[1]]


def test_a_stream_that_returns_is_learnt_before_it_is_monitored(day):
    assert day.states[-4:] == ["stalled", "learning", "monitoring", "stalled"]


def test_markers_in_a_stall_are_logged_once_at_their_time_and_recorded(day):
    first, last = events_in(day.out, "marker")
    (gap,) = events_in(day.out, "gap")
    # The marker is sent at the stall's very end, which the jitter of the stamps blurs.
    assert gap["time_s"] + 1 < first["time_s"] < gap["time_s"] + gap["duration_s"] + 0.1
    assert last["time_s"] > rtesi.read_summary(day.out).duration_s + 1
    recorded = [marker.text for chunk in open_recording(day.out, InputSettings()).chunks() for marker in chunk.markers]
    assert recorded == ["first stall", "last stall"]
    raw = mne.io.read_raw(day.out / "recording" / "raw-00001.vhdr", verbose="error")
    assert "Comment/last stall" in raw.annotations.description


def test_jitter_is_no_jump(day):
    assert [text for text in rtesi.read_summary(day.out).warnings if "jumped" in text] == []


def test_closing_the_terminal_is_a_clean_stop(day):
    assert day.exit_status == 0
    assert (day.out / "report.html").exists()
    assert rtesi.read_summary(day.out).samples == day.sent


def test_a_disk_that_fills_records_each_sample_once_and_fails_the_run(ward):
    """The limit falls inside a block, as when a disk fills."""
    watcher, _, run = ward.monitoring()
    for limit_bytes in ((ward.out / "recording" / "raw-00001.eeg").stat().st_size + 10_001, 20_000):
        resource.prlimit(run.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        until(lambda: not watcher.status["problems"])
        resource.prlimit(run.pid, resource.RLIMIT_FSIZE, (limit_bytes, resource.RLIM_INFINITY))
        until(lambda: any("disk is full" in problem for problem in watcher.status["problems"]))
        assert watcher.status["state"] == "monitoring"
    summary = ward.stop(run, exit_status=1)
    assert f"0 lost, {summary.samples_unrecorded} not recorded" in run.log.read_text()
    assert "The results could not be written" in run.log.read_text()
    recorded = np.concatenate([chunk.samples for chunk in open_recording(ward.out, InputSettings()).chunks()])
    sent = np.resize(quiet_uv(30).astype(np.float32), (summary.samples - summary.samples_unrecorded, 19))
    np.testing.assert_array_equal(recorded, sent)
    assert mne.io.read_raw(ward.out / "recording" / "raw-00001.vhdr", verbose="error").n_times == len(sent)


async def test_a_size_limit_that_the_broker_does_not_state_stops_neither_frames_nor_events(processes):
    broker = Broker(processes, OPEN + "message_size_limit 5000\n").start()
    watcher, publisher = broker.watch(), Publisher(BrokerAddress("127.0.0.1", broker.port), "bed1", WAITING)
    arrays = dict.fromkeys(("positions_mm", "inflated_mm", "sulcal_depth", "parcels", "triangles"), bytes(2000))
    publisher.put(Mesh(time_s=0, model_id="", left_vertices=1, **arrays))
    publisher.put(Sources(time_s=0, activity=b""))
    for text in ("long" * 2000, "short"):
        publisher.put(Notice(time_s=0, type="marker", text=text))
    publishing = asyncio.create_task(publisher.run())
    await soon(lambda: watcher.payloads("sources") and "mesh" in publisher.problem)
    publisher.put(WAITING)
    await soon(lambda: watcher.payloads("notice"))
    assert [notice["text"] for notice in watcher.json("notice")] == ["short"]
    assert "message_size_limit" in publisher.problem
    publisher.close()
    await publishing


async def test_a_refusal_with_another_code_shows_and_the_event_is_offered_again(processes):
    """Mosquitto gives no other code on demand, so the link changes its denial into "Quota exceeded"."""
    (acl := processes.folder / "acl").write_text("topic readwrite rtesi/+/status\ntopic readwrite rtesi/+/seizures\n")
    broker = Broker(processes, OPEN + f"acl_file {acl}\n").start()
    link = SlowLink(broker.port, 1e9, alter=lambda data: re.sub(rb"(?s)(@[\x03\x04]..)\x87", b"\\1\x97", data))
    watcher, publisher = broker.watch(), Publisher(BrokerAddress("127.0.0.1", link.port), "bed1", WAITING)
    publisher.put(Notice(time_s=0, type="marker", text="kept"))
    publishing = asyncio.create_task(publisher.run())
    assert re.search("Quota exceeded.*rtesi/bed1/notice", await soon(lambda: publisher.problem))
    acl.write_text("topic readwrite rtesi/#\n")
    broker.process.send_signal(signal.SIGHUP)
    while publisher.problem:
        publisher.put(WAITING)
        await asyncio.sleep(0.1)
    assert [notice["text"] for notice in await soon(lambda: watcher.json("notice"))] == ["kept"]
    publisher.close()
    await publishing
    link.close()


async def test_a_refused_subscription_shows_at_the_bed_and_the_viewer(processes):
    """An acl_file grants every subscription, but Mosquitto's plug-in refuses them."""
    plugins = [*Path("/usr/lib").glob("*/mosquitto_dynamic_security.so"), *Path("/usr/lib").glob("mosquitto_dyn*.so")]
    if not plugins:
        skip_or_fail("Mosquitto's dynamic security plug-in is not installed.")
    rights = {"publishClientSend": True, "publishClientReceive": True, "subscribe": False, "unsubscribe": True}
    (path := processes.folder / "rights.json").write_text(json.dumps({"defaultACLAccess": rights}))
    broker = Broker(processes, OPEN + f"plugin {plugins[0]}\nplugin_opt_config_file {path}\n").start()
    address, problems = BrokerAddress("127.0.0.1", broker.port), []
    publisher = Publisher(address, "bed1", WAITING)
    publishing = asyncio.create_task(publisher.run())
    async with aclosing(subscribe(address, ["+/status"], problems.append)) as heard:
        first = asyncio.ensure_future(anext(heard))
        assert "refuses an anonymous client a subscription to rtesi/+/status" in (await soon(lambda: problems))[0]
        assert "a subscription to rtesi/bed1/seizures" in await soon(lambda: publisher.problem)
        first.cancel()
        await asyncio.wait([first])
    publisher.close()
    await publishing
