"""Live results in a Python program."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Mapping
from pathlib import Path
from typing import Any

from rtesi.anatomy.model import SubjectModel
from rtesi.config.profiles import load_settings
from rtesi.core.arguments import checked
from rtesi.messages.base import Message
from rtesi.service.session import RunOptions, Session

_MAX_FRAMES = 1000
_MAX_SAMPLE_FRAMES = 400  # They are large, so they go first: after about 10 s, as on the LSL outlet.


@checked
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
    samples: bool = False,
) -> AsyncIterator[Message]:
    """Monitor an LSL stream as `rtesi run` does, and yield every message.

    A slow consumer loses frames, but never an event.

    Parameters
    ----------
    stream : str, optional
        The stream's name. The default is the only EEG stream on this machine.
    bed : str
        The name under which topics and outlets are published.
    mqtt : str
        ``"off"``, ``"embedded"`` or a broker's URL.
    model : SubjectModel, optional
        From `prepare` or `load_model`. The default is the template head.
    profile : str or Path
        A shipped profile's name, or a TOML file.
    settings : mapping, optional
        Dotted names and their values, as `--set` takes them: ``{"cleaning.mains_hz": 50}``.
    out : str or Path, optional
        A new folder for the results and the recording.
    duration_s : float, optional
        Stop after this many seconds on the clock.
    samples : bool
        Also yield every sample of the activity that ``output.sources`` chooses, ten times a second, as the topic
        ``"samples"``: `sources` is (samples, sources), with `stamps_s`, `names` and `unit`. These count as frames.
        For the least delay, read the LSL outlet.

    Yields
    ------
    Message
        Its `topic` says which kind; docs/messages.md lists the fields.

    Examples
    --------
    >>> async def first_seizure():
    ...     async with contextlib.aclosing(rtesi.live("amplifier")) as messages:
    ...         async for message in messages:
    ...             if message.topic == "seizure":
    ...                 return message.origin
    """
    waiting: deque[Message] = deque()
    arrived = asyncio.Event()

    def listen(message: Message) -> None:
        if message.is_event or len(waiting) < (_MAX_SAMPLE_FRAMES if message.topic == "samples" else _MAX_FRAMES):
            waiting.append(message)
            arrived.set()

    folder = Path(out) if out else None
    options = RunOptions(load_settings(profile, settings), stream, bed, mqtt, model, folder, duration_s, samples)
    session = Session(options, listen)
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
