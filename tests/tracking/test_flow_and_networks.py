import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mne_connectivity import envelope_correlation, spectral_connectivity_epochs
from scipy import signal

import rtesi
from rtesi.drawing.words import describe_wave
from rtesi.messages.rhythms import Wave
from rtesi.simulation.head import cap, different_head
from rtesi.simulation.sources import peaking_at, plane_wave
from rtesi.tracking.rhythms import connectivity as measures
from rtesi.tracking.rhythms.flow import NetFlux
from tests.recordings import field_of, quiet_uv, run, times_of
from tools.evaluations import flow
from tools.evaluations.known_sources import QUICK
from tools.papers import liu

DENSE = cap(64)


def wave_uv(angle_deg, speed_m_s, duration_s=6):
    direction = np.array([np.cos(np.deg2rad(angle_deg)), np.sin(np.deg2rad(angle_deg)), 0])
    return direction, peaking_at(plane_wave(different_head(DENSE), times_of(duration_s), direction, speed_m_s, 10), 50)


@pytest.mark.parametrize(("angle_deg", "speed_m_s"), [(0, 2), (100, 8), (215, 5), (350, 8)])
def test_a_plane_waves_direction_and_speed(angle_deg, speed_m_s):
    direction, eeg = wave_uv(angle_deg, speed_m_s)
    summary, messages = run(eeg + quiet_uv(6, DENSE), DENSE, frames=True)
    frames = [message for message in messages if message.topic == "flow"]
    assert len(frames) == pytest.approx(50, abs=1) and frames[-1].is_wave
    for wave in (summary.flow, frames[-1]):
        assert direction @ wave.direction > np.cos(np.deg2rad(15)) and wave.speed_m_s == pytest.approx(
            speed_m_s, rel=0.3
        )


@pytest.mark.parametrize("size_uv", [0, 50])
def test_noise_and_a_standing_source_are_no_wave(size_uv):
    standing = size_uv * np.outer(np.sin(20 * np.pi * times_of(8)), field_of("lh.inferiorparietal", DENSE))
    summary, messages = run(quiet_uv(8, DENSE) + standing, DENSE, frames=True)
    assert summary.flow.consistency < 0.1 and not any(m.is_wave or m.streamlines for m in messages if m.topic == "flow")


@pytest.mark.parametrize(
    ("heading_deg", "speed_m_s", "weighting"), [(55, 2, "by area"), (145, 4, "uneven"), (280, 8, "by vertex")]
)
def test_a_wave_in_a_foreign_head_over_real_eeg(data, heading_deg, speed_m_s, weighting):
    eeg_v, rate_hz, electrodes, direction = flow.wave_case(heading_deg, speed_m_s, weighting, 64, QUICK)
    wave = run(eeg_v, electrodes, rate_hz, unit="V")[0].flow
    assert wave.is_wave
    assert flow.angle_deg(wave.direction, direction) < 30
    assert 0.6 < wave.speed_m_s / speed_m_s < 1.5


def test_real_alpha_flows_the_same_way_in_two_runs_and_not_with_its_lags_removed(data, model):
    person = flow.Person.of("motor", [data / "motor" / "tune" / f"S029-{number}.edf" for number in (1, 2)])
    runs_v = [eeg_v[: round(60 * person.rate_hz)] for eeg_v in person.runs_v]
    runs_v.append(flow.without_lag(runs_v[0], np.random.default_rng(0)))
    first, second, null = (run(eeg_v, person.electrodes, person.rate_hz, unit="V")[0].flow for eeg_v in runs_v)
    assert [first.is_wave, second.is_wave, null.is_wave] == [True, True, False]
    assert flow.angle_deg(first.direction, second.direction) < 30
    assert null.streamlines == []
    positions_mm = model.cortex.parcel_positions_mm
    progress_mm = [(positions_mm[line[-1]] - positions_mm[line[0]]) @ first.direction for line in first.streamlines]
    assert np.mean(np.array(progress_mm) > 0) > 0.9
    assert min(first.travel_times_s) > 0


def test_live_flow_holds_still_through_a_burst_that_runs_the_other_way():
    direction, eeg = wave_uv(90, 4, 16)
    eeg[3000:3250] = 3 * wave_uv(270, 4, 1)[1]
    summary, messages = run(eeg + quiet_uv(16, DENSE), DENSE, frames=True)
    frames = [message for message in messages if message.topic == "flow" and message.time_s > 8]
    assert all(frame.is_wave for frame in frames)
    assert max(flow.angle_deg(direction, frame.direction) for frame in frames) < 20
    assert summary.flow.streamlines


@pytest.mark.parametrize("fade", [1.0, 0.95])
@pytest.mark.parametrize(("likeness", "deviations"), [(0, (1, 0, 0)), (0.6, (1, 0, 0)), (0.3, (1, 1, 1))])
def test_flux_with_no_mean_passes_no_more_often_than_its_chance(likeness, deviations, fade):
    """With all the scatter along one axis the test is exact, so 400 draws may stray a little above 5%."""
    chances = []
    for draws in np.random.default_rng(0).normal(size=(400, 60, 3)) * deviations:
        net = NetFlux()
        for flux in signal.lfilter([1], [1, -likeness], draws, axis=0):
            net.add(flux, fade)
        chances.append(net.chance)
    assert np.mean(np.array(chances) < 0.05) < 0.08


@given(st.integers(0, 999), st.floats(1e-6, 1e3))
def test_the_chance_of_a_flux_depends_on_neither_its_unit_nor_its_axes(seed, scale):
    random, plain, turned = np.random.default_rng(seed), NetFlux(), NetFlux()
    rotation = np.linalg.qr(random.normal(size=(3, 3)))[0]
    for flux in random.normal(0.3, size=(20, 3)):
        plain.add(flux)
        turned.add(scale * rotation @ flux)
    assert turned.chance == pytest.approx(plain.chance)


@pytest.mark.parametrize(
    ("is_wave", "consistency", "words"),
    [
        (True, 0.5, "toward the front at 4.0 m/s"),
        (True, 0.03, "toward the front, speed unknown"),
        (False, 0.5, "no travelling wave"),
        (None, 0.5, "toward the front at 4.0 m/s"),
    ],
)
def test_a_speed_is_put_in_words_only_for_a_plane_wave(is_wave, consistency, words):
    wave = Wave(direction=(0, 1, 0), speed_m_s=4, consistency=consistency, is_wave=is_wave)
    assert describe_wave(wave).startswith(words)


def test_the_field_of_an_evoked_response_runs_with_the_wave(model):
    evoked = mne.EvokedArray(1e-6 * wave_uv(90, 3, 0.6)[1].T, mne.create_info(list(DENSE), 250, "eeg"), verbose="error")
    field, positions_mm = rtesi.phase_flow(evoked, start_s=0.1, model=model), model.cortex.parcel_positions_mm
    assert np.mean(field.velocities_m_s[:, 1] > 0) > 0.75 and len(field.streamlines) > 5
    forward_m = np.array([positions_mm[line[-1], 1] - positions_mm[line[0], 1] for line in field.streamlines]) / 1e3
    assert np.median(forward_m / field.travel_times_s) == pytest.approx(3, rel=0.5)
    assert field.sinks_mm[:, 1].mean() > field.sources_mm[:, 1].mean() + 50


def chain(count=60_000):
    """0 drives 1, which drives 2."""
    nodes = np.random.default_rng(0).normal(size=(count, 3))
    nodes[:, 0] = signal.lfilter([1], [1, -0.5], nodes[:, 0])
    for node in (1, 2):
        nodes[1:, node] += 0.8 * nodes[:-1, node - 1]
    return nodes


def test_dtf_and_pdc_match_the_closed_form():
    weights = np.array([[0.5, 0, 0], [0.8, 0, 0], [0, 0.8, 0]])
    coefficients = np.eye(3) - weights * np.exp(-2j * np.pi * np.linspace(8, 13, 8) / 100)[:, None, None]
    for measure, powers, axis in (
        ("pdc", np.abs(coefficients) ** 2, 1),
        ("dtf", np.abs(np.linalg.inv(coefficients)) ** 2, 2),
    ):
        expected = (powers / powers.sum(axis=axis, keepdims=True)).mean(axis=0).T * (1 - np.eye(3))
        np.testing.assert_allclose(rtesi.connectivity(chain(), 100, measure, order=2), expected, atol=0.02)


def test_wpli_granger_and_aec_agree_with_mne_connectivity():
    nodes, options = chain(), {"sfreq": 100, "mode": "fourier", "verbose": "error"}
    epochs = nodes.reshape(-1, 100, 3).transpose(0, 2, 1)
    theirs = spectral_connectivity_epochs(epochs, method="wpli", fmin=8, fmax=13, faverage=True, **options).get_data(
        "dense"
    )[:, :, 0]
    np.testing.assert_allclose(
        np.tril(measures.wpli_of(measures.segment_spectra(nodes, 100, (8, 13), overlap=False))), theirs, atol=1e-6
    )
    theirs = spectral_connectivity_epochs(epochs, method="gc", indices=([[0], [1]], [[1], [0]]), gc_n_lags=8, **options)
    in_band = (np.array(theirs.freqs) >= 8) & (np.array(theirs.freqs) <= 13)
    ours = rtesi.connectivity(nodes, 100, "granger")
    np.testing.assert_allclose([ours[0, 1], ours[1, 0]], theirs.get_data()[:, in_band].mean(axis=1), atol=0.08)
    analytic = measures.analytic_in_band(nodes, 100, (8, 13))
    for measure, how in (("aec", False), ("aec_orth", "pairwise")):
        theirs = envelope_correlation(analytic.T[None], orthogonalize=how, verbose="error").get_data("dense")[
            0, :, :, 0
        ]
        np.testing.assert_allclose(rtesi.connectivity(nodes, 100, measure), theirs * (1 - np.eye(3)), atol=1e-6)


def test_surrogates_pass_the_true_links_and_not_the_reverse():
    linked = rtesi.connectivity(chain(2000), 100, "pdc") > 2 * rtesi.surrogate_threshold(
        chain(2000), 100, "pdc", count=40
    )
    assert np.argwhere(linked).tolist() == [[0, 1], [1, 2]]


@given(
    st.integers(0, 999),
    st.sampled_from(["wpli", "aec", "aec_orth", "pcc", "dtf", "pdc", "eec", "granger"]),
    st.floats(1e-9, 1e3),
)
def test_no_measure_depends_on_the_unit_or_the_nodes_order(seed, measure, scale):
    nodes = np.random.default_rng(seed).normal(size=(500, 4))
    np.testing.assert_allclose(
        rtesi.connectivity(scale * nodes[:, ::-1], 100, measure)[::-1, ::-1],
        rtesi.connectivity(nodes, 100, measure),
        atol=1e-6,
    )


@pytest.mark.parametrize(("measure", "radius_mm"), [("wpli", 12), ("granger", 0), ("dtf", 0)])
def test_a_link_between_two_regions_is_the_strongest_edge(measure, radius_mm):
    driver = signal.sosfilt(
        signal.butter(1, (6, 16), "bandpass", fs=250, output="sos"), np.random.default_rng(1).normal(size=5000)
    )
    eeg = quiet_uv(20, DENSE) + 150 * (
        np.outer(driver, field_of("lh.precentral", DENSE))
        + np.outer(np.roll(driver, 6), field_of("rh.inferiorparietal", DENSE))
    )
    nodes = {
        "network.regions": ["lh.precentral", "rh.inferiorparietal"],
        "network.positions_mm": [[30, 55, 5]],
        "network.radius_mm": radius_mm,
    }
    network = run(eeg, DENSE, settings=nodes | {"network.measure": measure, "inverse.method": "sloreta"})[0].network
    best = network.edges[0]
    assert (best.source, best.target) == (0, 1) and len(network.nodes) == 3
    assert best.threshold is None if measure == "wpli" else best.weight > best.threshold


def test_lius_wpli_for_regions_needs_only_the_diagonal_of_zeros():
    found = liu.scores(runs=1, measures=("wpli",))
    (whole_voxels, links_voxels), _, (whole_regions, _) = found["wpli", "sloreta"]
    assert whole_regions > 0.9
    assert whole_regions > whole_voxels > links_voxels
    assert found["wpli", "noise"][2, 0] > 0.9
