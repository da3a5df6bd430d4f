"""What earlier releases stored, sent and offered must keep working. `freeze_release` adds a release's samples."""

import json
from pathlib import Path

import mne
import msgspec
import numpy as np
import pytest

import rtesi
from rtesi.anatomy.archive import entries_of
from rtesi.config.profiles import load_settings
from rtesi.display import choices
from rtesi.offline.analyze import analyze
from rtesi.offline.ledger import plan_jobs, read_entry
from rtesi.offline.review.results import Results
from rtesi.offline.review.verdicts import Verdicts
from rtesi.outputs.seizure_files import read_seizure
from rtesi.outputs.trend_file import read_trends
from tools.builders.freeze_release import public_surface, simulate_into

RELEASES = sorted(Path(__file__).parent.glob("[0-9]*"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture(params=RELEASES[1:], ids=lambda path: path.name)
def later_release(request):
    """For the formats that 0.1.0 did not have."""
    return request.param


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
        codec = msgspec.msgpack if message.binary else msgspec.json
        assert holds(codec.decode(codec.encode(message)), codec.decode(path.read_bytes())), path.name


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


def test_the_trends_maps_averages_and_verdicts_open_whole(later_release):
    out = later_release / "out"
    summary, results = rtesi.read_summary(out), Results(out)
    header, _, content = (out / "trends.bin").read_bytes().partition(b"\n")
    rows = np.frombuffer(content, [tuple(column) for column in json.loads(header)["dtype"]])
    assert len(rows) > 10
    for name in rows.dtype.names:
        np.testing.assert_array_equal(read_trends(out)[name], rows[name])
    with np.load(out / "seizures" / "seizure1.npz") as stored:
        seizure = read_seizure(out, 1)
        assert holds(plain(seizure.record), json.loads(stored["record"].tobytes()))
        np.testing.assert_array_equal(seizure.origin_map, stored["origin"])
        np.testing.assert_array_equal(seizure.recruitment_map, stored["recruitment"])
    assert summary.patterns and {"seizure", "pattern", "marker"} <= {event.kind for event in results.events()}
    assert mne.read_evokeds(out / "evoked-ave.fif", verbose="error")[0].nave == summary.evoked[0].trials
    (verdict,) = (verdicts := Verdicts(out)).by_key.values()
    assert holds(plain(verdict), json.loads((out / "verdicts.jsonl").read_text()))
    assert [verdicts.judgement(event) for event in results.events() if event.kind == "seizure"] == ["confirmed"]


def test_a_model_with_meg_and_deep_structures_opens_whole(later_release):
    model = rtesi.load_model(later_release / "deep-meg.rtesi")
    arrays = entries_of("meg", model.meg) | entries_of("cortex", model.cortex) | entries_of("modes", model.modes)
    with np.load(later_release / "deep-meg.rtesi") as stored:
        for name in (name for name in stored if name.startswith(("meg/", "cortex/", "modes/"))):
            np.testing.assert_array_equal(arrays[name], stored[name])
    assert model.cortex.has_subcortex and model.sensors.rank == len(model.electrodes) - 1


def test_the_choices_and_the_ledger_open_and_a_truth_keeps_its_fields(later_release, tmp_path, monkeypatch):
    monkeypatch.setattr(choices, "_path", lambda: later_release / "display.json")
    assert holds(plain(choices.load_choices()), json.loads((later_release / "display.json").read_text()))
    folder = later_release / "archive" / "simulated"
    assert holds(plain(read_entry(folder)), json.loads((folder / "input.json").read_text()))
    simulate_into(tmp_path, later_release / "model.rtesi")
    for name, read in (
        ("simulated.truth.json", lambda path: json.loads(path.read_text())),
        ("simulated.truth.npz", np.load),
    ):
        assert set(read(later_release / name)) <= set(read(tmp_path / name))
