"""No stray stimulus, as a rig on real LSL sees it."""

import json
import signal
import sys
import time

import psutil
import pytest

import rtesi
from rtesi.inputs import lsl
from tests.pipeline.test_triggers import rhythm_uv
from tests.processes import events_in, needs_posix, until
from tests.recordings import Amplifier, seizure_uv
from tests.service.test_closed_loop import inlet_of, start

# The first seizure is the detector's. To wait for more would take minutes, so a file says when those begin.
SCRIPTED = """
import json, msgspec, types
from pathlib import Path
from rtesi.cli import main
from rtesi.stimulation.occasions import Occasions
watch = Occasions.watch
def scripted(self, view):
    begun = [at for at in json.loads(Path(ONSETS).read_text()) if at <= view.arrival.stamps_s[-1]]
    episode = types.SimpleNamespace(id=begun[-1], is_active=True) if begun else view.episode
    watch(self, msgspec.structs.replace(view, episode=episode))
Occasions.watch = scripted
main()
"""


def now_s():
    return lsl.library().local_clock()


def restart_reader(run, watcher, bed):
    """Returns the new reader's markers, once it is monitoring."""
    (reader,) = psutil.Process(run.pid).children()
    reader.kill()
    watcher.until_state("stalled")
    markers = inlet_of(f"rtesi-{bed}-triggers")
    watcher.until_state("monitoring")
    return markers


@needs_posix("signal that freezes a process")
def test_each_seizure_gets_one_stimulus_in_time_or_an_event_that_says_why_not(processes, broker, tmp_path):
    eeg, watcher, out, onsets = seizure_uv(200), broker.watch(), tmp_path / "out", []
    amplifier = Amplifier("ictal", eeg).start(rush_s=16, chunk_s=0.1)

    def begin_seizure(in_s):
        onsets.append(now_s() + in_s)
        (tmp_path / "next").write_text(json.dumps(onsets))
        (tmp_path / "next").replace(tmp_path / "onsets")
        return onsets[-1]

    (tmp_path / "onsets").write_text("[]")
    settings = [f"--set=trigger.{each}" for each in ("mode=seizure", "region=''", "armed=true")]
    run = processes.start(
        *(sys.executable, "-c", f"ONSETS = {str(tmp_path / 'onsets')!r}{SCRIPTED}", "run", "--headless"),
        *("--bed=ictal", "--stream=ictal", "--profile=closed-loop", "--mqtt", broker.url, "--out", out, *settings),
    )
    markers = inlet_of("rtesi-ictal-triggers")
    # All this is in chunks of 100 ms, with a lead of 5. A starved machine may miss the deadline, and must then say so.
    (first,) = until(lambda: watcher.json("trigger") + watcher.json("withheld"))
    if first["type"] == "trigger":
        assert 0 < markers.pull_sample(10)[1] - amplifier.began_s - watcher.json("seizure")[0]["detected_s"] < 4.1
    else:
        assert first["reason"] in ("trackers_behind", "not_monitoring")

    markers = restart_reader(run, watcher, "ictal")
    assert markers.pull_sample(2.5)[0] is None, "A request that was served fired again."

    onset_s, amplifier.to_lose = begin_seizure(0), 1
    assert 1 < markers.pull_sample(30)[1] - onset_s < 4.2

    onset_s = begin_seizure(1.5)
    eeg[round((onset_s - amplifier.began_s) * 250) :, 3] = 0
    until(lambda: len(events_in(out, "trigger", "withheld")) == 3)
    assert (markers.pull_sample(0.5)[1] or float("inf")) - onset_s > 1.5

    sent = len(events_in(out, "trigger"))
    begin_seizure(0.2)
    run.send_signal(signal.SIGSTOP)
    time.sleep(5)
    run.send_signal(signal.SIGCONT)
    until(lambda: len(events_in(out, "trigger", "withheld")) == 4)
    assert events_in(out, "trigger", "withheld")[-1]["reason"] == "trackers_behind"
    assert markers.pull_sample(1)[0] is None
    run.terminate()
    assert run.wait(30) == 0
    amplifier.close()
    triggers = rtesi.read_summary(out).triggers
    assert (triggers.count, triggers.count + sum(triggers.withheld.values())) == (sent, 4)


def test_a_step_of_unix_stamps_moves_no_marker_and_the_interval_outlives_the_reader(processes, broker, tmp_path):
    watcher, amplifier = broker.watch(), Amplifier("unix", rhythm_uv())
    amplifier.offset_s = time.time() - now_s()
    amplifier.start(rush_s=0)
    settings = ("armed=true", "min_interval_s=600", "late_s=0.5", "strength_quantile=0")
    run = start(processes, "unix", "--mqtt", broker.url, *(f"--set=trigger.{each}" for each in settings))
    markers = inlet_of("rtesi-unix-triggers")
    until(lambda: watcher.status["samples"] > 500)
    amplifier.offset_s += 2
    assert markers.pull_sample(60)[1] - now_s() == pytest.approx(-0.25, abs=0.3)
    assert restart_reader(run, watcher, "unix").pull_sample(4)[0] is None
    run.terminate()
    assert run.wait(30) == 0
    amplifier.close()
    summary = rtesi.read_summary(tmp_path / "out")
    assert summary.triggers.count == 1 and any("jumped by +2" in warning for warning in summary.warnings)
