import time
from functools import cache

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from rtesi import InputError, decode
from rtesi.cli.terminal_log import TerminalLog
from rtesi.config.profiles import load_settings
from rtesi.core.signals import Source
from rtesi.display.moment import Moment
from rtesi.drawing.spread_words import describe_spread
from rtesi.inputs.matching import set_up
from rtesi.messages.base import encode
from rtesi.messages.decoding import MESSAGES
from rtesi.messages.status import Notice, Status
from rtesi.messages.trends import unpack_rows
from rtesi.outputs.broker_address import BrokerAddress
from rtesi.tracking.viewing.frames import introductions
from tests import processes as cli
from tests.recordings import NAMES, Amplifier, run, seizure_uv

try:
    from PySide6.QtCore import QPoint, Qt
    from PySide6.QtWidgets import QFileDialog

    from rtesi.display.app import Display
    from rtesi.display.bed_state import BedState
    from rtesi.display.bed_view import BedView
except ImportError as error:
    cli.skip_or_fail(f"Qt cannot load: {error}", allow_module_level=True)

LEFT = Qt.MouseButton.LeftButton


@cache
def messages():
    setup = set_up(Source("test", 250, NAMES, ("",) * 19, ("uV",) * 19, (1.0,) * 19), load_settings())
    return [*introductions(setup), *run(seizure_uv(), frames=True)[1]]


def feed(state, start_s, stop_s, **status):
    for message in messages():
        if start_s <= message.time_s < stop_s:
            state.take(message, time.monotonic())
    state.take(Status(**{"time_s": stop_s, "state": "monitoring"} | status), time.monotonic())


@pytest.fixture
def view(qtbot):
    made = BedView("bed1", BedState())
    qtbot.addWidget(made)
    made.resize(1280, 720)
    made.show()
    return made


def click(qtbot, view, text):
    qtbot.mouseClick(view.buttons[text], LEFT)
    view.refresh()


def test_the_alarm_stays_until_it_is_acknowledged(qtbot, view):
    feed(view.state, 0, 28)
    view.refresh()
    assert view.title.text() == "SEIZURE: RIGHT TEMPORAL" and "certainty" in view.detail.text()
    feed(view.state, 28, 50)
    click(qtbot, view, "Sound")
    assert view.title.text().startswith("SEIZURE ENDED") and view.events.count() >= 2
    click(qtbot, view, "Acknowledge")
    assert view.title.text() == "MONITORING"


def test_stale_data_looks_stale_and_an_alarm_does_not_hide_that():
    state, now_s = BedState(), time.monotonic()
    feed(state, 0, 5)
    assert (
        state.headline(time.monotonic()).title == "MONITORING"
        and state.headline(time.monotonic() + 2).title == "NO DATA"
    )
    assert state.is_stale(time.monotonic() + 2)
    late = BedState()  # It joined during the seizure, and knows of it only from the status.
    late.take(Status(time_s=30, state="monitoring", seizure=next(m for m in messages() if m.topic == "seizure")), now_s)
    assert late.headline(now_s).mood == "alarm" and late.headline(now_s + 2).detail.startswith("NOW NO DATA")


def test_layers_regions_freezing_and_saving(qtbot, view, tmp_path, monkeypatch):
    feed(view.state, 0, 30, bad_channels={"Cz": "flat"})
    view.refresh()
    assert view.eeg.labels[:5] == ["Fp1–F7", "F7–T7", "T7–P7", "P7–O1", "Fp2–F8"] and "Fz–Cz bad" in view.eeg.labels
    pictures = [view.cortex.grab().toImage()]
    for layer in ("Recruitment", "Network"):
        feed(view.state, 30, 30)
        view.state.frame_at = time.monotonic()
        click(qtbot, view, layer)
        pictures.append(view.cortex.grab().toImage())
    assert pictures[0] != pictures[1] != pictures[2] and not view.buttons["Activity"].isChecked()

    meta, surface = view.state.meta, view.state.surface
    vertex = list(surface.parcels).index(meta.parcel_names.index("lh.inferiorparietal.9"))
    qtbot.mouseClick(view.cortex, LEFT, pos=QPoint(*map(int, view.cortex.canvas.pixels[vertex])))
    click(qtbot, view, "Freeze")
    assert view.trace_title.text().startswith("lh.inferiorparietal") and len(view.trace.curve.getData()[0]) == 300
    qtbot.mouseClick(view.carpet.viewport(), LEFT, pos=QPoint(200, 4))
    assert meta.region_lobes[view.region] == "frontal"
    feed(view.state, 30, 50)
    assert view.held.time_s < 30 < view.state.now.time_s
    click(qtbot, view, "Last seizure")
    assert 20 < view.held.time_s < 26 and "FROZEN" in view.detail.text()
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "saved.png"), ""))
    click(qtbot, view, "Save picture")
    assert Image.open(tmp_path / "saved.png").size == (1280, 720)
    click(qtbot, view, "Freeze")
    assert view.held is None


@pytest.mark.parametrize("sends_background", [True, False], ids=["now", "0.1.0"])
def test_quiet_looks_quiet_even_after_a_blink_and_a_seizure_does_not(sends_background):
    state, lit = BedState(), {}
    for message in messages():
        if message.topic == "sources" and 7.95 < message.time_s < 8.05:
            message = msgspec.structs.replace(message, activity=(20 * np.frombuffer(message.activity, "<f4")).tobytes())
        if message.topic != "background" or sends_background:
            state.take(message, 0.0)
        if message.topic == "sources":
            lit[round(message.time_s, 1)] = state.now.map.opacity
    assert lit[8.0].mean() > 0.5 and max(lit[second].mean() for second in range(10, 16)) < 0.02
    is_right = np.char.startswith(state.meta.parcel_names, "rh.")
    assert lit[26.0].max() == 1 and lit[26.0][is_right].sum() > lit[26.0][~is_right].sum()


def test_the_spread_is_told_at_the_end_in_the_list_and_the_terminal(capsys):
    state, last = BedState(), [m for m in messages() if m.topic == "spread"][-1]
    feed(state, 0, 50)
    with TerminalLog() as terminal:
        for message in messages():
            terminal.hear("bed1", message)
        cli.until(terminal._heard.empty)
    assert any(line.endswith(describe_spread(last)) for line in state.events)
    assert describe_spread(last) in " ".join(capsys.readouterr().err.split())


def test_streamlines_are_drawn_only_for_a_wave(qtbot, view):
    feed(view.state, 0, 5)
    meta, flow = view.state.meta, next(m for m in messages() if m.topic == "flow")
    gyrus = [index for index, name in enumerate(meta.parcel_names) if name.startswith("lh.middletemporal")]
    line = sorted(gyrus, key=lambda parcel: meta.parcel_positions_mm[parcel][1])

    def drawn(**fields):
        view.cortex.layers = {"Flow"}
        view.cortex.show_moment(Moment(flow=msgspec.structs.replace(flow, **fields)), view.state.surface, meta, "")
        return view.cortex.grab().toImage().copy(0, 0, *view.cortex.canvas.size)

    assert drawn(is_wave=False, streamlines=[line]) == drawn(is_wave=False, streamlines=[])
    assert drawn(is_wave=True, streamlines=[line, []]) != drawn(is_wave=True, streamlines=[])


def test_a_revised_origin_is_listed():
    state, onset = BedState(), next(m for m in messages() if m.topic == "seizure")
    moved = msgspec.structs.replace(
        onset, type="update", origin=msgspec.structs.replace(onset.origin, lobe="occipital")
    )
    for event in (onset, moved, moved):
        state.take(event, 0.0)
    assert len(state.events) == 2 and "Origin now right occipital" in state.events[1]


def test_outside_text_stays_text(view):
    feed(view.state, 0, 1, bad_channels={"<img src=x>": "flat"})
    view.state.take(Notice(time_s=1, type="marker", text="=1+1 <b>"), time.monotonic())
    view.refresh()
    assert "<img src=x>" in view.detail.text() and view.detail.textFormat() == Qt.TextFormat.PlainText
    assert view.events.item(0).text().endswith("=1+1 <b>")


@given(st.sampled_from(list(MESSAGES)), st.integers(0, 400), st.binary(max_size=6))
def test_a_mangled_payload_is_taken_or_cleanly_refused(topic, at, junk):
    state = BedState()
    feed(state, 0, 0.3)
    payload = encode(
        next((message for message in messages() if message.topic == topic), Status(time_s=0, state="offline"))
    )
    try:
        state.take(decode(f"rtesi/bed1/{topic}", payload[:at] + junk + payload[at + len(junk) :]), 0.0)
    except InputError as error:
        assert "refused" in str(error)
    assert state.headline(0.0).title


def test_frames_that_do_not_fit_are_refused():
    state = BedState()
    feed(state, 0, 0.3)
    for topic, change in {
        "sources": {"activity": b"1234"},
        "mesh": {"parcels": b"12"},
        "spread": {"parcels": [10**6]},
        "background": {"uncovered": [10**6]},
    }.items():
        with pytest.raises(InputError, match="does not fit"):
            state.take(msgspec.structs.replace(next(m for m in messages() if m.topic == topic), **change), 0.0)


def test_the_ward_puts_alarms_first_opens_a_bed_and_outlasts_the_broker(qtbot, broker):
    client, onset = broker.watch().client, next(m for m in messages() if m.topic == "seizure")
    display = Display(BrokerAddress("127.0.0.1", broker.port), None)
    ward = display.window
    ward.resize(1280, 720)
    ward.show()

    def shows_the_truth():
        for number in range(1, 33):
            status = Status(
                time_s=25, state="offline" if number == 9 else "monitoring", seizure=onset if number == 20 else None
            )
            client.publish(f"rtesi/bed{number}/status", encode(status))
        client.publish("rtesi/bed3/seizure", b"\xff not JSON")
        qtbot.wait(300)
        return (
            ward.order[:3] == ["bed20", "bed9", "bed1"]
            and "Beds: 32. Alarms: 1. Not monitored: 1." in ward.heading.words
        )

    try:
        qtbot.waitUntil(shows_the_truth, timeout=30_000)
        assert "malformed" in display.feed.problem
        broker.kill()
        qtbot.waitUntil(lambda: ward.tiles["bed1"].title.words == "NO DATA", timeout=10_000)
        broker.start()
        qtbot.waitUntil(shows_the_truth, timeout=30_000)
        qtbot.mouseClick(ward.tiles["bed20"], LEFT)
        qtbot.waitUntil(lambda: display.opened["bed20"][0].title.words.startswith("SEIZURE"))
    finally:
        display.close()


def test_a_screenshot_of_a_seizure_that_is_already_under_way(processes, broker, tmp_path):
    watcher, amplifier = broker.watch(), Amplifier("shown", seizure_uv(90, span_s=(16, 80))).start(rush_s=26)
    processes.rtesi("run", "--headless", "--stream=shown", "--mqtt", broker.url)
    cli.until(lambda: watcher.payloads("seizure"))
    done = cli.rtesi("view", "--mqtt", broker.url, "--bed=bed1", "--screenshot", tmp_path / "bed.png")
    late = broker.watch()
    cli.until(lambda: late.payloads("trends") and late.payloads("background") and late.payloads("trend"))
    amplifier.close()
    assert unpack_rows(decode("trend", late.payloads("trend")[0]))["start_s"][0] < 1
    assert done.returncode == 0, done.stderr
    assert Image.open(tmp_path / "bed.png").getpixel((900, 30))[:3] == (0xD7, 0x19, 0x1C)
