import numpy as np

from rtesi.simulation.head import cap
from tests.recordings import field_of, quiet_uv, run, seizure_uv, times_of
from tools.evaluations.simulated_seizures import score_spikes, score_spread


def test_fronts_recruit_regions_in_order_at_about_their_speed():
    cases = [(0, 2), (10, 3), (25, 5), (35, 3), (5, 1)]
    scores = np.array([score_spread(case) for case in cases])
    assert np.median(scores[:, 0]) >= 0.7
    assert 0.6 < np.nanmedian(scores[:, 3] / [speed for _, speed in cases]) < 1.4


def test_the_small_steps_of_a_slow_front_add_up():
    assert min(score_spread((index, 1))[1] for index in (0, 15)) >= 3


def test_a_source_that_only_grows_recruits_only_its_neighbours():
    assert max(score_spread((index, 0))[4] for index in (0, 10, 25)) < 20


def test_crossing_to_the_other_hemisphere_is_timed():
    times_s = times_of(50)
    mirror = 90 * np.outer(
        (times_s > 30) * np.sin(2 * np.pi * 5.5 * times_s + 1), field_of("lh.middletemporal", cap(64))
    )
    eeg = seizure_uv(50, cap(64), span_s=(14, 50), front_mm_s=0, frequencies_hz=(5.5, 5.5))
    summary, messages = run(eeg + mirror, cap(64))
    (seizure,) = summary.seizures
    assert (
        seizure.origin.side == "right"
        and 29.5 < seizure.crossed_s < 35
        and set(seizure.drivers) <= {r.region for r in seizure.recruitment}
    )
    assert [m for m in messages if m.topic == "spread"][-1].recruitment == seizure.recruitment
    assert run(eeg, cap(64))[0].seizures[0].crossed_s is None


def test_two_foci_in_real_eeg(data):
    found, clusters, errors_mm = np.array([score_spikes(index) for index in (2, 3, 4, 5)]).T
    assert found.mean() >= 0.8 and (clusters == 2).all() and errors_mm.max() < 20


def test_pops_on_one_electrode_are_not_spikes():
    eeg = quiet_uv(40)
    eeg[:, 7] += 90 * np.exp(-(((times_of(40) % 2 - 1) / 0.02) ** 2))
    assert not [message for message in run(eeg)[1] if message.topic == "spike"]
