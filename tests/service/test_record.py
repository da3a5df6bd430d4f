"""No hidden outage, and nothing in the record that is not this bed's."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
from datetime import UTC, datetime
from pathlib import Path

import edfio
import mne
import msgspec
import numpy as np
import pytest

import rtesi
from rtesi.config.settings import InputSettings
from rtesi.core.signals import Source
from rtesi.inputs import lsl
from rtesi.inputs.recordings import open_recording
from rtesi.messages.status import Notice
from rtesi.messages.summary import HELD_SEIZURES, Findings, Summary
from rtesi.offline.analyze import analyze
from rtesi.offline.ledger import plan_jobs
from rtesi.outputs.seizure_files import read_seizure
from rtesi.pipeline.fast_lane import Block
from rtesi.service.disk import Disk
from tests import processes as cli
from tests.processes import events_in, until
from tests.recordings import NAMES, Amplifier, quiet_uv, run, seizure_uv, write_edf
from tests.service.ward import DEPLOY, PASSWORD

ROOT, DAY_S = Path(__file__).parents[2], 86_400
SENDER = """
import threading
from tests.recordings import Amplifier, quiet_uv
amplifier = Amplifier("ward", quiet_uv(30)).start()
threading.Event().wait()
"""
# Every Python that starts with this adds a file's size to LSL's clock, which is how a day passes.
TIME_MACHINE = """
import os, pylsl
clock = pylsl.local_clock
pylsl.local_clock = lambda: clock() + os.path.getsize(os.environ["SKIPPED"])
"""
FREQUENT_SUMMARIES = "import rtesi.cli, rtesi.service.worker as worker; worker.SUMMARY_EVERY_S = 2; rtesi.cli.main()"


def test_a_hung_sender_is_replaced_and_all_blind_time_is_listed_and_dated(ward, monkeypatch):
    sender = ward.processes.start(sys.executable, "-c", SENDER, cwd=ROOT)
    (ward.folder / "sitecustomize.py").write_text(TIME_MACHINE)
    (skipped := ward.folder / "skipped").touch()
    monkeypatch.setenv("SKIPPED", str(skipped))
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(ward.folder), os.environ.get("PYTHONPATH", "")]))
    ward.broker.start()
    watcher, began = ward.watch(), datetime.now(UTC)
    run = ward.run("--set=input.wait_s=60", launcher=(sys.executable, "-c", FREQUENT_SUMMARIES))
    watcher.until_state("monitoring")
    sender.send_signal(signal.SIGSTOP)
    watcher.until_state("stalled")
    os.truncate(skipped, DAY_S)
    successor = Amplifier("ward", quiet_uv(30))
    successor.offset_s = DAY_S
    ward.amplifiers.append(successor.start(rush_s=0))
    until(lambda: watcher.status["time_s"] > DAY_S and watcher.status["state"] == "monitoring")

    os.truncate(skipped, DAY_S + 20)  # Its samples are now 20 s old when they come.
    until(lambda: "stale" in watcher.status["reason"] and watcher.status["state"] == "degraded")
    successor.pause()
    watcher.until_state("stalled")
    until(lambda: rtesi.read_summary(ward.out).unmonitored[-1].stop_s > watcher.status["time_s"] + 1)
    summary = ward.stop(run)
    outage, _learning, stale, last = summary.unmonitored[-4:]
    assert DAY_S < outage.stop_s - outage.start_s < DAY_S + 60 and "stale" in stale.reason
    assert (last.state, last.start_s) == ("stalled", summary.duration_s) and last.stop_s > last.start_s + 1.2

    start = datetime.fromisoformat(summary.start_utc)
    assert -13 < (start - began).total_seconds() < 60  # The sender began 12 s in the past.
    assert f"\t{start:%Y-%m-%d %H:%M:%S}\t" in (ward.out / "events.tsv").read_text()
    raw = mne.io.read_raw(ward.out / "recording" / "raw-00001.vhdr", verbose="error")
    assert abs((raw.info["meas_date"] - start).total_seconds()) < 0.001
    assert cli.rtesi("analyze", ward.out, "--out", ward.folder / "again").returncode == 0
    again = rtesi.read_summary(ward.folder / "again" / "out")
    assert datetime.fromisoformat(again.start_utc) == start and again.duration_s == summary.duration_s


def test_no_empty_marker_is_logged_and_nothing_of_a_neighbour_or_a_twin_is_taken(ward):
    def outlet(name, rate_hz=0.0):
        return lsl.open_outlet(Source(name, rate_hz, ("marker",), ("",), ("",), (1.0,), name), "Markers", text=True)

    ours, theirs, unclear = outlet("ward-markers", 500.0), outlet("ward2-markers"), outlet("PsychoPy")
    ward.amplifiers.append(Amplifier("ward2", quiet_uv(1), source_id="other").start())
    watcher, amplifier, run = ward.monitoring()
    twin, twin_began_s = ward.amplifier(), time.monotonic()
    assert ours.wait_for_consumers(30)
    until(lambda: any("PsychoPy is not logged" in event["text"] for event in watcher.json("notice")))
    theirs.push_sample(["bed 2's"])
    unclear.push_sample(["whose?"])
    for text in ["", " "] * 500 + ["eyes closed"] * 3 + ["", "eyes closed", "last"]:
        ours.push_sample([text])
    until(lambda: any(event["text"] == "last" for event in watcher.json("notice")))

    until(lambda: time.monotonic() > twin_began_s + 2)
    amplifier.pause()
    until(lambda: "a twin" in watcher.status["reason"])
    amplifier.paused = False
    watcher.until_state("monitoring")
    ward.stop(run)
    assert twin.sent == 0
    assert [event["text"] for event in events_in(ward.out, "marker")] == ["eyes closed", "eyes closed", "last"]


def test_old_raw_eeg_is_deleted_but_not_around_a_seizure_whose_maps_are_on_disk_at_once(processes, tmp_path):
    """An hour and a half, most of it in gaps, with a seizure in the fourth of ten stretches."""
    stretches = [seizure_uv(60) if number == 3 else quiet_uv(12) for number in range(10)]
    out, sender, clock = tmp_path / "out", Amplifier("long", stretches[0]), lsl.library().local_clock
    settings = ("--set=output.keep_days=0.01", "--set=output.file_minutes=0.1")
    run = processes.rtesi("run", "--headless", "--mqtt=off", "--bed=long", "--stream=long", "--out", out, *settings)
    assert sender.outlet.wait_for_consumers(60)
    first_s, sent = clock(), 0
    for number, eeg in enumerate(stretches):
        for second in np.split(np.arange(len(eeg)), len(eeg) // 250):
            sender.outlet.push_chunk(eeg[second], (first_s + 550 * number + second / 250).tolist())
        sent += len(eeg)
        until(lambda sent=sent: (out / "recording" / f"raw-{sent // 1500:05d}.vhdr").exists())
    until(lambda: not (out / "recording" / "raw-00024.vhdr").exists())
    stored = read_seizure(out, 1)
    assert stored.record.end_s and stored.origin_map.max() == 1 and np.isfinite(stored.recruitment_map).any()
    assert mne.read_source_estimate(out / "seizure1-origin").data.max() == 1
    run.terminate()
    assert run.wait(30) == 0

    recording, summary = open_recording(out, InputSettings()), rtesi.read_summary(out)
    kept = np.concatenate([chunk.stamps_s for chunk in recording.chunks()]) - first_s
    assert np.bincount(((kept + 1) // 550).astype(int)).tolist() == [0, 0, 3000, 15_000, 3000, 0, 0, 0, 3000, 3000]
    assert (recording.start - datetime.fromisoformat(summary.start_utc)).total_seconds() == pytest.approx(
        1100, abs=0.01
    )
    sizes = [(out / "recording" / f"raw-00028{suffix}").stat().st_size for suffix in (".eeg", ".stamps")]
    assert sizes == [1500 * 19 * 4, 1500 * 8]
    assert summary.seizures == [read_seizure(out, 1).record]


def test_every_seizure_is_stored_and_few_keep_their_maps_in_memory():
    (record,), stored = run(seizure_uv(60))[0].seizures, []
    findings = Findings(Summary(), store=stored.append)
    for number in range(1, 251):
        findings.summary.seizures.append(latest := msgspec.structs.replace(record, id=str(number), end_s=None))
        findings.origin_maps[latest.id] = findings.recruitment_maps[latest.id] = np.full(3, number)
        for latest.end_s in (None, 1.0, 1.0):
            findings.put_away()
    assert [(each.number, each.origin_map[0]) for each in stored] == [(number, number) for number in range(1, 251)]
    assert len(findings.origin_maps) == len(findings.recruitment_maps) == HELD_SEIZURES + 1


def test_the_unit_is_valid_and_its_command_gets_past_an_unwritable_disk_and_a_twin(ward):
    """systemd cannot run here, so this does what the unit's lines ask of it."""
    text = (DEPLOY / "rtesi@.service").read_text().replace("/opt/rtesi/bin/rtesi", " ".join(cli.RTESI))
    if shutil.which("systemd-analyze"):
        (path := ward.folder / "rtesi@bed1.service").write_text(text)
        checked = subprocess.run(["systemd-analyze", "verify", path], capture_output=True, text=True)
        assert checked.returncode == 0 and "rtesi@" not in checked.stderr, checked.stderr
    unit = dict(re.findall(r"^(\w+)=(.*)", text.replace("\\\n", ""), re.MULTILINE))
    assert (unit["Restart"], unit["StartLimitIntervalSec"]) == (
        "always",
        "0",
    ) and "RestartPreventExitStatus" not in unit
    (ward.folder / "bed1.toml").write_text("version = 1\n")
    (ward.folder / "password").write_text(PASSWORD)
    places = dict.fromkeys(("%S", "/etc/rtesi", "/etc/mosquitto", "${CREDENTIALS_DIRECTORY}"), str(ward.folder))
    places |= {"localhost": f"localhost:{ward.broker.port}", "%i": "bed1"}

    def command(key, invocation):
        line = unit[key].lstrip("-")
        for name, value in (places | {"${INVOCATION_ID}": invocation}).items():
            line = line.replace(name, value)
        return shlex.split(line)

    ward.broker.start()
    watcher, senders = ward.watch(), [Amplifier("bed1", quiet_uv(30)).start() for _ in range(2)]
    ward.amplifiers.append(senders[0])
    (ward.folder / "rtesi").write_text("No folder can be made here, as on a full disk.")
    for invocation in ("disk", "twins"):
        assert subprocess.run(command("ExecStart", invocation), capture_output=True).returncode == 2
        subprocess.run(command("ExecStopPost", invocation), capture_output=True)
        if invocation == "disk":
            (ward.folder / "rtesi").unlink()
    until(lambda: watcher.status["state"] == "offline" and "Several streams fit" in watcher.status["reason"])
    senders.pop().close()
    ward.processes.start(*command("ExecStart", "third"))
    watcher.until_state("monitoring")
    assert [path.name for path in (ward.folder / "rtesi" / "bed1").iterdir()] == ["third"]


def test_raw_samples_wait_for_the_disk_up_to_a_bound_and_are_then_counted(tmp_path):
    lanes, disk = rtesi.Pipeline(NAMES, 250, profile="bedside")._lanes, Disk(tmp_path)
    disk._setup = lanes.slow._setup  # As `begin` does, but with no thread to write anything.
    disk.begin_recording(datetime.now(UTC), 0.0)
    block = Block(0, *np.zeros((2, 25_000, 19), np.float32), np.zeros(25_000))  # 4 MB.
    for _ in range(20):
        disk.put_block(block)
    disk.close(0)
    assert len(disk._blocks) == 15
    assert disk.samples_unrecorded == 20 * 25_000  # Those that were dropped, and those that waited in vain.
    assert "slow" in disk.problem


def test_what_cannot_be_saved_costs_nothing_else(tmp_path):
    disk = Disk(tmp_path)
    for text in ("before", object(), "after"):  # JSON has no form for the second.
        disk.put_event(Notice(time_s=0, type="marker", text=text))
    disk.put_summary(b"{}")
    disk.begin(rtesi.Pipeline(NAMES, 250)._lanes.slow._setup)
    disk.close(10)
    assert [event["text"] for event in events_in(tmp_path, "marker")] == ["before", "after"]
    assert (tmp_path / "summary.json").exists()
    assert "TypeError" in disk.fault


def test_no_patient_field_of_a_header_reaches_a_result(tmp_path):
    edf = edfio.read_edf(path := write_edf(tmp_path / "eeg.edf", quiet_uv(3)), lazy_load_data=False)
    edf.patient = edfio.Patient(code="MRN-4711", name="Mustermann_Erika")
    edf.write(path)
    (job,) = plan_jobs([path], tmp_path, None, {}, None)
    assert analyze(job) == ""
    assert not any(re.search(b"MRN-4711|Mustermann", file.read_bytes()) for file in job.folder.glob("*.*"))
