"""Opening the display, or saying why not and falling back on the terminal."""

import asyncio
import time
from contextlib import suppress
from pathlib import Path

from rtesi.cli.screen import use_offscreen_if_need_be, why_no_display
from rtesi.cli.terminal_log import TOPICS, TerminalLog
from rtesi.core.errors import InputError
from rtesi.messages.status import Status
from rtesi.outputs.broker_address import BrokerAddress
from rtesi.outputs.subscriber import subscribe
from rtesi.system.event_loop import run_loop
from rtesi.system.terminal import say

_SILENCE_S = 2.0


def show(address: BrokerAddress, bed: str | None, screenshot: Path | None, size: tuple[int, int]) -> None:
    if address.warning:
        say(f"Warning: {address.warning}", "yellow")
    if screenshot is not None:
        use_offscreen_if_need_be()
    if not (obstacle := why_no_display()):
        try:
            from rtesi.display.app import run_display
        except ImportError as error:
            obstacle = f"Qt cannot load ({error}); install that system library"
        else:
            run_display(address, bed, screenshot, size)
            return
    if screenshot is not None:
        raise InputError(f"No screenshot: {obstacle}.")
    say(f"No display: {obstacle}. The status is shown here instead.", "yellow")
    with TerminalLog() as terminal_log, suppress(KeyboardInterrupt):
        run_loop(_follow(address, bed, terminal_log))


async def _follow(address: BrokerAddress, bed: str | None, terminal_log: TerminalLog) -> None:
    heard_at: dict[str, float] = {}

    async def mark_silence() -> None:
        while True:
            await asyncio.sleep(0.25)
            for name in [name for name, at in heard_at.items() if time.monotonic() - at > _SILENCE_S]:
                del heard_at[name]
                terminal_log.hear(name, Status(time_s=0.0, state="offline", reason="nothing is arriving from it"))

    watching, problems = asyncio.create_task(mark_silence()), [""]

    def on_problem(text: str) -> None:
        if text and text != problems[0]:
            say(text, "yellow")
        problems[0] = text

    try:
        async for name, message, _ in subscribe(address, [f"{bed or '+'}/{topic}" for topic in TOPICS], on_problem):
            heard_at[name] = time.monotonic()
            terminal_log.hear(name, message)
    finally:
        watching.cancel()
