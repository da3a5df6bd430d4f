import signal
import socket

import mne
import msgpack
import msgspec
import numpy as np
import psutil
import pytest

import rtesi
from tests import processes as cli
from tests.processes import events_in, until
from tests.recordings import NAMES, quiet_uv, write_edf


def seizures_in(folder):
    return [msgspec.structs.replace(seizure, id="") for seizure in rtesi.read_summary(folder).seizures]


def test_a_real_seizure_from_replay_to_a_stock_client(data, processes, broker, tmp_path):
    path, watcher = data / "siena" / "PN00-1.edf", broker.watch()
    replay = processes.rtesi("replay", path, "--speed", 6, "--wait")
    run = processes.rtesi("run", "--headless", "--mqtt", broker.url, "--out", tmp_path / "live")
    until(lambda: watcher.status["samples"] == 64_500, 150)
    assert (
        sum(part.memory_info().rss for part in (psutil.Process(run.pid), *psutil.Process(run.pid).children())) < 400e6
    )
    run.send_signal(signal.SIGTERM)
    assert run.wait(30) == 0 == replay.wait(30)
    watcher.until_state("offline")

    assert all(
        watcher.payloads(topic) for topic in ("status", "meta", "sources", "seizure", "spread", "flow", "network")
    )
    assert all(rtesi.decode(message.topic, message.payload).utc for message in watcher.heard)
    activity = np.frombuffer(msgpack.unpackb(watcher.payloads("sources")[-1])["activity"], "<f4")
    assert len(activity) == len(watcher.json("meta")[0]["parcel_names"])
    onset = watcher.json("seizure")[0]
    assert onset["type"] == "onset" and onset["onset_s"] > 59 and onset["origin"]["side"] == "right"
    summary = rtesi.read_summary(tmp_path / "live")
    assert (summary.samples, summary.samples_lost) == (64_500, 0)

    assert cli.rtesi("analyze", path, tmp_path / "live", "--out", tmp_path / "again").returncode == 0
    assert (
        seizures_in(tmp_path / "live")
        == seizures_in(tmp_path / "again" / "PN00-1")
        == seizures_in(tmp_path / "again" / "live")
    )


def test_replay_keeps_gaps_units_and_markers_and_the_recording_opens_in_mne(processes, tmp_path):
    eeg, times_s = quiet_uv(12), np.arange(3000) / 250 + 2.0 * (np.arange(3000) >= 1500)
    rows = [
        [f"{t:.3f}", *(f"{v / 1e3:.7f}" for v in row), "eyes, closed" * (at == 2000)]
        for at, (t, row) in enumerate(zip(times_s, eeg, strict=True))
    ]
    (tmp_path / "gap.tsv").write_text(
        "\n".join(map("\t".join, [["time", *(f"{name} (mV)" for name in NAMES), "marker"], *rows]))
    )
    replay = processes.rtesi("replay", tmp_path / "gap.tsv", "--speed=6", "--wait", "--name=it's & <b>")
    run = processes.rtesi(
        "run",
        "--headless",
        "--bed=gap",
        "--stream=it's & <b>",
        "--set=output.file_minutes=0.1",
        "--out",
        tmp_path / "out",
    )
    assert replay.wait(90) == 0
    run.send_signal(signal.SIGINT)
    assert run.wait(30) == 0 and "MQTT broker: mqtt://127.0.0.1:" in run.log.read_text()
    assert cli.rtesi("analyze", tmp_path / "out" / "recording", "--out", tmp_path).returncode == 0
    for folder in (tmp_path / "out", tmp_path / "recording"):
        gap, marker = events_in(folder, "gap", "marker")
        assert (gap["time_s"], gap["duration_s"], marker["text"]) == (6, 2, "eyes, closed") and marker[
            "time_s"
        ] == pytest.approx(10, abs=0.004)
    parts = [mne.io.read_raw(path, verbose="error") for path in sorted((tmp_path / "out" / "recording").glob("*.vhdr"))]
    assert (
        len(parts) == 2
        and parts[0].ch_names == list(NAMES)
        and "eyes, closed" in " ".join(parts[1].annotations.description)
    )
    np.testing.assert_allclose(np.hstack([part.get_data() for part in parts]).T, eeg * 1e-6, atol=1e-9)


def test_the_demo_finds_its_seizure_and_says_why_there_is_no_display(tmp_path, monkeypatch):
    for name in ("QT_QPA_PLATFORM", "DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    done = cli.rtesi("demo", "--speed=8", "--out", tmp_path / "out")
    assert done.returncode == 0 and "No display:" in done.stderr and "demo: monitoring" in done.stderr
    assert "True origin:   left temporal" in done.stdout and "Found origin:  left temporal" in done.stdout
    assert (tmp_path / "out" / "events.tsv").read_text().splitlines()[1].split("\t")[2] == "sz"


def test_a_stop_while_waiting_is_clean_and_gives_the_folder_back(processes, broker, tmp_path):
    watcher = broker.watch()
    run = processes.rtesi("run", "--headless", "--mqtt", broker.url, "--stream=none", "--out", tmp_path / "out")
    watcher.until_state("waiting")
    run.send_signal(signal.SIGINT)
    assert run.wait(30) == 0 and not list((tmp_path / "out").iterdir())
    watcher.until_state("offline")


def test_with_no_config_of_the_users_only_this_machine_is_searched(tmp_path, monkeypatch):
    monkeypatch.delenv("LSLAPICFG")
    for name in ("HOME", "RTESI_CACHE"):
        monkeypatch.setenv(name, str(tmp_path))
    done = cli.rtesi(
        "run", "--headless", "--mqtt=off", "--bed=alone", "--stream=nothing", "--set=input.wait_s=0.5", cwd=tmp_path
    )
    cli.assert_refused(done, "No stream named nothing", "this machine only", "--peer")
    assert "ResolveScope = machine" in (tmp_path / "lsl-local.cfg").read_text()


def test_bad_input(tmp_path):
    (tmp_path / "junk.edf").write_bytes(b"not an EDF" * 100)
    few = write_edf(tmp_path / "few.edf", quiet_uv(2)[:, :3], NAMES[:3])
    with socket.create_server(("127.0.0.1", 0)) as taken:
        cases = {
            "There is no file": ("replay", "missing.edf"),
            "no valid EDF": ("analyze", tmp_path / "junk.edf", "--out", tmp_path / "out"),
            "Too few known electrodes": ("prepare", "--like", few, "-o", tmp_path / "model"),
            "Did you mean flow.band": ("run", "--set", "flow.bnad=[8,13]"),
            "is in use": ("run", "--headless", "--bed=port", f"--set=mqtt.embedded_port={taken.getsockname()[1]}"),
            "cannot be part of a topic": ("run", "--headless", "--bed", "a/#"),
            "not an rtesi subject model": ("localize", few, "--model", few),
            "shows in the process list": ("view", "--mqtt", "mqtt://me:hunter2@127.0.0.1"),
        }
        for words, arguments in cases.items():
            cli.assert_refused(done := cli.rtesi(*arguments), words)
            assert "hunter2" not in done.stderr
