"""24 hours of samples through `rtesi run` over real LSL at full speed, with faults injected throughout.

python -m tools.benchmarks.soak [HOURS]
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from paho.mqtt import client as mqtt

from rtesi.inputs import lsl
from rtesi.simulation.head import different_head
from rtesi.simulation.sources import peaking_at, region_centre, seizure
from tools.benchmarks.live import RTESI, memory_mb, outlet_for, running
from tools.common import command_line, print_table, resting_eeg_uv

RATE_HZ, CYCLE_S, GAP_S, PORT = 100, 600, 3, 18841
AHEAD_S = 8  # Less than any buffer on the way, so the sender never outruns one.


def faulty_cycle() -> tuple[tuple[str, ...], np.ndarray]:
    """Ten minutes with a seizure, NaN, a flat electrode, a loud one, and a spell with none at all."""
    electrodes, eeg_uv = resting_eeg_uv(19, CYCLE_S, RATE_HZ)
    head = different_head(electrodes, skull_s_m=None)
    eeg_uv += peaking_at(
        seizure(head, np.arange(len(eeg_uv)) / RATE_HZ, region_centre(head.cortex, "rh.middletemporal"), (500, 530))[0],
        150,
    )
    for start_s, columns, factor in ((100, 3, np.nan), (200, 8, 0), (300, 12, 30), (400, slice(None), 0)):
        eeg_uv[start_s * RATE_HZ : (start_s + 20) * RATE_HZ, columns] *= factor
    return electrodes, eeg_uv


def main(hours: float) -> None:
    (electrodes, eeg_uv), status, rows = faulty_cycle(), {"samples": 0, "behind_s": 0}, []
    outlet, sent, cycles = outlet_for("soak", electrodes, RATE_HZ), 0, round(hours * 3600 / CYCLE_S)
    pylsl, watcher = lsl.library(), mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    watcher.on_message = lambda _client, _data, message: status.update(json.loads(message.payload))
    command = (
        *RTESI,
        "run",
        "--headless",
        "--stream=soak",
        "--bed=soak",
        "--set=output.lsl=true",
        f"--set=mqtt.embedded_port={PORT}",
    )
    with tempfile.TemporaryDirectory() as folder, running(*command, "--out", Path(folder, "out")) as run:
        assert outlet.wait_for_consumers(120)
        watcher.connect("127.0.0.1", PORT)
        watcher.subscribe("rtesi/soak/status")
        watcher.loop_start()
        # The sources outlet says how far the run has got, which is what paces the sender.
        echo = pylsl.StreamInlet(pylsl.resolve_byprop("name", "rtesi-soak-sources", timeout=20)[0])
        echo.open_stream(10)
        began, stamp_s, reached_s = time.perf_counter(), pylsl.local_clock(), pylsl.local_clock()
        for cycle in range(cycles):
            for piece in np.split(eeg_uv, CYCLE_S):
                while stamp_s - reached_s > AHEAD_S:
                    reached_s = max([reached_s, *echo.pull_chunk(10.0, 2000, min_samples=1, as_numpy=True)[1][-1:]])
                outlet.push_chunk(piece, (stamp_s + np.arange(len(piece)) / RATE_HZ).tolist())
                stamp_s, sent = stamp_s + len(piece) / RATE_HZ, sent + len(piece)
            stamp_s += GAP_S
            if (cycle + 1) % max(1, cycles // 6) == 0:
                parts = (run, *run.children())
                rows.append(
                    [
                        f"{(cycle + 1) / 6:.1f}",
                        f"{memory_mb(run):.0f}",
                        sum(p.num_threads() for p in parts),
                        sum(p.num_fds() for p in parts),
                    ]
                )
                print(*rows[-1], file=sys.stderr, flush=True)
        while status["samples"] < sent or status["behind_s"]:
            time.sleep(0.5)
        run.terminate()
        run.wait(60)
        summary = json.loads(Path(folder, "out", "summary.json").read_text())
    print_table(["Hours", "MB", "Threads", "File handles"], rows)
    print(
        f"\nSent {sent} samples and skipped {(cycles - 1) * GAP_S * RATE_HZ}; rtesi counted {summary['samples']} "
        f"and {summary['samples_lost']} lost."
    )
    print(
        f"{cycles} seizures went in and {len(summary['seizures'])} came out, in {time.perf_counter() - began:.0f} "
        f"s. Warnings: {summary['warnings']}"
    )


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("hours", type=float, nargs="?", default=24.0, help="of samples to send")
    main(parser.parse_args().hours)
