"""Finding the stream, and finding it again without ever taking another patient's for it."""

import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from rtesi.core.errors import InputError
from rtesi.inputs import lsl
from rtesi.service.wire import Found, Search, Trouble

_INLET_BUFFER_S = 60
_RESOLVE_S = 0.7  # liblsl asks each port only after 0.5 s. Before that, only one of a machine's senders answers.
_OVERLAP_S = 1.0  # A successor may have been started this long before the last sample was taken in.


class StreamFinder:
    def __init__(self, search: Search, tell: Callable[[Trouble], None]) -> None:
        self._search, self._tell, self.known = search, tell, search.known
        self._pylsl = lsl.library()
        self._failures = (self._pylsl.util.LostError, self._pylsl.util.TimeoutError)
        self._hung: deque[str] = deque(maxlen=100)  # Senders that were replaced, and may still answer.
        self._complaint = ""

    def find_first(self, stopping: threading.Event) -> Any | None:
        """An inlet, or None if told to stop."""
        name, deadline = self._search.name, time.monotonic() + self._search.wait_s
        while not stopping.is_set():
            found = self._pylsl.resolve_streams(_RESOLVE_S)
            with suppress(*self._failures):  # It closed between the answer and our call.
                if info := lsl.choose(found, name):
                    inlet, self.known = self._connect(info)
                    return inlet
            if time.monotonic() > deadline:
                listed = "; ".join(map(lsl.summarize, found))
                others = f" These were found: {listed}. Name one with --stream." if found else ""
                wanted = f"stream named {name}" if name else "EEG stream"
                raise InputError(
                    f"No {wanted} was found in {self._search.wait_s:g} s, looking {lsl.configure()}.{others} "
                    "Start the amplifier's LSL app, or `rtesi replay FILE`."
                )
        return None

    def find_again(self, silent: tuple[str, float] | None = None) -> Any | None:
        """An inlet on the one stream that is identical to the known one.

        `silent` is the uid of a sender that has not closed, and when it was last heard.
        """
        known, (silent_uid, heard_s) = self.known, silent or ("", 0.0)
        assert known is not None
        named = self._named(known)
        if silent_uid and named.keys() - {silent_uid, *self._hung}:
            named |= self._named(known)  # Only a sender that misses two calls counts as gone.
        others = [info for uid, info in named.items() if uid != silent_uid]
        fresh = [info for info in others if info.uid() not in self._hung]
        try:
            candidates = [self._connect(info) for info in (fresh if fresh or silent else others)]
            same = [inlet for inlet, found in candidates if found == known]
            # If both answer, and both were there while the first was sending, they are two amplifiers.
            is_twin = len(same) > 1 or (silent_uid in named and any(_is_older(each, heard_s) for each in same))
        except self._failures:
            return None
        if same and not is_twin:
            self._accept(known, silent_uid)
            return same[0]
        if candidates:
            self._complain(known, "a twin" if same else _difference(known, candidates[0][1]))
        return None

    def _named(self, known: Found) -> dict[str, Any]:
        found = self._pylsl.resolve_streams(_RESOLVE_S)
        return {info.uid(): info for info in found if info.name() == known.source.name and not lsl.is_text(info)}

    def _connect(self, info: Any) -> tuple[Any, Found]:
        # With recover=True liblsl would reattach to anything of the same id, without a word.
        inlet = self._pylsl.StreamInlet(info, max_buflen=_INLET_BUFFER_S, recover=False)
        return inlet, Found(lsl.source_of(inlet), info.hostname())

    def _accept(self, known: Found, silent_uid: str) -> None:
        self._complaint = ""
        self._hung.append(silent_uid)
        if not known.source.source_id:
            text = "The stream returned with no source id. It was taken for the same patient by its name, host and "
            self._tell(Trouble(text + "channels."))

    def _complain(self, known: Found, what: str) -> None:
        text = f"{known.source.name} returned with {what}, so it may be another patient. Restart rtesi to monitor it"
        if text != self._complaint:
            self._complaint = text
            self._tell(Trouble(text, blocking=True))


def _is_older(inlet: Any, heard_s: float) -> bool:
    return bool(inlet.info(3.0).created_at() + inlet.time_correction(5.0) < heard_s - _OVERLAP_S)


def _difference(known: Found, found: Found) -> str:
    old, new = known.source, found.source
    changes = {
        "other channels": (old.labels, old.types) != (new.labels, new.types),
        f"another rate ({new.rate_hz:g} Hz)": old.rate_hz != new.rate_hz,
        "other units": (old.units, old.scales) != (new.units, new.scales),
        "another source id": old.source_id != new.source_id,
        f"another host ({found.host})": known.host != found.host,
    }
    return " and ".join(what for what, changed in changes.items() if changed)
