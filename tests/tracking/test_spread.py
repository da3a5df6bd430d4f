from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from rtesi.anatomy.template import template_model
from rtesi.drawing.spread_words import describe_spread
from rtesi.inverse.scan import PatchScan
from rtesi.messages.spread import LIKELY, Recruited, Spread
from rtesi.simulation.head import cap
from rtesi.tracking.ictal.foci import infer_states
from rtesi.tracking.ictal.recruitment import Hypotheses
from rtesi.tracking.ictal.topography import EPOCH_S, MOST_EPOCHS, SPAN_S, Topography
from tests.recordings import NAMES, RATE_HZ, field_of, quiet_uv, run, seizure_uv, times_of
from tools.evaluations import spread
from tools.evaluations.known_sources import ONSET_S, QUICK, generalized


def test_fronts_in_a_foreign_head_recruit_regions_in_order_at_about_their_speed(data):
    speeds = (2, 3, 3, 5, 5)
    followed = [spread.follow(spread.front(index, speed, split=QUICK)) for index, speed in enumerate(speeds)]
    found = np.array([each.found and each.found.front_speed_mm_s for each in followed], float)
    assert np.median([each.rank_correlation for each in followed]) >= 0.7
    assert np.isfinite(found).sum() >= 3
    assert np.nanmedian(found / speeds) == pytest.approx(1, abs=0.35)


@pytest.mark.parametrize(("index", "electrodes"), [(0, 64), (1, 19), (2, 19)])
def test_a_fixed_source_under_muscle_and_blinks_has_no_front_and_no_crossing(data, index, electrodes):
    found = spread.follow(spread.front(index, 0, electrodes, QUICK)).found
    assert spread.verdicts(found) == ("yes", "no", "no")
    assert found.area_cm2 < 25


@pytest.mark.parametrize("kind", ["same side", "mirror", "other side"])
def test_a_second_focus_in_a_foreign_head_is_a_crossing_only_if_it_is_across(data, kind):
    found = spread.follow(spread.of_kind(kind, 0, split=QUICK)).found
    assert found.crossed_s == (None if kind == "same side" else pytest.approx(spread.SECOND_S + 1, abs=2.5))
    assert found.front_speed_mm_s is None


def test_a_generalized_seizure_has_crossed_at_its_onset(data):
    found = spread.seizure_in(*generalized(QUICK, 1, 19), cap(19), ONSET_S)
    assert found.crossed_s == found.onset_s


def test_crossing_to_the_other_hemisphere_is_timed():
    times_s = times_of(45)
    mirror = np.outer((times_s > 30) * np.sin(2 * np.pi * 5.5 * times_s + 1), field_of("lh.middletemporal", cap(64)))
    eeg = seizure_uv(45, cap(64), span_s=(14, 45), front_mm_s=0, frequencies_hz=(5.5, 5.5))
    summary, messages = run(eeg + 90 * mirror, cap(64))
    (seizure,) = summary.seizures
    spreads = [message for message in messages if message.topic == "spread"]
    assert seizure.origin.side == "right"
    assert 29.5 < seizure.crossed_s < 35
    assert seizure.front_speed_mm_s is None
    assert set(seizure.drivers) <= {entry.region for entry in seizure.recruitment}
    assert spreads[-1].recruitment == seizure.recruitment
    assert describe_spread(spreads[-1]) == describe_spread(seizure)
    assert max(each.crossing_probability for each in spreads if each.time_s < 30) < 1 - LIKELY
    assert all(each.area_range_cm2[0] <= each.area_cm2 <= each.area_range_cm2[1] for each in spreads)


def test_a_real_seizure_spreads_alike_however_the_file_is_cut_or_sampled(data):
    first, *others = spread.answers_for(data / "siena" / "PN00-1.edf", 59)
    assert [other.area_cm2 for other in others] == pytest.approx([first.area_cm2] * 3, abs=20)
    assert [other.front_probability for other in others] == pytest.approx([first.front_probability] * 3, abs=0.1)
    assert [other.crossing_probability for other in others] == pytest.approx([first.crossing_probability] * 3, abs=0.1)


MODEL = template_model(NAMES)


def weighed(epochs_uv, sensors=lambda _: MODEL.sensors, bilateral=0.0):
    """From a right temporal origin. Each epoch is added to the background."""
    background = quiet_uv(60)
    topography = Topography(MODEL, PatchScan(MODEL).background(0.6), background[: 20 * RATE_HZ], RATE_HZ, 0.0)
    for index, eeg in enumerate(epochs_uv):
        eeg = eeg + background[(20 + index % 36) * RATE_HZ :][: len(times_of(SPAN_S))]
        topography.add(eeg @ sensors(index).to_electrodes, sensors(index), SPAN_S + index * EPOCH_S)
    origin = np.flatnonzero(MODEL.cortex.parcel_regions == MODEL.cortex.region_index("rh.middletemporal"))[5]
    return Hypotheses(MODEL.cortex, topography, origin).weigh(bilateral), topography


def rhythm_uv(region, frequency_hz=6):
    return 90 * np.outer(np.sin(2 * np.pi * frequency_hz * times_of(SPAN_S)), field_of(region))


def test_a_long_seizure_keeps_a_brief_crossing_in_a_bounded_memory():
    home = rhythm_uv("rh.middletemporal")
    found, topography = weighed([home] * 20 + [home + rhythm_uv("lh.inferiorparietal", 4)] * 5 + [home] * 150)
    assert len(topography.epochs) == MOST_EPOCHS
    assert found.crossed_s == pytest.approx(20 * EPOCH_S + SPAN_S / 2)


@pytest.mark.parametrize("is_lost", [lambda index: index >= 6, lambda index: index < 6], ids=["lost", "regained"])
def test_the_electrodes_over_a_source_coming_or_going_is_no_spread(is_lost):
    fewer = MODEL.sensors.without(np.eye(len(NAMES))[:, np.argsort(-np.abs(field_of("rh.middletemporal")))[:2]])
    found, _ = weighed([rhythm_uv("rh.middletemporal")] * 15, lambda index: fewer if is_lost(index) else MODEL.sensors)
    assert found.front_speed_mm_s is None
    assert found.crossing_probability < 1 - LIKELY
    assert found.area_cm2 < 25


def test_with_no_rhythm_to_go_by_nothing_is_claimed_or_denied():
    found, _ = weighed([0] * 25)
    assert 1 - LIKELY < found.front_probability < LIKELY
    assert found.crossed_s is None
    assert found.area_range_cm2[1] > 10 * found.area_range_cm2[0]
    assert found.surely.sum() < np.isfinite(found.times_s).sum()


def test_a_bilateral_onset_is_in_both_hemispheres_from_the_start():
    found, _ = weighed([rhythm_uv("rh.middletemporal")] * 3, bilateral=0.95)
    is_left = (MODEL.cortex.parcel_centres < MODEL.cortex.left_vertices)[np.isfinite(found.times_s)]
    assert found.crossed_s == 0
    assert 0.3 < is_left.mean() < 0.7


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 999), st.integers(1, 4))
def test_the_chain_agrees_with_a_sum_over_every_path(seed, epochs):
    random = np.random.default_rng(seed)
    likelihoods, jumps = random.uniform(size=(epochs, 3)) ** 4, random.uniform(0.01, 0.3, 3)
    steps, paths = (1 - jumps.sum()) * np.eye(3) + jumps, np.array(list(product(range(3), repeat=epochs)))
    chances = np.array([np.prod(steps[[0, *path[:-1]], path] * likelihoods[range(epochs), path]) for path in paths])
    chances /= chances.sum()
    occupancy, visited = infer_states(likelihoods, jumps, np.array([[False, False, True]]))
    assert occupancy == pytest.approx(np.tensordot(chances, np.eye(3)[paths], 1))
    assert visited == pytest.approx([chances @ (paths == 2).any(axis=1)])


OLD = Spread(
    time_s=30,
    id="1",
    recruitment=[Recruited(region="lh.fusiform", time_s=10)],
    parcels=[],
    parcel_times_s=[],
    area_cm2=30,
)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({}, "It recruited 30 cm²; no front was seen; no crossing was seen."),
        ({"area_range_cm2": (15, 70)}, "about 30 cm² (15 to 70)"),
        ({"area_range_cm2": (10, 200)}, "30 cm² was traced, but cannot tell the whole area (10 to 200)"),
        ({"front_probability": 0.2}, "cannot tell whether a front moved (20% likely)"),
        ({"front_probability": 0.0}, "no front was seen (1% likely)"),
        ({"front_probability": 0.9, "front_speed_mm_s": 2.84}, "a front moved at 2.8 mm/s (90% likely)"),
        ({"crossing_probability": 1.0, "crossed_s": 22}, "other hemisphere after 12 s (99% likely)"),
        ({"crossing_probability": 0.9, "crossed_s": 10}, "both hemispheres from the start"),
    ],
)
def test_the_words_say_how_sure(fields, words):
    assert words in describe_spread(replace(OLD, **fields))
