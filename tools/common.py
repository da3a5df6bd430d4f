"""What the benchmarks share."""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from rtesi.anatomy.model import SubjectModel
from rtesi.api.streaming import Pipeline
from rtesi.arrays import Floats
from rtesi.cleaning.units import Units
from rtesi.inputs.recordings import open_recording
from rtesi.matching import identify
from rtesi.messages.base import Message
from rtesi.messages.summary import Summary
from rtesi.profiles import load_settings

DATA = Path(os.environ.get("RTESI_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
MAIN_LOBES = ("frontal", "temporal", "parietal", "occipital")


def print_table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, ready for the docs."""
    print(f"\n| {' | '.join(heads)} |\n|{'---|' * len(heads)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def analyze_array(
    eeg_v: Floats, rate_hz: float, electrodes: Sequence[str], overrides: dict | None = None, model: SubjectModel | None = None
) -> tuple[Summary, list[Message]]:
    pipeline = Pipeline(electrodes, rate_hz, unit="V", model=model, settings=overrides)
    messages = pipeline.push(eeg_v).messages + pipeline.finish()
    return pipeline.summary, messages


def read_eeg(path: Path) -> tuple[Floats, float, tuple[str, ...]]:
    """A referential recording in volts, with its rate and its standard names."""
    settings = load_settings()
    recording = open_recording(path, settings.input)
    channels, _ = identify(recording.source, settings)
    samples = np.concatenate([chunk.samples for chunk in recording.chunks()])[:, channels.columns]
    return samples * Units(recording.source, channels.columns, "").volts, recording.source.rate_hz, channels.names


def on_two_cores(work: Callable, cases: Sequence) -> list:
    with ProcessPoolExecutor(2, initializer=threadpool_limits, initargs=(1,)) as pool:
        return list(pool.map(work, cases))
