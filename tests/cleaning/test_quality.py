import numpy as np
import pytest

from rtesi.offline.simulate import read_eeg
from tests.recordings import NAMES, distance_mm, of_type, quiet_uv, run, seizure_uv, times_of

FAULTS = {
    "flat": lambda x: 0 * x + 3,
    "no data (NaN)": lambda x: np.nan * x,
    "railed": lambda x: 0 * x - 187_500,
    "noisy": lambda x: 20 * x,
    "popping": lambda x: x + 1500 * (np.arange(len(x)) % 200 < 4),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_electrode_leaves_within_two_seconds_and_returns(fault):
    eeg, spell = quiet_uv(34), slice(15 * 250, 24 * 250)
    eeg[spell, 8] = FAULTS[fault](eeg[spell, 8])
    summary, messages = run(eeg)
    changes = of_type(messages, "bad_channel", "good_channel")
    assert {change.text for change in changes} == {NAMES[8]}
    assert 15 < changes[0].time_s < 16.7 and fault in [change.reason for change in changes] + ["popping"] * (
        changes[0].reason == "noisy"
    )
    assert changes[-1].type == "good_channel" and 24 < changes[-1].time_s < 32
    assert not summary.seizures


@pytest.mark.parametrize("fault", ["flat", "no data (NaN)", "noisy"])
def test_one_bad_electrode_barely_moves_real_alpha(data, fault):
    eeg, rate_hz, names = read_eeg(data / "rest" / "eyes_closed.edf")
    clean = run(1e6 * eeg, names, rate_hz)[0]
    assert clean.band_peaks["alpha"].lobe in ("occipital", "parietal") and not clean.seizures
    for name in ("O2", "PO4", "C3"):
        spoilt = 1e6 * eeg
        spoilt[3200:, names.index(name)] = FAULTS[fault](spoilt[3200:, names.index(name)])
        summary = run(spoilt, names, rate_hz)[0]
        assert name in summary.bad_channels and not summary.seizures
        assert distance_mm(summary.band_peaks["alpha"], clean.band_peaks["alpha"]) < 15


def test_too_few_good_electrodes_is_degraded_and_listed():
    eeg = quiet_uv(30)
    eeg[15 * 250 : 20 * 250, :12] = 0
    summary, messages = run(eeg, frames=True)
    assert [notice.text for notice in of_type(messages, "state")] == [
        "learning",
        "monitoring",
        "degraded",
        "learning",
        "monitoring",
    ]
    assert summary.unmonitored[-2].reason == "only 7 of 19 electrodes are good"


def test_a_dead_amplifier_is_never_called_monitored():
    summary, messages = run(np.zeros((4000, 19)))
    assert "monitoring" not in [notice.text for notice in of_type(messages, "state")]
    assert any("No part of this input was monitored" in warning for warning in summary.warnings)


def test_artifacts_are_marked_and_eyes_can_be_projected_out(model):
    times_s, eyes = times_of(12), model.pick(NAMES).eye_fields
    eeg = (
        quiet_uv(12)
        + np.outer(250 * np.exp(-(((times_s - 4.2) / 0.1) ** 2)), eyes[:, 0])
        + np.outer(150 * (times_s > 7.2), eyes[:, 1])
    )
    eeg[2500:2750, [7, 11]] += np.random.default_rng(0).normal(0, 30, (250, 2))
    peaks = []
    for project in (False, True):
        settings = {"cleaning.project_eyes": project, "inverse.method": "gem"}  # The default ignores the eyes anyway.
        summary, messages = run(eeg, settings=settings, frames=True)
        peaks.append(
            max(np.frombuffer(m.activity, "<f4").max() for m in messages if m.topic == "sources" and 4 < m.time_s < 4.5)
        )
    assert set(summary.artifacts_s) == {"blink", "eye", "muscle"} and peaks[1] < peaks[0] / 3


def test_cleaning_does_not_erase_a_large_focal_seizure():
    summary, _ = run(
        quiet_uv(50) + 5 * (seizure_uv(front_mm_s=0, radius_mm=15) - quiet_uv(50)),
        settings={"cleaning.project_eyes": True},
    )
    assert [seizure.origin.side for seizure in summary.seizures] == ["right"]
