"""What a person sees in the terminal. All of it goes to stderr, so that stdout stays for results."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from queue import Full, Queue

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

# Labels and file names come from outside, so nothing is read as markup.
console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def printable(text: str) -> str:
    """`text` with control characters spelt out, so that it cannot drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def say(text: str, style: str | None = None) -> None:
    console.print(printable(text), style=style)


@contextmanager
def saying_aside() -> Iterator[Callable[[str], None]]:
    """A log with times, printed on a thread, since a paused terminal or an unread pipe blocks its writer."""
    lines: Queue[str] = Queue(1000)

    def put(text: str) -> None:
        with suppress(Full):
            lines.put_nowait(text and f"{time.strftime('%Y-%m-%d %H:%M:%S')}  {text}")

    def print_all() -> None:
        while line := lines.get():
            say(line)

    thread = threading.Thread(target=print_all, daemon=True)
    thread.start()
    try:
        yield put
    finally:
        put("")
        thread.join(1.0)


@contextmanager
def progress(description: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """A progress bar; the function it yields advances it."""
    title = TextColumn("{task.description}", markup=False)
    columns = title, BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with Progress(*columns, console=console, auto_refresh=console.is_terminal, refresh_per_second=4) as bar:
        task = bar.add_task(printable(description), total=total)
        yield lambda amount: bar.advance(task, amount)
