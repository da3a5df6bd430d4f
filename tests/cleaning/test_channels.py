from contextlib import suppress
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtesi import InputError
from rtesi.cleaning.units import parse_unit
from rtesi.config.profiles import load_settings
from rtesi.core.signals import Source
from rtesi.inputs.matching import identify
from rtesi.sensors.labels import OLD_NAMES
from rtesi.sensors.space import sensor_space
from tests.recordings import NAMES, alpha_uv, distance_mm, run

BANANA = ["Fp1 F7 T7 P7 O1", "Fp1 F3 C3 P3 O1", "Fp2 F8 T8 P8 O2", "Fp2 F4 C4 P4 O2", "Fz Cz Pz"]
NEW_TO_OLD = {new: old for old, new in OLD_NAMES.items()}


def channels_of(labels, **settings):
    count = len(labels)
    source = Source("test", 250, tuple(labels), ("EEG",) * count, ("uV",) * count, (1.0,) * count)
    return identify(source, load_settings("replay", {f"input.{key}": value for key, value in settings.items()}))[0]


@given(
    st.permutations(NAMES),
    st.sampled_from(["", "EEG ", "eeg_", "POL "]),
    st.sampled_from(["", "-REF", "-LE", "-Avg", "..", "-CPz", " - Ref", "-A1"]),
    st.sampled_from([str.upper, str.lower, str]),
    st.booleans(),
    st.lists(
        st.sampled_from(["ECG", "EEG EKG-REF", "Counter", "CQ_AF3", "Right AUX", "Trig1", "POL $A1", ""]), unique=True
    ),
)
def test_any_mix_of_spellings(order, prefix, suffix, case, old, extras):
    labels = [prefix + case(NEW_TO_OLD.get(name, name) if old else name) + suffix for name in order]
    channels = channels_of(extras + labels)
    assert channels.names == tuple(order) and channels.columns[0] == len(extras)
    assert len(channels.left_out) == len(extras)


@given(st.lists(st.text(max_size=12), max_size=20), st.text(max_size=12))
def test_arbitrary_text_is_matched_or_cleanly_refused(labels, unit):
    with suppress(InputError):
        assert len(channels_of(labels).electrodes) >= 8
    assert (volts := parse_unit(unit)) is None or 0 < volts < np.inf


def test_sockets_are_judged_on_the_whole_set():
    sockets = [f"{bank}{number}" for bank in "ABCD" for number in range(1, 33)]
    assert channels_of(["Trig1", *sockets[:64], "EX1"]).names[:3] == ("Fp1", "AF7", "AF3")
    assert len(channels_of(sockets).names) == 128
    assert len(channels_of([f"E{number}" for number in range(1, 130)]).names) == 129
    assert channels_of([*NAMES, "A1", "A2"]).names[-2:] == ("A1", "A2")
    with pytest.raises(InputError, match="intracranial"):
        channels_of([f"{bank}{number}" for bank in "ACF" for number in range(1, 11)])


def test_unnamed_channels_need_a_setting():
    labels = [str(number) for number in range(1, 33)] + ["AUX1", "Counter"]
    with pytest.raises(InputError, match=r"input\.channels.*input\.montage"):
        channels_of(labels)
    assert channels_of(labels, montage="biosemi32").names[:2] == ("Fp1", "AF3")
    with pytest.raises(InputError, match=r"names 19 channels.* has 34"):
        channels_of(labels, channels=NAMES)


def test_eight_work_with_a_warning_and_seven_do_not():
    assert "Only 8" in channels_of(NAMES[:8]).warnings[0]
    with pytest.raises(InputError, match="Too few"):
        channels_of(NAMES[:7])


def test_a_bipolar_chain_keeps_its_true_rank():
    pairs = [pair for chain in map(str.split, BANANA) for pair in pairwise(chain)]
    channels = channels_of([f"{a}-{b}" for a, b in pairs])
    sensors = sensor_space(channels)
    potentials = np.random.default_rng(0).normal(size=19)
    at = dict(zip(channels.electrodes, potentials, strict=True))
    assert sensors.rank == 16  # Nineteen electrodes in three unconnected chains.
    np.testing.assert_allclose(
        [at[a] - at[b] for a, b in pairs] @ sensors.to_electrodes,
        sensors.basis @ sensors.basis.T @ potentials,
        atol=1e-9,
    )


def test_order_and_reference_make_no_difference():
    eeg = alpha_uv(8)
    first = run(eeg)[0].band_peaks["alpha"]
    for reference in (eeg[:, [NAMES.index("Cz")]], 1e4 + eeg[::-1, :1]):
        summary, _ = run((eeg - reference)[:, ::-1], NAMES[::-1])
        assert not summary.bad_channels and distance_mm(summary.band_peaks["alpha"], first) == 0


@pytest.mark.parametrize(
    ("text", "volts"),
    [
        ("uV", 1e-6),
        ("µV", 1e-6),
        ("μV", 1e-6),
        ("UV", 1e-6),
        ("Microvolts", 1e-6),
        ("mV", 1e-3),
        ("nV", 1e-9),
        ("V", 1),
        ("0", 1),
        ("-6", 1e-6),
        ("0.1 uV", 1e-7),
        ("counts", None),
        ("", None),
        ("µS", None),
    ],
)
def test_unit_spellings(text, volts):
    assert parse_unit(text) == (volts and pytest.approx(volts))


@pytest.mark.parametrize(
    ("declared", "factor", "assumed"), [("uV", 1e-6, "V"), ("", 1e-3, "mV"), ("V", 1, "µV"), ("", 1, "µV")]
)
def test_a_missing_or_absurd_unit_is_judged_by_size(declared, factor, assumed):
    summary, messages = run(alpha_uv(4) * factor, unit=declared, frames=True)
    assert any(f" {assumed} was assumed" in warning for warning in summary.warnings)
    assert (
        5
        < np.frombuffer(next(m for m in messages[::-1] if m.topic == "eeg").samples_uv, "<f2").astype(float).std()
        < 40
    )


def test_input_unit_overrides_even_the_size():
    summary, _ = run(alpha_uv(4), unit="mV", settings={"input.unit": "nV"})
    assert any("With input.unit" in warning for warning in summary.warnings)
