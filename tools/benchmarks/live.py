"""The parts of tools.benchmarks.speed that run rtesi live."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from rtesi import Pipeline
from rtesi.core.signals import Source
from rtesi.inputs import lsl
from tools.common import Timing, print_table, resting_eeg_uv

RTESI = (sys.executable, "-m", "rtesi")
RELAY = """
import numpy, pylsl, sys
source = next(info for _ in range(20) for info in pylsl.resolve_streams(0.5) if info.name() == sys.argv[1])
inlet = pylsl.StreamInlet(source)
info = pylsl.StreamInfo("relay", "Relay", int(sys.argv[2]), source.nominal_srate(), "float32", "relay")
outlet = pylsl.StreamOutlet(info)
wide = numpy.zeros((1, info.channel_count()), "float32") if info.channel_count() > source.channel_count() else None
while True:
    samples, stamps = inlet.pull_chunk(1.0, 1, as_numpy=True)
    if len(stamps):
        outlet.push_chunk(samples if wide is None else wide, float(stamps[0]))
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
        _, stamps = inlet.pull_chunk(10.0, 1, as_numpy=True)
        span = time.perf_counter() - start
        assert len(stamps), f"{reply} did not answer sample {index}."
        if index >= 1000 * skipped_s:
            spans.append(span)
            starts.append(index / 1000)
    return np.array(starts), np.array(spans)


def push_to_pull(count: int, sources: str, share: float) -> list[object]:
    """With the triggers armed, and MQTT, every tracker and the recorder on."""
    electrodes, eeg_uv = resting_eeg_uv(count, 30, 1000)
    width = len(Pipeline(electrodes, 1000, settings={"output.sources": sources}).source_names)
    outlet, relayed = outlet_for("bench", electrodes, 1000), []
    for turn in range(3):  # The relay goes before and after, since the machine's pace drifts.
        if turn == 1:
            options = ("--profile=closed-loop", "--set=trigger.armed=true", f"--set=output.sources={sources}")
            with (
                tempfile.TemporaryDirectory() as out,
                running(*RTESI, "run", "--headless", "--stream=bench", "--bed=bench", *options, "--out", out) as run,
            ):
                ours = Timing.of(*round_trips(outlet, eeg_uv, "rtesi-bench-sources", 13 * share, 15 * share))
                held_mb = memory_mb(run)
        else:
            with running(sys.executable, "-c", RELAY, "bench", count if sources == "regions" else width):
                starts, spans = round_trips(outlet, eeg_uv, "relay", share, 8 * share)
                relayed.append((starts + 100 * turn, spans))
    bare = Timing.of(*map(np.concatenate, zip(*relayed, strict=True)))
    ratios = f"{ours.median / bare.median:.2f}×", f"{ours.p99 / bare.p99:.2f}×"
    return [f"{count} channels to {width} {sources}", ours, bare, *ratios, f"{held_mb:.0f}"]


def transport(cases: Sequence[tuple[int, str]], share: float) -> None:
    print_table(
        ["Push to pull at 1 kHz", "rtesi, closed loop", "Bare pylsl relay", "Median ratio", "p99 ratio", "rtesi, MB"],
        (push_to_pull(count, sources, share) for count, sources in cases),
    )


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
        assert all(outlet.wait_for_consumers(300) for outlet in outlets)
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
            run.wait(60)
        summaries = [json.loads((folder / str(bed) / "summary.json").read_text()) for bed in range(beds)]
    missing = sum(duration_s * rate_hz - summary["samples"] + summary["samples_lost"] for summary in summaries)
    monitored_s = min(summary["monitored_s"] for summary in summaries)
    name = f"{beds} × {count} channels at {rate_hz} Hz for {duration_s} s"
    return [name, missing, f"{monitored_s:.0f} s", f"{peak_mb:.0f}", f"{cores:.2f}"]


def load(beds: int, count: int, rate_hz: int, duration_s: int, share: float) -> None:
    row = carry(beds, count, rate_hz, round(duration_s * share))
    print_table(["Live, recording too", "Samples lost", "Monitored, worst bed", "MB a bed", "Cores in all"], [row])


PARTS = {
    "regions": partial(transport, [(64, "regions")]),
    "parcels": partial(transport, [(64, "parcels")]),
    "modes": partial(transport, [(64, "modes")]),
    "transport": partial(transport, [(19, "regions"), (256, "regions")]),
    "load": partial(load, 1, 256, 2000, 300),
    "beds": partial(load, 16, 19, 250, 60),
}
