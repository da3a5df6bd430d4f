"""What Windows does differently. `.ci/windows` runs these under Wine; elsewhere its refusals are imitated."""

import asyncio
import errno
import os
import shutil
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

import rtesi
from rtesi.cli import main
from rtesi.config.settings import InputSettings
from rtesi.core.signals import Source
from rtesi.inputs import lsl
from rtesi.inputs.markers import MarkerStreams
from rtesi.inputs.recordings import open_recording
from rtesi.messages.base import encode
from rtesi.messages.bedside import MarkRequest
from rtesi.messages.status import Notice
from rtesi.outputs.embedded_broker import embedded_broker
from rtesi.outputs.folder import write_file, write_results
from rtesi.pipeline.fast_lane import Block
from rtesi.service.disk import Disk
from tests import processes as cli
from tests.pipeline.test_triggers import rhythm_uv
from tests.processes import IS_WINDOWS, events_in, free_port, until
from tests.recordings import NAMES, Amplifier, quiet_uv, write_edf
from tests.service.test_closed_loop import inlet_of, start


@contextmanager
def held_open(path):
    """Meanwhile Windows will not delete or replace the file, or rename its folder."""

    def refusing(act):
        def checked(*paths, **options):
            if {path, path.parent} & set(map(Path, paths)):
                raise PermissionError(errno.EACCES, "Access is denied", str(paths[0]), None, str(paths[-1]))
            return act(*paths, **options)

        return checked

    with path.open("rb"), pytest.MonkeyPatch.context() as patch:
        for name in () if IS_WINDOWS else ("unlink", "replace", "rename"):
            patch.setattr(os, name, refusing(getattr(os, name)))
        yield


@pytest.fixture
def command(monkeypatch, capsys):
    """Run one in this process, for its exit status and all that it said."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["rtesi", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, "".join(capsys.readouterr())

    return run


@pytest.fixture
def disk(tmp_path):
    settings = {"output.keep_days": 0.01, "output.file_minutes": 0.1}
    made = Disk(tmp_path)
    made.begin(rtesi.Pipeline(NAMES, 250, profile="bedside", settings=settings)._lanes.slow._setup)
    made.begin_recording(datetime.now(UTC), 0.0)
    yield made
    made.close(10)


def save_a_part(disk, start_s):
    """And then an event. It returns once both are written."""
    disk.put_block(Block(0, *np.zeros((2, 1500, 19), np.float32), start_s + np.arange(1500) / 250))
    disk.put_event(Notice(time_s=start_s, type="marker", text=str(start_s)))
    until(lambda: not (disk.samples_unrecorded or disk.events_unsaved), 20)


@pytest.mark.parametrize("suffix", [".vhdr", ".eeg"])
def test_an_expired_file_that_is_held_open_is_deleted_later(disk, suffix):
    def parts():
        return sorted({int(path.stem[4:]) for path in disk.folder.glob("recording/raw-*")})

    for start_s in (0, 6, 2000):
        save_a_part(disk, start_s)
    with held_open(disk.folder / f"recording/raw-00001{suffix}"):
        disk.analysed_s = 2006
        save_a_part(disk, 2006)
        save_a_part(disk, 2012)
        until(lambda: parts() == [1, 3, 4, 5], 20)
        assert disk.problem == ""
    save_a_part(disk, 2018)
    until(lambda: parts() == [3, 4, 5, 6], 20)
    assert len(events_in(disk.folder, "marker")) == 6


def test_a_summary_that_is_held_open_is_named_and_renewed_later(disk):
    (path := disk.folder / "summary.json").write_bytes(b"old")
    with held_open(path):
        disk.put_summary(b"new")
        assert "summary.json is open in another program" in until(lambda: disk.problem, 20)
        disk.put_event(Notice(time_s=0, type="marker", text="meanwhile"))
        until(lambda: not disk.events_unsaved, 20)
    until(lambda: not disk.problem, 20)
    assert path.read_bytes() == b"new"


def test_a_summary_that_is_held_open_at_the_end_costs_no_result(tmp_path):
    pipeline = rtesi.Pipeline(NAMES, 250)
    pipeline.push(quiet_uv(3))
    pipeline.finish()
    (tmp_path / "summary.json").write_bytes(b"old")
    with held_open(tmp_path / "summary.json"):
        lack = write_results(tmp_path, pipeline._lanes.findings, pipeline._lanes.slow._setup.model.cortex)
    assert "summary.final.json" in lack
    assert (tmp_path / "report.html").exists()
    (tmp_path / "summary.final.json").replace(tmp_path / "summary.json")
    assert rtesi.read_summary(tmp_path).samples == 750


@pytest.mark.skipif(not IS_WINDOWS, reason="Only on Windows does a reader stand in a writer's way.")
def test_a_brief_reader_only_delays_a_write(tmp_path):
    (path := tmp_path / "file").write_bytes(b"old")
    threading.Timer(0.05, path.open("rb").close).start()
    write_file(path, b"new")
    assert path.read_bytes() == b"new"


def test_files_that_are_held_open_end_no_batch(command, tmp_path):
    first, second = (write_edf(tmp_path / name, quiet_uv(3)) for name in ("first.edf", "second.edf"))
    out = tmp_path / "out"
    command("analyze", first, "--out", out)
    with held_open(out / "index.csv"):
        status, said = command("analyze", first, second, "--out", out)
    assert status == 0
    assert "index.csv is open in another program" in said
    assert "Skipping 2" in command("analyze", first, second, "--out", out)[1]
    assert "second.edf" in (out / "index.csv").read_text()

    write_edf(first, quiet_uv(4))
    with held_open(out / "first/events.tsv"):
        status, said = command("analyze", first, "--out", out)
    if status:  # Wine, unlike Windows, renames a folder whose files are open.
        assert "open in another program" in said
    assert rtesi.read_summary(out / "first").duration_s == (3 if status else 4)

    command("report", out, "-o", report := tmp_path / "patient.html")
    with held_open(report):
        status, said = command("report", out, "-o", report)
    assert status == 2
    assert "patient.html is open in another program" in said


def test_a_name_outside_the_code_page_is_printed_and_indexed(tmp_path):
    path = write_edf(tmp_path / "Łukasz.edf", quiet_uv(3))
    narrow = {} if IS_WINDOWS else {"PYTHONIOENCODING": "cp1252"}
    done = cli.rtesi("analyze", path, "--out", tmp_path / "out", env=os.environ | narrow, encoding="cp1252")
    assert done.returncode == 0, done.stderr
    assert r"\u0141ukasz: " in done.stdout
    assert "Łukasz.edf" in (tmp_path / "out/index.csv").read_text("utf-8")


@pytest.mark.parametrize("suffixes", [(".EEG", ".21E"), (".eeg", ".21e")])
@pytest.mark.parametrize("patient_file", [None, b"nonsense" * 20], ids=["whole", "damaged"])
def test_nihon_kohden_needs_no_symbolic_link(data, tmp_path, monkeypatch, suffixes, patient_file):
    def refuse(*_, **__):
        raise OSError("A required privilege is not held by the client")

    monkeypatch.setattr(os, "symlink", refuse)
    for suffix in suffixes:
        shutil.copyfile(data / f"formats/MB0400FU{suffix.upper()}", tmp_path / f"a{suffix}")
    if patient_file:
        (tmp_path / "a.PNT").write_bytes(patient_file)
    copy, real = (
        open_recording(p, InputSettings()) for p in (tmp_path / f"a{suffixes[0]}", data / "formats/MB0400FU.EEG")
    )
    assert copy.source.labels == real.source.labels
    np.testing.assert_array_equal(copy.read(0, 2).samples, real.read(0, 2).samples)


@pytest.mark.parametrize("is_users_own", [False, True])
def test_liblsl_gets_its_configuration_under_a_greek_user_name(tmp_path, is_users_own):
    """With none, it says so on stderr and would search the site. Describing a stream loads it, and sends nothing."""
    (home := tmp_path / "Σοφία").mkdir()
    if is_users_own:
        (home / "lsl_api").mkdir()
        shutil.copyfile(os.environ["LSLAPICFG"], home / "lsl_api/lsl_api.cfg")
    env = {name: value for name, value in os.environ.items() if name != "LSLAPICFG"}
    env |= dict.fromkeys(("HOME", "USERPROFILE", "RTESI_CACHE"), str(home))
    code = "from rtesi.inputs import lsl; lsl.library().StreamInfo(source_id='a'); print(ascii(lsl.configure()))"
    done = subprocess.run([sys.executable, "-c", code], env=env, cwd=tmp_path, capture_output=True, text=True)
    assert done.stderr == ""
    assert ("lsl_api.cfg says" if is_users_own else "this machine only") in done.stdout


@pytest.fixture
def int64_stream(monkeypatch):
    if not IS_WINDOWS:
        monkeypatch.setattr(lsl, "_HAS_INT64", False)
    pylsl = lsl.library()
    return pylsl.StreamOutlet(pylsl.StreamInfo("wide-codes", "Markers", 1, 0, "int64", "wide-codes"))


def test_an_int64_marker_stream_is_named_and_the_others_go_on(int64_stream):
    words = lsl.marker_outlet("words", "words")
    streams = MarkerStreams(["wide-codes", "words"], Source("eeg", 250, ("Cz",), ("",), ("",), (1.0,)), "")
    until(lambda: streams.connect() or streams.pull() or (streams.doubts and words.have_consumers()), 20)
    words.push_sample(["go"])
    assert [marker.text for marker in until(streams.pull)] == ["go"]
    assert "wide-codes sends int64" in streams.doubts.pop()


def test_int64_is_refused_as_eeg(int64_stream):
    pylsl = lsl.library()
    with pytest.raises(rtesi.InputError, match="wide-codes sends int64"):
        lsl.source_of(pylsl.StreamInlet(pylsl.resolve_byprop("name", "wide-codes", timeout=60)[0]), 30)


async def test_two_embedded_brokers_cannot_share_a_port():
    async with embedded_broker(port := free_port()):
        with pytest.raises(rtesi.InputError, match=f"Port {port} is in use"):
            async with embedded_broker(port):
                pass
        _, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.close()


@pytest.mark.skipif(not IS_WINDOWS, reason="Elsewhere SO_REUSEADDR shares no port that is listened on.")
async def test_the_embedded_broker_does_not_ask_to_share_its_port(monkeypatch):
    """Wine refuses a second listener anyway, so there only the request can be seen."""
    asked = []
    monkeypatch.setattr(socket.socket, "setsockopt", lambda _, *option: asked.append(option[:2]))
    async with embedded_broker(free_port()):
        assert (socket.SOL_SOCKET, socket.SO_REUSEADDR) not in asked


@pytest.mark.skipif(not IS_WINDOWS, reason="Elsewhere test_experiment_live.py and test_bedside.py go further.")
def test_a_run_is_armed_marked_paused_and_stopped(processes, broker, tmp_path):
    out, amplifier, watcher = tmp_path / "out", Amplifier("lab", rhythm_uv()).start(rush_s=6), broker.watch()
    settings = ("min_interval_s=0.4", "late_s=0.3", "strength_quantile=0")
    run = start(processes, "lab", "--mqtt", broker.url, *(f"--set=trigger.{each}" for each in settings))
    triggers = inlet_of("rtesi-lab-triggers")
    until(lambda: events_in(out, "dry_trigger"))
    assert cli.rtesi("control", "--bed=lab", "arm").stdout.startswith("lab is armed.")
    assert triggers.pull_sample(60)[0]
    done = rtesi.control("lab", "pause")
    watcher.client.publish("rtesi/lab/marks", encode(MarkRequest(kind="note", text="Łukasz woke")), 1)
    until(lambda: events_in(out, "mark"))
    run.terminate()
    assert run.wait(60) == 0
    amplifier.close()
    assert len(events_in(out, "trigger")) == done
    assert "Łukasz woke" in (out / "report.html").read_text("utf-8")
    with pytest.raises(rtesi.InputError, match="no bed lab"):
        rtesi.control("lab", "arm")
