"""Every fault with real processes. Those that involve the broker also run over TLS with passwords."""

import asyncio
import os
import signal
import socket
import subprocess
import sys
import time

import aiomqtt
import psutil
import pytest

import rtesi
from rtesi.config.settings import MqttSettings
from rtesi.outputs.broker_address import BrokerAddress, parse_broker
from rtesi.outputs.embedded_broker import embedded_broker
from tests import processes as cli
from tests.processes import Broker, events_in, until
from tests.recordings import NAMES, seizure_uv
from tests.service.ward import PASSWORD


def test_the_broker_is_absent_then_dies_and_returns(ward):
    ward.amplifier(seizure_uv(90), rush_s=48)
    run = ward.run()
    until(lambda: (ward.out / "events.jsonl").exists() and events_in(ward.out, "end"))
    run.send_signal(signal.SIGSTOP)  # So that the watcher is subscribed before rtesi finds the broker.
    ward.broker.start()
    watcher = ward.watch()
    run.send_signal(signal.SIGCONT)
    until(lambda: watcher.json("seizure")[-1:] and watcher.json("seizure")[-1]["type"] == "end")
    assert watcher.json("seizure") == events_in(ward.out, "onset", "update", "end")
    ward.broker.kill()
    watcher.heard.clear()
    ward.broker.start()
    until(
        lambda: watcher.payloads("meta") and watcher.status["state"] == "monitoring" and not watcher.status["problems"]
    )
    assert watcher.status["seizure"]["type"] == "end"
    assert ward.stop(run).samples_lost == 0
    written = [path.read_bytes() for path in (run.log, *ward.out.rglob("*")) if path.is_file()]
    assert not any(PASSWORD.encode() in content for content in [*written, " ".join(run.args).encode()])


def test_the_stream_pauses_jumps_its_clock_vanishes_and_returns(ward):
    watcher, amplifier, run = ward.monitoring()
    amplifier.pause()
    watcher.until_state("stalled", 5)
    amplifier.paused = False
    until(lambda: watcher.status["samples_lost"] > 250)
    before = watcher.status
    amplifier.offset_s = 3600
    until(lambda: watcher.status["samples"] > before["samples"] + 750)
    assert watcher.status["samples_lost"] == before["samples_lost"] and watcher.status["time_s"] < before["time_s"] + 30
    amplifier.close()
    until(lambda: "vanished" in watcher.status["reason"])
    second = ward.amplifier(rush_s=0)
    until(lambda: watcher.status["samples_lost"] > before["samples_lost"] and watcher.status["state"] == "monitoring")
    second.pause()
    summary = ward.stop(run)
    assert len(events_in(ward.out, "gap")) == 2 and any("clock jumped" in warning for warning in summary.warnings)
    assert summary.samples == pytest.approx(amplifier.sent + second.sent, abs=10)


def test_a_stream_that_returns_changed_is_not_taken_for_the_same_patient(ward):
    watcher, amplifier, run = ward.monitoring()
    amplifier.close()
    for words, change in {
        "other channels": {"labels": NAMES[::-1]},
        "another rate": {"rate_hz": 500},
        "another source id": {"source_id": "other"},
    }.items():
        impostor = ward.amplifier(**change)
        until(lambda words=words: words in watcher.status["reason"])
        assert watcher.status["state"] == "stalled" and impostor.sent == 0
        impostor.close()
    assert sum("another patient" in warning for warning in ward.stop(run).warnings) == 3


def test_the_disk_hangs(ward):
    watcher, _, run = ward.monitoring("--set=output.file_minutes=0.1")
    for part in range(2, 20):  # Opening a pipe blocks, as a dead network drive does.
        if not (path := ward.out / "recording" / f"raw-{part:05d}.eeg").exists():
            os.mkfifo(path)
    until(lambda: any("disk is slow" in problem for problem in watcher.status["problems"]))
    assert watcher.status["state"] == "monitoring"
    assert any("not recorded" in warning for warning in ward.stop(run, exit_status=1).warnings)


SABOTAGE = """
import sys, time
from pathlib import Path
from rtesi.cli import main
from rtesi.tracking.rhythms.flow import FlowTracker
from rtesi.tracking.ictal.seizure import SeizureTracker
import rtesi.service.worker
rtesi.service.worker.SUMMARY_EVERY_S = 1
def spoil(kind, flag, harm):
    update = kind.update
    kind.update = lambda self, view: (Path(FOLDER, flag).exists() and harm(view)) or update(self, view)
spoil(SeizureTracker, "raise", lambda _: 1 / 0)
def hang(view):
    Path(FOLDER, "hang").unlink()
    time.sleep(1e6)
spoil(FlowTracker, "hang", hang)
spoil(FlowTracker, "dawdle", lambda view: time.sleep(0.3 * (not view.shedding)))
main()
"""


def test_a_tracker_raises_dawdles_or_hangs_and_the_reader_dies(ward):
    watcher, _, run = ward.monitoring(launcher=(sys.executable, "-c", f"FOLDER = {str(ward.folder)!r}{SABOTAGE}"))
    until(lambda: not watcher.status["shedding"])
    (ward.folder / "dawdle").touch()
    until(lambda: watcher.status["shedding"])
    assert watcher.status["state"] == "monitoring" and "maps are paused" in watcher.status["problems"][0]
    (ward.folder / "dawdle").unlink()
    until(lambda: not watcher.status["shedding"] and watcher.status["behind_s"] < 0.5)

    assert rtesi.read_summary(ward.out).monitored_s > 0  # Written as it goes, in case of a kill.
    (ward.folder / "hang").touch()
    watcher.until_state("degraded")
    until(lambda: watcher.status["state"] == "monitoring" and not watcher.status["problems"])
    watcher.heard.clear()
    until(lambda: watcher.payloads("flow"))

    (ward.folder / "raise").touch()
    until(lambda: watcher.status["reason"] == "seizure tracking is down" and watcher.status["state"] == "degraded")
    (ward.folder / "raise").unlink()
    watcher.until_state("monitoring")  # It is `learning` only until the next hop, which may be at once.
    psutil.Process(run.pid).children()[0].kill()
    watcher.until_state("stalled")
    watcher.until_state("monitoring")
    warnings = " ".join(ward.stop(run).warnings)
    assert "FlowTracker hung and is restarted" in warnings
    assert "ZeroDivisionError" in warnings and "reader process died" in warnings


def test_a_frozen_viewer_changes_nothing(ward):
    watcher, _, run = ward.monitoring()
    frozen = ward.watch()
    frozen.client.loop_stop()
    time.sleep(2)
    before_bytes, before = psutil.Process(run.pid).memory_info().rss, watcher.status
    until(lambda: watcher.status["samples"] > before["samples"] + 1000)
    assert psutil.Process(run.pid).memory_info().rss < before_bytes + 30e6
    assert watcher.status["frames_dropped"] == before["frames_dropped"] and watcher.status["latency"]["median_ms"] > 0


async def test_the_embedded_broker_cuts_off_a_subscriber_that_stops_reading():
    async with embedded_broker(cli.free_port()) as address, address.client() as client:
        with socket.socket() as frozen:
            frozen.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            frozen.connect((address.host, address.port))
            frozen.sendall(b"\x10\x0d\x00\x04MQTT\x04\x02\x00\x00\x00\x01x" + b"\x82\x06\x00\x01\x00\x01#\x00")
            await asyncio.sleep(0.3)
            for _ in range(150):
                await client.publish("rtesi/bed1/sources", bytes(50_000))
                await asyncio.sleep(0.05)
            assert len(asyncio.all_tasks()) < 30  # Or amqtt would hold a task and a payload for each of those.


def test_a_second_run_on_the_same_bed_or_folder_is_refused(ward):
    watcher, _, run = ward.monitoring()
    cli.assert_refused(cli.rtesi(*ward.arguments()), "running as bed bed1")
    # Without its local claim, the second run is as one on another machine.
    elsewhere = "import contextlib, rtesi.cli, rtesi.service.session as s\n"
    elsewhere += "s.claim_bed = lambda *_: contextlib.nullcontext(); rtesi.cli.main()"
    cli.assert_refused(
        subprocess.run([sys.executable, "-c", elsewhere, *ward.arguments()], capture_output=True, text=True),
        "publishing as bed bed1",
    )
    assert "offline" not in [status["state"] for status in watcher.json("status")]
    samples = ward.stop(run).samples
    cli.assert_refused(cli.rtesi(*ward.arguments("--out", ward.out)), "earlier results")
    assert rtesi.read_summary(ward.out).samples == samples


def test_tls_and_accounts_are_checked(ward):
    ward.broker.start()
    viewer, neighbour = ward.watch(), ward.watch("bed2")
    for client, bed in ((viewer, "bed1"), (neighbour, "bed1"), (neighbour, "bed2")):
        client.client.publish(f"rtesi/{bed}/status", "{}", qos=1).wait_for_publish(10)
    assert [message.topic for message in until(lambda: viewer.heard)] == ["rtesi/bed2/status"]
    cli.assert_refused(
        cli.rtesi(*ward.arguments(f"--set=mqtt.ca_file='{ward.folder / 'other.crt'}'")), "TLS handshake", "mqtt.ca_file"
    )
    (ward.folder / "secret").write_text("wrong\r\n")
    cli.assert_refused(
        cli.rtesi(*ward.arguments(f"--set=mqtt.password_file='{ward.folder / 'secret'}'")), "refused the account"
    )


async def test_a_client_certificate_gets_in(ward):
    config = (
        f"listener PORT 127.0.0.1\nallow_anonymous true\nrequire_certificate true\ncafile {ward.folder}/other.crt\n"
    )
    config += f"certfile {ward.folder}/server.crt\nkeyfile {ward.folder}/server.key\n"
    port, files = (
        Broker(ward.processes, config).start().port,
        {"ca_file": "ca.crt", "cert_file": "other.crt", "key_file": "other.key"},
    )
    address = parse_broker(
        f"mqtts://127.0.0.1:{port}", MqttSettings(**{key: str(ward.folder / name) for key, name in files.items()})
    )
    async with address.client() as client:
        assert await client.subscribe("rtesi/#")


def test_plain_text_off_this_machine_is_warned_of():
    assert (
        "unencrypted" in BrokerAddress("broker.invalid", 1883).warning and not BrokerAddress("127.0.0.1", 1883).warning
    )
    assert parse_broker("mqtts://localhost", MqttSettings()).port == 8883


async def test_the_embedded_broker_sends_a_client_nothing_of_anothers_subscriptions():
    async with embedded_broker(cli.free_port()) as address, aiomqtt.Client("127.0.0.1", address.port) as first:
        await first.publish("rtesi/a/mesh", b"large", qos=1, retain=True)
        await first.subscribe("rtesi/a/mesh")
        assert (await anext(first.messages)).payload == b"large"
        async with aiomqtt.Client("127.0.0.1", address.port) as second:
            await second.subscribe("rtesi/a/marks")
            await first.publish("rtesi/a/marks", b"own", qos=1)
            assert (await anext(second.messages)).payload == b"own"
