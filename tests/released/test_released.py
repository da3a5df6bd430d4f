"""What earlier releases stored, sent and offered must keep working. `freeze_release` adds a release's samples."""

import json
from pathlib import Path

import mne
import msgspec
import pytest

import rtesi
from rtesi.config.profiles import load_settings
from rtesi.offline.analyze import analyze
from rtesi.offline.ledger import plan_jobs
from tools.builders.freeze_release import public_surface

pytestmark = pytest.mark.parametrize(
    "release", sorted(Path(__file__).parent.glob("[0-9]*")), ids=lambda path: path.name
)


def holds(new, old):
    """Whether `new` has all that `old` has. It may have more fields."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


def plain(value):
    return msgspec.to_builtins(value, builtin_types=(bytes,))


def test_nothing_public_has_gone(release):
    assert set(json.loads((release / "surface.json").read_text())) - set(public_surface()) == set()


def test_every_message_decodes_whole(release):
    for path in (release / "messages").iterdir():
        message = rtesi.decode(f"rtesi/bed1/{path.name}", path.read_bytes())
        assert holds(plain(message), (msgspec.msgpack if message.binary else msgspec.json).decode(path.read_bytes()))


def test_the_profiles_and_the_folder_open_whole(release):
    assert load_settings(release / "profiles" / "closed-loop.toml").trigger.region == "lh.precentral"
    assert all(load_settings(path).seizure.sensitivity == 1 for path in (release / "profiles").iterdir())
    assert holds(plain(rtesi.read_summary(release / "out")), json.loads((release / "out" / "summary.json").read_text()))
    assert mne.read_source_estimate(release / "out" / "seizure1-origin").data.max() == 1


def test_the_recording_replays_through_the_model(release, tmp_path):
    stored = rtesi.read_summary(release / "out")
    assert rtesi.load_model(release / "model.rtesi").id == stored.model_id
    assert mne.io.read_raw(release / "out" / "recording" / "raw-00001.vhdr", verbose="error").n_times == stored.samples
    (job,) = plan_jobs([release / "out"], tmp_path, None, {}, release / "model.rtesi")
    assert analyze(job) == ""
    again = rtesi.read_summary(job.folder)
    assert (again.samples, again.settings["trigger.mode"]) == (stored.samples, "seizure")
    assert [seizure.origin.side for seizure in again.seizures] == ["left"]
    assert "eyes closed" in (job.folder / "events.jsonl").read_text()
