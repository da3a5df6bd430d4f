"""Keeping a run's detector up to date with the file that `seizure.learned` names."""

from collections.abc import Iterator
from pathlib import Path
from threading import Thread

from rtesi.config.setup import Setup
from rtesi.core.errors import InputError
from rtesi.messages.status import Notice
from rtesi.tracking.detection.learned import Learned, cap_of, load_learned

_PERIOD_S = 2.0


class LearnedWatch:
    """A file that cannot be used stops a run from starting, but never a running bed. A bed may start without one."""

    def __init__(self, setup: Setup, live: bool) -> None:
        self._path, self._looked_s = Path(name := setup.settings.seizure.learned), 0.0
        self._is_watching, self._cap = bool(name) and live, cap_of(setup) if name else ()
        self._looking: Thread | None = None
        self.learned: Learned | None = None
        self._news = ""
        self._footprint = self._present_footprint() if self._is_watching else None
        if name and (self._footprint or not live or not self._path.parent.is_dir()):
            self.learned = load_learned(self._path, self._cap)
        if self._is_watching:
            self._news = self._describe()

    def update(self, time_s: float) -> Iterator[Notice]:
        """The disk is read by another thread, since one that hangs must not blind the detector."""
        if not self._is_watching or (self._looking and self._looking.is_alive()):
            return
        if news := self._news:
            self._news = ""
            yield Notice(time_s=round(time_s, 3), type="warning", text=news)
        if time_s - self._looked_s >= _PERIOD_S:
            self._looked_s, self._looking = time_s, Thread(target=self._look, name="learned", daemon=True)
            self._looking.start()

    def _present_footprint(self) -> tuple[int, ...] | None:
        try:
            status = self._path.stat()
        except OSError:
            return None
        return status.st_mtime_ns, status.st_ctime_ns, status.st_size, status.st_ino

    def _look(self) -> None:
        if (footprint := self._present_footprint()) == self._footprint:
            return
        self._footprint = footprint
        try:
            self.learned = load_learned(self._path, self._cap) if footprint else None
            self._news = self._describe()
        except InputError as error:
            self._news = f"The detector goes on as it was. {error}"

    def _describe(self) -> str:
        if self.learned is None:
            return f"The detector is untaught until there is a file {self._path}."
        counts = f"seizures: {self.learned.seizures}, rejected events: {len(self.learned.artifact_fields)}"
        return f"The detector has taken up the learned file {self._path} ({counts})."
