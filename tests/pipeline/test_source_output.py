"""Parcels, modes and nodes for every sample."""

import asyncio
from contextlib import aclosing
from dataclasses import replace

import mne
import numpy as np
import pytest

import rtesi
from rtesi.anatomy.connectome import Connectome
from rtesi.cleaning.cleaner import Cleaner
from rtesi.cleaning.filters import cleaning_sections
from rtesi.inputs import lsl
from rtesi.inverse.linear import METHODS, Inverter
from rtesi.inverse.methods import InverseParameters
from rtesi.inverse.mode_basis import MODE_METHODS, mode_maps
from tests.recordings import NAMES, RATE_HZ, Amplifier, alpha_uv

PLAIN = {"cleaning.mains_hz": 0, "inverse.method": "gem"}


def error_of(found, wanted):
    """The worst sample's."""
    return (np.linalg.norm(found - wanted, axis=1) / np.linalg.norm(wanted, axis=1)).max()


def with_a_dead_electrode(duration_s=9):
    eeg_uv = alpha_uv(duration_s).astype(np.float32)
    eeg_uv[5 * RATE_HZ :, NAMES.index("C3")] = 0
    return eeg_uv


def estimate_of(eeg_uv, rows, method="gem", bad=(), model=None, settings=None):
    """`source_estimate` of an average, which it does not filter, that has been through the live high-pass."""
    clean_v = 1e-6 * Cleaner(cleaning_sections(RATE_HZ, 1.0, (0,)), len(NAMES)).process(eeg_uv)[rows]
    clean_v[:, [NAMES.index(name) for name in bad]] = np.nan
    evoked = mne.EvokedArray(clean_v.T, mne.create_info(list(NAMES), RATE_HZ, "eeg"), verbose="error")
    return rtesi.source_estimate(evoked, method, model=model, settings=settings).data.T


def sources_of(eeg_uv, kind, more=None, model=None):
    pipeline = rtesi.Pipeline(NAMES, RATE_HZ, model=model, settings=PLAIN | {"output.sources": kind} | (more or {}))
    return pipeline, pipeline.push(eeg_uv)


@pytest.mark.parametrize(("method", "modes", "width"), [("gbf", None, 600), ("cem", 40, 80), ("gem+cem", None, 1999)])
def test_modes_give_the_vertices_of_source_estimate_after_an_electrode_dies(method, modes, width):
    eeg_uv, rows = with_a_dead_electrode(), slice(-50, None)
    settings = {"inverse.modes": modes} if modes else {}
    pipeline, results = sources_of(eeg_uv, "modes", settings | {"inverse.method": method})
    assert results.sources.shape == (len(eeg_uv), width) and list(pipeline.summary.bad_channels) == ["C3"]
    vertices = results.sources[rows] @ rtesi.mode_basis(pipeline.source_names)
    assert error_of(vertices, estimate_of(eeg_uv, rows, method, ["C3"], settings=settings)) < 1e-3


async def test_the_modes_outlet_gives_the_vertices_of_source_estimate_before_and_after_an_electrode_dies(model):
    eeg_uv, pylsl = with_a_dead_electrode(30), lsl.library()
    amplifier, blocks = Amplifier("modes", eeg_uv), []

    def connect():
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", "rtesi-modes-sources", timeout=60)[0], recover=False)
        inlet.open_stream(10)
        amplifier.start(rush_s=7.0)
        return inlet

    connecting = asyncio.create_task(asyncio.to_thread(connect))
    settings = PLAIN | {"output.lsl": True, "output.sources": "modes"}
    async with aclosing(rtesi.live("modes", bed="modes", settings=settings, samples=True, duration_s=60)) as messages:
        last_s = np.inf
        async for message in messages:
            blocks += [message] * (message.topic == "samples")
            if getattr(message, "type", "") == "bad_channel":
                last_s = amplifier.sent / RATE_HZ + 1
            if message.topic == "samples" and message.time_s > last_s:
                inlet, count = await connecting, sum(len(block.stamps_s) for block in blocks)
                (amplitudes, stamps_s), info = inlet.pull_chunk(10.0, count, as_numpy=True), inlet.info()
                break
    amplifier.close()

    assert info.get_channel_labels() == list(blocks[0].names) and set(info.get_channel_units()) == {"A*m"}
    assert amplitudes.shape == (count, 1000) and blocks[10].time_s == pytest.approx(1.0)
    np.testing.assert_array_equal(amplitudes, np.concatenate([block.sources for block in blocks]))
    np.testing.assert_array_equal(stamps_s, np.concatenate([block.stamps_s for block in blocks]))
    basis, before, after = rtesi.mode_basis(info), slice(1000, 1100), slice(count - 100, count)
    assert error_of(amplitudes[before] @ basis, estimate_of(eeg_uv, before)) < 1e-3
    assert error_of(amplitudes[after] @ basis, estimate_of(eeg_uv, after, bad=["C3"])) < 1e-3
    assert error_of(amplitudes[after] @ basis, estimate_of(eeg_uv, after)) > 0.1
    other = replace(model, modes=replace(model.modes, eigenvalues_per_m2=1.1 * model.modes.eigenvalues_per_m2))
    with pytest.raises(rtesi.InputError, match="another head"):
        rtesi.mode_basis(info, other)


def assert_modes_give_vertices(model):
    inverse = Inverter(model).build(InverseParameters(), model.sensors.whitener())
    fields = model.leadfield[:, np.flatnonzero(model.cortex.is_cortex)[::500]].T
    vertices = inverse.modes.apply(fields) @ mode_maps(model, inverse.prior.mode_names)
    assert error_of(vertices, inverse.vertices.apply(fields)) < 1e-3


def test_modes_give_the_vertices_of_deep_structures_too():
    assert_modes_give_vertices(rtesi.prepare(montage="biosemi32", subcortex=True))


def test_a_method_with_no_fixed_modes_is_refused():
    assert all(METHODS[method].standardization == "none" for method in MODE_METHODS)
    with pytest.raises(rtesi.InputError, match=r"sloreta are not sums.*gem, gbf.*parcels"):
        sources_of(alpha_uv(1), "modes", {"inverse.method": "sloreta"})
    for names in (["lh.precentral"], ["lh.mode.501"], "lh.mode.1"):
        with pytest.raises(rtesi.InputError, match="mode"):
            rtesi.mode_basis(names)


def test_connectome_modes_do_not_depend_on_rounding():
    """With nodes that have no link, and two halves that are alike, many eigenvalues are equal."""
    random = np.random.default_rng(0)
    weights = np.pad(np.kron(np.eye(2), random.random((10, 10))), (0, 3))
    nudged = weights * (1 + 1e-15 * random.standard_normal(weights.shape))
    first, second = (Connectome(np.arange(23), each, each).eigenmodes()[1] for each in (weights, nudged))
    np.testing.assert_allclose(first, second, atol=1e-4)


def test_parcels_are_those_of_the_frames_and_leave_the_regions_as_they_were():
    eeg_uv, settings = alpha_uv(4, rate_hz=100), {"inverse.method": "sloreta"}
    pipeline = rtesi.Pipeline(NAMES, 100, settings=settings | {"output.sources": "parcels"}, frames=True)
    results, plain = pipeline.push(eeg_uv), rtesi.Pipeline(NAMES, 100, settings=settings).push(eeg_uv)
    frame = [message for message in results.messages if message.topic == "sources"][-1]
    rms = np.sqrt(np.mean(results.sources[round(frame.time_s * 100) - 9 :][:10] ** 2, axis=0))
    np.testing.assert_allclose(rms, np.frombuffer(frame.activity, "<f4"), rtol=1e-3)
    assert (pipeline.source_names[0], pipeline.source_unit) == ("lh.bankssts.1", "standardized")
    assert error_of(results.regions[1:], plain.regions[1:]) < 1e-4 and np.array_equal(plain.sources, plain.regions)


def test_a_node_is_its_region_or_its_vertex_and_is_nan_when_rtesi_cannot_see(model):
    eeg_uv, rows = alpha_uv(9).astype(np.float32), slice(900, 950)
    eeg_uv[5 * RATE_HZ :, 4:] = 0
    vertex = model.cortex.parcel_centres[100]
    nodes = {"network.regions": ["rh.cuneus"], "network.positions_mm": [model.cortex.positions_mm[vertex].tolist()]}
    pipeline, results = sources_of(eeg_uv, "nodes", nodes)
    region = results.regions[rows, pipeline.region_names.index("rh.cuneus")]
    wanted = np.column_stack([region, estimate_of(eeg_uv, rows)[:, vertex]])
    assert error_of(results.sources[rows].T, wanted.T) < 0.01 and pipeline.source_names[0] == "rh.cuneus"
    assert np.isnan(results.sources[-1]).all() and results.sources.shape[1] == 2
