"""Maps on the cortex as MNE knows them."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from rtesi.anatomy.cortex import Cortex
from rtesi.core.arrays import Floats, Ints


def source_estimate(cortex: Cortex, maps: Floats, start_s: float = 0.0, rate_hz: float = 1.0) -> Any:
    """An mne.SourceEstimate of (samples, vertices). It has no place for deep structures, which are left out."""
    from mne import SourceEstimate

    orders = _orders(cortex)
    numbers = [cortex.vertex_numbers[order] for order in orders]
    return SourceEstimate(maps.T[np.concatenate(orders)], numbers, start_s, 1 / rate_hz, cortex.subject)


def factored_estimates(cortex: Cortex, maps: Floats, trials: Floats, start_s: float, rate_hz: float) -> list[Any]:
    """One for each of (trials, components, samples). They share the (components, vertices) `maps` until read."""
    from mne import SourceEstimate

    orders = _orders(cortex)
    kernel, numbers = maps.T[np.concatenate(orders)], [cortex.vertex_numbers[order] for order in orders]
    return [SourceEstimate((kernel, trial), numbers, start_s, 1 / rate_hz, cortex.subject) for trial in trials]


def write_map(stem: Path, cortex: Cortex, values: Floats) -> None:
    """One value for each vertex, as STEM-lh.stc and STEM-rh.stc. MNE writes the same, but is slow to import."""
    for side, order in zip(("lh", "rh"), _orders(cortex), strict=True):
        start_ms, step_ms, samples = 0, 1000, 1
        times = np.array([start_ms, step_ms], ">f4")
        numbers = np.r_[len(order), cortex.vertex_numbers[order], samples].astype(">u4")
        content = b"".join(part.tobytes() for part in (times, numbers, values[order].astype(">f4")))
        stem.with_name(f"{stem.name}-{side}.stc").write_bytes(content)


def marker_stem(kind: str, number: int, marker: str) -> str:
    """The name of one marker's files. The number tells apart markers that differ only in their punctuation."""
    return f"{kind}-{number}-{re.sub(r'[^A-Za-z0-9]+', '_', marker)[:40]}"


def _orders(cortex: Cortex) -> list[Ints]:
    """Each hemisphere's cortical vertices, by their FreeSurfer numbers."""
    orders = [half.start + np.argsort(cortex.vertex_numbers[half]) for half in cortex.hemispheres]
    return [order[~cortex.is_deep[order]] for order in orders]
