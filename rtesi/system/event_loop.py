"""The event loop that the service and the viewers run on."""

import asyncio
from typing import Any


def run_loop(work: Any) -> Any:
    """aiomqtt needs a selector loop, which is not the default on Windows."""
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        return runner.run(work)
