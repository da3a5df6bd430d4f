"""Live results in a Python program."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Mapping
from pathlib import Path
from typing import Any

from rtesi.anatomy.model import SubjectModel
from rtesi.messages.base import Message
from rtesi.profiles import load_settings
from rtesi.service.session import Orders, Session

_MAX_FRAMES = 1000


async def live(
    stream: str | None = None,
    *,
    bed: str = "bed1",
    mqtt: str = "off",
    model: SubjectModel | None = None,
    profile: str | Path = "bedside",
    settings: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    duration_s: float | None = None,
) -> AsyncIterator[Message]:
    """What `rtesi run` does, yielding every message. A slow consumer loses frames, but never an event."""
    waiting: deque[Message] = deque()
    arrived = asyncio.Event()

    def listen(message: Message) -> None:
        if message.is_event or len(waiting) < _MAX_FRAMES:
            waiting.append(message)
            arrived.set()

    session = Session(
        Orders(load_settings(profile, settings), stream, bed, mqtt, model, Path(out) if out else None, duration_s),
        listen,
    )
    running = asyncio.create_task(session.run())
    running.add_done_callback(lambda _: arrived.set())
    try:
        while waiting or not running.done():
            if waiting:
                yield waiting.popleft()
            else:
                await arrived.wait()
                arrived.clear()
    finally:
        session.stop()
        await running
