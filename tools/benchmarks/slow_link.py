"""How late alarms and frames are over a link that the kernel limits, with a queue deep enough to hold a minute.

It needs Linux, root, tc and Mosquitto, and runs in a network namespace of its own.

python -m tools.benchmarks.slow_link [KBIT_PER_S]
"""

import asyncio
import json
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack, suppress
from datetime import datetime
from pathlib import Path

import numpy as np

from rtesi.outputs.broker_address import BrokerAddress
from rtesi.outputs.subscriber import subscribe
from tools.benchmarks.live import RTESI, running
from tools.common import command_line, print_table

FAST, SLOW_UP, SLOW_DOWN = 20000, 20001, 20002  # The broker's ports.
CASES = {"bed": (SLOW_UP, FAST), "viewer": (FAST, SLOW_DOWN)}
DURATION_S = 50


def shape_loopback(kbit_per_s: float) -> None:
    commands = ["ip link set lo up mtu 1500", "tc qdisc add dev lo root handle 1: htb"]
    for number, match in ((1, f"dport {SLOW_UP}"), (2, f"sport {SLOW_DOWN}")):
        commands.append(f"tc class add dev lo parent 1: classid 1:{number} htb rate {kbit_per_s}kbit")
        commands.append(f"tc filter add dev lo parent 1: protocol ip u32 match ip {match} 0xffff flowid 1:{number}")
    for command in commands:
        subprocess.run(command.split(), check=True)


async def note_logged(out: Path, logged_at: dict[str, float]) -> None:
    """The log on disk does not cross the link, so it tells when each event was raised."""
    while True:
        await asyncio.sleep(0.02)
        with suppress(OSError, ValueError):
            for line in (out / "events.jsonl").read_text().splitlines():
                logged_at.setdefault(json.loads(line)["utc"], time.time())


async def measure(bed: str, port: int, out: Path) -> list[str]:
    arrivals, logged_at = defaultdict(dict), {}
    noting = asyncio.create_task(note_logged(out, logged_at))
    with suppress(TimeoutError):
        async with asyncio.timeout(DURATION_S):
            async for _, message, _ in subscribe(BrokerAddress("127.0.0.1", port), [f"{bed}/#"]):
                arrivals[message.topic].setdefault(message.utc, time.time())
    noting.cancel()
    delays_s = [at - logged_at[utc] for utc, at in arrivals["seizure"].items()]
    mesh_s, maps_s = (
        [at - datetime.fromisoformat(utc).timestamp() for utc, at in arrivals[topic].items()]
        for topic in ("mesh", "sources")
    )
    return [bed, *(f"{each_s:.1f}" for each_s in (delays_s[0], max(delays_s), mesh_s[0], np.median(maps_s[-20:])))]


def main(kbit_per_s: float) -> None:
    shape_loopback(kbit_per_s)
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        config, eeg = Path(folder, "mosquitto.conf"), Path(folder, "eeg.edf")
        listeners = "".join(f"listener {port} 127.0.0.1\n" for port in (FAST, SLOW_UP, SLOW_DOWN))
        config.write_text(f"{listeners}allow_anonymous true\nset_tcp_nodelay true\n")
        stack.enter_context(running("mosquitto", "-c", config))
        subprocess.run([*RTESI, "simulate", "seizure", "--channels=19", "--onset=15", "-o", eeg], check=True)
        rows = []
        for bed, (to_broker, from_broker) in CASES.items():
            out = Path(folder, bed)
            run = ("run", "--headless", f"--bed={bed}", f"--stream={bed}", f"--mqtt=mqtt://127.0.0.1:{to_broker}")
            with running(*RTESI, "replay", eeg, f"--name={bed}", "--wait"), running(*RTESI, *run, "--out", out):
                rows.append(asyncio.run(measure(bed, from_broker, out)))
    print_table(["Slow link at the", "Alarm, s", "Slowest seizure event, s", "Mesh, s", "Later maps, s"], rows)


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("kbit_per_s", type=float, nargs="?", default=250.0)
    rate = parser.parse_args().kbit_per_s
    # Never shape the loopback that other programs use.
    if Path("/proc/self/ns/net").readlink() == Path(f"/proc/{os.getppid()}/ns/net").readlink():
        sys.exit(subprocess.call(["unshare", "--net", sys.executable, "-m", __spec__.name, str(rate)]))
    main(rate)
