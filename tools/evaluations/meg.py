"""MEG against MNE-Python, and on one person's real responses.

agreement  The lead field and dSPM beside MNE's own, on the same geometry.
covariance dSPM beside MNE's own, for EEG and MEG, with a real noise covariance that marks channels as bad.
responses  Where four averages of 3 to 6 trials are placed at 80 to 100 ms, on the template.
"""

from dataclasses import replace
from functools import cache
from typing import Any

import mne
import numpy as np

import rtesi
from rtesi.anatomy.head import Surface, bem_solution, sphere_triangles
from rtesi.anatomy.helmet import Helmet, place_by_landmarks
from rtesi.anatomy.model import SubjectModel
from rtesi.anatomy.template import template
from rtesi.config.profiles import load_settings
from rtesi.inputs.formats.mne_raw import source_of
from rtesi.inputs.meg_matching import identify_meg
from rtesi.inverse import priors
from rtesi.inverse.operator import solve
from rtesi.messages.localization import Localization
from rtesi.sensors.space import sensor_space
from rtesi.simulation.head import TrueHead
from rtesi.simulation.noise import background
from rtesi.simulation.sources import peaking_at, region_centre, waxing_rhythm
from tools.common import DATA, chosen_parts, print_table

MEG = {"input.sensors": "meg"}
AVERAGES = DATA / "sample_head" / "test-ave.fif.gz"
COVARIANCE = DATA / "sample_head" / "sample_audvis-cov.fif"
SYSTEMS = {"Vectorview": AVERAGES, "CTF, grade 3": DATA / "meg" / "test_ctf_comp_raw.fif"}


@cache
def vectorview() -> SubjectModel:
    return rtesi.prepare(like=AVERAGES, settings=MEG)


def simulated_raw(duration_s: float, rate_hz: float) -> Any:
    """Vectorview, with 10 Hz under the left motor strip and a right occipital response 100 ms after each code 5.

    It is made in the model's own head, so it shows that the parts work and not how accurate they are.
    """
    model, random = vectorview(), np.random.default_rng(0)
    head, times_s = TrueHead.of(model), np.arange(round(duration_s * rate_hz)) / rate_hz
    areas_mm2, cortex = model.cortex.vertex_areas_mm2, model.cortex
    motor, visual = (
        model.leadfield @ (areas_mm2 * np.isfinite(cortex.geodesic_mm(region_centre(cortex, region), 12.0)))
        for region in ("lh.precentral", "rh.lateraloccipital")
    )
    since_s = (times_s - 0.5) % 0.731
    values = background(head, len(times_s), rate_hz, random, 5e-6) + random.normal(0, 1e-6, (len(times_s), len(motor)))
    values += peaking_at(np.outer(waxing_rhythm(times_s, 10, random).real, motor), 30e-6)
    values += peaking_at(np.outer(np.exp(-0.5 * ((since_s - 0.1) / 0.015) ** 2), visual), 30e-6)
    average = mne.read_evokeds(AVERAGES, 0, proj=False, verbose="error").pick([*model.electrodes, "STI 014"])
    with average.info._unlock():
        average.info["sfreq"] = rate_hz
    columns = np.column_stack([values / model.meg.gains, 5 * (since_s < 0.02)])
    return mne.io.RawArray(columns.T, average.info, verbose="error")


def agreement_of(system: str, step: int = 10, skull_vertices: int = 2562) -> tuple[float, float, float]:
    """For every `step`-th vertex: the least correlation of a sensor type's lead field, its size against MNE's, and
    the correlation of dSPM. The template is not scaled, since MNE's transforms are rigid."""
    standard, path = template(), SYSTEMS[system]
    # The template's first vertices form coarser icosahedra.
    triangles = sphere_triangles(standard.cortex.sphere[:skull_vertices])
    head = replace(
        standard.head, inner_skull=Surface(standard.head.inner_skull.positions_mm[:skull_vertices], triangles)
    )
    with mne.use_log_level("error"):
        data = mne.read_evokeds(path, 1, proj=False) if path == AVERAGES else mne.io.read_raw(path, preload=True)
        info, samples = data.info, data.get_data().T
        channels = identify_meg(source_of(info, system, lambda: samples), load_settings())
        placement = place_by_landmarks(info, standard.head.scalp, standard.fiducials_mm, same_head=True)
        kept = np.flatnonzero(standard.cortex.is_cortex)[::step]
        if skull_vertices < 2562:  # MNE leaves out those that a coarse skull cuts off.
            offsets_mm = standard.cortex.positions_mm[kept] - head.inner_skull.positions_mm.mean(axis=0)
            kept = kept[np.linalg.norm(offsets_mm, axis=1) < 65]
        positions_mm, normals = standard.cortex.positions_mm[kept], standard.cortex.normals[kept].astype(float)
        ours = Helmet(info, channels, placement, head).leadfield(positions_mm, normals)
        places = mne.setup_volume_source_space(pos={"rr": positions_mm / 1e3, "nn": normals})
        trans = mne.transforms.Transform("head", "mri", placement.head_to_mri)
        forward = mne.make_forward_solution(info, trans, places, bem_solution([head.inner_skull], [0.3]), eeg=False)
        forward = mne.convert_forward_solution(forward, surf_ori=True)
        gains = channels.meg.gains
        theirs = mne.convert_forward_solution(forward, force_fixed=True)["sol"]["data"] * gains[:, None]
        types = [rows for rows in (channels.meg.is_planar, ~channels.meg.is_planar) if rows.any()]
        of_fields = min(np.corrcoef(ours[rows].ravel(), theirs[rows].ravel())[0, 1] for rows in types)

        noise = _noise(info, channels.electrodes, gains)
        evoked = mne.EvokedArray(samples[:100].T, info).pick_types(meg=True, ref_meg=True)
        inverse = mne.minimum_norm.make_inverse_operator(evoked.info, forward, noise, fixed=True, depth=None)
        expected = mne.minimum_norm.apply_inverse(evoked, inverse, 0.1, "dSPM").data.T
    prior, white = priors.vertex_prior(ours), sensor_space(channels).whitener(noise.data * np.outer(gains, gains))
    found = solve(prior.gram, white, 0.1, "noise").operator(prior.cross).apply(samples[:100, channels.columns] * gains)
    of_maps = np.corrcoef(found.ravel(), expected.ravel())[0, 1]
    return float(of_fields), float(np.linalg.norm(ours) / np.linalg.norm(theirs)), float(of_maps)


def _noise(info: Any, names: tuple[str, ...], gains: np.ndarray) -> Any:
    """Correlated, so that the whitening matters."""
    mixing = np.random.default_rng(0).normal(size=(len(names), 20))
    matrix = 1e-12 * (np.eye(len(names)) + mixing @ mixing.T) / np.outer(gains, gains)
    return mne.Covariance(matrix, list(names), [], info["projs"], 10_000)


def dspm_agreement(kind: str, condition: int = 1, step: int = 10) -> float:
    """The correlation of `source_estimate` with MNE's dSPM, both with our lead field at every `step`-th vertex."""
    model = vectorview() if kind == "meg" else rtesi.prepare(like=AVERAGES)
    kept = np.flatnonzero(model.cortex.is_cortex)[::step]
    model = replace(model, leadfield=model.leadfield * np.isin(np.arange(model.leadfield.shape[1]), kept))
    with mne.use_log_level("error"):
        noise, average = mne.read_cov(COVARIANCE), mne.read_evokeds(AVERAGES, condition, (None, -1e-4), proj=False)
        ours = rtesi.source_estimate(
            average.pick(kind), "dspm", start_s=0.05, stop_s=0.15, model=model, noise_cov=noise
        )
        anywhere = np.tile([0.0, 0.01, 0.05], (len(kept), 1))
        places = mne.setup_volume_source_space(pos={"rr": anywhere, "nn": anywhere})
        forward = mne.make_forward_solution(average.info, None, places, mne.make_sphere_model())
        forward = mne.convert_forward_solution(forward, surf_ori=True, force_fixed=True)
        forward["sol"]["data"] = model.leadfield[:, kept] / (model.meg.gains[:, None] if model.meg else np.float64(1))
        inverse = mne.minimum_norm.make_inverse_operator(average.info, forward, noise, fixed=True, depth=None)
        theirs = mne.minimum_norm.apply_inverse(average.crop(ours.times[0], ours.times[-1]), inverse, 0.1, "dSPM")
    return float(np.corrcoef(ours.data[kept].ravel(), theirs.data.ravel())[0, 1])


def placed_responses(noise_cov: Any = None) -> dict[str, Localization]:
    return {
        average.comment: rtesi.localize(average, start_s=0.08, stop_s=0.1, model=vectorview(), noise_cov=noise_cov)
        for average in mne.read_evokeds(AVERAGES, proj=False, verbose="error")
    }


def agreement() -> None:
    rows = ([system, *(f"{value:.6f}" for value in agreement_of(system))] for system in SYSTEMS)
    print_table(["System", "Lead field", "Its size", "dSPM"], rows)


def covariance() -> None:
    rows = ([kind, f"{min(dspm_agreement(kind, each) for each in range(4)):.4f}"] for kind in ("eeg", "meg"))
    print_table(["Sensors", "Least correlation of four averages"], rows)


def responses() -> None:
    given = placed_responses(mne.read_cov(COVARIANCE, verbose="error"))
    rows = (
        [name, *(f"{each.region} ({each.uncertain_radius_mm:.0f} mm)" for each in (found, given[name]))]
        for name, found in placed_responses().items()
    )
    print_table(["Stimulus", "Whitened by its baseline", "By the session's covariance"], rows)


if __name__ == "__main__":
    PARTS = {"agreement": agreement, "covariance": covariance, "responses": responses}
    for part in chosen_parts(__doc__, PARTS):
        PARTS[part]()
