import csv
import json
import re
import shutil
from functools import cache
from pathlib import Path

import mne
import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from rtesi import InputError, read_summary
from rtesi.cli import rtesi
from rtesi.drawing.spread_words import describe_spread
from rtesi.drawing.times import duration
from rtesi.messages.base import Place, encode
from rtesi.messages.patterns import PatternEvent
from rtesi.messages.spikes import Spike
from rtesi.offline.review.case import ReviewOptions, open_case
from rtesi.offline.review.results import Event
from rtesi.offline.review.verdicts import ANNOTATIONS_NAME, BIDS_NAME, VERDICTS_NAME, Verdicts
from tests import processes as cli
from tests.recordings import run, seizure_uv, write_edf

try:
    from PySide6.QtCore import QPoint, Qt

    from rtesi.display.review_app import open_window
except ImportError as error:
    cli.skip_or_fail(f"Qt cannot load: {error}", allow_module_level=True)

LEFT, KEY = Qt.MouseButton.LeftButton, Qt.Key
RELEASED = Path(__file__).parents[1] / "released" / "0.1.0"
NOTE = '=SUM(A1) <img src=x> "chewing", T8\tonly; 30 µV → 睡眠'


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    """A recording with a right temporal seizure from 26 s, and the folder that reviewing it made."""
    place = tmp_path_factory.mktemp("review")
    path = write_edf(place / "night.edf", seizure_uv(80, span_s=(26, 64)), annotations=[(5, None, "<b>eyes</b>")])
    return path, open_case(path, ReviewOptions(out=place / "out")).results.folder


@cache
def live_frames():
    messages = run(seizure_uv(80, span_s=(26, 64))[: 60 * 250], frames=True)[1]
    return [message for message in messages if message.topic == "discharge"]


@pytest.fixture
def folder(analysed, tmp_path):
    return Path(shutil.copytree(analysed[1], tmp_path / "night"))


@pytest.fixture
def opened(qtbot):
    def open_(path, **options):
        view = open_window(open_case(path, ReviewOptions(**options)), None, (1280, 720))
        qtbot.addWidget(view)
        view.activateWindow()
        qtbot.waitUntil(view.isActiveWindow)
        return view

    return open_


def listed(view):
    return [view.verdicts.list.item(row).text() for row in range(view.verdicts.list.count())]


def drag(qtbot, view, start_s, stop_s):
    qtbot.mousePress(view.eeg, LEFT, pos=QPoint(round(view.eeg.x_of(start_s)), 100))
    qtbot.mouseRelease(view.eeg, LEFT, pos=QPoint(round(view.eeg.x_of(stop_s)), 100))


def test_from_opening_to_a_saved_verdict_and_back(qtbot, opened, folder):
    results = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    view, (seizure,) = opened(folder), read_summary(folder).seizures
    assert view.cursor_s == view.trends.cursor_s == view.eeg.cursor_s == seizure.onset_s
    length = duration(seizure.end_s - seizure.onset_s)
    assert view.verdicts.heading.words.endswith(length) and f"lasted {length}" in (folder / "report.html").read_text()
    qtbot.keyClick(view, KEY.Key_X)
    qtbot.keyClick(view, KEY.Key_N)
    qtbot.keyClicks(view.verdicts.note, "scalp, x")  # Letters that are also keys.
    view.verdicts.note.insert(NOTE)
    qtbot.keyClick(view.verdicts.note, KEY.Key_Return)
    qtbot.keyClick(view, KEY.Key_Home)
    drag(qtbot, view, 6, 8)
    qtbot.keyClick(view, KEY.Key_A)
    qtbot.mouseClick(view.buttons["Export"], LEFT)
    view.close()

    again = opened(folder)
    marker, added, judged = listed(again)
    assert marker.endswith("<b>eyes</b>") and "[added] Seizure, 2 s" in added
    assert "[false] Seizure, right" in judged and "<img src=x>" in judged
    qtbot.keyClick(again, KEY.Key_S)
    assert again.verdicts.note.text() == f"scalp, x{NOTE}" and again.verdicts.buttons["False"].isChecked()
    rows = list(csv.DictReader((folder / BIDS_NAME).open(encoding="utf-8"), delimiter="\t"))
    assert [(row["trial_type"], row["verdict"]) for row in rows] == [("seizure", "added"), ("seizure", "false")]
    annotations = mne.read_annotations(folder / ANNOTATIONS_NAME)
    assert annotations.onset == pytest.approx([6, seizure.onset_s], abs=0.05)
    assert annotations.extras[1]["note"] == f"scalp, x{NOTE}"
    qtbot.keyClick(again, KEY.Key_X)
    qtbot.keyClick(again, KEY.Key_S, Qt.KeyboardModifier.ShiftModifier)
    qtbot.mouseClick(again.verdicts.buttons["Remove"], LEFT)
    assert len(listed(again)) == 2 and "[" not in listed(again)[1]
    assert (folder / "report-as-found.html").read_bytes() == results.pop(folder / "report.html")
    assert {path: path.read_bytes() for path in results} == results


def test_correcting_an_event_and_writing_an_impression(qtbot, opened, folder):
    view = opened(folder)
    panel, found = view.verdicts, view.verdicts.current

    def press_and_click(key, time_s):
        qtbot.keyClick(view, key)
        qtbot.mouseClick(view.eeg, LEFT, pos=QPoint(round(view.eeg.x_of(time_s)), 100))

    press_and_click(KEY.Key_O, found.start_s - 2)
    assert panel.current.start_s == pytest.approx(found.start_s - 2, abs=0.05)
    assert panel.detail.words.startswith("placed anew: right temporal")
    press_and_click(KEY.Key_E, found.start_s - 2.5)
    assert "must come after" in view.footer.words
    press_and_click(KEY.Key_E, found.start_s + 6)
    assert listed(view)[1].endswith("[confirmed] Seizure, right temporal, 8 s")
    panel.corrections.kind.activated.emit(1)
    assert "no seizures, 1 pattern" in view.title.words
    qtbot.mouseClick(panel.buttons["Reset"], LEFT)
    assert (panel.current.kind, panel.current.start_s, panel.current.stop_s) == ("seizure", found.start_s, found.stop_s)
    panel.corrections.side.activated.emit(1)
    assert view.cortex._moment.origin.side == "left"
    qtbot.keyClick(view, KEY.Key_I)
    panel.impression.setTextValue("Perhaps <left>")
    panel.impression.accept()
    view.close()
    report = (folder / "report.html").read_text()
    assert "impression: Perhaps &lt;left&gt;" in report
    assert "s side, which rtesi gives" in report


@settings(max_examples=10)
@given(st.text(max_size=20) | st.sampled_from([NOTE, "@cmd", " -1\n+2", "n/a"]))
def test_a_note_stays_text_in_every_export(tmp_path_factory, note):
    place, event = tmp_path_factory.mktemp("notes"), Event("k", "seizure", 1, 2, "=title")
    (place / VERDICTS_NAME).write_bytes(b'{"torn by a cra')
    Verdicts(place).save(event, "confirmed", note)
    assert Verdicts(place).note(event) == note
    Verdicts(place).export([event])
    _, line, end = (place / BIDS_NAME).read_bytes().decode().split("\n")
    (cells,) = csv.reader([line], delimiter="\t")
    assert len(cells) == 6 and not end and not any(cell.startswith(tuple("=+-@")) for cell in cells)
    assert cells[5].lstrip("'") == (" ".join(note.split()) or "n/a").lstrip("'")
    assert mne.read_annotations(place / ANNOTATIONS_NAME).extras[0]["note"] == note


@pytest.mark.parametrize("is_stored", [True, False], ids=["its course stored", "0.2.0"])
def test_a_seizures_map_is_the_one_that_was_shown_live(opened, folder, is_stored):
    if not is_stored:
        shutil.rmtree(folder / "seizures")
    view = opened(folder)
    for frame in live_frames()[75::50]:
        view.go_to(frame.time_s)
        rise = np.frombuffer(frame.activity, "<f4") - 1
        assert view.cortex._moment.map.levels == pytest.approx(rise / rise.max(), abs=0.05 if is_stored else 0.2)
    assert view.cortex._moment.spread_words == describe_spread(read_summary(folder).seizures[0])


def test_a_seizures_origin_spread_and_flow_follow_the_cursor(qtbot, opened, folder):
    view, (seizure,) = opened(folder), read_summary(folder).seizures
    qtbot.keyClick(view, KEY.Key_V)
    picture = view.source.slices.picture
    assert view._scene.model.cortex.place(picture.vertex).position_mm == seizure.origin.position_mm
    for key in (KEY.Key_V, KEY.Key_W):
        qtbot.keyClick(view, key)
    areas_cm2 = []
    for time_s in np.linspace(seizure.onset_s + 3, seizure.end_s, 3):
        view.go_to(time_s)
        areas_cm2.append(view.cortex._moment.map.opacity @ view._scene.model.cortex.parcel_areas_mm2 / 100)
    assert 0 < areas_cm2[0] < areas_cm2[1] < areas_cm2[2]
    assert areas_cm2[2] == pytest.approx(seizure.area_cm2, abs=0.2)
    assert np.dot(view.cortex._moment.flow.direction, seizure.flow.direction) > 0.9
    shutil.rmtree(folder / "seizures")
    view.go_to(40)
    assert view.source.slices.picture.note == "No spread is stored for this seizure"


def test_a_seizure_that_the_reader_adds_is_mapped_too(opened, folder):
    view = opened(folder)
    view.show_event(view.case.add("seizure", 30, 40, ""))
    assert view._scene.meta.parcel_names[view.cortex._moment.map.levels.argmax()].startswith("rh.")


def test_a_stretch_of_background_is_localized_as_unknown(qtbot, opened, folder):
    view = opened(folder)
    view._localize(10.0, 10.02)
    assert "place unknown" in view.footer.words
    assert view.cortex._moment.map.is_vague
    assert view.cortex._moment.origin is None


def test_paging_playing_localizing_and_choices_that_are_remembered(qtbot, opened, folder):
    view = opened(folder)
    is_right = np.char.startswith(view._scene.meta.parcel_names, "rh.")
    qtbot.mouseClick(view.trends, LEFT, pos=QPoint(round(view.trends.x_of(34)), 30))
    shown = view.cortex._moment.map
    assert view.cursor_s == pytest.approx(34, abs=0.2) and "rhythm" in shown.meaning
    assert is_right[np.argmax(shown.levels)] and shown.opacity.max() == 1
    drag(qtbot, view, 31, 33)
    assert "right temporal" in view.footer.words and view.cortex._moment.origin.side == "right"
    start_s = view.start_s
    for _ in range(2):
        qtbot.keyClick(view, KEY.Key_PageUp)
    assert view.start_s == pytest.approx(start_s - 20) and view.cortex._moment.map.opacity.mean() < 0.02
    view.speed.setCurrentIndex(5)
    qtbot.keyClick(view, KEY.Key_Space)
    qtbot.waitUntil(lambda: not view.buttons["Play"].isChecked(), timeout=20_000)
    assert (view.cursor_s, view.start_s) == pytest.approx((80, 70))
    firsts = []
    for _ in range(3):
        qtbot.keyClick(view, KEY.Key_M)
        firsts.append(view.eeg.labels[0])
    assert firsts == ["F7–Fp1", "Fp1–avg", "L temporalpole"]
    fitted = view.eeg.look.sensitivity_uv_mm
    for key in (KEY.Key_Up, KEY.Key_BracketRight, KEY.Key_L, KEY.Key_H):
        qtbot.keyClick(view, key)
    look = opened(folder).eeg.look
    assert look == view.eeg.look and look.sensitivity_uv_mm < fitted and look.page_s == 15
    assert look.caption.startswith("Source regions, from 1.6 Hz")


def test_jumping_to_a_pattern_and_to_a_spike(qtbot, opened, folder):
    place = Place(side="left", lobe="parietal", region="lh.postcentral", position_mm=(-40.0, -25.0, 55.0))
    facts = {"id": "p", "kind": "periodic", "side": "left", "start_s": 70, "stop_s": 78, "frequency_hz": 1.2}
    spike = Spike(time_s=79, cluster=1, count=1, amplitude_uv=90, place=place)
    with (folder / "events.jsonl").open("ab") as log:
        log.writelines(
            encode(event) + b"\n"
            for event in (PatternEvent(time_s=79, type="pattern_end", place=place, **facts), spike)
        )
    view = opened(folder)
    view.go_to(69)
    qtbot.keyClick(view, KEY.Key_P)
    assert (view.cursor_s, view.verdicts.heading.words) == (70, "left LPDs, 1.2 Hz, 8 s")
    assert view.cortex._moment.origin == place and "pattern" in view.cortex._moment.map.meaning
    view.go_to(78.5)
    for key in (KEY.Key_K, KEY.Key_C):
        qtbot.keyClick(view, key)
    assert view.cursor_s == 79 and "[confirmed] Spike, left parietal" in listed(view)[-1]


def test_the_report_shows_the_trends_and_the_seizure_from_onset_to_end(analysed):
    report = (analysed[1] / "report.html").read_text()
    assert re.findall(r"<h3>EEG at its (\w+)", report) == ["onset", "middle", "end"]
    assert report.count(">F8–T8<") == 3 and ">onset<" in report and ">end<" in report and "aEEG" in report
    assert "&lt;b&gt;eyes" in report and "<b>" not in report


def test_the_source_montage_shows_the_seizure_where_it_is(opened, folder):
    view = opened(folder)
    view.controls.choose("montage", "source")
    sheet, look = view._scene.page(27)
    assert look.traces[np.argmax(np.nanstd(sheet.samples_uv, axis=0))].label in (
        "R middletemporal",
        "R temporalpole",
        "R fusiform",
    )


def test_a_folder_of_the_first_release_opens_with_trends_and_the_time_of_day(opened, tmp_path):
    view = opened(Path(shutil.copytree(RELEASED / "out", tmp_path / "out")), model=RELEASED / "model.rtesi")
    assert view.verdicts.heading.words.startswith("Seizure, left") and not view.case.warnings
    assert view.case.rows["power"][5:-1].min() > 0 and view.case.rows["monitored"][[0, -1]].tolist() == [0, 1]
    assert view.case.results.times.start.isoformat().startswith("2026-12-21T11:02:41.99") and view.eeg.labels


def test_a_folder_that_is_still_being_written(opened, tmp_path):
    live, model = Path(shutil.copytree(RELEASED / "out", tmp_path / "out")), RELEASED / "model.rtesi"
    growing = [live / "events.jsonl", *(live / "recording" / f"raw-00001.{kind}" for kind in ("eeg", "stamps"))]
    contents = [path.read_bytes() for path in growing]
    (live / "summary.json").unlink()
    for path, size in zip(
        growing, (contents[0].index(b"onset_s"), len(contents[1]) // 3, len(contents[2]) // 3 + 3), strict=True
    ):
        path.write_bytes(path.read_bytes()[:size])
    view = opened(live, model=model)
    short_s = view.case.duration_s
    assert not any("Seizure" in line for line in listed(view)) and view.eeg.labels
    for path, content in zip(growing, contents, strict=True):
        path.write_bytes(content)
    view.catch_up()
    view.jump("seizure", 1)
    view.turn(1)
    assert view.case.signal.recording.duration_s > 2.9 * short_s and any("Seizure" in line for line in listed(view))


def test_the_eeg_keeps_its_times_when_the_oldest_of_a_run_has_been_deleted(tmp_path):
    live, options = (
        Path(shutil.copytree(RELEASED / "out", tmp_path / "out")),
        ReviewOptions(model=RELEASED / "model.rtesi"),
    )
    part, summary = live / "recording" / "raw-00001", read_summary(live)
    before = open_case(live, options).signal.read(20, 22).samples_v
    stamps_s, start = np.fromfile(part.with_suffix(".stamps")), {"start_utc": "2026-01-01T00:00:00+00:00"}
    for path, more in ((live / "summary.json", {}), (part.with_name("recording.json"), {"start_stamp_s": stamps_s[0]})):
        path.write_text(json.dumps(json.loads(path.read_text()) | start | more))
    deleted = round(8 * summary.rate_hz)
    np.fromfile(part.with_suffix(".eeg"), "<f4").reshape(len(stamps_s), -1)[deleted:].tofile(part.with_suffix(".eeg"))
    stamps_s[deleted:].tofile(part.with_suffix(".stamps"))
    signal = open_case(live, options).signal
    np.testing.assert_allclose(signal.read(20, 22).samples_v, before, atol=1e-8)
    assert np.isnan(signal.read(2, 4).samples_v).all()


def test_verdicts_outlast_a_new_analysis_and_a_moved_recording_is_asked_for(opened, analysed, folder, tmp_path):
    path = Path(shutil.copy(analysed[0], tmp_path / "moved.edf"))
    entry = json.loads((folder / "input.json").read_text())
    (folder / "input.json").write_text(json.dumps(entry | {"path": str(tmp_path / "gone.edf")}))
    assert "--recording" in opened(folder).case.why_no_signal and opened(folder, recording=path).eeg.labels

    (folder / "input.json").write_text(json.dumps(entry | {"path": str(path)}))
    case = open_case(folder.rename(tmp_path / "moved"), ReviewOptions())
    case.judge(case.next_event("seizure", 0, 1), "confirmed", "typical")
    case = open_case(path, ReviewOptions(out=tmp_path))
    assert (tmp_path / "moved.earlier-1").exists() and case.verdicts.note(case.next_event("seizure", 0, 1)) == "typical"


def test_the_command(qapp, analysed, folder, tmp_path):
    def review(*arguments):
        return CliRunner().invoke(rtesi, ["review", *map(str, arguments)], catch_exceptions=False)

    picture = tmp_path / "page.png"
    said = review(analysed[0], "--out", analysed[1].parent, "--at", 30, "--screenshot", picture).output
    assert Image.open(picture).size == (1280, 720) and "Analysing" not in said
    assert review(folder, "--export").stdout.split() == [str(folder / name) for name in (BIDS_NAME, ANNOTATIONS_NAME)]
    refusals = {
        (folder, "--at", 99): "past the end",
        (tmp_path / "none.edf",): "no file or folder",
        (analysed[1].parent,): "one for each recording",
    }
    for arguments, cause in refusals.items():
        with pytest.raises(InputError, match=cause):
            review(*arguments, "--screenshot", picture)
