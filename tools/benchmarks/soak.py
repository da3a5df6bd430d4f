"""Seven days of samples through `rtesi run` over real LSL at full speed, with faults injected throughout.

python -m tools.benchmarks.soak [HOURS]
"""

import json
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import psutil
from paho.mqtt import client as mqtt

from rtesi.inputs import lsl
from rtesi.outputs.folder import read_summary
from rtesi.outputs.seizure_files import read_seizure
from rtesi.simulation.head import different_head
from rtesi.simulation.sources import peaking_at, region_centre, seizure
from tools.benchmarks.live import RTESI, cpu_s, memory_mb, outlet_for, running
from tools.common import command_line, print_table, resting_eeg_uv

CHANNELS, RATE_HZ = 8, 100  # The least that rtesi takes, so that a week is affordable.
CYCLE_S, SEIZURE_S, GAP_S, FILE_S, PIECE_S = 2400, (500, 530), 3, 600, 10
AHEAD_S = 40  # Less than any buffer on the way, so the sender never outruns one.
PORT = 18841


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


def measure(run: psutil.Popen, out: Path, cycles: int) -> list[object]:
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


def main(hours: float) -> None:
    (electrodes, eeg_uv), status, rows = faulty_cycle(), {"samples": 0, "behind_s": 0}, []
    outlet, sent, cycles = outlet_for("soak", electrodes, RATE_HZ), 0, max(1, round(hours * 3600 / CYCLE_S))
    watcher = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    watcher.on_connect = lambda *_: watcher.subscribe("rtesi/soak/status")
    watcher.on_message = lambda _client, _data, message: status.update(json.loads(message.payload))
    settings = {"input.wait_s": 600, "mqtt.embedded_port": PORT, "output.keep_days": 1, "output.file_minutes": 10}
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
        print_table(["Hours", "Seizures", "MB", "Threads", "File handles", "CPU s"], rows)
        print(f"\n{describe_folder(out, sent, cycles)}")


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("hours", type=float, nargs="?", default=168.0, help="of samples to send")
    main(parser.parse_args().hours)
