"""306 MEG channels at 1 kHz, from `rtesi replay` through a live run to its outlet, with triggers and averaging."""

import asyncio
import tempfile
import threading
from collections.abc import Mapping
from contextlib import aclosing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import rtesi
from rtesi.inputs import lsl
from rtesi.messages.base import Message
from rtesi.messages.status import Status
from tools.benchmarks.live import RTESI, running
from tools.common import command_line, print_table
from tools.evaluations.meg import simulated_raw, vectorview

SETTINGS = {"evoked.markers": ["5"], "input.wait_s": 120}


@dataclass
class Carried:
    messages: list[Message] = field(default_factory=list)
    stamps_s: list[float] = field(default_factory=list)  # Of all that came out of the outlet.


def carry(path: Path, samples: int, out: Path, speed: float = 1.0, settings: Mapping[str, Any] = SETTINGS) -> Carried:
    carried, done = Carried(), threading.Event()

    def consume() -> None:
        pylsl = lsl.library()
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", "rtesi-meg-sources", timeout=120)[0], recover=False)
        while not done.is_set():
            carried.stamps_s.extend(inlet.pull_chunk(0.2, 4096, as_numpy=True)[1])

    async def run() -> None:
        options = {"bed": "meg", "model": vectorview(), "profile": "closed-loop", "settings": settings, "out": out}
        async with aclosing(rtesi.live("meg", duration_s=120 + samples / 1000, **options)) as messages:
            async for message in messages:
                carried.messages.append(message)
                if isinstance(message, Status) and message.samples >= samples and not message.behind_s:
                    done.set()
                    await asyncio.to_thread(consumer.join)
                    return

    consumer = threading.Thread(target=consume, daemon=True)
    with running(*RTESI, "replay", path, "--name=meg", "--wait", f"--speed={speed}"):
        consumer.start()
        asyncio.run(run())
    return carried


def main(duration_s: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        simulated_raw(duration_s, 1000.0).save(path := Path(folder, "meg_raw.fif"), verbose="error")
        carried = carry(path, 1000 * duration_s, Path(folder, "out"))
        summary = rtesi.read_summary(Path(folder, "out"))
    p99s_ms = [each.latency.p99_ms for each in carried.messages if isinstance(each, Status) and each.latency]
    skipped = round(1000 * np.ptp(carried.stamps_s)) + 1 - len(carried.stamps_s)
    print_table(
        ["Sent", "Received", "Lost", "At the outlet", "Skipped there", "p99 of a second, median / worst, ms"],
        [
            [
                *(1000 * duration_s, summary.samples, summary.samples_lost, len(carried.stamps_s), skipped),
                f"{np.median(p99s_ms):.2f} / {max(p99s_ms):.2f}",
            ]
        ],
    )


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("--seconds", type=int, default=60)
    main(parser.parse_args().seconds)
