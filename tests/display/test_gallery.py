import shutil
from pathlib import Path

import nibabel
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtesi import InputError
from rtesi.drawing.scalp import draw_scalp
from rtesi.offline.review.averages import Averager
from rtesi.offline.review.case import ReviewOptions, open_case
from rtesi.offline.review.likeness import LikeSearch
from tests import processes as cli
from tools.evaluations.gallery import write_two_foci
from tools.evaluations.known_sources import QUICK

try:
    from PySide6.QtCore import QPoint, Qt
    from PySide6.QtWidgets import QFileDialog

    from rtesi.display.review_app import open_window
except ImportError as error:
    cli.skip_or_fail(f"Qt cannot load: {error}", allow_module_level=True)

LEFT, KEY, CTRL = Qt.MouseButton.LeftButton, Qt.Key, Qt.KeyboardModifier.ControlModifier


@pytest.fixture(scope="module")
def analysed(data, tmp_path_factory):
    """Two foci in the foreign head, on a minute of real EEG at 64 electrodes."""
    place = tmp_path_factory.mktemp("gallery")
    foci = write_two_foci(place / "spikes.edf", QUICK, 0, 64)
    return open_case(place / "spikes.edf", ReviewOptions(out=place / "out")), foci


@pytest.fixture
def view(qtbot, analysed, tmp_path):
    folder = Path(shutil.copytree(analysed[0].results.folder, tmp_path / "spikes"))
    view = open_window(open_case(folder, ReviewOptions()), None, (1280, 720))
    qtbot.addWidget(view)
    view.activateWindow()
    qtbot.waitUntil(view.isActiveWindow)
    if not view.gallery.isVisible():  # It is where a recording with nothing but spikes opens.
        qtbot.keyClick(view, KEY.Key_G)
    return view


def click_card(qtbot, view, row, *modifiers):
    cards = view.gallery.list
    qtbot.mouseClick(cards.viewport(), LEFT, *modifiers, pos=cards.visualItemRect(cards.item(row)).center())


def counts(view):
    return [len(cluster.times_s) for cluster in view.gallery.clusters]


def error_mm(view, focus):
    return np.linalg.norm(focus.position_mm - view.cortex._moment.origin.position_mm)


def test_two_foci_go_from_the_gallery_to_their_places(qtbot, view, analysed):
    panel, errors_mm = view.gallery.average, {}
    for row in (0, 1):
        click_card(qtbot, view, row)
        (focus,) = (focus for focus in analysed[1] if focus.holds(np.array([view.cursor_s]))[0])
        for text, words in (("Peak", "its peak"), ("Half rise", "half rise")):
            qtbot.mouseClick(panel.buttons[text], LEFT)
            assert view.cortex._moment.map.meaning == f"The average, at {words}"
            errors_mm[id(focus), text] = error_mm(view, focus)
    assert len(errors_mm) == 4
    assert max(errors_mm.values()) <= 15
    qtbot.keyClick(view, KEY.Key_Period)
    assert view.cortex._moment.map.meaning.endswith(" ms")


def test_dropping_merging_rejecting_and_undoing(qtbot, view):
    (first, second, *rest), total = counts(view), len(view.gallery.standing_s)
    click_card(qtbot, view, 1)
    qtbot.keyClick(view, KEY.Key_K)
    dropped_s = view.cursor_s
    assert dropped_s == view.gallery.clusters[1].times_s[np.searchsorted(view.gallery.clusters[1].times_s, dropped_s)]
    qtbot.keyClick(view, KEY.Key_D)
    assert counts(view) == [first, second - 1, *rest]
    assert view.gallery.average.shown.count == second - 1
    assert next(mark.words for mark in view.eeg.marks if mark.start_s == dropped_s).endswith("[false]")
    qtbot.keyClick(view, KEY.Key_J)
    assert "Merging takes two" in view.footer.words
    click_card(qtbot, view, 0, CTRL)
    qtbot.keyClick(view, KEY.Key_J)
    assert counts(view) == [first + second - 1, *rest]
    qtbot.keyClick(view, KEY.Key_X)
    assert len(view.gallery.standing_s) == sum(rest)
    assert open_case(view.case.results.folder, ReviewOptions()).clusters()[0].judgement == "false"
    for _ in range(3):
        qtbot.keyClick(view, KEY.Key_Z, CTRL)
    assert counts(view) == [first, second, *rest]
    assert f"{total} spikes" in view.title.words


def test_one_marked_spike_finds_its_like_and_is_saved_as_a_volume(qtbot, view, analysed, tmp_path, monkeypatch):
    focus = analysed[1][1]
    view.go_to(focus.times_s[4])
    qtbot.mouseClick(view.eeg, LEFT, pos=QPoint(round(view.eeg.x_of(focus.times_s[4] + 0.02)), 100))
    qtbot.keyClick(view, KEY.Key_F)
    qtbot.waitUntil(lambda: "like it" in view.footer.words, timeout=60_000)
    like_s = view.gallery.current.times_s
    assert focus.holds(like_s).mean() > 0.9
    assert focus.holds(like_s).sum() >= 0.85 * len(focus.times_s)
    assert error_mm(view, focus) <= 15
    qtbot.keyClick(view, KEY.Key_B)
    assert view.source.slices.isVisible()
    assert "template" in view.source.slices.caption
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "map.nii"), ""))
    qtbot.mouseClick(view.source.buttons["Save map"], LEFT)
    image = nibabel.load(tmp_path / "map.nii")
    peak_mm = nibabel.affines.apply_affine(image.affine, np.unravel_index(np.argmax(image.dataobj), image.shape))
    assert np.linalg.norm(peak_mm - view.cortex._moment.origin.position_mm) < 2.5
    assert len(list(tmp_path.glob("map.?.*.gii"))) == 4


@settings(max_examples=5)
@given(st.integers(0, 1000))
def test_an_average_does_not_depend_on_where_each_spike_was_marked(analysed, seed):
    case, (focus, _) = analysed
    averager, errors_s = Averager(case.signal, case.results), np.random.default_rng(seed).uniform(-0.02, 0.02, 99)
    exact, rough = (averager.average(focus.times_s + share * errors_s[: len(focus.times_s)]) for share in (0, 1))
    assert rough.samples_v[rough.peak] == pytest.approx(
        exact.samples_v[exact.peak], abs=0.1 * abs(exact.samples_v).max()
    )
    assert 0.008 < -rough.times_s[rough.rise] < 0.022  # The simulated spike takes 14 ms.


def test_a_bad_electrode_is_left_out_of_an_average_and_filled_in_on_its_map(analysed, monkeypatch):
    case, (focus, _) = analysed
    whole = Averager(case.signal, case.results).average(focus.times_s)
    row = np.abs(whole.samples_v[whole.peak]).argmax()
    bad = frozenset([whole.model.electrodes[row]])
    for spoilt, count in ((2, whole.count - 2), (9, whole.count)):
        monkeypatch.setattr(
            case.results, "bad_channels", lambda at_s, n=spoilt: bad if at_s < focus.times_s[n] else frozenset()
        )
        average = Averager(case.signal, case.results).average(focus.times_s)
        assert average.count == count
    assert not average.samples_v[:, row].any()
    assert average.scalp_v[average.peak, row] == pytest.approx(whole.samples_v[whole.peak, row], rel=0.35)


def test_with_no_eeg_there_is_no_average_and_no_search(analysed):
    case, _ = analysed
    assert Averager(case.signal, case.results).average(np.array([0.01, 9999.0])) is None
    with pytest.raises(InputError, match="no usable EEG"):
        LikeSearch(case.signal, case.results, 9999.0)


@pytest.mark.parametrize(("electrode", "corner"), [("F7", (0, 0)), ("F8", (0, 1)), ("P8", (1, 1))])
def test_a_scalp_map_has_the_nose_up_and_the_left_on_the_left(model, electrode, corner):
    distances_mm = np.linalg.norm(model.electrodes_mm - model.electrodes_mm[model.electrodes.index(electrode)], axis=1)
    pixels = draw_scalp(model, -np.exp(-distances_mm / 30), model.sensors.good, 1.0, 100).astype(int)
    is_blue = (pixels[..., 2] > pixels[..., 0] + 80) & (pixels[..., 3] == 255)
    assert tuple(np.argwhere(is_blue).mean(axis=0) // 50) == corner
