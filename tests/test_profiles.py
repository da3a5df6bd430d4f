from contextlib import suppress

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from rtesi import InputError
from rtesi.config.profiles import FIELDS, PROFILE_FOLDER, dotted, load_settings, parse_overrides


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_profile_saved_on_windows_reads_the_same(tmp_path, encoding):
    (tmp_path / "own.toml").write_text(
        "# Café\n" + (PROFILE_FOLDER / "closed-loop.toml").read_text(), encoding, newline="\r\n"
    )
    assert load_settings(tmp_path / "own.toml") == load_settings("closed-loop")


def test_no_shipped_profile_is_armed_and_settings_survive_storage():
    for name in ("bedside", "closed-loop", "replay"):
        assert not load_settings(name).trigger.armed
        assert load_settings("replay", dotted(load_settings(name))) == load_settings(name)


def test_overrides_outlast_a_shell_that_strips_quotes():
    loaded = load_settings(
        "bedside", parse_overrides(["inverse.method=gem+cem", "input.channels=[Fp1, Cz]", "flow.band=[4, 8]"])
    )
    assert (loaded.inverse.method, loaded.input.channels, loaded.flow.band) == ("gem+cem", ("Fp1", "Cz"), (4, 8))


@pytest.mark.parametrize(
    ("assignment", "words"),
    [
        ("inverse.methd=gem", "Did you mean inverse.method"),
        ("inverse.method=music", "Choose from .*sloreta"),
        ("flow.band=[13, 8]", "low < high"),
        ("trigger.armed=yes", "bool"),
        ("seizure.sensitivity=nan", "sensitivity"),
        ("flow", "no value"),
    ],
)
def test_a_wrong_setting_names_its_remedy(assignment, words):
    with pytest.raises(InputError, match=words):
        load_settings("bedside", parse_overrides([assignment]))


@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(list(FIELDS)), st.text('[]{}",.=-0129einaftru \n', max_size=10), st.binary(max_size=40))
def test_any_text_is_a_setting_or_a_clean_refusal(tmp_path, name, value, content):
    (tmp_path / "own.toml").write_bytes(content)
    for profile in ("replay", tmp_path / "own.toml"):
        with suppress(InputError):
            assert set(dotted(load_settings(profile, parse_overrides([f"{name}={value}"])))) <= set(FIELDS)
