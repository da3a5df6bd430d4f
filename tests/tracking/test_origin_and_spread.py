import numpy as np
import pytest
from msgspec.structs import replace

from rtesi.anatomy.template import template, template_model
from rtesi.drawing.words import describe_origin
from rtesi.messages.seizures import Origin
from rtesi.offline.simulate import read_eeg
from rtesi.simulation.noise import blinks, muscle
from tests.recordings import NAMES, run, seizure_uv, times_of
from tools.evaluations import origins
from tools.evaluations.known_sources import QUICK


def test_origins_in_every_lobe_of_a_foreign_head(data):
    answers = [origins.foreign_answer(index, split=QUICK) for index in range(8)]
    sure = [answer.has_both for answer in answers if min(answer.stated) > origins.SURE]
    assert np.mean([answer.has_both for answer in answers]) >= 0.8 and len(sure) >= 3 and np.mean(sure) >= 0.8


def test_generalized_seizures_are_bilateral(data):
    assert sum(origins.generalized_answer(index, QUICK).has_side for index in range(8)) >= 6


@pytest.mark.parametrize(("name", "side"), [("PN00-2", "right"), ("PN05-1", "left")])
def test_a_real_seizure_has_one_side_and_lobe_in_either_montage(data, name, side):
    eeg, rate_hz, electrodes = read_eeg(data / "siena" / f"{name}.edf")
    for bipolar in (False, True):
        origin = origins.origin_of(eeg[round(25 * rate_hz) : round(95 * rate_hz)], rate_hz, electrodes, 34, bipolar)
        assert (origin.side, origin.lobe) == (side, "temporal")


def test_a_toss_up_names_no_side():
    clear = Origin(
        side="left",
        lobe="temporal",
        region="lh.fusiform",
        position_mm=(-35, -30, -20),
        side_probability={"left": 0.8, "right": 0.15, "bilateral": 0.05},
        lobe_probability={"temporal": 0.7},
    )
    unclear = replace(clear, side_probability={"left": 0.45, "right": 0.4, "bilateral": 0.15})
    assert describe_origin(clear) == "left temporal (lh.fusiform; side 80%, lobe 70%)"
    assert describe_origin(unclear) == "temporal, side unclear (left 45%, right 40%, lobe 70%)"


def test_the_origin_and_the_discharge_map_hold_when_muscle_and_blinks_swamp_the_record():
    times_s, random = times_of(40), np.random.default_rng(0)
    artifacts = 80 * muscle(NAMES, len(times_s), 250, random) + 200 * np.outer(
        blinks(times_s, random), template_model(NAMES).eye_fields[:, 0]
    )
    eeg = seizure_uv(40, region="lh.inferiorparietal", span_s=(16, 40), front_mm_s=0)
    summary, messages = run(eeg + artifacts * (times_s > 22)[:, None], frames=True)
    seizure, cortex = summary.seizures[0], template().cortex
    assert seizure.origin.region == "lh.inferiorparietal"
    assert seizure.front_speed_mm_s is None and seizure.crossed_s is None
    frames = [message for message in messages if message.topic == "discharge" and 24 < message.time_s < 38]
    maps = np.array([np.frombuffer(frame.activity, "<f4") for frame in frames])
    off_mm = np.linalg.norm(cortex.parcel_positions_mm[maps.argmax(axis=1)] - seizure.origin.position_mm, axis=1)
    assert len(frames) > 40 and {frame.id for frame in frames} == {seizure.id}
    assert np.median(maps.max(axis=1)) > 5 and np.quantile(off_mm, 0.9) < 30
