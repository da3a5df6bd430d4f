"""Whole simulated recordings, each with its truth."""

from dataclasses import dataclass, field
from typing import Any

import msgspec
import numpy as np
from scipy import signal

from rtesi.anatomy.connectome import Connectome, distance_connectome
from rtesi.core.arrays import Floats
from rtesi.simulation import epileptor, sources
from rtesi.simulation.head import TrueHead


@dataclass(frozen=True)
class Scenario:
    kind: str = "seizure"
    regions: tuple[str, ...] = ("lh.middletemporal",)
    duration_s: float = 80.0
    rate_hz: float = 250.0
    onset_s: float = 25.0
    radius_mm: float = 15.0
    frequency_hz: float = 10.0
    speed: float = 2.0  # mm/s for a seizure's front, m/s for a wave.
    direction: tuple[float, float, float] = (0.0, 1.0, 0.0)
    coupling: float = 8.0
    amplitude_v: float = 70e-6
    connectome: Connectome | None = None


@dataclass(frozen=True, eq=False)
class Simulated:
    eeg_v: Floats  # With no noise.
    truth: dict[str, Any]
    arrays: dict[str, Any] = field(default_factory=dict)


def simulate(scenario: Scenario, head: TrueHead, random: np.random.Generator) -> Simulated:
    times_s = np.arange(round(scenario.duration_s * scenario.rate_hz)) / scenario.rate_hz
    centres = [sources.region_centre(head.cortex, region) for region in scenario.regions]
    made = _KINDS[scenario.kind](scenario, head, times_s, centres, random)
    places = (
        {}
        if scenario.kind in ("wave", "network")
        else {"origins": [msgspec.to_builtins(head.cortex.place(centre)) for centre in centres]}
    )
    eeg_v = made.eeg_v if scenario.kind == "seizure" else sources.peaking_at(made.eeg_v, scenario.amplitude_v)
    return Simulated(eeg_v, {"kind": scenario.kind, **places, **made.truth}, made.arrays)


def _seizure(
    scenario: Scenario, head: TrueHead, times_s: Floats, centres: list[int], _: np.random.Generator
) -> Simulated:
    cortex, onset_s = head.cortex, min(scenario.onset_s, scenario.duration_s / 2)
    end_s = onset_s + min(60.0, 0.65 * (scenario.duration_s - onset_s))
    eeg, joins_s = sources.seizure(head, times_s, centres[0], (onset_s, end_s), scenario.speed, scenario.radius_mm)
    eeg *= scenario.amplitude_v / np.abs(eeg[times_s < onset_s + 4]).max()
    reached = sorted(
        (float(joins_s[cortex.regions == index].min()), name) for index, name in enumerate(cortex.region_names)
    )
    recruitment = [{"region": name, "time_s": round(time_s, 2)} for time_s, name in reached if np.isfinite(time_s)]
    return Simulated(
        eeg,
        {"onset_s": onset_s, "end_s": end_s, "front_speed_mm_s": scenario.speed, "recruitment": recruitment},
        {"vertex_times_s": joins_s},
    )


def _patch(
    scenario: Scenario, head: TrueHead, times_s: Floats, centres: list[int], random: np.random.Generator
) -> Simulated:
    rhythms = np.column_stack([sources.waxing_rhythm(times_s, scenario.frequency_hz, random) for _ in centres])
    eeg = rhythms.real @ head.patch_fields(np.array(centres), scenario.radius_mm)
    return Simulated(
        eeg, {"frequency_hz": scenario.frequency_hz, "radius_mm": scenario.radius_mm}, {"phases_rad": np.angle(rhythms)}
    )


def _spikes(
    scenario: Scenario, head: TrueHead, times_s: Floats, centres: list[int], random: np.random.Generator
) -> Simulated:
    peaks_s = min(12.0, scenario.duration_s / 2) + np.cumsum([0, *random.uniform(1.2, 3, round(scenario.duration_s))])
    peaks_s = peaks_s[peaks_s < scenario.duration_s].round(3)
    trains = [peaks_s[turn :: len(centres)] for turn in range(len(centres))]
    fields = head.patch_fields(np.array(centres), scenario.radius_mm)
    eeg = np.column_stack([sources.spike_train(times_s, train) for train in trains]) @ (
        fields / np.abs(fields).max(axis=1, keepdims=True)
    )
    return Simulated(eeg, {"radius_mm": scenario.radius_mm, "spike_times_s": [train.tolist() for train in trains]})


def _wave(
    scenario: Scenario, head: TrueHead, times_s: Floats, _centres: list[int], _: np.random.Generator
) -> Simulated:
    direction = np.array(scenario.direction) / np.linalg.norm(scenario.direction)
    eeg = sources.plane_wave(head, times_s, direction, scenario.speed, scenario.frequency_hz)
    return Simulated(
        eeg, {"direction": direction.tolist(), "speed_m_s": scenario.speed, "frequency_hz": scenario.frequency_hz}
    )


def _epileptor(
    scenario: Scenario, head: TrueHead, times_s: Floats, centres: list[int], random: np.random.Generator
) -> Simulated:
    connectome = scenario.connectome or distance_connectome(head.cortex)
    moments = epileptor.epileptor(
        connectome, connectome.nodes[centres[0]], scenario.coupling, scenario.duration_s, random
    )
    eeg = moments @ head.node_fields(connectome.nodes)
    eeg = signal.resample_poly(eeg, round(scenario.rate_hz), round(epileptor.RATE_HZ), axis=0, padtype="line")[
        : len(times_s)
    ]
    truth = {"coupling": scenario.coupling, "nodes_seizing": int(epileptor.seized(moments).sum())}
    return Simulated(
        eeg, truth, {"moments_a_m": moments, "moments_rate_hz": epileptor.RATE_HZ, "vertex_nodes": connectome.nodes}
    )


def _network(
    scenario: Scenario, head: TrueHead, times_s: Floats, _centres: list[int], random: np.random.Generator
) -> Simulated:
    vertices, signals = (
        sources.nine_vertices(head.cortex, random),
        sources.nine_nodes(len(times_s), scenario.rate_hz, random),
    )
    links = [
        {"source": a, "target": b, "weight": weight, "delay_s": delay_s}
        for b, a, weight, delay_s in sources.NINE_NODE_LINKS
        if a != b
    ]
    nodes = [msgspec.to_builtins(head.cortex.place(vertex)) for vertex in vertices]
    return Simulated(signals @ head.leadfield[:, vertices].T, {"nodes": nodes, "links": links}, {"signals": signals})


_KINDS = {
    "seizure": _seizure,
    "patch": _patch,
    "spikes": _spikes,
    "wave": _wave,
    "epileptor": _epileptor,
    "network": _network,
}
