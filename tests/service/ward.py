"""A bed on the documented broker, and a slow link to it."""

import queue
import shutil
import socket
import subprocess
import threading
import time
from contextlib import suppress
from pathlib import Path

import pytest

import rtesi
from tests import processes as cli
from tests.processes import Broker, skip_or_fail
from tests.recordings import Amplifier, quiet_uv

PASSWORD = "correct-horse"
DEPLOY = Path(__file__).parents[2] / "deploy"


class Ward:
    """The documented Mosquitto configuration, with its paths and its address changed, and one bed on it."""

    def __init__(self, processes):
        if cli.IS_WINDOWS:
            pytest.skip("The ward is Mosquitto and systemd on Linux.")
        if not (cli.MOSQUITTO and shutil.which("openssl")):
            skip_or_fail("Mosquitto and openssl are needed.")
        self.processes, self.folder, self.out = processes, processes.folder, processes.folder / "out"
        for name in ("server", "other"):
            command = f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN={name} "
            command += f"-addext subjectAltName=IP:127.0.0.1,DNS:localhost -keyout {name}.key -out {name}.crt"
            subprocess.run(command.split(), cwd=self.folder, check=True, capture_output=True)
        (self.folder / "passwords").touch(0o600)
        for account in ("bed1", "bed2", "viewer"):
            subprocess.run(["mosquitto_passwd", "-b", self.folder / "passwords", account, PASSWORD], check=True)
        shutil.copy(DEPLOY / "mosquitto.acl", self.folder / "rtesi.acl")
        shutil.copy(self.folder / "server.crt", self.folder / "ca.crt")
        config = (DEPLOY / "mosquitto.conf").read_text().replace("/etc/mosquitto", str(self.folder))
        self.broker = Broker(processes, config.replace("listener 8883", "listener PORT 127.0.0.1"))
        self.url, self.amplifiers = f"mqtts://bed1@127.0.0.1:{self.broker.port}", []

    def watch(self, account="viewer"):
        return self.broker.watch(ca_file=self.folder / "ca.crt", account=(account, PASSWORD))

    def amplifier(self, eeg=None, rush_s=12.0, **options):
        self.amplifiers.append(Amplifier("ward", quiet_uv(30) if eeg is None else eeg, **options).start(rush_s))
        return self.amplifiers[-1]

    def arguments(self, *more):
        return (
            "run",
            "--headless",
            "--stream=ward",
            "--mqtt",
            self.url,
            f"--set=mqtt.ca_file='{self.folder / 'ca.crt'}'",
            *more,
        )

    def run(self, *more, launcher=cli.RTESI):
        return self.processes.start(*launcher, *self.arguments("--out", self.out, *more))

    def monitoring(self, *more, eeg=None, rush_s=12.0, **options):
        self.broker.start()
        watcher, amplifier, run = self.watch(), self.amplifier(eeg, rush_s), self.run(*more, **options)
        watcher.until_state("monitoring")
        return watcher, amplifier, run

    def stop(self, run, exit_status=0):
        run.terminate()
        assert run.wait(30) == exit_status
        return rtesi.read_summary(self.out)


class SlowLink:
    """A port that leads to another, with all its connections sharing one queue and one rate each way."""

    def __init__(self, to_port, bits_per_s, alter=lambda packet: packet):
        self._to_port, self._bytes_per_s, self._alter, self._kept_open = to_port, bits_per_s / 8, alter, []
        self._server, self._sockets = socket.socket(), []
        self._server.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        self._server.bind(("127.0.0.1", 0))
        self._server.listen()
        self.port = self._server.getsockname()[1]
        self._queues = [queue.Queue(8), queue.Queue(8)]  # Packets, as a router holds them.
        for waiting in self._queues:
            self._start(self._carry, waiting)
        self._start(self._accept)

    def _start(self, work, *arguments):
        threading.Thread(target=work, args=arguments, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while True:
                near, far = self._server.accept()[0], socket.socket()
                self._sockets += [near, far]
                far.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
                far.connect(("127.0.0.1", self._to_port))
                self._start(self._read, near, far, self._queues[0])
                self._start(self._read, far, near, self._queues[1])

    def _read(self, source, target, waiting):
        with suppress(OSError):
            while packet := source.recv(1460):
                waiting.put((target, self._alter(packet)))
        if target not in self._kept_open:
            waiting.put((target, b""))

    def _carry(self, waiting):
        free_at = 0.0
        while item := waiting.get():
            target, packet = item
            free_at = max(free_at, time.monotonic() - 0.05) + len(packet) / self._bytes_per_s
            time.sleep(max(0.0, free_at - time.monotonic()))
            with suppress(OSError):
                target.sendall(packet) if packet else target.shutdown(socket.SHUT_RDWR)

    def cut_near_sides(self):
        """Returns the far sides, which stay open."""
        near_sides, self._kept_open = self._sockets[::2], self._sockets[1::2]
        for near in near_sides:
            with suppress(OSError):
                near.shutdown(socket.SHUT_RDWR)
        return self._kept_open

    def close(self):
        for each in (self._server, *self._sockets):
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()
        for waiting in self._queues:
            waiting.put(None)
