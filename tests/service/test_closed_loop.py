import numpy as np
import pytest
from mne_lsl.stream import StreamLSL

import rtesi
from rtesi.inputs import lsl
from tests import processes as cli
from tests.pipeline.test_triggers import rhythm_uv
from tests.processes import events_in, until
from tests.recordings import Amplifier, write_edf


def inlet_of(name):
    pylsl = lsl.library()
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=60)[0], recover=False)
    inlet.open_stream(10)
    return inlet


def start(processes, bed, *more):
    return processes.rtesi(
        "run",
        "--headless",
        f"--bed={bed}",
        f"--stream={bed}",
        "--profile=closed-loop",
        "--out",
        processes.folder / "out",
        *more,
    )


def test_live_and_analyze_choose_the_same_triggers(processes, tmp_path):
    path = write_edf(tmp_path / "rhythm.edf", rhythm_uv())
    replay, run = (
        processes.rtesi("replay", path, "--name=same", "--speed=12", "--wait"),
        start(processes, "same", "--mqtt=off", "--set=trigger.armed=true"),
    )
    assert replay.wait(120) == 0
    until(lambda: "vanished" in run.log.read_text())
    run.terminate()
    assert (
        run.wait(30)
        == 0
        == cli.rtesi("analyze", path, "--out", tmp_path, "--profile=closed-loop", "--set=trigger.armed=true").returncode
    )
    live, offline = (
        [(e["time_s"], e["decided_s"]) for e in events_in(tmp_path / name, "trigger")] for name in ("out", "rhythm")
    )
    assert len(live) > 10
    np.testing.assert_allclose(live, offline, atol=1e-6)


def test_the_outlets_as_a_rig_reads_them(processes, tmp_path):
    amplifier = Amplifier("stimulator", rhythm_uv()).start()
    run = start(
        processes,
        "stimulator",
        "--mqtt=off",
        "--set=trigger.armed=true",
        "--set=trigger.late_s=0.5",
        "--set=trigger.hardware_delay_s=0.02",
    )
    markers, stream = (
        inlet_of("rtesi-stimulator-triggers"),
        StreamLSL(20, name="rtesi-stimulator-sources").connect(timeout=30),
    )
    stamps_s = [markers.pull_sample(40)[1] for _ in range(3)]
    values, times_s = stream.get_data(1.0)
    assert (
        stream.ch_names[:2] == ["lh.bankssts", "lh.caudalanteriorcingulate"]
        and values.shape == (68, 250)
        and values.std() > 0
    )
    np.testing.assert_allclose(
        (times_s - amplifier.began_s) * 250,
        np.round((times_s[0] - amplifier.began_s) * 250) + np.arange(250),
        atol=1e-3,
    )
    stream.disconnect()
    run.terminate()
    assert run.wait(30) == 0
    amplifier.close()
    logged_s = (
        np.array([event["time_s"] for event in events_in(tmp_path / "out", "trigger")]) + amplifier.began_s - 0.02
    )
    assert all(np.abs(logged_s - stamp_s).min() < 1e-4 for stamp_s in stamps_s[:2])


@pytest.mark.parametrize("why", ["unarmed", "late"])
def test_no_marker_goes_out(processes, broker, tmp_path, why):
    watcher, amplifier = broker.watch(), Amplifier(why, rhythm_uv())
    amplifier.offset_s = -0.5 * (why == "late")  # Its samples reach rtesi half a second after they were taken.
    amplifier.start()
    more = ["--set=trigger.armed=true"] if why == "late" else ["--set=trigger.late_s=0.5"]
    run = start(processes, why, "--mqtt", broker.url, *more)
    markers = inlet_of(f"rtesi-{why}-triggers")
    watcher.until_state("monitoring")
    for topic in ("trigger", "trigger/armed", "set", "arm"):
        watcher.client.publish(f"rtesi/{why}/{topic}", '{"armed": true, "trigger.armed": true}')

    def decisions():
        return sum(
            each.get("reason", "late") == "late" for each in events_in(tmp_path / "out", "withheld", "dry_trigger")
        )

    earlier = decisions()
    until(lambda: decisions() > earlier + 1)
    assert markers.pull_sample(0.5)[0] is None
    run.terminate()
    assert run.wait(30) == 0
    amplifier.close()
    counts = rtesi.read_summary(tmp_path / "out").triggers
    assert not events_in(tmp_path / "out", "trigger")
    assert (
        (counts.late > 0 and counts.count == 0)
        if why == "late"
        else len(events_in(tmp_path / "out", "dry_trigger")) == counts.count > 0
    )
