"""Cortical activity with a known truth, as (samples, electrodes) volts with no noise."""

import numpy as np
from scipy import signal

from rtesi.anatomy.cortex import Cortex
from rtesi.core.arrays import Complexes, Floats, Ints
from rtesi.simulation.head import TrueHead


def region_centre(cortex: Cortex, region: str) -> int:
    members = np.flatnonzero(cortex.regions == cortex.region_index(region))
    points = cortex.inflated_mm[members]
    return int(members[np.argmin(np.linalg.norm(points - points.mean(axis=0), axis=1))])


def peaking_at(eeg: Floats, amplitude_v: float) -> Floats:
    return eeg * (amplitude_v / np.abs(eeg).max())


def waxing_rhythm(times_s: Floats, frequency_hz: float, random: np.random.Generator) -> Complexes:
    """The analytic signal of a rhythm whose amplitude and frequency wander over a second or two."""
    knots_s = np.arange(0, times_s[-1] + 2)
    envelope, detuning_hz = (np.interp(times_s, knots_s, random.uniform(-1, 1, len(knots_s))) for _ in range(2))
    cycles = np.cumsum((frequency_hz + 0.5 * detuning_hz) * np.gradient(times_s))
    return (0.55 + 0.45 * envelope) * np.exp(2j * np.pi * cycles)


def spike_train(times_s: Floats, peaks_s: Floats) -> Floats:
    """Surface-negative spikes about 60 ms long, each followed by a slow wave."""
    train = np.zeros(len(times_s))
    for peak_s in peaks_s:
        near = slice(*np.searchsorted(times_s, [peak_s - 0.1, peak_s + 0.5]))
        for delay_s, width_s, size in ((0, 0.012, -1), (0.045, 0.022, 0.4), (0.17, 0.06, -0.35)):
            train[near] += size * np.exp(-0.5 * ((times_s[near] - peak_s - delay_s) / width_s) ** 2)
    return train


def seizure(
    head: TrueHead,
    times_s: Floats,
    centre: int,
    span_s: tuple[float, float],
    front_mm_s: float = 2.0,
    radius_mm: float = 20.0,
    frequencies_hz: tuple[float, float] = (7.5, 4.0),
    wave_m_s: float = 1.0,
    growth: float = 1.0,
    unevenness: Floats | float = 1.0,
) -> tuple[Floats, Floats]:
    """A slowing discharge on a patch whose edge creeps outward. Also gives when each vertex joins, or inf.

    Within the recruited cortex each cycle travels outward at `wave_m_s`. The current grows `growth`-fold,
    and `unevenness` scales it at each vertex.
    """
    distances_mm = head.cortex.geodesic_mm(centre)
    delays_s = (distances_mm - radius_mm).clip(0) / max(front_mm_s, 1e-9)
    joins_s = np.where(span_s[0] + delays_s < span_s[1], span_s[0] + delays_s, np.inf)
    progress = ((times_s - span_s[0]) / (span_s[1] - span_s[0])).clip(0, 1)
    frequency_hz = frequencies_hz[0] + (frequencies_hz[1] - frequencies_hz[0]) * progress
    phase = 2 * np.pi * np.cumsum(frequency_hz * np.gradient(times_s))
    envelope = (1 + (growth - 1) * progress) * (span_s[1] - times_s).clip(0, 1)
    rings = np.where(np.isfinite(joins_s), np.nan_to_num(distances_mm, posinf=0) // 2, -1)
    eeg = np.zeros((len(times_s), len(head.electrodes)))
    for ring in np.unique(rings[rings >= 0]):
        local = phase - 2 * np.pi * frequency_hz * (2e-3 * ring / wave_m_s)
        rise = ((times_s - joins_s[rings == ring].mean()) / 1.5).clip(0, 1)
        field = head.fields((rings == ring) * unevenness)
        eeg += np.outer(envelope * rise * (np.cos(local) + 0.3 * np.cos(2 * local)), field)
    return eeg, np.where(head.cortex.is_cortex, joins_s, np.inf)


def plane_wave(head: TrueHead, times_s: Floats, direction: Floats, speed_m_s: float, frequency_hz: float) -> Floats:
    lags_s = head.cortex.positions_mm @ direction / np.linalg.norm(direction) / 1e3 / speed_m_s
    angles, phase = 2 * np.pi * frequency_hz * lags_s, 2 * np.pi * frequency_hz * times_s
    return np.column_stack([np.cos(phase), np.sin(phase)]) @ head.fields(np.array([np.cos(angles), np.sin(angles)]))


# Liu et al., Eq. 13: target, source, weight and delay in seconds, with the nodes in the order Z11, Z12, ... Z33.
NINE_NODE_LINKS = (
    *((1, 0, 0.2, 0.2), (1, 1, 0.2, 0.1), (2, 0, 0.15, 0.2), (2, 2, 0.1, 0.1)),
    *((3, 0, 0.35, 0.1), (3, 3, 0.25, 0.0075), (3, 3, 0.1, 0.0125)),
    *((4, 3, 0.3, 0.2), (4, 4, 0.125, 0.2), (5, 3, 0.1, 0.2), (5, 5, 0.3, 0.1)),
    *((6, 0, 0.6, 0.2), (6, 6, 0.1, 0.0125)),
    *((7, 6, 0.4, 0.2), (7, 7, 0.3, 0.2), (8, 6, 0.2, 0.2), (8, 8, 0.1, 0.1)),
)


def nine_nodes(count: int, rate_hz: float, random: np.random.Generator, own_noise: float = 0.3) -> Floats:
    """(samples, 9). The paper gives no size for each node's own noise; `own_noise` is relative to the driver."""
    nodes = own_noise * random.normal(size=(count, 9))
    nodes[:, 0] += random.normal(size=count)
    for node in range(1, 9):
        feedback = np.zeros(round(0.2 * rate_hz) + 1)
        feedback[0] = 1
        for target, source, weight, delay_s in NINE_NODE_LINKS:
            delay = max(1, round(delay_s * rate_hz))
            if target == node == source:
                feedback[delay] -= weight
            elif target == node:
                nodes[delay:, node] += weight * nodes[:-delay, source]
        nodes[:, node] = signal.lfilter([1], feedback, nodes[:, node])
    return nodes


def nine_vertices(cortex: Cortex, random: np.random.Generator) -> Ints:
    """Three vertices in one random region of each of the frontal, temporal and parietal lobes."""
    lobes = np.array(cortex.region_lobes)
    regions = [random.choice(np.flatnonzero(lobes == lobe)) for lobe in ("frontal", "temporal", "parietal")]
    return np.concatenate([random.choice(np.flatnonzero(cortex.regions == region), 3, False) for region in regions])
