"""Running a session in a terminal: signals, the display's process, and what is printed."""

import asyncio
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rtesi.system.event_loop import run_loop

if TYPE_CHECKING:
    from rtesi.messages.base import Message
    from rtesi.messages.summary import Summary
    from rtesi.outputs.broker_address import BrokerAddress
    from rtesi.service.session import RunOptions


@contextmanager
def stop_signals() -> Iterator[threading.Event]:
    """Set by Ctrl-C or SIGTERM. Enter it before the slow imports, so that even then a stop is a clean one."""
    stopped = threading.Event()
    numbers = (signal.SIGINT, signal.SIGTERM)
    earlier = [signal.signal(number, lambda *_: stopped.set()) for number in numbers]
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

    async def until_stopped(terminal_log: TerminalLog) -> "Summary | None":
        def listen(message: "Message") -> None:
            terminal_log.hear(options.bed, message)
            also(message)

        session = Session(options, listen, on_broker)
        running = asyncio.create_task(session.run())
        while not (await asyncio.wait([running], timeout=0.05))[0]:
            if stopped.is_set():
                session.stop()
        return running.result()

    try:
        with TerminalLog() as terminal_log:
            summary = run_loop(until_stopped(terminal_log))
    finally:
        for viewer in viewers:
            viewer.terminate()
    if summary is not None:
        where = f" Results are in {options.out}." if options.out else ""
        found = f"Seizures: {len(summary.seizures)}." + f" Patterns: {len(summary.patterns)}." * bool(summary.patterns)
        say(f"{summary.samples} samples, {summary.samples_lost} lost. {found}{where}")
    return summary
