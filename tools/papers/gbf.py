"""The geometric basis functions paper: its Meta-Source benchmark (2.2 and 4.2), its regularization, a prior in time.

python -m tools.papers.gbf [scores] [snr] [regularization] [time]

The paper's own maps cannot be had. These are a stand-in: 200 signed maps derived from NeuroQuery (Dockès et al. 2020).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import signal

from rtesi.anatomy.template import template, template_model
from rtesi.core.arrays import Floats
from rtesi.core.covariance import covariance_of, shrunk
from rtesi.inverse.linear import METHODS, Inverter
from rtesi.inverse.methods import InverseParameters
from rtesi.simulation import scores
from rtesi.simulation.head import TrueHead, cap
from rtesi.simulation.noise import at_snr
from tools.common import DATA, chosen_parts, print_table
from tools.evaluations.known_sources import REPORTED, real_background, worn_head
from tools.evaluations.localization import from_resection_mm

COMPARED = ("auto", "gbf", "gem", "mne", "wmne", "dspm", "sloreta")
NOISES = ("white", "real")
_MAPS_PER_CAP = 10
_RHYTHM_MEMORY = 0.9  # The correlation of one sample with the next, at 160 Hz.


@dataclass(frozen=True, eq=False)
class Seen:
    maps: Floats  # (maps, vertices of the cortex)
    eeg: Floats  # (maps, electrodes), with noise.
    noise: Floats | None  # Its covariance, up to a scale; None for white.


@cache
def _inverter() -> Inverter:
    return Inverter(template_model(cap(64)))


@cache
def _maps_and_fields(step: int, foreign: bool) -> tuple[Floats, Floats]:
    maps = np.load(DATA / "maps" / "maps200_fsaverage5.npz")["z_times_10"][::step].astype(np.float32)
    random, fields = np.random.default_rng(0), []
    for index, start in enumerate(range(0, len(maps), _MAPS_PER_CAP)):
        head = worn_head(REPORTED, index, cap(64), random) if foreign else TrueHead.of(_inverter().model)
        fields.append(head.fields(maps[start : start + _MAPS_PER_CAP]))
    return maps[:, template().cortex.is_cortex], np.vstack(fields)


def _noise(kind: str, count: int, random: np.random.Generator, in_order: bool = False) -> tuple[Floats, Floats | None]:
    """Real noise comes from one half of a recording, and its covariance from the other."""
    if kind == "white":
        return random.normal(size=(count, 64)), None
    learnt, used = np.array_split(real_background(REPORTED, 0, 64)[0], 2)
    rows = random.integers(len(used) - count) + np.arange(count) if in_order else random.choice(len(used), count)
    return used[rows], shrunk(covariance_of(learnt), 1200)


def seen(kind: str, snr_db: float, step: int = 1, foreign: bool = True) -> Seen:
    maps, fields = _maps_and_fields(step, foreign)
    fields = fields * 1e-5 / fields.std(axis=1, keepdims=True)
    noise, covariance = _noise(kind, len(maps), np.random.default_rng(1))
    scaled = at_snr(fields, noise, snr_db)
    return Seen(maps, fields + scaled, None if covariance is None else covariance * scaled.var() / noise.var())


def estimates(case: Seen, method: str, snr_db: float = 10.0) -> Floats:
    inverter, parameters = _inverter(), InverseParameters(method, snr_db)
    white = inverter.model.sensors.whitener(case.noise)
    if METHODS[method].learns:
        operators = (inverter.build(parameters, white, np.outer(y, y), case.noise is not None) for y in case.eeg)
        found = np.array([inverse.vertices.apply(y) for inverse, y in zip(operators, case.eeg, strict=True)])
    else:
        found = inverter.build(parameters, white).vertices.apply(case.eeg)
    found = found[:, inverter.model.cortex.is_cortex].astype(float)
    return found / np.abs(found).max()


def correlation(found: Floats, maps: Floats) -> float:
    return float(scores.cosine(*(each - each.mean(axis=1, keepdims=True) for each in (found, maps))).mean())


def _five_scores(found: Floats, maps: Floats) -> list[str]:
    cortex = template().cortex
    positions_mm, pairs = cortex.positions_mm[cortex.is_cortex], list(zip(found, maps, strict=True))
    return [
        f"{correlation(found, maps):.2f}",
        f"{scores.cosine(found, maps).mean():.2f}",
        f"{np.mean([scores.auc(*pair) for pair in pairs]):.2f}",
        f"{np.sqrt(scores.nrss(found, maps) / maps.shape[1]).mean():.3f}",
        f"{np.median([scores.peak_error_mm(ours, np.abs(true).argmax(), positions_mm) for ours, true in pairs]):.0f}",
    ]


def _smoothed_in_time(kind: str, memory: float) -> float:
    """Each map waxes and wanes for 2 s. With AR(1) modes, the Kalman filter is one pole on each component."""
    (maps, fields), random, inverter = _maps_and_fields(10, True), np.random.default_rng(2), _inverter()
    course = signal.lfilter([1], [1, -_RHYTHM_MEMORY], random.normal(size=320))
    results = []
    for true, field in zip(maps, fields, strict=True):
        noise, covariance = _noise(kind, len(course), random, in_order=True)
        eeg = np.outer(course, field)
        inverse = inverter.build(InverseParameters("gbf", 5.0), inverter.model.sensors.whitener(covariance))
        components = (eeg + at_snr(eeg, noise, 5.0)) @ inverse.vertices.spatial
        totals = 1 / inverse.solution.gains  # Each component's variance under the prior, with its noise.
        noise_variance = totals.mean() / (1 + 10**0.5)
        for column, prior in zip(components.T, (totals / noise_variance - 1).clip(1e-9), strict=False):
            doubt = prior
            for _ in range(100):
                doubt = memory**2 * doubt / (1 + doubt) + (1 - memory**2) * prior
            gain = doubt / (1 + doubt)
            column[:] = signal.lfilter([gain * (1 + prior) / prior], [1, -memory * (1 - gain)], column)
        found = components[::8] @ inverse.vertices.sources[:, inverter.model.cortex.is_cortex]
        results.append(np.corrcoef(found.ravel(), np.outer(course[::8], true).ravel())[0, 1])
    return float(np.mean(results))


def _by_snr() -> Iterator[list[str]]:
    for name, kind, foreign in (("White", "white", True), ("Real", "real", True), ("Real, own head", "real", False)):
        for snr_db in (-5, 5, 20) if foreign else (5,):
            case = seen(kind, snr_db, 4, foreign)
            yield [f"{name}, {snr_db} dB", *(f"{correlation(estimates(case, m), case.maps):.2f}" for m in COMPARED)]


def main(parts: list[str]) -> None:
    if "scores" in parts:
        case = seen("real", 5.0)
        print_table(
            ["Real noise, 5 dB", "Correlation", "Cosine", "AUC", "NRMSE", "Peak error, mm"],
            ([f"`{method}`", *_five_scores(estimates(case, method), case.maps)] for method in COMPARED),
        )
    if "snr" in parts:
        print_table(["Correlation", *(f"`{method}`" for method in COMPARED)], _by_snr())
    if "regularization" in parts:
        case = seen("real", 5.0)
        print_table(
            ["`gbf` at `inverse.snr_db`", "Correlation", "From the resection, mm"],
            (
                [
                    snr_db,
                    f"{correlation(estimates(case, 'gbf', snr_db), case.maps):.2f}",
                    f"{np.mean(from_resection_mm('gbf', {'inverse.snr_db': snr_db})):.0f}",
                ]
                for snr_db in (0.0, 5.0, 10.0, 20.0, 30.0)
            ),
        )
    if "time" in parts:
        print_table(
            ["Noise, 5 dB", "Each sample alone", "With a prior in time"],
            ([kind, *(f"{_smoothed_in_time(kind, memory):.3f}" for memory in (0, _RHYTHM_MEMORY))] for kind in NOISES),
        )


if __name__ == "__main__":
    main(chosen_parts(__doc__, ["scores", "snr", "regularization", "time"]))
