"""Alarms, marks and acknowledgements: from a real bed on the shipped ACL to two viewers, and case by case."""

import asyncio
import json
import os
import subprocess
import sys
import time
from datetime import datetime
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import structs

from rtesi import Pipeline
from rtesi.config.settings import MqttSettings
from rtesi.display.bed_state import BedState
from rtesi.display.sound import RATE_HZ, samples_of
from rtesi.drawing.times import WallClock
from rtesi.inputs import lsl
from rtesi.messages.background import BackgroundEvent
from rtesi.messages.base import encode
from rtesi.messages.bedside import UNSEEN, Mark, MarkerAlarm, MarkRequest
from rtesi.messages.status import Status
from rtesi.offline.review.case import ReviewOptions, open_case
from rtesi.outputs.broker_address import parse_broker
from rtesi.outputs.embedded_broker import embedded_broker
from rtesi.outputs.marks import listen_for_marks, read_request
from rtesi.sensors.ecg import ecg_columns
from tests import processes as cli
from tests.processes import events_in
from tests.recordings import NAMES, Amplifier, of_type, quiet_uv, run, seizure_uv, times_of, write_edf
from tests.service.conftest import ward  # noqa: F401

try:
    from rtesi.display.app import Display
    from rtesi.display.review_app import open_window
except ImportError as error:
    cli.skip_or_fail(f"Qt cannot load: {error}", allow_module_level=True)

TEXT = '<img src=x> =1+1 "5 mg"'


def ecg_uv(duration_s, rate_hz=250):
    """An R wave at each whole second, on an offset."""
    return 5000 - 900 * np.exp(-((((times_of(duration_s, rate_hz) + 0.5) % 1 - 0.5) / 0.015) ** 2))


@cache
def found():
    return run(np.c_[seizure_uv(42, span_s=(16, 28)), ecg_uv(42)], (*NAMES, "EKG"), frames=True)[1]


def status(state="monitoring", **fields):
    return Status(**{"time_s": 30, "state": state, "run_id": "a", "samples": 1} | fields)


def told(*messages, state=None):
    state = state or BedState()
    for message in messages:
        state.take(message, time.monotonic())
    return state


def test_two_viewers_through_a_seizure_a_button_marks_and_a_new_patient(qtbot, ward, monkeypatch):  # noqa: F811
    def until(condition):
        qtbot.waitUntil(lambda: bool(condition()), timeout=90_000)

    def send(payload, **options):
        watcher.client.publish("rtesi/bed1/marks", payload, 1, **options).wait_for_publish(30)

    monkeypatch.setattr("rtesi.display.sound.play", (heard := []).append)
    ward.broker.start()
    watcher, button = ward.watch(), lsl.marker_outlet("button", "button")
    send(encode(MarkRequest(kind="note", text="retained")), retain=True)
    amplifier = ward.amplifier(np.c_[seizure_uv(150, span_s=(16, 149)), ecg_uv(150)], 34, labels=(*NAMES, "EKG"))
    amplifier.offset_s = -15  # The samples are stale, so the bed is degraded though the detector runs.
    bed = ward.run(*(with_button := ('--set=alarm.markers=["help"]', '--set=input.markers=["button"]')))
    until(lambda: watcher.status["samples"] and watcher.status["time_s"] > 33)
    name = watcher.json("seizure")[0]["id"]

    # Nothing here may reach the record: alarms that are not yet raised, and what is no request.
    for early in (f"{name}/status", f"{watcher.status['run_id']}-m1"):
        send(encode(MarkRequest(kind="acknowledgement", alarm=early)))
    for junk in (b"", b"\xff", b"[" * 5000, b'{"kind":"stop"}', b'{"kind":"note","ago_s":-1}', bytes(3_000_000)):
        send(junk)
    watcher.client.publish("rtesi/bed1/acknowledgement", json.dumps({"time_s": 0, "alarm": name}), 1)

    address = parse_broker(ward.url.replace("bed1", "viewer"), MqttSettings(ca_file=str(ward.folder / "ca.crt")))
    station, bedside = Display(address, None), Display(address, "bed1")
    view = bedside.window
    try:
        station.window.show()
        until(lambda: view.buttons["Last seizure"].isEnabled() and "bed1" in station.window.tiles)
        tile, onset_s = station.window.tiles["bed1"], watcher.json("seizure")[0]["onset_s"]
        until(lambda: heard.count("alarm") >= 2 and any("Now learning" in line for line in view.state.events))
        until(lambda: view.state.at_onset.map is not None)
        view.buttons["Last seizure"].click()
        assert view.held.time_s == pytest.approx(onset_s + 7, abs=0.1)
        assert np.isfinite(view.held.eeg_uv).all(axis=1).sum() == 12 * 250
        until(lambda: view.eeg.labels[-1:] == ["ECG"])
        view.buttons["Freeze"].click()

        button.push_sample(["help"])
        until(lambda: "ALSO ALARM: HELP" in view.detail.words)
        view.mark_row.text.setText(TEXT)
        view.mark_row.buttons["drug"].click()
        marked_at = time.time()
        until(lambda: f"Drug: {TEXT}" in dict(station.beds["bed1"].marks_s).values())
        until(lambda: tile.trend.marks)

        until(lambda: "NOW DEGRADED" in view.detail.words)
        view.buttons["Acknowledge"].click()
        until(lambda: tile.property("mood") == "seizure" and len(events_in(ward.out, "acknowledgement")) >= 3)
        assert view.title.words == "SEIZURE: RIGHT TEMPORAL"
        assert view.detail.words.startswith("NOW DEGRADED")
        assert "Alarms: 0. Not monitored: 1." in station.window.heading.words

        for number in range(3000):
            watcher.client.publish("rtesi/bed1/marks", encode(MarkRequest(kind="note", text=f"flood {number}")))
        until(lambda: any("faster than" in event["text"] for event in events_in(ward.out, "warning")))
        summary = ward.stop(bed)
        assert summary.samples_lost == 0
        assert not events_in(ward.out, "fault")
        drug, *flood = events_in(ward.out, "mark")
        assert (drug["kind"], drug["text"]) == ("drug", TEXT)
        assert datetime.fromisoformat(drug["utc"]).timestamp() == pytest.approx(marked_at, abs=5)
        assert len(flood) < 30
        alarms = {event["alarm"] for event in events_in(ward.out, "acknowledgement")}
        assert alarms == {name, events_in(ward.out, "alarm")[0]["id"], UNSEEN}

        amplifier.close()
        ward.amplifiers.clear()
        ward.amplifiers.append(Amplifier("second", seizure_uv(90)).start(rush_s=44))
        bed = ward.processes.rtesi(*ward.arguments("--stream=second"))
        until(lambda: view.title.words.startswith("SEIZURE ENDED") and view.buttons["Last seizure"].isEnabled())
        assert view.state.marks_s == []
        began = WallClock.of(view.state.seizure).at(view.state.seizure.onset_s)
        ward.stop(bed)

        ward.amplifiers.append(Amplifier("third", quiet_uv(30)).start(rush_s=6))
        ward.processes.rtesi(*ward.arguments("--stream=third", *with_button))
        until(lambda: view.detail.words.startswith("NOW MONITORING") and tile.property("mood") == "earlier")
        assert view.title.words == f"EARLIER RUN: SEIZURE AT {began}"
        assert not view.buttons["Last seizure"].isEnabled()
        ward.amplifiers[-1].pause()
        until(lambda: tile.title.words == "STALLED")
        button.push_sample(["help"])
        until(lambda: view.title.words == "ALARM: HELP" and view.detail.words.startswith("NOW STALLED"))
    finally:
        station.close()
        bedside.close()


def test_an_earlier_runs_seizure_is_labelled_with_its_time_and_is_not_red():
    (end,) = of_type(found(), "end")
    end = structs.replace(end, id="a-1", utc="2025-03-01T12:00:00")
    state = told(status(seizure=end))
    assert state.headline(time.monotonic()).mood == "alarm"
    headline = told(status(run_id="b"), state=state).headline(time.monotonic())
    assert headline.mood == "earlier"
    assert headline.title.startswith("EARLIER RUN: SEIZURE AT 11:59:")
    assert headline.detail.startswith("NOW MONITORING. 2025-03-01 11:59:")
    assert any("Earlier run: Seizure ended" in line for line in state.events)
    assert state.tone(time.monotonic()) == "soft"


def test_an_acknowledgement_counts_only_for_what_is_raised():
    onset = of_type(found(), "onset")[0]
    early = [MarkRequest(kind="acknowledgement", alarm=name) for name in (onset.id, "a-m1", UNSEEN)]
    state = told(status(), *early, onset, MarkerAlarm(time_s=30, id="a-m1", marker="help"), status("stalled"))
    assert state.waiting_alarms(time.monotonic()) == [onset.id, "a-m1", UNSEEN]
    assert told(*early, state=state).waiting_alarms(time.monotonic()) == []
    assert told(status(), status("stalled"), state=state).waiting_alarms(time.monotonic()) == [UNSEEN]


def test_a_bed_that_stays_unmonitored_sounds_softly_until_that_is_acknowledged():
    state, now_s = told(status(), status("stalled")), time.monotonic()
    assert [state.tone(now_s + later_s) for later_s in (1, 6)] == ["none", "soft"]
    state.acknowledge()
    assert state.tone(now_s + 6) == "none"
    assert [len(state.requests_due(now_s + later_s)) for later_s in (1, 9)] == [1, 0]


@pytest.mark.parametrize(("kind", "mood"), [("burst_suppression", "alarm"), ("attenuation", "pattern")])
def test_an_abnormal_background_shows_while_it_lasts(kind, mood):
    event = BackgroundEvent(time_s=9, type="background_start", id="b1", kind=kind, side="left", start_s=1, stop_s=9)
    state = told(status(abnormal_background=event))
    assert state.headline(time.monotonic()).mood == mood
    state.acknowledge()
    assert state.headline(time.monotonic()).title == f"MONITORING: left {kind.replace('_', ' ')}"


def test_a_mark_is_repeated_with_its_age_until_it_is_recorded_or_the_run_is_gone():
    state = told(status())
    for text in ("first", "second"):
        state.mark("note", text)
    first, _ = state.requests_due(now_s := time.monotonic())
    told(Mark(time_s=30, id=first.id, kind="note", text="first"), state=state)
    assert [(each.text, round(each.ago_s, -1)) for each in state.requests_due(now_s + 100)] == [("second", 100)]
    assert told(status(run_id="b"), state=state).events[-1].endswith("NOT RECORDED by the bed: Note: second")


@given(st.text(max_size=600), st.integers(0, 60), st.binary(max_size=4))
def test_a_request_is_one_printable_line_or_nothing(text, at, junk):
    payload = json.dumps({"kind": "note", "text": text}).encode()
    request = read_request(payload[:at] + junk + payload[at:])
    assert request is None or (request.text.isprintable() and len(request.text) <= 500)
    assert (read_request(payload) is not None) == (len(text) <= 500)


@pytest.mark.parametrize("piece", [37, 5000])
def test_a_button_on_a_trigger_channel_alarms_once_for_each_press(piece):
    line = np.zeros(5000)
    for at_s, code in ((6.04, 8), (6.2, 8), (9, 3), (14.32, 8)):
        line[round(250 * at_s) : round(250 * at_s) + 5] = code
    samples = np.c_[quiet_uv(20), line]
    pipeline = Pipeline((*NAMES, "Status"), 250, settings={"alarm.markers": [8]})
    messages = [each for at in range(0, 5000, piece) for each in pipeline.push(samples[at : at + piece]).messages]
    assert [alarm.time_s for alarm in of_type(messages, "alarm")] == pytest.approx([6.04, 14.32])


@pytest.mark.parametrize(
    ("labels", "columns"),
    [
        (("Cz", "EEG EKG-LE"), [1]),
        (("ECG ECG1", "Cz", "ECG ECG2"), [0, 2]),
        (("EEG EKG1-REF", "EEG EKG2-REF"), [0, 1]),
        (("ECG II", "ECG V5"), [0]),
        (("Cz", "PULSE", "HR"), []),
    ],
)
def test_the_ecg_is_found_by_its_name(labels, columns):
    assert ecg_columns(labels, [""] * len(labels)) == columns


def test_the_ecg_keeps_step_with_the_eeg_and_a_lost_lead_is_not_flat():
    samples = np.c_[quiet_uv(8, rate_hz=1000), ecg_uv(8, 1000) / 1e3]
    samples[5500:6500, -1] = np.nan
    frames = [m for m in run(samples, (*NAMES, "ECG"), 1000, frames=True)[1] if m.topic == "eeg"]
    ecg = np.frombuffer(b"".join(frame.ecg_uv for frame in frames), "<f4")
    times_s = frames[-1].time_s - np.arange(len(ecg))[::-1] / frames[0].rate_hz
    assert len(ecg) == sum(len(frame.samples_uv) for frame in frames) / 2 / 19
    assert times_s[np.nanargmin(np.where(abs(times_s - 4) < 0.5, ecg, 0))] == pytest.approx(4, abs=0.015)
    assert np.isnan(ecg).sum() == frames[0].rate_hz


@pytest.mark.skipif(sys.platform != "linux", reason="It listens through ALSA.")
@pytest.mark.parametrize("has_device", [True, False])
def test_the_tone_reaches_the_device_or_the_viewer_says_why_not(tmp_path, has_device):
    if subprocess.run([sys.executable, "-c", "import miniaudio, ctypes; ctypes.CDLL('libasound.so.2')"]).returncode:
        cli.skip_or_fail("miniaudio and ALSA's library are needed.")
    device = f'pcm.default {{ type file; slave.pcm {{ type null }} file "{tmp_path}/heard"; format raw }}'
    (tmp_path / "alsa.conf").write_text(device * has_device)
    script = (
        "from rtesi.display.sound import Sounder; s = Sounder(); s.keep_sounding('alarm'); s._thread.join(); "
        "s.is_muted = True; print(s.warning)"
    )
    alone = {"ALSA_CONFIG_PATH": f"{tmp_path}/alsa.conf", "PULSE_SERVER": f"unix:{tmp_path}/none"}
    done = subprocess.run([sys.executable, "-c", script], env=os.environ | alone, capture_output=True, text=True)
    assert done.stdout.startswith("MUTED" if has_device else "NO SOUND")
    assert "ALSA" not in done.stderr
    if has_device:
        heard = np.trim_zeros(np.fromfile(tmp_path / "heard", np.int16))
        assert np.abs(np.fft.rfft(heard, 4 * RATE_HZ)).argmax() / 4 == pytest.approx(880, abs=3)
        assert heard.max() > 3 * samples_of("soft").max()


def test_review_shows_the_ecg_and_a_button_on_the_trends(qtbot, tmp_path):
    samples_uv, presses = np.c_[quiet_uv(20), ecg_uv(20)], [(12, None, "help")]
    path = write_edf(tmp_path / "night.edf", samples_uv, (*NAMES, "ECG"), annotations=presses)
    options = ReviewOptions(out=tmp_path / "out", overrides={"alarm.markers": ["help"]})
    qtbot.addWidget(view := open_window(open_case(path, options), 5.0, (1280, 720)))
    image, y = view.eeg.grab().toImage(), round(view.eeg.y_of(view.eeg.labels.index("ECG"))) - 8

    def is_green(time_s):
        colours = [image.pixelColor(round(view.eeg.x_of(time_s)) + step, y) for step in range(-3, 4)]
        return any(colour.green() > colour.red() + 30 for colour in colours)

    assert [is_green(time_s) for time_s in (5, 5.5, 6)] == [True, False, True]
    assert view.trends.marks == [(pytest.approx(12), "Alarm: help")]


async def test_the_embedded_broker_carries_marks_past_junk_and_a_flood():
    heard = []
    async with embedded_broker(cli.free_port()) as address, address.client() as client:
        listening = asyncio.create_task(listen_for_marks(address, "bed1", lambda _, each: heard.append(each.text)))

        async def until_heard(text):
            while text not in heard:
                await client.publish("rtesi/bed1/marks", encode(MarkRequest(kind="note", text=text)))
                await asyncio.sleep(0.1)

        await asyncio.wait_for(until_heard("before"), 4)  # An attempt at MQTT 5 must not wait out its 5 s.
        for payload in [b"{"] * 200 + [encode(MarkRequest(kind="note", text="huge")) + b" " * 1_000_000]:
            await client.publish("rtesi/bed1/marks", payload)
        await until_heard("after")
        listening.cancel()
    assert set(heard) == {"before", "after"}
