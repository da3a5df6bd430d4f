"""The parts of tools.benchmarks.speed that run real processes."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import edfio
import numpy as np
import psutil

from rtesi.core.signals import Source
from rtesi.inputs import lsl
from tools.common import DATA, Timing, print_table, resting_eeg_uv

RTESI = (sys.executable, "-m", "rtesi")
RELAY = """
import pylsl, sys
source = next(info for _ in range(20) for info in pylsl.resolve_streams(0.5) if info.name() == sys.argv[1])
inlet = pylsl.StreamInlet(source)
info = pylsl.StreamInfo("relay", "Relay", source.channel_count(), source.nominal_srate(), "float32", "relay")
outlet = pylsl.StreamOutlet(info)
while True:
    samples, stamps = inlet.pull_chunk(1.0, 1, as_numpy=True)
    if len(stamps):
        outlet.push_chunk(samples, float(stamps[0]))
"""


@contextmanager
def running(*command: object) -> Iterator[psutil.Popen]:
    process = psutil.Popen([str(part) for part in command], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        yield process
    finally:
        if process.poll() is None:
            process.terminate()
        process.wait(20)


def memory_mb(process: psutil.Process) -> float:
    return sum(part.memory_info().rss for part in (process, *process.children(recursive=True))) / 1e6


def cpu_s(process: psutil.Process) -> float:
    return sum(sum(part.cpu_times()[:2]) for part in (process, *process.children(recursive=True)))


def outlet_for(name: str, electrodes: tuple[str, ...], rate_hz: float):
    count = len(electrodes)
    return lsl.open_outlet(
        Source(name, rate_hz, electrodes, ("EEG",) * count, ("uV",) * count, (1.0,) * count, name), "EEG"
    )


def round_trips(
    outlet, eeg_uv: np.ndarray, reply: str, skipped_s: float, measured_s: float
) -> tuple[np.ndarray, np.ndarray]:
    """Push a sample each millisecond, and time until the sample with its stamp has been pulled."""
    pylsl = lsl.library()
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", reply, timeout=120)[0])
    inlet.open_stream(10)
    outlet.wait_for_consumers(60)
    began, starts, spans = pylsl.local_clock(), [], []
    for index in range(round(1000 * (skipped_s + measured_s))):
        stamp = began + index / 1000
        time.sleep(max(0, stamp - pylsl.local_clock()))
        start = time.perf_counter()
        outlet.push_chunk(eeg_uv[index % len(eeg_uv)][None], stamp)
        inlet.pull_chunk(2.0, 1, as_numpy=True)
        if index >= 1000 * skipped_s:
            spans.append(time.perf_counter() - start)
            starts.append(index / 1000)
    return np.array(starts), np.array(spans)


def transport(counts: tuple[int, ...] = (19, 64, 256)) -> None:
    rows = []
    for count in counts:
        electrodes, eeg_uv = resting_eeg_uv(count, 30, 1000)
        outlet, relayed = outlet_for("bench", electrodes, 1000), []
        for turn in range(3):  # The relay goes before and after, since the machine's pace drifts.
            if turn == 1:
                with running(
                    *RTESI, "run", "--headless", "--stream=bench", "--bed=bench", "--profile=closed-loop"
                ) as process:
                    ours, held_mb = (
                        Timing.of(*round_trips(outlet, eeg_uv, "rtesi-bench-sources", 13, 15)),
                        memory_mb(process),
                    )
            else:
                with running(sys.executable, "-c", RELAY, "bench"):
                    starts, spans = round_trips(outlet, eeg_uv, "relay", 1, 8)
                    relayed.append((starts + 100 * turn, spans))
        bare = Timing.of(*map(np.concatenate, zip(*relayed, strict=True)))
        rows.append(
            [count, ours, bare, f"{ours.median / bare.median:.2f}×", f"{ours.p99 / bare.p99:.2f}×", f"{held_mb:.0f}"]
        )
        del outlet
    print_table(
        ["Push to pull at 1 kHz", "rtesi, closed loop", "Bare pylsl relay", "Median ratio", "p99 ratio", "rtesi, MB"],
        rows,
    )


def until_done(*command: object) -> tuple[float, float]:
    """Seconds, and the most memory in MB."""
    began, peak_mb = time.perf_counter(), 0.0
    with running(*command) as process:
        while process.poll() is None:
            peak_mb = max(peak_mb, process.memory_info().rss / 1e6)
            time.sleep(0.05)
    assert process.returncode == 0, command
    return time.perf_counter() - began, peak_mb


def analyze() -> None:
    electrodes, eeg_uv = resting_eeg_uv(64, 360, 500)
    with tempfile.TemporaryDirectory() as folder:
        rows = []
        for minutes in (6, 60):
            path = Path(folder, f"{minutes}.edf")
            traces = [
                edfio.EdfSignal(np.tile(trace.astype(float), minutes // 6), 500, label=name, physical_dimension="uV")
                for name, trace in zip(electrodes, eeg_uv.T, strict=True)
            ]
            edfio.Edf(traces).write(path)
            seconds, peak_mb = until_done(*RTESI, "analyze", path, "--out", Path(folder, "out"))
            rows.append([f"{minutes} minutes", f"{seconds:.1f}", f"{60 * minutes / seconds:.0f}×", f"{peak_mb:.0f}"])
        print_table(["analyze, 64 channels at 500 Hz", "Seconds, start included", "Real time", "MB"], rows)
        one, two = (
            until_done(*RTESI, "analyze", DATA / "siena", "--out", Path(folder, str(jobs)), "--jobs", jobs)[0]
            for jobs in (1, 2)
        )
        print(f"\nThe Siena folder: {one:.0f} s alone, {two:.0f} s with --jobs 2, {one / two:.2f} times faster.")


def carry(beds: int, count: int, rate_hz: int, duration_s: int) -> list[object]:
    electrodes, eeg_uv = resting_eeg_uv(count, 20, rate_hz)
    clock, step = lsl.library().local_clock, rate_hz // 50
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        outlets = [outlet_for(f"load{bed}", electrodes, rate_hz) for bed in range(beds)]
        commands = [
            (*RTESI, "run", "--headless", f"--stream=load{bed}", f"--bed=load{bed}", "--out", folder / str(bed))
            for bed in range(beds)
        ]
        runs = [stack.enter_context(running(*command)) for command in commands]
        assert all(outlet.wait_for_consumers(120) for outlet in outlets)
        began, cpu_before_s, peak_mb = clock(), sum(map(cpu_s, runs)), 0.0
        for first in range(0, duration_s * rate_hz, step):
            time.sleep(max(0, began + (first + step) / rate_hz - clock()))
            for outlet in outlets:
                outlet.push_chunk(eeg_uv[first % len(eeg_uv) :][:step], began + (first + step - 1) / rate_hz)
            peak_mb = max(peak_mb, memory_mb(runs[0])) if first % (2 * rate_hz) == 0 else peak_mb
        cores = (sum(map(cpu_s, runs)) - cpu_before_s) / duration_s
        time.sleep(0.5)
        for run in runs:
            run.terminate()
            run.wait(20)
        summaries = [json.loads((folder / str(bed) / "summary.json").read_text()) for bed in range(beds)]
    missing = sum(duration_s * rate_hz - summary["samples"] + summary["samples_lost"] for summary in summaries)
    return [f"{beds} × {count} channels at {rate_hz} Hz for {duration_s} s", missing, f"{peak_mb:.0f}", f"{cores:.2f}"]


def load() -> None:
    print_table(
        ["Live, recording too", "Samples lost", "MB a bed", "Cores in all"],
        [carry(1, 256, 2000, 300), carry(8, 19, 250, 60)],
    )


PARTS = {"transport": transport, "analyze": analyze, "load": load}
