import mne
import numpy as np
import pytest

import rtesi
from rtesi.messages.cautions import MEG_DETECTOR_OFF
from tests import processes as cli
from tests.recordings import of_type
from tools.benchmarks.meg import SETTINGS, carry
from tools.evaluations.meg import simulated_raw, vectorview


def test_306_channels_from_replay_to_the_outlet_and_again_from_the_recording(data, tmp_path):
    raw = simulated_raw(16, 1000.0)
    raw.save(tmp_path / "meg_raw.fif", verbose="error")
    carried = carry(tmp_path / "meg_raw.fif", 16_000, tmp_path / "live", speed=4)
    summary = rtesi.read_summary(tmp_path / "live")
    assert (summary.sensors, summary.samples, summary.samples_lost, summary.monitored_s) == ("meg", 16_000, 0, 0)
    assert len(carried.stamps_s) > 8000 and np.allclose(np.diff(carried.stamps_s), 1e-3, atol=1e-4)
    statuses = [message for message in carried.messages if message.topic == "status"]
    assert "monitoring" not in {status.state for status in statuses} and not of_type(carried.messages, "fault")
    assert MEG_DETECTOR_OFF in {status.reason for status in statuses}
    assert "bckg" not in (tmp_path / "live" / "events.tsv").read_text()
    (response,) = summary.evoked
    assert response.peak_s == pytest.approx(0.1, abs=0.005) and response.place.region == "rh.lateraloccipital"

    with mne.use_log_level("error"):
        theirs = mne.Epochs(raw, mne.find_events(raw), tmin=-0.2, tmax=0.5).average()
        (ours,) = mne.read_evokeds(tmp_path / "live" / "evoked-ave.fif")
    assert ours.get_channel_types() == theirs.get_channel_types() and ours.nave == theirs.nave
    assert (np.abs(ours.data - theirs.data).max(axis=1) < 1e-3 * np.abs(theirs.data).max(axis=1)).all()

    rtesi.save_model(vectorview(), tmp_path / "meg.rtesi")
    again = cli.rtesi("analyze", tmp_path / "live", "--out", tmp_path / "again", "--model", tmp_path / "meg.rtesi")
    assert "seizures are not looked for" in again.stdout, again.stderr
    assert rtesi.read_summary(tmp_path / "again" / "live").evoked == summary.evoked


def test_maps_and_phase_triggers_in_an_undeclared_unit_and_none_while_the_signal_is_bad(data):
    raw = simulated_raw(30, 250.0)
    samples = raw.get_data().T * np.r_[np.where(vectorview().meg.is_planar, 1e13, 1e15), 1]
    samples[(22 * 250) :, :200] = 0
    pipeline = rtesi.Pipeline(
        raw.ch_names, 250, model=vectorview(), profile="closed-loop", settings=SETTINGS, frames=True
    )
    messages = pipeline.push(samples).messages + pipeline.finish()
    summary, times_s = pipeline.summary, [trigger.time_s for trigger in of_type(messages, "dry_trigger")]
    assert not of_type(messages, "fault") and "taken to be fT and fT/cm" in " ".join(summary.warnings)
    assert {"sources", "eeg", "flow", "network", "evoked"} <= {message.topic for message in messages}
    assert len(times_s) >= 4 and max(times_s) < 22.2 and summary.triggers.mean_error_deg < 25
    assert summary.band_peaks["alpha"].side == "left" and not summary.seizures


def test_a_stream_needs_a_model_and_seizure_triggers_are_refused(data):
    names = vectorview().electrodes
    with pytest.raises(rtesi.InputError, match="give --model"):
        rtesi.Pipeline(names, 1000, unit="T", settings={"input.sensors": "meg"})
    with pytest.raises(rtesi.InputError, match="seizure detector is for EEG"):
        rtesi.Pipeline(names, 1000, unit="T", model=vectorview(), settings={"trigger.mode": "seizure"})
