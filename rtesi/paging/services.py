"""The services that pages go to. Their URLs hold secrets, so only a line's number and its service's name are shown."""

import hashlib
import logging
import re
from pathlib import Path
from typing import Any

from rtesi.core.errors import InputError
from rtesi.system.terminal import printable
from rtesi.system.text import read_text

_TAGS = re.compile(r"^[\w\s,:-]*=\s*")
_LONGEST_TITLE = 120


class Service:
    def __init__(self, plugin: Any, url: str, line: int) -> None:
        self._plugin = plugin
        self.id = hashlib.sha256(url.encode()).hexdigest()[:8]  # Too short to give the URL away.
        self.name = f"{plugin.service_name} (line {line})"
        self.takes_pictures = bool(plugin.attachment_support)

    def send(self, title: str, text: str, picture: bytes | None = None) -> bool:
        """Whether the service took it. It blocks for as long as Apprise's timeouts allow."""
        import apprise
        from apprise.attachment.memory import AttachMemory

        try:
            sent = apprise.Apprise(self._plugin).notify(
                printable(text),
                printable(" ".join(title.split()))[:_LONGEST_TITLE],
                apprise.NotifyType.WARNING,
                apprise.NotifyFormat.TEXT,  # So that it is escaped for a service that reads markup.
                attach=AttachMemory(picture, "onset.png", "image/png") if picture else None,
            )
        except Exception:  # Its text could quote the URL.
            return False
        return bool(sent)


def read_services(path: Path) -> list[Service]:
    if re.match(r"\w{2,}:[/\\]", str(path)):
        raise InputError("--config takes a file, since a URL would show in the process list. Put it in one.")
    try:
        import apprise
    except ImportError as error:
        raise InputError('Paging needs Apprise. Install rtesi with its extra: pip install ".[notify]"') from error
    logging.getLogger("apprise").disabled = True  # It quotes a URL that it cannot read.
    services: dict[str, Service] = {}
    for number, line in enumerate(map(str.strip, read_text(path).splitlines()), 1):
        if line and not line.startswith(("#", ";")):
            try:
                plugin = apprise.Apprise.instantiate(url := _TAGS.sub("", line))
            except Exception:
                plugin = None
            if plugin is None:
                raise InputError(f"Line {number} of {path} is no URL that Apprise can use. Give one URL a line.")
            service = Service(plugin, url, number)
            services.setdefault(service.id, service)
    if not services:
        raise InputError(f"{path} has no URL, so nobody would be paged. Give one of Apprise's URLs a line.")
    return list(services.values())
