import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from rtesi import InputError
from rtesi.cli import rtesi as command_line
from rtesi.config.profiles import load_settings, write_profile
from rtesi.offline.calibrate import calibrate
from rtesi.stimulation.peaks import LEAST_PEAK_DB, find_peak
from tests.recordings import field_of, quiet_uv, times_of, write_edf


def through_the_command(path, out, *more):
    result = CliRunner().invoke(command_line, ["calibrate", str(path), "-o", str(out), *more], catch_exceptions=False)
    assert Image.open(out.with_suffix(".png")).size[0] > 1000
    return result.output, load_settings(out).trigger


def test_a_real_mu_rhythm_gives_a_profile_that_keeps_the_experiment(data, tmp_path):
    conditions = '--set=trigger.conditions=[{name="peak",count=5},{name="sham",count=5,sham=true}]'
    text, trigger = through_the_command(data / "motor/tune/S001-1.edf", tmp_path / "p.toml", conditions)
    assert "peaks at 13 Hz" in text or "peaks at 12.5 Hz" in text
    assert "phase error of about" in text
    assert (trigger.mode, trigger.armed, len(trigger.conditions)) == ("phase", False, 2)
    assert trigger.band[0] < 12.5 < trigger.band[1]
    assert max(trigger.weights, key=trigger.weights.get) in ("C3", "CP3", "C5", "FC3")
    assert sum(trigger.weights.values()) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("name", ["motor/tune/S006-1.edf", "rest/eyes_closed.edf"])
def test_no_mu_is_said_plainly_even_under_strong_occipital_alpha(data, tmp_path, name):
    text, trigger = through_the_command(data / name, tmp_path / "p.toml")
    assert "There is no rhythm to follow in lh.precentral" in text
    assert trigger.mode == "off"


def test_mu_is_told_from_a_stronger_alpha_and_own_weights_are_kept(tmp_path):
    waves = np.sin(2 * np.pi * np.outer(times_of(56), [11.5, 9])) * [8, 40]
    path = write_edf(tmp_path / "rest.edf", quiet_uv(56) + waves @ [field_of("lh.precentral"), field_of("lh.cuneus")])
    assert calibrate(path, load_settings("closed-loop"), None).best.peak.frequency_hz == 11.5
    own = calibrate(path, load_settings("closed-loop", {"trigger.weights": {"Pz": 1, "Fz": -1}}), None)
    assert (own.settings.trigger.weights, own.best.peak.frequency_hz) == ({"Pz": 1, "Fz": -1}, 9)


def test_a_short_recording_is_refused(tmp_path):
    with pytest.raises(InputError, match="20 s of calm EEG"):
        calibrate(write_edf(tmp_path / "short.edf", quiet_uv(20)), load_settings("closed-loop"), None)


@settings(max_examples=15)
@given(seed=st.integers(0, 999), slope=st.floats(0, 2), hz=st.sampled_from([8, 9.5, 13]))
def test_noise_of_any_slope_has_no_peak_and_a_rhythm_in_it_has(seed, slope, hz):
    frequencies = np.fft.rfftfreq(6000, 1 / 100).clip(0.5)
    noise = np.fft.irfft(
        np.fft.rfft(np.random.default_rng(seed).normal(size=6000)) * (frequencies / hz) ** (-slope / 2)
    )
    assert find_peak(noise, 100, (8, 13)).height_db < LEAST_PEAK_DB
    peak = find_peak(noise + np.sin(2 * np.pi * hz * times_of(60, 100)), 100, (8, 13))
    assert (peak.frequency_hz, peak.height_db) == (hz, pytest.approx(15.4, abs=1))


def test_a_written_profile_gives_back_its_settings(tmp_path):
    when = [{"measure": "aec", "partner": {"position_mm": [38, -20, 56]}, "above_quantile": 0.5}]
    given = load_settings("closed-loop", {"trigger.when": when, "input.channels": ["C3", ""], "input.wait_s": np.inf})
    write_profile(tmp_path / "p.toml", given, ["two\nlines"])
    assert load_settings(tmp_path / "p.toml") == given
