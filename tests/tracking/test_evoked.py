from functools import cache

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rtesi
from rtesi.config.profiles import load_settings
from rtesi.core.signals import Marker, Source
from rtesi.inputs.matching import set_up
from rtesi.messages.base import encode
from rtesi.sensors.space import average_reference
from rtesi.tracking.evoked.epochs import Epocher
from rtesi.tracking.evoked.sums import Condition
from rtesi.tracking.view import Arrival
from tests import processes as cli
from tests.recordings import NAMES, RATE_HZ, alpha_uv, field_of, of_type, quiet_uv, times_of
from tools.evaluations.evoked import SHAM_TRIALS, session
from tools.evaluations.known_sources import QUICK

STIMULI_S = np.arange(3, 23, 0.8)
TIMES_S = times_of(24)


@cache
def responses_uv():
    course = np.exp(-0.5 * ((TIMES_S[:, None] - STIMULI_S - 0.12) / 0.015).clip(-9, 9) ** 2).sum(axis=1)
    return quiet_uv(24) + 50 * np.outer(course, field_of("rh.lateraloccipital", radius_mm=12.0))


@cache
def one_marker():
    source = Source("test", RATE_HZ, NAMES, ("",) * 19, ("uV",) * 19, (1.0,) * 19)
    return set_up(source, load_settings(overrides={"evoked.markers": ["x"]}))


def averaged(samples_uv, stamps_s=TIMES_S, frames=False, **evoked):
    chosen = {f"evoked.{name}": value for name, value in ({"markers": ["flash"]} | evoked).items()}
    pipeline = rtesi.Pipeline(NAMES, RATE_HZ, settings=chosen, frames=frames)
    messages = pipeline.push(samples_uv, stamps_s, [(at_s, "flash") for at_s in STIMULI_S]).messages + pipeline.finish()
    assert not of_type(messages, "fault")
    return pipeline.summary, [message for message in messages if message.topic == "evoked"]


def assert_is_found(response):
    assert response.is_clear and response.peak_s == pytest.approx(0.12, abs=0.008)
    assert (response.place.side, response.place.lobe) == ("right", "occipital")


@pytest.mark.parametrize(
    ("kind", "case", "region"), [("real", 0, "lh.superiorfrontal"), ("simulated", 0, ""), ("simulated", 2, "")]
)
def test_a_weak_response_in_a_foreign_head(data, kind, case, region):
    """The simulated background comes from all over the brain, and these two fields are not among its strongest."""
    made = session(kind, 64, case, QUICK, region)
    found = made.analyzed()
    assert found.is_clear
    assert abs(found.peak_s - made.peak_s) < 0.01
    assert np.linalg.norm(found.place.position_mm - made.centre_mm) < 20


def test_markers_with_no_response_are_not_clear_in_real_eeg_however_few_their_trials(data):
    shams = session("real", 64, 0, QUICK).shams(np.random.default_rng(0))
    assert [sham.is_clear for sham in shams] == [False] * len(SHAM_TRIALS)


def test_a_long_response_in_few_trials_does_not_hide_itself():
    course = np.exp(-0.5 * ((TIMES_S[:, None] - STIMULI_S[:6] - 0.3) / 0.08).clip(-9, 9) ** 2).sum(axis=1)
    samples_uv = quiet_uv(24) + 80 * np.outer(course, field_of("rh.superiorparietal"))
    (response,) = averaged(samples_uv[TIMES_S < 7.7], TIMES_S[TIMES_S < 7.7])[0].evoked
    assert (response.trials, response.is_clear) == (6, True)
    assert response.peak_s == pytest.approx(0.3, abs=0.03)


@given(st.integers(1, 40), st.integers(0, 2**31))
def test_the_response_cancels_in_the_chance_averages_and_the_noise_keeps_its_size(trials, seed):
    condition, sensors = Condition((500, 8)), average_reference(8)
    for trial in 100 + np.random.default_rng(seed).normal(size=(trials, 500, 8)):
        condition.add(trial, trial, sensors)
    np.testing.assert_allclose(np.mean(condition.without_response() ** 2, axis=(1, 2)) * trials, 1, atol=0.12)


def test_the_average_builds_up_live_and_ends_as_it_does_offline():
    (summary, live), (offline, _) = averaged(responses_uv(), frames=True), averaged(responses_uv())
    counts = [message.trials for message in live]
    assert counts == sorted(counts) and len(set(counts)) > 15 and counts[-1] == len(STIMULI_S)
    assert summary.evoked == offline.evoked and rtesi.decode("rtesi/bed/evoked", encode(live[-1])) == live[-1]
    assert_is_found(live[-1])


def test_noise_alone_has_no_clear_peak_and_a_missing_marker_is_named():
    summary, _ = averaged(quiet_uv(24), markers=["flash", "tone"])
    assert [(response.marker, response.is_clear) for response in summary.evoked] == [("flash", False)]
    assert any("No whole epoch of 'tone'" in warning for warning in summary.warnings)


def test_blinks_and_gaps_are_rejected_and_a_dead_electrode_hum_and_drift_cost_nothing():
    samples_uv, random = responses_uv().copy(), np.random.default_rng(0)
    samples_uv[:, :2] += 400 * np.exp(-0.5 * ((TIMES_S[:, None] - STIMULI_S[8] - 0.2) / 0.05).clip(-9, 9) ** 2)
    samples_uv += np.outer(np.sin(100 * np.pi * TIMES_S), random.normal(0, 15, 19))
    samples_uv += np.outer(TIMES_S, random.normal(0, 100, 19))
    samples_uv[TIMES_S > 17, NAMES.index("C3")] = 0
    kept = np.abs(TIMES_S - STIMULI_S[12] - 0.1) > 0.15
    (response,) = averaged(samples_uv[kept], TIMES_S[kept])[0].evoked
    assert 2 <= response.rejected <= 4 and response.trials + response.rejected == len(STIMULI_S)
    assert_is_found(response)


def test_a_stimulus_artifact_is_bridged_unless_that_is_turned_off():
    samples_uv, at = responses_uv().copy(), np.round(STIMULI_S * RATE_HZ).astype(int)
    for lag, size in enumerate((3000, -1000, 300, 80)):
        samples_uv[at + lag] += size * field_of("lh.precentral")
    (response,) = averaged(samples_uv)[0].evoked
    assert (response.trials, response.bridged_s) == (len(STIMULI_S), (-0.005, 0.055))
    assert_is_found(response)
    summary, _ = averaged(samples_uv, artifact_s=[0, 0], reject_uv=200)
    assert not summary.evoked and any("All 25 epochs of 'flash' were rejected" in text for text in summary.warnings)


@pytest.mark.parametrize(("armed", "marker"), [(True, "trigger"), (False, "dry_trigger")])
def test_its_own_triggers_are_averaged(armed, marker):
    chosen = {"evoked.markers": ["trigger", "dry_trigger"], "trigger.armed": armed}
    chosen |= {"trigger.mode": "phase", "trigger.region": "lh.lateraloccipital", "trigger.strength_quantile": 0.3}
    pipeline = rtesi.Pipeline(NAMES, RATE_HZ, settings=chosen)
    fired = of_type(pipeline.push(alpha_uv(30)).messages + pipeline.finish(), marker)
    (response,) = pipeline.summary.evoked
    assert response.marker == marker and (response.bridged_s is not None) == armed
    assert response.trials + response.rejected == sum(trigger.time_s < 29.49 for trigger in fired) > 5


def test_the_files_are_mnes_own_average(tmp_path):
    raw = mne.io.RawArray(responses_uv().T * 1e-6, mne.create_info(list(NAMES), RATE_HZ, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations(STIMULI_S, 0, "Stimulus/S  1")).save(tmp_path / "a_raw.fif", verbose="error")
    done = cli.rtesi("analyze", tmp_path / "a_raw.fif", "--out", tmp_path, "--set", 'evoked.markers=["S 1"]')
    assert "response to S 1 (25 trials): peak at 1" in done.stdout, done.stderr
    with mne.use_log_level("error"):
        theirs = mne.Epochs(raw.set_eeg_reference(), tmin=-0.2, tmax=0.5).average()
        (ours,) = mne.read_evokeds(tmp_path / "a_raw" / "evoked-ave.fif")
        estimate = mne.read_source_estimate(tmp_path / "a_raw" / "evoked-1-S_1")
    assert (ours.comment, ours.nave, ours.ch_names) == ("S 1", theirs.nave, theirs.ch_names)
    assert np.allclose(ours.times, theirs.times) and np.abs(ours.data - theirs.data).max() < 1e-10
    assert estimate.get_peak()[1] == pytest.approx(0.12, abs=0.01)
    assert "Evoked responses" in (tmp_path / "a_raw" / "report.html").read_text()


@settings(max_examples=15)
@given(st.integers(1, 120), st.integers(0, 600), st.integers(0, 2**31))
def test_an_epoch_does_not_depend_on_blocks_jitter_or_when_its_marker_comes(size, arrival, seed):
    epocher = Epocher(one_marker())
    samples, epochs = np.tile(np.arange(800.0)[:, None], 19), []
    stamps_s = 1000 + TIMES_S[:800] + np.random.default_rng(seed).normal(0, 0.002, 800)
    for start in range(0, 800, size):
        markers = [Marker(1001.0, "x")] * (start <= arrival < start + size)
        part = slice(start, min(800, start + size))
        epochs += epocher.push(Arrival(0, samples[part], samples[part], stamps_s[part], TIMES_S[part], markers), ())
    assert [epoch.samples[:, 0].tolist() for epoch in epochs] == [list(range(200, 376))]


@pytest.mark.parametrize("wrong", [{"window_s": [0, 0.5]}, {"artifact_s": [0, 0.6]}, {"markers": [" "]}])
def test_wrong_settings_are_refused(wrong):
    with pytest.raises(rtesi.InputError, match=next(iter(wrong))):
        load_settings(overrides={f"evoked.{name}": value for name, value in wrong.items()})
