"""A whole experiment as a rig sees it: real LSL, a pseudo-terminal for its trigger box, and `rtesi control`."""

import csv
import os
import threading
from collections import Counter

import mne
import numpy as np
import pytest

import rtesi
from rtesi.config.trigger import TriggerSettings
from rtesi.inputs import lsl
from rtesi.outputs.pulse import SerialPulse
from tests import processes as cli
from tests.pipeline.test_triggers import rhythm_uv
from tests.processes import assert_refused, events_in, until
from tests.recordings import Amplifier
from tests.service.test_closed_loop import inlet_of, start
from tools.benchmarks.pulse import TriggerBox

CONDITIONS = '[{name="real",count=10},{name="sham",count=5,sham=true}]'


def now_s():
    return lsl.library().local_clock()


@cli.needs_posix("pseudo-terminals")
def test_an_experiment_from_a_dry_run_to_its_table(processes, tmp_path):
    out, box, amplifier = tmp_path / "out", TriggerBox(tmp_path / "box"), Amplifier("lab", rhythm_uv()).start(rush_s=6)
    pulses = lsl.marker_outlet("lab-markers", "lab-markers")
    settings = [f"conditions={CONDITIONS}", f"serial_port={tmp_path / 'box'}", "serial_byte=7", "markers=['TMS']"]
    settings += ["min_interval_s=0.4", "late_s=0.3", "strength_quantile=0"]
    more = ["--set=input.markers=['lab-markers']", "--set=evoked.markers=['trigger']"]
    run = start(processes, "lab", "--mqtt=off", *more, *(f"--set=trigger.{each}" for each in settings))
    markers, watched = inlet_of("rtesi-lab-triggers"), inlet_of("rtesi-lab-rules")

    def trials():
        return [each for each in events_in(out, "trigger", "sham_trigger") if each.get("armed", True)]

    until(lambda: (out / "events.jsonl").exists() and events_in(out, "dry_trigger"))
    assert until(lambda: np.isfinite(watched.pull_sample(5)[0][0]))
    assert not box.received
    assert_refused(cli.rtesi("control", "--bed=another", "arm"), "no bed another")
    assert cli.rtesi("control", "--bed=lab", "arm").stdout.startswith("lab is armed.")

    until(lambda: len(trials()) >= 2)
    done = rtesi.control("lab", "pause")
    paused_s = now_s()
    until(lambda: now_s() > paused_s + 1 and events_in(out, "withheld")[-1]["cause"] == "paused")
    assert len(trials()) == done

    box.unplug()
    until(lambda: any("serial port" in each["text"] for each in events_in(out, "fault")))
    rtesi.control("lab", "arm")
    until(lambda: events_in(out, "withheld")[-1]["cause"] == "port")
    assert len(trials()) == done

    began_s, box = now_s(), box.plugged_in_again()
    while now_s() < began_s + 1.5:  # The rig's own pulses leave no room for ours.
        pulses.push_sample(["TMS"], pulsed_s := now_s() + 0.3)
        threading.Event().wait(0.1)
    until(lambda: len(trials()) == 15)
    until(lambda: now_s() > trials()[-1]["lsl_time"] + 1)
    sent_s = np.array(markers.pull_chunk(0.5)[1])
    run.terminate()
    assert run.wait(30) == 0
    amplifier.close()

    with (out / "trials.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if not row["type"].startswith("dry")]
    assert Counter(row["type"] for row in rows) == {"trigger": 10, "sham_trigger": 5}
    assert len(sent_s) == 10
    assert [byte for _, byte in box.received] == [7] * sum(
        r["pulse_failed"] == "False" for r in rows if r["type"] == "trigger"
    )
    assert all(0 <= at_s - sent_s[sent_s <= at_s].max() < 0.4 for at_s, _ in box.received)
    assert trials()[done]["lsl_time"] >= pulsed_s + 0.39

    summary = rtesi.read_summary(out)
    assert summary.triggers.seed == summary.settings["trigger.seed"] == events_in(out, "arming")[0]["seed"] != 0
    marked = mne.io.read_raw(out / "recording/raw-00001.vhdr", verbose="error").annotations
    for text, name in (("Comment/trigger/real", "real"), ("Comment/sham_trigger/sham", "sham")):
        times_s = [float(row["time_s"]) for row in rows if row["condition"] == name]
        assert marked.onset[marked.description == text] == pytest.approx(times_s, abs=0.005)

    assert cli.rtesi("analyze", out / "recording", "--out", tmp_path / "again").returncode == 0
    again = rtesi.read_summary(next((tmp_path / "again").glob("*/summary.json")).parent)
    counts = [{each.marker: each.trials + each.rejected for each in found.evoked} for found in (summary, again)]
    assert counts == [{"trigger": 10, "real": 10, "sham": 5}] * 2


def test_a_port_that_cannot_be_opened_is_refused_at_start(tmp_path):
    arguments = ["run", "--headless", "--mqtt=off", "--bed=noport", "--profile=closed-loop"]
    assert_refused(cli.rtesi(*arguments, f"--set=trigger.serial_port={tmp_path / 'none'}"), "none cannot be opened")


@cli.needs_posix("pseudo-terminals")
def test_an_overdue_pulse_is_never_sent_and_a_held_line_is_reset(tmp_path):
    box = TriggerBox(tmp_path / "box")
    settings = TriggerSettings(serial_port=str(tmp_path / "box"), serial_reset_s=0.01, late_s=0.2)
    pulse = SerialPulse(settings, now_s, pytest.fail)
    pulse.send(overdue_s := now_s() - 0.3)
    pulse.send(now_s() + 0.02)
    pulse.send(waiting_s := now_s() + 600)
    until(lambda: len(box.received) == 2)
    pulse.close()
    until(lambda: len(pulse.failed_s) == 2)
    assert list(pulse.failed_s) == [overdue_s, waiting_s]
    assert [byte for _, byte in box.received] == [1, 0]


@cli.needs_posix("user ids")
def test_only_the_same_user_finds_a_run(monkeypatch):
    from rtesi.service.control import controllable

    with controllable("private", armed=False) as folder:
        assert folder.stat().st_mode & 0o077 == 0
        monkeypatch.setattr(os, "getuid", lambda: folder.stat().st_uid + 1)
        with pytest.raises(rtesi.InputError, match="no bed private"):
            rtesi.control("private", "arm")
