from functools import cache

import mne
import numpy as np
import pytest

import rtesi
from rtesi.anatomy.template import template
from rtesi.messages.base import encode
from rtesi.messages.erd import Erd
from tests import processes as cli
from tests.recordings import NAMES, RATE_HZ, field_of, of_type, quiet_uv, times_of, write_edf

TIMES_S, CUES_S = times_of(40), np.arange(4, 38, 2.5)
SETTINGS = {"erd.markers": ["move"], "erd.baseline_s": [-0.5, 0], "erd.window_s": [0.3, 1.5], "erd.band": [8, 13]}


@cache
def moving_uv():
    """After each cue a rhythm falls to a quarter of its power on the left, and another grows on the right."""
    is_moving = ((TIMES_S[:, None] > CUES_S + 0.1) & (TIMES_S[:, None] < CUES_S + 1.7)).any(axis=1)
    mu = np.sin(2 * np.pi * 11.13 * TIMES_S) * np.where(is_moving, 0.5, 1)
    alpha = np.sin(2 * np.pi * 9.37 * TIMES_S) * np.where(is_moving, 1, 0.5)
    fields = [field_of("lh.precentral"), field_of("rh.lateraloccipital")]
    return quiet_uv(40) + 40 * np.column_stack([mu, alpha]) @ fields


def mapped(samples_uv, stamps_s=TIMES_S, chunks=1, frames=False, **erd):
    chosen = SETTINGS | {f"erd.{name}": value for name, value in erd.items()}
    pipeline, messages = rtesi.Pipeline(NAMES, RATE_HZ, settings=chosen, frames=frames), []
    for rows in np.array_split(np.arange(len(stamps_s)), chunks):
        cues = [(at_s, "move") for at_s in CUES_S] * (not rows[0])
        messages += pipeline.push(samples_uv[rows], stamps_s[rows], cues).messages
    messages += pipeline.finish()
    assert not of_type(messages, "fault")
    return pipeline.summary, [message for message in messages if isinstance(message, Erd)]


@cache
def plainly_mapped():
    return mapped(moving_uv())[1][-1]


def assert_is_found(found):
    assert (found.fall.is_clear, found.fall.place.side) == (True, "left")
    assert found.fall.place.lobe in ("frontal", "parietal")
    assert (found.rise.is_clear, found.rise.place.side) == (True, "right")
    assert found.fall.change_db == pytest.approx(-6, abs=1.5)
    assert found.rise.change_db == pytest.approx(6, abs=1.5)


def test_a_fall_and_a_rise_are_placed_and_measured():
    assert_is_found(plainly_mapped())


def test_the_map_builds_up_live_and_ends_as_it_does_in_a_file():
    _, live = mapped(moving_uv(), chunks=137, frames=True)
    assert sorted({message.trials for message in live}) == list(range(1, len(CUES_S) + 1))
    assert not live[0].fall.is_clear
    assert rtesi.decode("rtesi/bed/erd", encode(live[-1])) == live[-1]
    ours, theirs = (np.frombuffer(each.changes_db, "<f2") for each in (live[-1], plainly_mapped()))
    np.testing.assert_allclose(ours, theirs, atol=0.02)


def test_background_alone_has_no_clear_change_and_a_missing_marker_is_named():
    summary, _ = mapped(quiet_uv(40), markers=["move", "rest"])
    assert [(each.marker, each.fall.is_clear, each.rise.is_clear) for each in summary.erd] == [("move", False, False)]
    assert any("No whole trial of 'rest'" in warning for warning in summary.warnings)


def test_a_burst_and_a_gap_are_rejected_and_neither_a_dead_electrode_nor_a_cap_taken_off_costs_the_map():
    samples_uv = moving_uv().copy()
    burst = np.abs(TIMES_S - CUES_S[4] - 0.8) < 0.3
    samples_uv[burst] += 500 * np.outer(np.sin(2 * np.pi * 10 * TIMES_S[burst]), field_of("lh.superiorfrontal"))
    samples_uv[TIMES_S > 28, NAMES.index("Fz")] = 0
    samples_uv[TIMES_S > 38.5] = 0
    kept = np.abs(TIMES_S - CUES_S[7] - 0.8) > 0.15
    (found,) = mapped(samples_uv[kept], TIMES_S[kept])[0].erd
    assert (found.trials, found.rejected) == (len(CUES_S) - 2, 2)
    assert_is_found(found)


def test_a_file_gives_the_map_as_mne_reads_it(tmp_path):
    path = write_edf(tmp_path / "a.edf", moving_uv(), annotations=[(at_s, None, "move") for at_s in CUES_S])
    options = [f"--set={name}={value}".replace("'", '"') for name, value in SETTINGS.items()]
    done = cli.rtesi("analyze", path, "--out", tmp_path, *options)
    assert done.returncode == 0, done.stderr
    (found,) = rtesi.read_summary(tmp_path / "a").erd
    changes_db = mne.read_source_estimate(tmp_path / "a" / "erd-1-move").data[:, 0]
    vertex = np.linalg.norm(template().cortex.positions_mm - found.fall.place.position_mm, axis=1).argmin()
    assert changes_db[vertex] == pytest.approx(found.fall.change_db, abs=0.01)


@pytest.mark.parametrize("wrong", [{"band": [8, 200]}, {"window_s": [1, 1.1]}, {"baseline_s": [-30, 0]}])
def test_wrong_settings_are_refused(wrong):
    with pytest.raises(rtesi.InputError, match=next(iter(wrong))):
        rtesi.Pipeline(NAMES, RATE_HZ, settings=SETTINGS | {f"erd.{name}": value for name, value in wrong.items()})
