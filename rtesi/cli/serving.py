"""Running a session in a terminal: signals, the display's process, and what is printed."""

import asyncio
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rtesi.system.event_loop import run_loop
from rtesi.system.signals import HANG_UP, STOP_SIGNALS

if TYPE_CHECKING:
    from rtesi.messages.base import Message
    from rtesi.messages.summary import Summary
    from rtesi.outputs.broker_address import BrokerAddress
    from rtesi.service.session import RunOptions


@contextmanager
def stop_signals() -> Iterator[threading.Event]:
    """Set by a signal to stop. Enter it before the slow imports, so that even then a stop is a clean one."""
    stopped, terminals = threading.Event(), [stream for stream in (1, 2) if os.isatty(stream)]

    def stop(number: int, _frame: object) -> None:
        for stream in terminals * (number == HANG_UP):  # Writing to one that has closed would raise.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        stopped.set()

    is_under_nohup = HANG_UP is not None and signal.getsignal(HANG_UP) == signal.SIG_IGN
    numbers = [number for number in STOP_SIGNALS if not (number == HANG_UP and is_under_nohup)]
    earlier = [signal.signal(number, stop) for number in numbers]
    try:
        yield stopped
    finally:
        for number, handler in zip(numbers, earlier, strict=True):
            signal.signal(number, signal.SIG_IGN if stopped.is_set() else handler)


def serve(
    options: "RunOptions", headless: bool, stopped: threading.Event, also: "Callable[[Message], None]" = lambda _: None
) -> "Summary | None":
    import msgspec

    from rtesi.cli.screen import why_no_display
    from rtesi.cli.terminal_log import TerminalLog
    from rtesi.service.scheduling import give_way
    from rtesi.service.session import Session
    from rtesi.system.terminal import say

    if options.settings.output.lsl:
        give_way()
    viewers: list[subprocess.Popen[bytes]] = []
    obstacle = None if headless else "it is fed by MQTT, which is off" if options.mqtt == "off" else why_no_display()
    if obstacle:
        say(f"No display: {obstacle}. The status is shown here instead.", "yellow")

    def on_broker(address: "BrokerAddress") -> None:
        print(f"MQTT broker: {address.url}  topics: rtesi/{options.bed}/#", flush=True)
        if not headless and not obstacle:
            settings = (
                msgspec.structs.asdict(options.settings.mqtt) | {"username": address.username}
                if options.mqtt != "embedded"
                else {}
            )
            passed = [
                f"--set=mqtt.{key}={msgspec.json.encode(value).decode()}" for key, value in settings.items() if value
            ]
            viewers.append(
                subprocess.Popen(
                    [sys.executable, "-m", "rtesi", "view", "--mqtt", address.url, f"--bed={options.bed}", *passed]
                )
            )

    async def until_stopped(terminal_log: TerminalLog) -> "tuple[Summary | None, list[str]]":
        def listen(message: "Message") -> None:
            terminal_log.hear(options.bed, message)
            also(message)

        session = Session(options, listen, on_broker)
        running = asyncio.create_task(session.run())
        while not (await asyncio.wait([running], timeout=0.05))[0]:
            if stopped.is_set():
                session.stop()
        return running.result(), session.unsaved

    try:
        with TerminalLog() as terminal_log:
            summary, unsaved = run_loop(until_stopped(terminal_log))
    finally:
        for viewer in viewers:
            viewer.terminate()
    if summary is not None:
        where = f" Results are in {options.out}." if options.out and not unsaved else ""
        found = f"Seizures: {len(summary.seizures)}." + f" Patterns: {len(summary.patterns)}." * bool(summary.patterns)
        unrecorded = f", {summary.samples_unrecorded} not recorded" * bool(summary.samples_unrecorded)
        say(f"{summary.samples} samples, {summary.samples_lost} lost{unrecorded}. {found}{where}")
    if unsaved:
        say(f"rtesi: {options.out} is incomplete. {' '.join(unsaved)} Check the disk's free space.", "red")
        sys.exit(1)
    return summary
