"""A long run at full speed, with faults injected throughout.

python -m tools.benchmarks.soak [week | service] [--hours H]

`week` drives the live lanes and the disk writer in this process, through seven days of samples. `service` sends eight
hours through `rtesi run` over real LSL and MQTT, which costs three times as much CPU for each of them.
"""

import json
import sys
import tempfile
import time
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import psutil
from paho.mqtt import client as mqtt

from rtesi.config.profiles import load_settings
from rtesi.core.signals import Source
from rtesi.inputs import lsl
from rtesi.inputs.matching import set_up
from rtesi.outputs.folder import encode_summary, read_summary, write_results
from rtesi.outputs.seizure_files import read_seizure
from rtesi.pipeline.fast_lane import FastLane
from rtesi.pipeline.slow_lane import SlowLane
from rtesi.service.disk import Disk
from rtesi.simulation.head import different_head
from rtesi.simulation.sources import peaking_at, region_centre, seizure
from tools.benchmarks.live import RTESI, cpu_s, memory_mb, outlet_for, running
from tools.common import command_line, print_table, resting_eeg_uv

CHANNELS, RATE_HZ = 8, 100  # The least that rtesi takes, so that a week is affordable.
CYCLE_S, SEIZURE_S, GAP_S, FILE_S, PIECE_S = 2400, (500, 530), 3, 600, 10
AHEAD_S = 40  # Less than any buffer on the way, so the sender never outruns one.
PORT = 18841
SETTINGS = {"output.keep_days": 1, "output.file_minutes": 10}
HEADS = ["Hours", "Seizures", "MB", "Threads", "File handles", "CPU s"]
HOURS = {"week": 168.0, "service": 8.0}


def faulty_cycle() -> tuple[tuple[str, ...], np.ndarray]:
    """Forty minutes with a seizure, NaN, a flat electrode, a loud one, and a spell with none at all."""
    electrodes, eeg_uv = resting_eeg_uv(CHANNELS, CYCLE_S, RATE_HZ)
    head, times_s = different_head(electrodes, skull_s_m=None), np.arange(FILE_S * RATE_HZ) / RATE_HZ
    discharge, _ = seizure(head, times_s, region_centre(head.cortex, "rh.middletemporal"), SEIZURE_S)
    eeg_uv[: len(discharge)] += peaking_at(discharge, 150)
    for start_s, columns, factor in ((100, 3, np.nan), (200, 5, 0), (300, 1, 30), (400, slice(None), 0)):
        eeg_uv[start_s * RATE_HZ : (start_s + 20) * RATE_HZ, columns] *= factor
    return electrodes, eeg_uv


def wait_for_room(run: psutil.Popen, out: Path, sent: int, status: dict) -> None:
    """The recording says how far the run has got, which is what paces the sender."""
    part, rows = divmod(max(0, sent - AHEAD_S * RATE_HZ), FILE_S * RATE_HZ)
    stamps = out / "recording" / f"raw-{part + 1:05d}.stamps"
    while (rows and not (stamps.exists() and stamps.stat().st_size >= 8 * rows)) or status["behind_s"] > 2 * AHEAD_S:
        assert run.poll() is None, "rtesi has died"
        time.sleep(0.02)


def measure(run: psutil.Process, out: Path, cycles: int) -> list[object]:
    parts = (run, *run.children())
    return [
        f"{cycles * CYCLE_S / 3600:.1f}",
        len(list(out.glob("seizures/*.npz"))),
        f"{memory_mb(run):.1f}",
        sum(part.num_threads() for part in parts),
        sum(part.num_fds() for part in parts),
        f"{cpu_s(run):.0f}",
    ]


def describe_folder(out: Path, sent: int, cycles: int) -> str:
    summary = read_summary(out)
    stored = [read_seizure(out, number) for number in range(1, len(summary.seizures) + 1)]
    mapped = sum(each.origin_map is not None and each.recruitment_map is not None for each in stored)
    found = Counter(int(each.detected_s // (CYCLE_S + GAP_S)) for each in summary.seizures)
    files = {int(path.stem[4:]) - 1 for path in out.glob("recording/*.vhdr")}
    return (
        f"Sent {sent} samples and skipped {(cycles - 1) * GAP_S * RATE_HZ}; rtesi counted {summary.samples} and "
        f"{summary.samples_lost} lost.\n{cycles} seizures went in and {len(stored)} came out, in {len(found)} cycles; "
        f"{mapped} have both maps on disk.\n{len(files)} of {cycles * CYCLE_S // FILE_S} raw files are left, and "
        f"{sum(cycle * CYCLE_S // FILE_S in files for cycle in range(cycles))} of the {cycles} that hold a seizure.\n"
        f"Warnings: {summary.warnings}"
    )


def week(hours: float) -> None:
    (electrodes, eeg_uv), rows, cycles = faulty_cycle(), [], max(1, round(hours * 3600 / CYCLE_S))
    source = Source(
        "soak", RATE_HZ, electrodes, *((value,) * CHANNELS for value in ("EEG", "uV", 1.0)), has_own_clock=True
    )
    setup = set_up(source, load_settings("bedside", SETTINGS))
    slow = SlowLane(setup, live=True)
    fast, stamp_s, slow.shedding = FastLane(slow.plan), 0.0, True
    with tempfile.TemporaryDirectory() as folder:
        disk = Disk(out := Path(folder, "out"))
        disk.begin(setup)
        disk.begin_recording(datetime.now(UTC), stamp_s)
        slow.findings.store = disk.put_seizure
        for cycle in range(1, cycles + 1):
            for piece in np.split(eeg_uv, CYCLE_S // PIECE_S):
                through_lanes(piece, stamp_s + np.arange(len(piece)) / RATE_HZ, fast, slow, disk)
                stamp_s += PIECE_S
            stamp_s += GAP_S
            disk.put_summary(encode_summary(slow.summary))
            print(*(row := measure(psutil.Process(), out, cycle)), file=sys.stderr, flush=True)
            rows += [row] * (cycle % max(1, cycles // 7) == 0)
        slow.finish()
        disk.close(60)
        write_results(out, slow.findings, setup.model.cortex)
        print_table(HEADS, rows)
        print(f"\n{describe_folder(out, cycles * len(eeg_uv), cycles)}")


def through_lanes(samples: np.ndarray, stamps_s: np.ndarray, fast: FastLane, slow: SlowLane, disk: Disk) -> None:
    blocks, messages, size = [], [], fast.room
    for at in range(0, len(samples), size):
        fast.process(samples[at : at + size], stamps_s[at : at + size])
        blocks.append(fast.hand_over())
        news, update = slow.push(blocks[-1])
        fast.update(update)
        messages += news
    snapshot = slow.snapshot()
    for message in messages:
        if message.is_event or message.topic == "trend":
            message.lsl_time = message.time_s + snapshot.stamp_offset_s
            (disk.put_event if message.is_event else disk.put_trend)(message)
    for block in blocks:
        disk.put_block(block)
    disk.analysed_s = snapshot.analysed_s


def service(hours: float) -> None:
    (electrodes, eeg_uv), status, rows = faulty_cycle(), {"samples": 0, "behind_s": 0}, []
    outlet, sent, cycles = outlet_for("soak", electrodes, RATE_HZ), 0, max(1, round(hours * 3600 / CYCLE_S))
    watcher = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    watcher.on_connect = lambda *_: watcher.subscribe("rtesi/soak/status")
    watcher.on_message = lambda _client, _data, message: status.update(json.loads(message.payload))
    settings = SETTINGS | {"input.wait_s": 600, "mqtt.embedded_port": PORT}
    command = (*RTESI, "run", "--headless", "--stream=soak", "--bed=soak")
    command += tuple(f"--set={name}={value}" for name, value in settings.items())
    with tempfile.TemporaryDirectory() as folder, running(*command, "--out", out := Path(folder, "out")) as run:
        assert outlet.wait_for_consumers(1800)
        watcher.connect("127.0.0.1", PORT)
        watcher.loop_start()
        stamp_s = lsl.library().local_clock()
        for cycle in range(1, cycles + 1):
            for piece in np.split(eeg_uv, CYCLE_S // PIECE_S):
                wait_for_room(run, out, sent, status)
                outlet.push_chunk(piece, (stamp_s + np.arange(len(piece)) / RATE_HZ).tolist())
                stamp_s, sent = stamp_s + PIECE_S, sent + len(piece)
            stamp_s += GAP_S
            row = measure(run, out, cycle)
            print(*row, file=sys.stderr, flush=True)
            rows += [row] * (cycle % max(1, cycles // 7) == 0)
        while status["samples"] < sent or status["behind_s"]:
            time.sleep(0.5)
        run.terminate()
        run.wait(600)
        print_table(HEADS, rows)
        print(f"\n{describe_folder(out, sent, cycles)}")


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("part", choices=list(HOURS), nargs="?", default="week")
    parser.add_argument("--hours", type=float, help="of samples to send")
    chosen = parser.parse_args()
    {"week": week, "service": service}[chosen.part](chosen.hours or HOURS[chosen.part])
