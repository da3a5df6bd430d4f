"""Users' own classes: finding them by name, and checking what their trackers give."""

import sys
from collections.abc import Iterable, Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

from msgspec import structs

from rtesi.config.settings import Settings
from rtesi.core.errors import InputError
from rtesi.messages.base import Message
from rtesi.messages.finding import Finding
from rtesi.tracking.tracker import CoreTracker, RunContext, Tracker
from rtesi.tracking.view import SignalView

_MOST_AT_ONCE = 1000  # Events are never dropped, so a loop that yields for ever would fill the memory.


def check_trackers(settings: Settings) -> None:
    for entry in settings.plugins.trackers:
        user_class(entry, Tracker, "plugins.trackers")


def user_class(entry: str | type, base: type, setting: str) -> type:
    kind = _imported(entry, setting) if isinstance(entry, str) else entry
    if not (isinstance(kind, type) and issubclass(kind, base)):
        name = base.__name__
        raise InputError(f"{setting} names {entry}, which is not a {name.lower()}. Subclass rtesi.{name}.")
    return kind


def instance_of(kind: type) -> Any:
    try:
        return kind()
    except Exception as error:
        what, method = ("tracker", "update") if issubclass(kind, Tracker) else ("rule", "allows")
        raise InputError(
            f"The {what} {kind.__name__} cannot be made ({error!r}). Give it an {method}(self, view), and an "
            "__init__ that needs no arguments."
        ) from error


def _imported(entry: str, setting: str) -> object:
    module, _, name = entry.partition(":")
    if (here := str(Path.cwd())) not in sys.path:  # The `rtesi` command would not look there, as `python` does.
        sys.path.append(here)
    try:
        found = import_module(module)
        for part in name.split("."):
            found = getattr(found, part)
    except Exception as error:
        raise InputError(
            f"{setting} names {entry}, which cannot be loaded ({error!r}). Check the name, and that the module "
            "is installed, on PYTHONPATH or in this folder."
        ) from error
    return found


class Plugin(CoreTracker):
    """It lets only findings through, so that no user's tracker can raise or end an alarm."""

    def __init__(self, context: RunContext, view: SignalView, entry: str | type) -> None:
        super().__init__(context, view)
        self._tracker: Tracker = instance_of(user_class(entry, Tracker, "plugins.trackers"))

    @property
    def name(self) -> str:
        return type(self._tracker).__name__

    def update(self, view: SignalView) -> Iterator[Message]:
        return _checked(self._tracker.update(view))

    def finish(self, view: SignalView) -> Iterator[Message]:
        return _checked(self._tracker.finish(view))


def _checked(messages: Iterable[object] | None) -> Iterator[Message]:
    for count, message in enumerate(messages or ()):
        if not isinstance(message, Finding):
            raise TypeError(f"a tracker yields rtesi.Finding, not {type(message).__name__}")
        if count == _MOST_AT_ONCE:
            raise ValueError(f"a tracker yields at most {_MOST_AT_ONCE} findings at once")
        # A checked copy, since the tracker may change its own while the disk and the broker still hold this.
        yield Finding(**structs.asdict(message))
