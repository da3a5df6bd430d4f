import base64
import io
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace
from PIL import Image

from rtesi import Pipeline
from rtesi.anatomy.template import template, template_model
from rtesi.drawing.maps import erd_map, focus_map
from rtesi.drawing.spread_words import describe_spread
from rtesi.messages.rhythms import Wave
from rtesi.messages.trends import blank_rows
from rtesi.offline.simulate import read_eeg
from rtesi.outputs.report import render_report
from rtesi.outputs.report_cortex import CortexPictures
from rtesi.simulation.head import cap
from rtesi.tracking.ictal.course import NO_COURSE, mapped_at, revised
from rtesi.tracking.ictal.coverage import uncovered
from rtesi.tracking.ictal.origin import Rhythm
from tests.recordings import NAMES, RATE_HZ
from tests.tracking.test_erd import CUES_S, SETTINGS, moving_uv, plainly_mapped
from tools.evaluations import picture
from tools.evaluations.known_sources import ONSET_S, QUICK

CROSSES_AT_S = ONSET_S + picture.CROSSES_S


def reported(eeg, rate_hz, markers=(), **options):
    pipeline = Pipeline(NAMES, rate_hz, **options)
    pipeline.push(eeg, markers=markers)
    pipeline.finish()
    findings = pipeline._lanes.findings
    return findings, render_report(findings, template().cortex, blank_rows(0))


def pixels_of(html):
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(re.search('base64,([^"]+)', html)[1]))), int)


@pytest.mark.parametrize(
    ("course", "lit_at_end"), [("moves", (False, True)), ("joins", (True, True)), ("stays", (True, False))]
)
def test_a_seizure_that_crosses_is_seen_to_cross(data, course, lit_at_end):
    frames, far = picture.crossing_frames(1, course, QUICK)
    assert not frames.is_lit(far)[frames.times_s < CROSSES_AT_S].any()
    assert (frames.is_lit("left")[-1], frames.is_lit(far)[-1]) == lit_at_end
    assert frames.banner_sides[-1] == "left"


def test_a_real_seizures_map_agrees_with_its_banner(data):
    eeg, rate_hz, electrodes = read_eeg(data / "siena" / "PN05-1.edf")
    _, on_side, in_lobe, _ = picture.agreement([picture.frames_of(eeg[round(35 * rate_hz) :], rate_hz, electrodes, 24)])
    assert on_side >= 0.9
    assert in_lobe >= 0.7


def test_the_report_shows_the_seizure_move(data):
    findings, html = reported(*picture.crossing_case(1, "moves", QUICK), unit="V")
    (seizure,), cortex = findings.summary.seizures, template().cortex
    maps = [findings.origin_maps[seizure.id], *(each.evidence for each in findings.snapshots[seizure.id])]
    sides = [cortex.place(cortex.parcel_centres[each.argmax()]).side for each in maps]
    assert (sides[0], sides[1], sides[-1]) == ("left", "left", "right")
    assert html.count('alt="The map') == len(maps) - 1
    assert describe_spread(seizure) in html


@given(st.lists(st.tuples(st.integers(0, 200), st.lists(st.floats(-1, 1), min_size=1, max_size=60)), max_size=5))
def test_a_course_stays_in_order_and_a_map_never_looks_ahead(paths):
    course = NO_COURSE
    for start, clarities in paths:
        course = revised(course, [Rhythm((start + hop) / 2, 5.0, clarity) for hop, clarity in enumerate(clarities)])
    rows, weights = mapped_at(course, 60.0)
    assert (np.diff(course[:, 0]) > 0).all()
    assert (rows[:, 0] <= 60).all()
    assert (np.diff(weights) > 0).all()


def test_cortex_is_uncovered_where_electrodes_are_missing():
    model = template_model(cap(19))
    is_occipital = model.cortex.parcel_regions == model.cortex.region_names.index("rh.lateraloccipital")
    full, without = (uncovered(model, ~np.isin(model.electrodes, bad)) for bad in ([], ["O1", "O2"]))
    assert not full[is_occipital].any()
    assert without[is_occipital].mean() > 0.4
    assert uncovered(model, np.zeros(19, bool)).all()


def test_an_answer_within_107_mm_has_no_bright_spot_and_is_hatched():
    cortex = template().cortex
    views, spot = CortexPictures(cortex, None), 1.0 * (cortex.parcel_regions == cortex.region_names.index("lh.insula"))
    sure, vague = (pixels_of(views.map(focus_map(spot, radius_mm, ""))) for radius_mm in (20, 107))
    assert np.ptp(vague, axis=2).max() < np.ptp(sure, axis=2).max() / 3
    assert (sure != vague).any(axis=2)[:, 300:].mean() > 0.1


@pytest.mark.parametrize("is_wave", [True, False])
def test_the_report_draws_streamlines_only_for_a_wave(is_wave):
    cortex = template().cortex
    gyrus = np.flatnonzero(cortex.parcel_regions == cortex.region_names.index("lh.middletemporal")).tolist()
    wave = Wave(direction=(0, 1, 0), speed_m_s=3, consistency=0.5, is_wave=is_wave, streamlines=[gyrus])
    assert ("<path" in CortexPictures(cortex, None).flow(wave)) == is_wave


def test_the_report_maps_a_change_of_power():
    _, html = reported(moving_uv(), RATE_HZ, [(at_s, "move") for at_s in CUES_S], settings=SETTINGS)
    assert 'alt="Change of 8–13 Hz power"' in html


def test_only_a_clear_change_of_power_is_coloured():
    found = plainly_mapped()
    shown = erd_map(np.array([-3.0, 5.0]), replace(found, rise=replace(found.rise, is_clear=False)))
    assert shown.opacity.tolist() == [1, 0]
