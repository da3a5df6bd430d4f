import numpy as np

from tests.recordings import quiet_uv, run, times_of
from tools.evaluations.simulated_seizures import score_spikes


def test_two_foci_in_real_eeg(data):
    found, clusters, errors_mm = np.array([score_spikes(index) for index in (2, 3, 4, 5)]).T
    assert found.mean() >= 0.8
    assert (clusters == 2).all()
    assert errors_mm.max() < 20


def test_pops_on_one_electrode_are_not_spikes():
    eeg = quiet_uv(40)
    eeg[:, 7] += 90 * np.exp(-(((times_of(40) % 2 - 1) / 0.02) ** 2))
    assert not [message for message in run(eeg)[1] if message.topic == "spike"]
