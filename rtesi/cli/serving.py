"""Running a session in a terminal: signals, the display's process, and what is printed."""

import asyncio
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rtesi.messages.base import Message
    from rtesi.messages.summary import Summary
    from rtesi.outputs.broker_address import BrokerAddress
    from rtesi.service.session import Orders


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


def run_loop(work: Any) -> Any:
    """aiomqtt needs a selector loop, which is not the default on Windows."""
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        return runner.run(work)


def serve(
    orders: "Orders", headless: bool, stopped: threading.Event, also: "Callable[[Message], None]" = lambda _: None
) -> "Summary | None":
    import msgspec

    from rtesi.cli.commentary import Commentary
    from rtesi.cli.viewing import why_no_display
    from rtesi.service.session import Session
    from rtesi.terminal import say

    viewers: list[subprocess.Popen[bytes]] = []
    obstacle = None if headless else "it is fed by MQTT, which is off" if orders.mqtt == "off" else why_no_display()
    if obstacle:
        say(f"No display: {obstacle}. The status is shown here instead.", "yellow")

    def on_broker(address: "BrokerAddress") -> None:
        print(f"MQTT broker: {address.url}  topics: rtesi/{orders.bed}/#", flush=True)
        if not headless and not obstacle:
            settings = (
                msgspec.structs.asdict(orders.settings.mqtt) | {"username": address.username}
                if orders.mqtt != "embedded"
                else {}
            )
            passed = [
                f"--set=mqtt.{key}={msgspec.json.encode(value).decode()}" for key, value in settings.items() if value
            ]
            viewers.append(
                subprocess.Popen(
                    [sys.executable, "-m", "rtesi", "view", "--mqtt", address.url, f"--bed={orders.bed}", *passed]
                )
            )

    async def until_stopped(commentary: Commentary) -> "Summary | None":
        def listen(message: "Message") -> None:
            commentary.hear(orders.bed, message)
            also(message)

        session = Session(orders, listen, on_broker)
        running = asyncio.create_task(session.run())
        while not (await asyncio.wait([running], timeout=0.05))[0]:
            if stopped.is_set():
                session.stop()
        return running.result()

    try:
        with Commentary() as commentary:
            summary = run_loop(until_stopped(commentary))
    finally:
        for viewer in viewers:
            viewer.terminate()
    if summary is not None:
        where = f" Results are in {orders.out}." if orders.out else ""
        say(f"{summary.samples} samples, {summary.samples_lost} lost. Seizures: {len(summary.seizures)}.{where}")
    return summary
