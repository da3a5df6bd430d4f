import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from rtesi import Pipeline
from rtesi.anatomy.model import Learnt
from rtesi.anatomy.template import template_model
from rtesi.core.geometry import null_space
from rtesi.inverse.adaptive import with_stretch
from rtesi.pipeline.glide import Glide
from rtesi.simulation.noise import blinks, muscle
from tests.recordings import NAMES, RATE_HZ, alpha_uv, field_of, quiet_uv, seizure_uv, times_of
from tools.evaluations import motor

REGION = "lh.precentral"


def streamed(eeg_uv, rate_hz=RATE_HZ, **inverse):
    pipeline = Pipeline(NAMES, rate_hz, settings={f"inverse.{key}": value for key, value in inverse.items()})
    return pipeline, pipeline.push(eeg_uv).regions.astype(float)


def between(values, start_s, stop_s):
    return values[start_s * RATE_HZ : stop_s * RATE_HZ]


def rhythm_uv(duration_s, start_s, hz):
    times_s = times_of(duration_s)
    return np.outer((times_s >= start_s) * np.sin(2 * np.pi * hz * times_s), 60 * field_of(REGION))


def amplitude_at(hz, trace):
    return abs(np.mean(trace * np.exp(2j * np.pi * hz * np.arange(len(trace)) / RATE_HZ)))


def test_imagined_movement_is_in_the_hand_area_and_clearer_than_on_the_scalp(data):
    run = motor.session("tune", "S031")
    found, scalp = motor.stream_scores(run), motor.hjorth_scores(run)
    assert max(found.distances_mm) < 20
    assert found.auc >= scalp.auc


def test_it_is_in_ampere_metres_and_keeps_each_regions_level_while_it_learns():
    eeg_uv = quiet_uv(70)
    pipeline, learning = streamed(eeg_uv)
    fixed = streamed(eeg_uv, freeze_after_s=0)[1]
    assert pipeline.source_unit == "A·m"
    np.testing.assert_allclose(between(learning, 50, 70).std(axis=0), between(fixed, 50, 70).std(axis=0), rtol=0.15)
    np.testing.assert_allclose(streamed(2 * eeg_uv)[1], 2 * learning, atol=1e-3 * learning.std())
    assert np.abs(learning - fixed)[-1000:].mean() > 0.1 * np.abs(fixed).mean()


@pytest.mark.parametrize(("start_s", "hz", "least_share"), [(0, 10, 0.6), (65, 10, 0.9), (65, 40, 0.9)])
def test_a_strong_rhythm_that_lasts_minutes_is_not_flattened(start_s, hz, least_share):
    pipeline, regions = streamed(quiet_uv(300) + rhythm_uv(300, start_s, hz))
    trace = regions[:, pipeline.region_names.index(REGION)]
    first, last = (amplitude_at(hz, between(trace, at_s, at_s + 1)) for at_s in (start_s, 298))
    assert last > least_share * first


def test_what_was_learnt_of_a_seizure_before_its_alarm_is_forgotten():
    eeg_uv, pipeline, known = seizure_uv(40, span_s=(16, 40)), Pipeline(NAMES, RATE_HZ), {}
    for second in range(38):
        pipeline.push(between(eeg_uv, second, second + 1))
        known[second + 1] = pipeline.operator.model.learnt
    assert pipeline.summary.seizures[0].detected_s < 30
    assert any(known[38] is known[second] for second in range(10, 17))


def test_a_new_operator_puts_no_step_into_a_signal():
    smooth_uv = signal.resample_poly(alpha_uv(12, rate_hz=100), 20, 1)
    smooth_uv = signal.sosfiltfilt(signal.butter(8, 45, fs=2000, output="sos"), smooth_uv, axis=0)
    learning, fixed = (streamed(smooth_uv, 2000, freeze_after_s=frozen_s)[1][5000:-500] for frozen_s in (60, 0))
    assert np.abs(learning - fixed).max() > 0.2 * np.abs(fixed).max()
    assert np.abs(np.diff(learning, 2, axis=0)).max() < 3 * np.abs(np.diff(fixed, 2, axis=0)).max()


def test_once_frozen_it_stays():
    eeg_uv, pipeline = alpha_uv(30), Pipeline(NAMES, RATE_HZ, settings={"inverse.freeze_after_s": 10})
    pipeline.push(between(eeg_uv, 0, 10))
    frozen = pipeline.operator
    pipeline.push(between(eeg_uv, 10, 30))
    assert frozen.model.learnt.duration_s > 4
    np.testing.assert_array_equal(pipeline.operator.matrix("regions"), frozen.matrix("regions"))


@pytest.mark.parametrize("kind", ["blinks", "muscle"])
def test_artifacts_reach_the_cortex_far_less_than_through_gem(kind):
    random, quiet = np.random.default_rng(0), quiet_uv(50)
    if kind == "blinks":
        artifact_uv = 150 * np.outer(blinks(times_of(50), random), template_model(NAMES).eye_fields[:, 0])
    else:
        artifact_uv = 40 * muscle(NAMES, len(quiet), RATE_HZ, random)

    def leak(method):
        matrix = streamed(quiet + artifact_uv, method=method)[0].operator.matrix("parcels")
        return np.mean((artifact_uv @ matrix) ** 2) / np.mean((quiet @ matrix) ** 2)

    assert leak("adaptive") < leak("gem") / 3


@settings(max_examples=30)
@given(seed=st.integers(0, 999), good=st.integers(3, 8), samples=st.integers(1, 40), known_s=st.floats(0, 1e6))
def test_any_stretch_leaves_a_covariance_that_moves_toward_it(seed, good, samples, known_s):
    random = np.random.default_rng(seed)
    mixing, basis = random.normal(size=(8, 12)), np.pad(null_space(np.ones((1, good))), ((0, 8 - good), (0, 0)))
    known, stretch = Learnt(mixing @ mixing.T, np.zeros((8, 8)), known_s), random.normal(size=(samples, good - 1))
    seen = basis @ stretch.T @ stretch @ basis.T / samples
    found, whitener = (
        with_stretch(known, basis, seen, 5.0),
        np.linalg.inv(np.linalg.cholesky(basis.T @ known.background @ basis)),
    )
    before, after = (
        np.linalg.norm(whitener @ basis.T @ (each - seen) @ basis @ whitener.T) for each in (known.background, found)
    )
    assert np.linalg.eigvalsh(found)[0] > 0
    assert after < before


@given(seed=st.integers(0, 999), turn=st.integers(1, 30), cut=st.integers(0, 30))
def test_a_glide_is_the_same_for_any_chunks_and_ends_on_its_target(seed, turn, cut):
    random = np.random.default_rng(seed)
    (first, second, third), clean = random.normal(size=(3, 4, 2)), random.normal(size=(30, 4))
    glide = Glide(first, 20)
    glide.aim(second, 0, at_once=False)
    before = glide.at(turn)
    glide.aim(third, turn, at_once=False)
    chunked = np.vstack([glide.apply(clean[:cut], turn), glide.apply(clean[cut:], turn + cut)])
    np.testing.assert_allclose(glide.at(turn), before, atol=1e-5)
    np.testing.assert_allclose(chunked, [row @ glide.at(turn + at) for at, row in enumerate(clean)], atol=1e-5)
    assert glide.at(turn + 20) is third
