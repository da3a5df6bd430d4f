"""Which alarms were raised and who has been paged, kept in a file so that a restart loses and doubles none."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import msgspec
from filelock import FileLock, Timeout

from rtesi.core.errors import InputError
from rtesi.system.files import replacing

LEDGER_VERSION = 1
_KEPT_OF_A_KIND = 50  # For each bed: more than it retains, so that none comes back as new.


class Alarm(msgspec.Struct):
    bed: str  # Empty for the broker.
    name: str  # As an acknowledgement names it.
    kind: str  # The topic that raised it, or `unseen`.
    raised_at: float  # In Unix time.
    title: str = ""
    text: str = ""
    time_s: float = 0.0  # `raised_at` as its bed counts time.
    ending: str = ""
    repeats: bool = True
    is_stale: bool = False  # It was over long before anybody could have been paged.
    pages: dict[str, tuple[int, float]] = {}  # For each service: how many it took, and the Unix time of the last.


class Ledger(msgspec.Struct, kw_only=True):
    format_version: int = LEDGER_VERSION
    created_at: float
    beds: list[str] = []  # Remembered, since a broker that restarts may forget one that is down.
    alarms: list[Alarm] = []

    def find(self, bed: str, name: str) -> Alarm | None:
        return next((alarm for alarm in reversed(self.alarms) if (alarm.bed, alarm.name) == (bed, name)), None)

    def add(self, alarm: Alarm) -> None:
        """Of a bed's alarms of one kind, only the latest repeats."""
        alike = [other for other in self.alarms if (other.bed, other.kind) == (alarm.bed, alarm.kind)]
        for other in sorted([*alike, alarm], key=lambda each: each.raised_at)[:-1]:
            other.repeats = False
        if len(alike) >= _KEPT_OF_A_KIND:
            self.alarms.remove(alike[0])
        self.alarms.append(alarm)

    def adopt(self, services: Sequence[str]) -> None:
        """A new URL, such as a corrected one, is owed what any of the earlier ones was, and no more."""
        for alarm in self.alarms:
            least = min(alarm.pages.values(), default=(0, 0.0))
            alarm.pages = {service: alarm.pages.get(service, least) for service in services}


def write_ledger(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)


@contextmanager
def open_ledger(path: Path, now: float) -> Iterator[Ledger]:
    lock = FileLock(path.with_name(f".{path.name}.lock"), timeout=0)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire()
        ledger = _read(path) if path.exists() else Ledger(created_at=now)
        write_ledger(path, msgspec.json.encode(ledger))
    except Timeout as error:
        raise InputError(f"Another rtesi notify is using {path}, and two would page twice. Stop it.") from error
    except OSError as error:
        raise InputError(f"Cannot keep the list of pages in {path}: {error.strerror}. Give another --state.") from error
    try:
        yield ledger
    finally:
        lock.release()


class _Versioned(msgspec.Struct):
    format_version: int


def _read(path: Path) -> Ledger:
    content = path.read_bytes()
    try:
        if msgspec.json.decode(content, type=_Versioned).format_version > LEDGER_VERSION:
            raise InputError(f"{path} was written by a newer rtesi. Upgrade rtesi.")
        return msgspec.json.decode(content, type=Ledger)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not a list of pages ({error}). Move it away, or give another --state.") from error
