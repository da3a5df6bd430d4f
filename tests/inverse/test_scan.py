from dataclasses import replace

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rtesi
from rtesi.anatomy.caps import likely_leadfields, moved_cap
from rtesi.anatomy.template import template
from rtesi.inverse.linear import Inverter
from rtesi.inverse.localizer import Localizer
from rtesi.inverse.scan import _fit
from tests.recordings import field_of
from tools.evaluations import localization
from tools.evaluations.known_sources import QUICK, spikes
from tools.papers import gbf


@pytest.fixture(scope="module")
def localizer(model):
    return Localizer(Inverter(model))


@given(st.integers(0, 2**31), st.integers(1, 7), st.integers(2, 12), st.floats(0.1, 300))
def test_elimination_gives_the_gaussian_likelihood(seed, count, rank, power):
    random = np.random.default_rng(seed)
    fields, patterns = random.normal(size=(count, rank, 3)), random.normal(size=(rank, 2))
    patterns /= np.linalg.norm(patterns)
    explained, log_volume = _fit(fields.astype(np.float32), patterns.astype(np.float32), power)
    for candidate, own in enumerate(fields.T):
        covariance = np.eye(rank) + power * own @ own.T / np.sum(own**2)
        left_over = np.trace(patterns.T @ np.linalg.solve(covariance, patterns))
        assert explained[candidate] == pytest.approx(1 - left_over, abs=1e-3)
        assert log_volume[candidate] == pytest.approx(np.linalg.slogdet(covariance)[1], abs=1e-2)


def test_a_stretched_cap_keeps_its_vertex_and_lowers_its_rim():
    fsaverage = template()
    named_mm = fsaverage.positions_mm(["Cz", "T7", "T8"])
    same_mm, lower_mm = (moved_cap(named_mm, fsaverage.head.scalp, named_mm[0], stretch) for stretch in (0, 0.16))
    np.testing.assert_allclose(same_mm, named_mm, atol=0.5)
    np.testing.assert_allclose(named_mm[:, 2] - lower_mm[:, 2], [0, 22, 22], atol=4)


def test_a_lead_field_of_ones_own_is_taken_at_its_word(model):
    own = replace(model, leadfield=2 * model.leadfield)
    assert len(likely_leadfields(model)) == 2 and [cap is own.leadfield for cap in likely_leadfields(own)] == [True]
    focus = Localizer(Inverter(own)).locate(field_of("lh.supramarginal", own.electrodes)[None], own.sensors)
    assert own.cortex.place(focus.vertex).region == "lh.supramarginal"


@given(st.floats(1e-9, 1e3), st.sampled_from([-1, 1]))
def test_the_place_depends_on_neither_size_nor_sign(localizer, size, sign):
    field, sensors = field_of("rh.precentral", localizer.model.electrodes)[None], localizer.model.sensors
    assert localizer.locate(sign * size * field, sensors).vertex == localizer.locate(field, sensors).vertex


def test_two_far_sources_give_one_of_them_and_not_the_middle(localizer):
    fields = np.array([field_of(f"{side}.middletemporal", localizer.model.electrodes) for side in ("lh", "rh")])
    assert abs(localizer.model.cortex.positions_mm[localizer.locate(fields, localizer.model.sensors).vertex, 0]) > 40


def test_a_field_that_says_nothing_gets_a_radius_as_wide_as_the_head(localizer):
    noise = np.random.default_rng(0).normal(size=(200, 64))
    assert localizer.locate(noise, localizer.model.sensors, np.eye(64)).radius_mm > 70


def test_in_a_foreign_head_the_default_and_auto_beat_sloreta_and_the_radius_is_honest(data):
    cases = list(spikes(QUICK, 48, 64))
    patch, auto, sloreta = (localization.place(cases, method) for method in ("patch", "auto", "sloreta"))
    # These bounds allow for a sample of 48. The tool measures more finely.
    assert np.median(patch.errors_mm) <= min(15, 0.85 * np.median(sloreta.errors_mm))
    assert np.median(auto.errors_mm) <= np.median(sloreta.errors_mm)
    assert 0.8 <= np.mean(patch.errors_mm <= patch.radii_mm) < 1


@pytest.mark.parametrize("method", ["patch", "auto"])
def test_real_sources_with_a_known_place(data, method):
    assert localization.hand_response(method).region in ("lh.precentral", "lh.postcentral")
    assert np.mean(localization.from_resection_mm(method)) <= 10


def test_the_goodness_of_fit_is_near_that_of_mnes_dipole(data):
    noise = mne.read_cov(data / "sample_head" / "test-cov.fif.gz", verbose="error")
    shortfalls = []
    with mne.use_log_level("error"):
        for evoked in mne.read_evokeds(data / "sample_head" / "test-ave.fif.gz", baseline=(None, 0), proj=False)[1:]:
            peak_s = evoked.pick("eeg", exclude="bads").get_peak(tmin=0.07, tmax=0.2)[1]
            ours = rtesi.localize(evoked, noise_cov=noise, start_s=peak_s, stop_s=peak_s).goodness_of_fit
            sphere = mne.make_sphere_model("auto", "auto", evoked.info)
            dipole = mne.fit_dipole(evoked.apply_proj().crop(peak_s, peak_s), noise, sphere)[0]
            shortfalls.append(dipole.gof[0] / 100 - ours)
    # MNE's dipole moves to wherever that very measure is highest, so ours may be lower, but hardly higher.
    assert abs(np.median(shortfalls)) < 0.05 and min(shortfalls) > -0.1


def test_eigenmodes_lead_on_wide_maps(data):
    case = gbf.seen("real", 5.0, step=10, foreign=False)
    found = {method: gbf.correlation(gbf.estimates(case, method), case.maps) for method in gbf.COMPARED}
    assert found["auto"] >= found["gbf"] > max(found[method] for method in ("mne", "wmne", "dspm", "sloreta"))
