"""`rtesi notify` as a process, between Mosquitto and a web server on loopback."""

import base64
import io
import json
import threading
import time
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from PIL import Image

from rtesi.core.errors import InputError
from rtesi.core.signals import Source
from rtesi.inputs import lsl
from rtesi.messages.base import encode
from rtesi.messages.bedside import MarkRequest
from rtesi.paging.services import read_services
from tests import processes as cli
from tests.processes import Broker, Processes, events_in, free_port, until
from tests.recordings import Amplifier, seizure_uv

SECRET = "hunter2secret"


class Inbox:
    """A web server that keeps each page, with the time it came."""

    def __init__(self):
        self.pages, self.port, self.refusals = [], free_port(), 0
        self.url = f"json://nurse:{SECRET}@127.0.0.1:{self.port}/{SECRET}"

    def start(self, takes=lambda page: True):
        inbox = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                page = json.loads(self.rfile.read(int(self.headers["Content-Length"]))) | {"at": time.monotonic()}
                is_taken = takes(page)
                inbox.pages += [page] * is_taken
                inbox.refusals += not is_taken
                self.send_response(200 if is_taken else 500)
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", self.port), Handler)
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def stop(self):
        self._server.shutdown()
        self._server.server_close()

    @property
    def titles(self):
        return [page["title"] for page in self.pages]

    def until_page(self, words):
        return until(lambda: [page for page in self.pages if words in page["title"]])[0]


def notify(processes, broker, *more):
    folder = processes.folder
    process = processes.rtesi(
        "notify", "--mqtt", broker.url, "--config", folder / "urls", "--state", folder / "state", *more
    )
    until(lambda: "Watching" in process.log.read_text())
    return process


class Night:
    """A real bed has a seizure, and then a button is pressed while each part in turn is down."""

    def __init__(self, processes):
        self.out, broker, self.steady, self.shaky = (
            processes.folder / "out",
            Broker(processes).start(),
            Inbox(),
            Inbox(),
        )
        (processes.folder / "urls").write_text(f"# The night shift\n{self.shaky.url}\n\nward = {self.steady.url}\n")
        self.steady.start(), self.shaky.start()
        amplifier = Amplifier("night", seizure_uv(200, span_s=(16, 190))).start(rush_s=18)
        source = Source("night-markers", 0.0, ("marker",), ("",), ("",), (1.0,), "night-markers")
        self._button = lsl.open_outlet(source, "Markers", text=True)
        markers = "--set=alarm.markers=['server down', 'broker down', 'notify down', 'last']"
        self.watcher, self.pagers = broker.watch(), [notify(processes, broker)]
        processes.rtesi(
            "run", "--headless", "--stream=night", "--bed=b4", "--mqtt", broker.url, "--out", self.out, markers
        )
        try:
            self.seizure = self.shaky.until_page("seizure")
            assert self._button.wait_for_consumers(30)

            self.shaky.stop()
            self._press("server down")
            until(lambda: "did not take" in self.pagers[-1].log.read_text())
            self.steady.until_page("server down")
            self.pagers[-1].terminate()  # With a page still owed.
            self.exit_status = self.pagers[-1].wait(30)
            self._press("notify down")
            self.pagers.append(notify(processes, broker))
            self.shaky.start().until_page("notify down")

            broker.kill()
            self._press("broker down")
            broker.start()
            until(lambda: self.pagers[-1].log.read_text().count("alarm, broker down") == 2)
            self.pagers[-1].kill()
            self.pagers[-1].wait()
            self.pagers.append(notify(processes, broker))
            self._press("last")
            self.steady.until_page("last"), self.shaky.until_page("last")
        finally:
            for part in (amplifier.close, self.steady.stop, self.shaky.stop):
                part()

    def _press(self, text):
        self._button.push_sample([text])
        until(lambda: text in [event["marker"] for event in events_in(self.out, "alarm")])


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    processes = Processes(tmp_path_factory.mktemp("night"))
    try:
        yield Night(processes)
    finally:
        processes.end_all()


def test_a_page_comes_within_3_s_of_the_alarm(night):
    for topic, words, page in (("seizure", b"onset", night.seizure), ("alarm", b"last", night.steady.pages[-1])):
        alarm = next(each for each in night.watcher.heard if each.topic.endswith(f"/{topic}") and words in each.payload)
        print(f"{topic}: paged after {page['at'] - alarm.timestamp:.2f} s")
        assert page["at"] - alarm.timestamp < 3


def test_none_is_lost_or_doubled_by_any_restart(night):
    alarms = [f"b4: alarm, {text}" for text in ("broker down", "last", "notify down", "server down")]
    for inbox in (night.steady, night.shaky):
        assert sorted(inbox.titles) == [*alarms, "b4: seizure, right temporal"]
    assert night.exit_status == 0


def test_a_seizures_page_shows_its_onset(night):
    assert "Seizure, since" in night.seizure["message"]
    (attachment,) = night.seizure["attachments"]
    red, _, blue = np.asarray(Image.open(io.BytesIO(base64.b64decode(attachment["base64"])))).astype(int).T
    right, left = (red > blue + 40).sum(), (blue > red + 40).sum()
    assert right > 1.1 * left > 10_000  # The side of the seizure takes more ink.


def test_no_url_is_logged_or_stored(night):
    for path in (night.out.with_name("state"), *(pager.log for pager in night.pagers)):
        assert SECRET not in path.read_text()


def test_a_bed_and_a_broker_that_are_unseen_are_paged_for_until_acknowledged(processes, broker):
    """This service refuses at first, and reads HTML."""
    inbox, watcher = Inbox(), broker.watch()
    inbox.start(lambda _: inbox.refusals > 0)
    (processes.folder / "urls").write_text(f"{inbox.url}?format=html")
    status = {"time_s": 0, "state": "stalled", "reason": "<b>off</b>", "utc": datetime.now(UTC).isoformat()}
    watcher.client.publish("rtesi/b1/status", json.dumps(status), 1, True)
    watcher.client.publish("rtesi/b2/status", json.dumps(status), 1, True)
    watcher.client.publish("rtesi/b3/status", b"\xff", 1, True)
    pager = notify(processes, broker, "--unseen=0.5", "--repeat=0.3", "--repeats=1000")
    assert "&lt;b&gt;off" in inbox.until_page("b1: not monitored")["message"]
    inbox.until_page("b1: not monitored (not acknowledged)")
    request = encode(MarkRequest(kind="acknowledgement", alarm="unseen"))
    watcher.client.publish("rtesi/b1/marks", request, 1).wait_for_publish(10)
    until(lambda: [title[:2] for title in inbox.titles[-3:]] == ["b2"] * 3)
    broker.kill()
    assert f"No broker at {broker.url}" in inbox.until_page("cannot see any bed")["message"].replace("&nbsp;", " ")
    cli.assert_refused(cli.rtesi(*pager.args[3:]), "Another rtesi notify")
    inbox.stop()


def test_the_test_page_names_the_service_that_fails(tmp_path):
    inbox = Inbox().start()
    (tmp_path / "urls").write_text(f"{inbox.url}\n{Inbox().url}\n{inbox.url}\n")
    result = cli.rtesi("notify", f"--mqtt=mqtt://127.0.0.1:{free_port()}", "--config", tmp_path / "urls", "--test")
    inbox.stop()
    assert (result.returncode, inbox.titles) == (1, ["rtesi: a test"])
    assert "JSON (line 2)" in result.stderr


@pytest.mark.parametrize(
    ("content", "words"),
    [("# None yet\n", "has no URL"), (f"\n{SECRET}", "Line 2"), (f"jsno://127.0.0.1/{SECRET}", "Line 1")],
)
def test_a_bad_line_is_refused_by_its_number(tmp_path, caplog, content, words):
    (tmp_path / "urls").write_text(content)
    with pytest.raises(InputError, match=words) as refusal:
        read_services(tmp_path / "urls")
    assert SECRET not in f"{refusal.value}{caplog.text}"
