"""Montages, polarity, filters and times, on screen and in the report."""

import re

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from rtesi.anatomy.layout import layout_of
from rtesi.config.profiles import load_settings
from rtesi.core.signals import Source
from rtesi.drawing.colours import PAPER, SCREEN
from rtesi.drawing.times import WallClock, duration
from rtesi.drawing.traces import filtered, fitted_sensitivity
from rtesi.inputs.matching import set_up
from rtesi.messages.frames import Eeg
from rtesi.messages.status import Notice, Status
from rtesi.messages.summary import Page
from rtesi.outputs.report_pictures import traces
from rtesi.sensors.montages import MOST_TRACES, SCALP_MONTAGES, longitudinal, named_layout, transverse
from rtesi.sensors.space import sensor_space
from rtesi.tracking.viewing.frames import introductions
from tests import processes as cli
from tests.recordings import NAMES

try:
    from PySide6.QtGui import QColor

    from rtesi.display.bed_state import BedState
    from rtesi.display.bed_view import BedView
except ImportError as error:
    cli.skip_or_fail(f"Qt cannot load: {error}", allow_module_level=True)


def setup_of(labels, **settings):
    count = len(labels)
    source = Source("test", 250, tuple(labels), ("",) * count, ("uV",) * count, (1.0,) * count)
    return set_up(source, load_settings(overrides=settings))


def montages_of(labels, **settings):
    setup = setup_of(labels, **settings)
    layout = layout_of(setup.model, sensor_space(setup.channels))
    return setup.model, {name: build(setup.model.electrodes, layout) for name, build in SCALP_MONTAGES.items()}


def negative_spike_at_t7_uv():
    eeg_uv = np.zeros((2500, 19))
    eeg_uv[:, NAMES.index("T7")] = -30 * np.exp(-(((np.arange(2500) - 1375) / 8) ** 2))
    return eeg_uv - eeg_uv.mean(axis=1, keepdims=True)


def test_a_negative_spike_at_t7_points_down_in_f7_t7_and_up_in_t7_p7_on_screen(qtbot):
    view = BedView("bed1", BedState())
    qtbot.addWidget(view)
    view.resize(1280, 720)
    view.show()
    frame = Eeg(time_s=10, rate_hz=250, samples_uv=negative_spike_at_t7_uv().astype("<f2").tobytes())
    for message in (*introductions(setup_of(NAMES)), frame, Status(time_s=10, state="monitoring")):
        view.state.take(message, 0.0)
    view.buttons["Freeze"].click()
    view.refresh()
    image, x = view.eeg.grab().toImage(), round(view.eeg.x_of(5.5))

    def is_inked(label, below_px):
        y = round(view.eeg.y_of(view.eeg.labels.index(label))) + below_px
        return any(image.pixelColor(x + step, y).blue() > QColor(SCREEN.grid).blue() + 40 for step in range(-3, 4))

    assert is_inked("F7–T7", 5) and not is_inked("F7–T7", -5)
    assert is_inked("T7–P7", -5) and not is_inked("T7–P7", 5)


def test_the_report_has_the_same_polarity_and_colours_the_sides():
    montage = longitudinal(NAMES, named_layout(NAMES))
    page = Page("onset", 0.0, 250, montage.traces, (False,) * 18, negative_spike_at_t7_uv() @ montage.weights)
    drawn = re.findall(r'<path d="m([^"]+)" class="trace" stroke="(#\w+)"', traces(page, WallClock(), [], (0, 10)))
    down = {}  # In SVG, y grows down the page.
    for label, (steps, _) in zip(montage.labels, drawn, strict=True):
        ys = np.cumsum(np.array(steps.split(), int)[3::2])
        down[label] = ys[np.argmax(np.abs(ys))]
    assert down["F7–T7"] > 100 and down["T7–P7"] < -100 and down["Fp1–F7"] == 0
    assert [colour for _, colour in drawn[3:5]] == [PAPER.sides["left"], PAPER.sides["right"]]


def test_bipolar_input_is_shown_as_it_was_recorded_and_no_pair_is_made_up():
    pairs = [label.replace("–", "-") for label in longitudinal(NAMES, named_layout(NAMES)).labels]
    setup, (_, montages) = setup_of(pairs), montages_of(pairs)
    potentials_uv = np.random.default_rng(0).normal(size=(5, 19))
    recorded_uv = potentials_uv @ longitudinal(NAMES, named_layout(NAMES)).weights
    shown_uv = recorded_uv @ sensor_space(setup.channels).to_electrodes @ montages["longitudinal"].weights
    np.testing.assert_allclose(shown_uv, recorded_uv, atol=1e-5)
    # Nothing joins the left chains to the right ones, or either to Fz-Cz-Pz.
    assert "F7–F3" in montages["transverse"].labels and not {"F3–Fz", "Fp1–Fp2"} & {*montages["transverse"].labels}
    assert "F3–Fz" in transverse(NAMES, named_layout(NAMES)).labels


def test_a_cap_with_other_names_gets_the_same_chains_by_position():
    model, montages = montages_of([f"E{n}" for n in range(1, 129)], **{"input.montage": "GSN-HydroCel-128"})
    chains = montages["longitudinal"]
    assert chains.sides[:16] == (["left"] * 4 + ["right"] * 4) * 2
    across_mm, forward_mm = (model.electrodes_mm[:, axis] for axis in (0, 1))
    assert (forward_mm @ chains.weights[:, :16] > 15).all()  # From front to back.
    assert (np.sign(across_mm @ chains.uses[:, :8]) == [-1] * 4 + [1] * 4).all()
    assert all(len(montage.traces) <= MOST_TRACES for montage in montages.values())


@given(st.sets(st.sampled_from([*NAMES, "FT9", "FT10", "Oz", "X1"]), min_size=2).map(sorted))
def test_a_small_cap_loses_no_electrode_in_any_montage(names):
    for build in SCALP_MONTAGES.values():
        assert build(names, named_layout(names)).uses.any(axis=1).all()


def test_the_filters_are_the_usual_causal_ones_and_keep_holes():
    samples = np.random.default_rng(0).normal(size=(2000, 2))
    low, high = signal.butter(1, 3, "high", fs=250, output="sos"), signal.butter(2, 35, fs=250, output="sos")
    expected = signal.sosfilt(np.vstack([low, high]), samples, axis=0)
    np.testing.assert_allclose(filtered(samples, 250, 3, 35), expected, atol=1e-4)
    samples[500:600] = np.nan
    assert (np.isnan(filtered(samples, 250, 3, 35)) == np.isnan(samples)).all()


def test_muscle_does_not_flatten_the_fitted_page():
    times_s, random = np.arange(1000)[:, None] / 250, np.random.default_rng(0)
    rhythm_uv = 20 * np.sin(2 * np.pi * 5 * times_s + np.arange(18))
    muscle_uv = 150 * random.normal(size=(1000, 18)) * (times_s > 3)
    assert fitted_sensitivity(rhythm_uv + muscle_uv, 250) <= 1.5 * fitted_sensitivity(rhythm_uv, 250) <= 25


def test_times_go_by_the_clock_where_it_is_known():
    night = WallClock.starting("2025-03-01T22:10:30")
    assert night.at(3600) == "23:10:30" and night.in_full(7200) == "2025-03-02 00:10:30"
    assert night.ticks(0, 4 * 3600, 4) == [(2970, "23:00"), (6570, "2 Mar"), (10_170, "01:00"), (13_770, "02:00")]
    assert WallClock.starting("soon").at(75) == "1:15"
    assert (WallClock().at(69.996), WallClock().at(69.9), night.at(69.996)) == ("1:10", "1:09", "22:11:40")
    assert [duration(length_s) for length_s in (37.6, 59.7, 95, 7260)] == ["38 s", "1 min", "1 min 35 s", "2 h 1 min"]
    notice = Notice(time_s=100, utc="2025-03-01T22:00:00.000+00:00", type="state", text="")
    assert WallClock.of(notice.at(40)) == WallClock.of(notice) != WallClock()
