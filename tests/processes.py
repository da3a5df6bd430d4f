"""Real processes for tests: rtesi itself, a broker, and a stock MQTT client."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from paho.mqtt import client as mqtt

IS_WINDOWS = sys.platform == "win32"
RTESI = (sys.executable, "-m", "rtesi")
MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
_EMBEDDED = """
import asyncio, sys
from rtesi.outputs.embedded_broker import embedded_broker
async def main():
    async with embedded_broker(int(sys.argv[1])):
        await asyncio.Event().wait()
asyncio.run(main())
"""


def skip_or_fail(reason, **options):
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason, **options)


def needs_posix(what):
    return pytest.mark.skipif(IS_WINDOWS, reason=f"Windows has no {what}.")


def until(condition, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"Still not true after {timeout_s} s."
        time.sleep(0.03)
    return result


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def rtesi(*arguments, **options):
    return subprocess.run([*RTESI, *map(str, arguments)], capture_output=True, text=True, timeout=200, **options)


def assert_refused(result, *words):
    assert result.returncode == 2, result.stderr
    assert "Traceback" not in result.stderr
    assert all(word in result.stderr for word in words), result.stderr


def events_in(folder, *kinds):
    events = [json.loads(line) for line in (folder / "events.jsonl").read_bytes().splitlines()]
    return [event for event in events if event["type"] in kinds]


class Processes:
    def __init__(self, folder):
        self.folder, self.clients, self._started = folder, [], []

    def start(self, *command, **options):
        log = self.folder / f"process{len(self._started)}.log"
        with log.open("wb") as file:
            process = subprocess.Popen([str(part) for part in command], stdout=file, stderr=file, **options)
        process.log = log
        self._started.append(process)
        return process

    def rtesi(self, *arguments, **options):
        if not IS_WINDOWS:
            return self.start(*RTESI, *arguments, **options)
        # Windows can signal no single process, and its `terminate` kills.
        stop = self.folder / f"process{len(self._started)}.stop"
        env = options.pop("env", os.environ) | {"STOP_FILE": str(stop), "PYTHONPATH": str(Path(__file__).parents[1])}
        process = self.start(sys.executable, "-m", "tests.stoppable", *arguments, env=env, **options)
        process.terminate = process.send_signal = lambda *_: stop.touch()
        return process

    def end_all(self):
        for client in self.clients:
            client.disconnect()
            client.loop_stop()
        for process in self._started:
            process.kill()
            process.wait()
            print(process.args, process.log.read_text(errors="replace")[-3000:], sep="\n")


class Broker:
    """Mosquitto on a free loopback port. Without it the embedded broker stands in, except in CI on Linux."""

    def __init__(self, processes, config=None):
        self._processes, self.port = processes, free_port()
        self._config = config or "listener PORT 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n"
        self.url = f"mqtt://127.0.0.1:{self.port}"
        if config and IS_WINDOWS:
            pytest.skip("Mosquitto's configuration is tested only on Linux.")
        if not (MOSQUITTO or IS_WINDOWS) and (config or os.environ.get("CI")):
            skip_or_fail("Mosquitto is not installed.")

    def start(self):
        path = self._processes.folder / f"mosquitto{self.port}.conf"
        # As root, Mosquitto would change to an account that cannot read pytest's folders.
        path.write_text(
            "user root\n" * (not IS_WINDOWS and os.geteuid() == 0) + self._config.replace("PORT", str(self.port))
        )
        command = (MOSQUITTO, "-c", path) if MOSQUITTO else (sys.executable, "-c", _EMBEDDED, self.port)
        self.process = self._processes.start(*command)
        until(lambda: is_listening(self.port))
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    def watch(self, **options):
        return Watcher(self._processes, self.port, **options)


class Watcher:
    """A stock paho client that keeps all it hears."""

    def __init__(self, processes, port, ca_file=None, account=None):
        self.heard, subscribed = [], []
        self.client = client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        client.on_connect = lambda *_: client.subscribe("rtesi/#", 1)
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.on_message = lambda _client, _data, message: self.heard.append(message)
        if ca_file:
            client.tls_set(str(ca_file))
            client.username_pw_set(*account)
        client.reconnect_delay_set(0.05, 0.05)
        client.connect("127.0.0.1", port)
        client.loop_start()
        processes.clients.append(client)
        until(lambda: subscribed)

    def payloads(self, topic):
        return [message.payload for message in list(self.heard) if message.topic.endswith(f"/{topic}")]

    def json(self, topic):
        return [json.loads(payload) for payload in self.payloads(topic)]

    @property
    def status(self):
        return json.loads(
            (self.payloads("status") or [b'{"state": null, "samples": 0, "problems": [], "reason": ""}'])[-1]
        )

    def until_state(self, state, timeout_s=60):
        until(lambda: self.status["state"] == state, timeout_s)
