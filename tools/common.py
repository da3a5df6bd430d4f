"""What the benchmarks share."""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from threadpoolctl import threadpool_limits

from rtesi.anatomy.model import SubjectModel
from rtesi.api.streaming import Pipeline
from rtesi.arrays import Floats
from rtesi.messages.base import Message
from rtesi.messages.summary import Summary

DATA = Path(os.environ.get("RTESI_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
MAIN_LOBES = ("frontal", "temporal", "parietal", "occipital")


def print_table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, ready for the docs."""
    print(f"\n| {' | '.join(heads)} |\n|{'---|' * len(heads)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def analyze_array(
    eeg_v: Floats,
    rate_hz: float,
    electrodes: Sequence[str],
    overrides: dict | None = None,
    model: SubjectModel | None = None,
) -> tuple[Summary, list[Message]]:
    pipeline = Pipeline(electrodes, rate_hz, unit="V", model=model, settings=overrides)
    messages = pipeline.push(eeg_v).messages + pipeline.finish()
    return pipeline.summary, messages


def on_two_cores(work: Callable, cases: Sequence) -> list:
    with ProcessPoolExecutor(2, initializer=threadpool_limits, initargs=(1,)) as pool:
        return list(pool.map(work, cases))
