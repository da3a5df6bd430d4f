"""What the tools share."""

import argparse
import os
import subprocess
import tarfile
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from rtesi.anatomy.model import SubjectModel
from rtesi.api.streaming import Pipeline
from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError
from rtesi.messages.base import Message
from rtesi.messages.summary import Summary
from rtesi.simulation.head import cap, different_head
from rtesi.simulation.noise import background
from rtesi.simulation.sources import peaking_at, region_centre, waxing_rhythm

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("RTESI_TEST_DATA", ROOT.parent / "shared" / "data"))
MAIN_LOBES = ("frontal", "temporal", "parietal", "occipital")
_FIRST_RELEASE = "8578fef"


def command_line(description: str) -> argparse.ArgumentParser:
    return argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)


def run_main(main: Callable, parser: argparse.ArgumentParser) -> None:
    try:
        main(**vars(parser.parse_args()))
    except InputError as error:
        parser.exit(2, f"{error}\n")


def chosen_parts(description: str, parts: Iterable[str], default: Iterable[str] = ()) -> list[str]:
    """For a tool whose only arguments say which of its parts to run."""
    parser, parts = command_line(description), list(parts)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}")
    chosen = parser.parse_args().parts
    if unknown := set(chosen) - set(parts):
        parser.error(f"there is no part {', '.join(unknown)}; choose from {', '.join(parts)}")
    return chosen or list(default) or parts


def print_table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, ready for the docs."""
    print(f"\n| {' | '.join(heads)} |\n|{'---|' * len(heads)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def unpack_first_release(folder: Path) -> None:
    """Release 0.1.0, from git. Python finds it when `folder` is the working directory."""
    archive = subprocess.check_output(["git", "archive", _FIRST_RELEASE, "rtesi", "profiles"], cwd=ROOT)
    with tarfile.open(fileobj=BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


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


def resting_eeg_uv(count: int, duration_s: float, rate_hz: float) -> tuple[tuple[str, ...], Floats]:
    """Background with a 10 Hz rhythm under the left motor strip, so that the closed loop has work to do."""
    head, random = different_head(cap(count), skull_s_m=None), np.random.default_rng(0)
    times_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    field = head.patch_fields(region_centre(head.cortex, "lh.precentral"), 25.0)
    rhythm = peaking_at(np.outer(waxing_rhythm(times_s, 10, random).real, field), 30e-6)
    return head.electrodes, (1e6 * (rhythm + background(head, len(times_s), rate_hz, random))).astype(np.float32)


@dataclass(frozen=True)
class Timing:
    median: float
    p99: float
    worst_p99: float

    @classmethod
    def of(cls, starts_s: Floats, spans_s: Floats) -> "Timing":
        each = [np.percentile(spans_s[starts_s // 1 == second], 99) for second in np.unique(starts_s // 1)]
        return cls(1e3 * np.median(spans_s), 1e3 * np.median(each), 1e3 * max(each))

    def __str__(self) -> str:
        return f"{self.median:.3f} / {self.p99:.3f} / {self.worst_p99:.2f}"
