import time

import msgspec
import numpy as np
import pytest

import rtesi
from rtesi.config.profiles import load_settings
from rtesi.core.signals import Source
from rtesi.inputs.matching import set_up
from rtesi.messages.cautions import DEEP_IN_BRIEF
from rtesi.messages.status import Status
from rtesi.tracking.viewing.frames import introductions
from tests import processes as cli
from tests.recordings import NAMES, RATE_HZ
from tests.tracking.test_erd import plainly_mapped
from tests.tracking.test_evoked import STIMULI_S, responses_uv
from tools.evaluations.deep import deep_template

try:
    from rtesi.display.bed_state import BedState
    from rtesi.display.bed_view import BedView
except ImportError as error:
    cli.skip_or_fail(f"Qt cannot load: {error}", allow_module_level=True)


def test_an_average_opens_its_panel_and_deep_structures_bring_their_caution(qtbot):
    model, view = deep_template(NAMES), BedView("rig", BedState())
    qtbot.addWidget(view)
    view.resize(1280, 720)
    view.show()
    view.refresh()
    assert not view.buttons["Evoked"].isVisible()
    pipeline = rtesi.Pipeline(NAMES, RATE_HZ, model=model, settings={"evoked.markers": ["<b>flash"]})
    pipeline.push(responses_uv(), markers=[(at_s, "<b>flash") for at_s in STIMULI_S])
    (evoked,) = (message for message in pipeline.finish() if message.topic == "evoked")
    source = Source("test", RATE_HZ, NAMES, ("",) * 19, ("uV",) * 19, (1.0,) * 19)
    for message in (*introductions(set_up(source, load_settings(), model)), evoked, Status(time_s=1, state="learning")):
        view.state.take(message, time.monotonic())
    view.buttons["Freeze"].click()
    view.refresh()
    qtbot.wait(50)
    assert view.evoked.isVisible() and view.evoked.markers.currentText() == "<b>flash"
    assert np.nanmax(np.abs(view.evoked.curve.getData()[1])) == pytest.approx(evoked.peak_uv, rel=0.1)
    assert "right occipital" in view.evoked.title.text() and DEEP_IN_BRIEF in view.footer.text().lower()
    with pytest.raises(rtesi.InputError, match="does not fit"):
        view.state.take(msgspec.structs.replace(evoked, samples_uv=b"abcd"), time.monotonic())


def test_a_change_of_power_opens_the_panel_and_colours_the_cortex(qtbot):
    view, found = BedView("rig", BedState()), plainly_mapped()
    qtbot.addWidget(view)
    view.show()
    source = Source("test", RATE_HZ, NAMES, ("",) * 19, ("uV",) * 19, (1.0,) * 19)
    for message in (*introductions(set_up(source, load_settings())), found):
        view.state.take(message, time.monotonic())
    view.refresh()
    shown = view.cortex._moment.map
    assert view.evoked.isVisible()
    assert found.fall.place.region in view.evoked.title.words
    assert view.state.meta.parcel_names[shown.levels.argmin()].startswith("lh.")
    with pytest.raises(rtesi.InputError, match="does not fit"):
        view.state.take(msgspec.structs.replace(found, changes_db=b"abcd"), time.monotonic())
