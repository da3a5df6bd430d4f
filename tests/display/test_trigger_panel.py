import time

import msgspec
import pytest

import rtesi
from rtesi.messages.base import encode
from rtesi.messages.status import Status
from tests import processes as cli
from tests.pipeline.test_experiment import CONDITIONS
from tests.pipeline.test_triggers import rhythm_uv
from tests.recordings import NAMES

try:
    from rtesi.display.bed_state import BedState
    from rtesi.display.bed_view import BedView
except ImportError as error:
    cli.skip_or_fail(f"Qt cannot load: {error}", allow_module_level=True)


def test_the_panel_opens_with_the_signal_the_triggers_the_phases_and_the_trials_left(qtbot):
    settings = {"trigger.conditions": CONDITIONS, "trigger.armed": True, "trigger.strength_quantile": 0}
    pipeline = rtesi.Pipeline(NAMES, 250, profile="closed-loop", settings=settings, frames=True)
    frame = [each for each in pipeline.push(rhythm_uv()[:3500]).messages if each.topic == "experiment"][-1]
    view, now_s = BedView("rig", BedState()), time.monotonic()
    qtbot.addWidget(view)
    view.show()
    for message in (Status(time_s=14, state="monitoring"), rtesi.decode("rtesi/rig/experiment", encode(frame))):
        view.state.take(message, now_s)
    view.state.frame_at = now_s + 60
    view.refresh()
    panel, done = view.triggers, frame.summary.count
    assert panel.isVisible()
    assert panel.curve.getData()[1] == pytest.approx(frame.signal)
    assert len(panel.lines) == sum(trial.time_s > frame.time_s - 6 for trial in frame.trials) > 3
    assert panel.bars.opts["height"].any()
    panel.show_experiment(frame, is_stale=False)
    assert panel.title.words.startswith(f"Armed, {done} of 30 trials")
    panel.show_experiment(msgspec.structs.replace(frame, signal=[], trials=[]), is_stale=True)
    assert "no live data" in panel.title.words
