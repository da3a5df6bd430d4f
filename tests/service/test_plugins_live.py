import re
import signal

import pytest

import rtesi
from tests import processes as cli
from tests.processes import events_in, until
from tests.recordings import seizure_uv, write_edf
from tools.common import ROOT

SETTING = "--set=plugins.trackers=[loudness:Loudness]"


def findings_in(events):
    return [(event["time_s"], event["values"]["rms_uv"]) for event in events]


def test_the_manuals_tracker_finds_the_same_live_and_in_a_file(processes, broker, tmp_path, monkeypatch):
    code = re.search(r"cat > loudness.py <<'END'\n(.*?)^END", (ROOT / "docs" / "python.md").read_text(), re.S | re.M)
    (tmp_path / "loudness.py").write_text(code[1])
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    path, watcher = write_edf(tmp_path / "a.edf", seizure_uv(30)), broker.watch()
    processes.rtesi("replay", path, "--speed", 8, "--wait")
    run = processes.rtesi("run", "--headless", "--mqtt", broker.url, "--out", tmp_path / "live", SETTING)
    until(lambda: watcher.status["samples"] == 7500 and not watcher.status["behind_s"], 100)
    run.send_signal(signal.SIGTERM)
    assert run.wait(30) == 0
    assert cli.rtesi("analyze", path, "--out", tmp_path / "named", SETTING).returncode == 0

    live = findings_in(events_in(tmp_path / "live", "finding"))
    assert live
    assert findings_in(watcher.json("finding")) == live
    assert findings_in(events_in(tmp_path / "named" / "a", "finding")) == [
        pytest.approx(each, rel=1e-3) for each in live
    ]

    # A folder may come from anyone, so what it names is not run.
    assert cli.rtesi("analyze", tmp_path / "live", "--out", tmp_path / "unnamed").returncode == 0
    assert events_in(tmp_path / "unnamed" / "live", "finding") == []
    assert any("plugins were not run" in text for text in rtesi.read_summary(tmp_path / "unnamed" / "live").warnings)
