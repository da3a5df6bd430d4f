"""A user's own tracker. The one in docs/python.md is run live in tests/service/test_plugins_live.py."""

import json
import sys

import numpy as np
import pytest

import rtesi
from rtesi.messages.base import encode
from rtesi.messages.status import Notice
from tests.processes import assert_refused
from tests.processes import rtesi as command
from tests.recordings import NAMES, RATE_HZ, of_type, quiet_uv, seizure_uv, write_edf


def messages_of(kind, eeg_uv, chunk=10**6, **options):
    pipeline = rtesi.Pipeline(NAMES, RATE_HZ, settings={"plugins.trackers": [kind]}, **options)
    pieces = np.split(eeg_uv, range(chunk, len(eeg_uv), chunk))
    return [message for piece in pieces for message in pipeline.push(piece).messages] + pipeline.finish()


class Witness(rtesi.Tracker):
    """It uses every public name of the view."""

    def update(self, view):
        if view.every(1.0, 2) or view.every(0.3):
            eeg_v, regions = view.eeg(0.5), view.regions(0.5)
            assert eeg_v.shape[1] == len(view.electrodes)
            assert regions.shape[1] == len(view.region_names)
            values = {"last_uv": 1e6 * eeg_v[-1, 0], "rate_hz": view.rate_hz, "can_see": view.can_see}
            values["spectrum_uv"] = 1e6 * np.abs(view.spectrum()).max() if view.time_s > 2 else 0
            yield rtesi.Finding(time_s=view.time_s, name="tick", values=values)
        for event in view.events:
            yield rtesi.Finding(time_s=event.time_s, name=event.type)

    def finish(self, view):
        yield rtesi.Finding(time_s=view.time_s, name="last")


def test_it_sees_the_same_in_batches_as_block_by_block():
    batched, live = (
        of_type(messages_of(Witness, seizure_uv(30), chunk, frames=chunk < 100), "finding") for chunk in (10**6, 25)
    )
    names = [finding.name for finding in batched]
    assert names.count("tick") == 120
    assert {"onset", "last"} <= set(names)
    assert [(each.time_s, each.name) for each in batched] == [(each.time_s, each.name) for each in live]
    assert [each.values for each in batched] == [pytest.approx(each.values, abs=1e-2, rel=1e-3) for each in live]


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        (lambda: 1 / 0, "ZeroDivisionError"),
        (lambda: sys.exit(1), "SystemExit"),
        (lambda: [Notice(time_s=0, type="state", text="monitoring")], "not Notice"),
        (lambda: [rtesi.Finding(time_s=0, name="text", values={"kind": "loud"})], "TypeError"),
        (lambda: iter(lambda: rtesi.Finding(time_s=0, name="endless"), None), "at most"),
    ],
)
def test_one_that_fails_is_named_and_goes_on_with_its_state(harm, cause):
    class Counter(rtesi.Tracker):
        def __init__(self):
            self.calls = 0

        def update(self, view):
            self.calls += 1
            yield from harm() if self.calls == 20 else [rtesi.Finding(time_s=view.time_s, name=str(self.calls))]

    messages = messages_of(Counter, quiet_uv(5))
    (fault,) = of_type(messages, "fault")
    assert fault.text.startswith("Counter failed")
    assert cause in fault.text
    assert of_type(messages, "finding")[-1].name == "41"  # Of 50 blocks, it paused for nine.


def test_a_finding_survives_json():
    finding = rtesi.Finding(time_s=np.float32(1), name="a", values={"b": np.int16(2), "c": np.nan})
    assert json.loads(encode(finding))["values"] == {"b": 2, "c": None}
    assert rtesi.decode("rtesi/bed1/finding", encode(finding)) == finding


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("json", "module:Class"),
        (3, "module:Class"),
        ("no_such_module:Loud", "PYTHONPATH"),
        ("json:Loud", "cannot be loaded"),
        ("json:JSONDecoder", "not a tracker"),
        (rtesi.Tracker, "update"),
    ],
)
def test_a_bad_entry_is_refused(entry, cause):
    with pytest.raises(rtesi.InputError, match=cause):
        rtesi.Pipeline(NAMES, RATE_HZ, settings={"plugins.trackers": [entry]})


def test_analyze_refuses_it_once_and_before_it_writes(tmp_path):
    paths = [write_edf(tmp_path / f"{name}.edf", quiet_uv(2)) for name in "ab"]
    assert_refused(command("analyze", *paths, "--out", tmp_path / "out", "--set=plugins.trackers=[a:B]"), "a:B")
    assert not (tmp_path / "out").exists()
