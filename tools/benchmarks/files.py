"""The parts of tools.benchmarks.speed that time `rtesi analyze`, beside release 0.1.0."""

import compileall
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import edfio
import numpy as np
import psutil

from tools.common import DATA, ROOT, print_table, resting_eeg_uv, unpack_first_release

CLIP = DATA / "icu" / "lpd-1.edf"


@dataclass(frozen=True)
class Cost:
    clock_s: float
    cpu_s: float
    peak_mb: float


def analyzed(root: Path, path: Path, out: Path, jobs: int = 1) -> Cost:
    """By the rtesi in `root`, from the start of its process to the end, and on as many cores as jobs."""
    shutil.rmtree(out, ignore_errors=True)
    command = [sys.executable, "-m", "rtesi", "analyze", str(path), "--out", str(out), f"--jobs={jobs}"]
    before, began, peak_mb = os.times(), time.perf_counter(), 0.0
    with tempfile.TemporaryFile() as log:
        process = psutil.Popen(command, cwd=root, stdout=log, stderr=log)
        if hasattr(process, "cpu_affinity"):
            process.cpu_affinity(process.cpu_affinity()[-jobs:])
        while process.poll() is None:
            peak_mb = max(peak_mb, process.memory_info().rss / 1e6)
            time.sleep(0.01)
        clock_s, after = time.perf_counter() - began, os.times()
        log.seek(0)
        assert process.returncode == 0, log.read().decode()
    return Cost(clock_s, sum(after[2:4]) - sum(before[2:4]), peak_mb)


@contextmanager
def both_releases() -> Iterator[tuple[Path, tuple[Path, Path]]]:
    """A scratch folder, and the roots of this rtesi and of 0.1.0: compiled as pip leaves them, with warm caches."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        unpack_first_release(folder / "old")
        for root in (roots := (ROOT, folder / "old")):
            compileall.compile_dir(root / "rtesi", quiet=1)
            analyzed(root, CLIP, folder / "out")
        yield folder, roots


def clip(share: float) -> None:
    with both_releases() as (folder, roots):
        turns = [[analyzed(root, CLIP, folder / "out") for root in roots] for _ in range(max(1, round(9 * share)))]
    clock_s, cpu_s = np.median([[(cost.clock_s, cost.cpu_s) for cost in turn] for turn in turns], axis=0).T
    print_table(
        ["analyze, a 50 s clip, start included", "Now", "0.1.0", "Times faster"],
        [
            [name, f"{now:.2f}", f"{old:.2f}", f"{old / now:.1f}×"]
            for name, (now, old) in {"Seconds": clock_s, "CPU seconds": cpu_s}.items()
        ],
    )


def files(share: float) -> None:
    rows, tile_s = [], max(10, round(360 * share))
    with both_releases() as (folder, roots):
        for count, rate_hz in ((64, 500), (19, 256)):
            electrodes, eeg_uv = resting_eeg_uv(count, tile_s, rate_hz)
            for tiles in (1, 10):
                traces = [
                    edfio.EdfSignal(np.tile(trace.astype(float), tiles), rate_hz, label=name, physical_dimension="uV")
                    for name, trace in zip(electrodes, eeg_uv.T, strict=True)
                ]
                edfio.Edf(traces).write(folder / "long.edf")
                now, old = (analyzed(root, folder / "long.edf", folder / "out") for root in roots)
                length_s = tiles * tile_s
                paces = (f"{length_s / cost.clock_s:.0f}×" for cost in (now, old))
                name = f"{count} channels at {rate_hz} Hz, {length_s / 60:.3g} minutes"
                rows.append([name, f"{now.clock_s:.1f}", *paces, f"{now.peak_mb:.0f}", f"{old.peak_mb:.0f}"])
    print_table(["analyze on one core, start included", "Seconds", "Real time", "0.1.0", "MB", "0.1.0, MB"], rows)


def jobs(_share: float) -> None:
    with tempfile.TemporaryDirectory() as folder:
        one, two = (analyzed(ROOT, DATA / "siena", Path(folder, "out"), count).clock_s for count in (1, 2))
    print(f"\nThe Siena folder: {one:.0f} s alone, {two:.0f} s with --jobs 2, {one / two:.2f} times faster.")


PARTS = {"clip": clip, "files": files, "jobs": jobs}
