"""What a reader made of the events. verdicts.jsonl lies beside the results, and only ever grows."""

import csv
import io
import json
import os
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal
from uuid import uuid4

import msgspec

from rtesi.core.errors import InputError
from rtesi.messages.base import Side
from rtesi.offline.ledger import as_cell, read_entry
from rtesi.offline.review.results import Event, Kind
from rtesi.outputs.folder import write_file
from rtesi.outputs.report_facts import Judgement as Judgement

VERDICTS_NAME, VERDICTS_VERSION = "verdicts.jsonl", 2
BIDS_NAME, ANNOTATIONS_NAME = "reviewed_events.tsv", "reviewed-annot.fif"
SpikeAction = Literal["confirm", "reject", "merge", "drop", "add"]
_COLUMNS = {
    "trial_type": {"Description": "seizure, pattern, spike, background, marker, mark (from the bedside) or other"},
    "verdict": {
        "Description": "What the reader made of it",
        "Levels": {
            "confirmed": "Found by rtesi, and confirmed",
            "false": "Found by rtesi, and rejected",
            "added": "Added by the reader",
            "unreviewed": "Not judged",
        },
    },
    "finding": {"Description": "What rtesi reported"},
    "note": {"Description": "The reader's note, on one line. An apostrophe is put before what starts like a formula"},
}


class _Line(msgspec.Struct, kw_only=True):
    format_version: int = VERDICTS_VERSION
    type: str = "event"  # Version 1 had no other, and did not name it.
    utc: str = ""


class Correction(msgspec.Struct, kw_only=True, frozen=True, omit_defaults=True):
    """What the reader changed of an event. None leaves it as it was found."""

    start_s: float | None = None
    stop_s: float | None = None
    side: Side | None = None
    kind: Kind | None = None


class Verdict(_Line, kw_only=True):
    """It holds its event as that was found, so that it can be found again after the recording is analysed again."""

    key: str
    kind: Kind
    start_s: float
    stop_s: float
    title: str
    verdict: Judgement
    note: str
    correction: Correction = Correction()
    beside: list[str] = []  # Of an added event: the keys of those that it overlapped then, and so is not.

    @property
    def event(self) -> Event:
        detail = "" if self.verdict == "added" or self.kind == "spike" else "from an earlier analysis"
        return Event(self.key, self.kind, self.start_s, self.stop_s, self.title, detail)


class SpikeVerdict(_Line, kw_only=True):
    """It names spikes by their peaks' times, since clusters are numbered anew by each analysis."""

    type: str = "spikes"
    key: str
    action: SpikeAction
    times_s: list[float]  # None at all takes the decision back.


class Impression(_Line, kw_only=True):
    type: str = "impression"
    text: str


_LINES: dict[str, type[_Line]] = {"event": Verdict, "spikes": SpikeVerdict, "impression": Impression}


def _storable(text: str) -> str:
    return text.encode(errors="replace").decode()


def joined(paths: Sequence[Path]) -> bytes:
    """Several files' lines as one, each once. A file that has them all keeps its order, in case a clock was set."""

    def utc_of(line: bytes) -> str:
        with suppress(msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            return msgspec.json.decode(line, type=_Line).utc
        return ""

    longest, *others = sorted((list(filter(None, path.read_bytes().split(b"\n"))) for path in paths), key=len)[::-1]
    known = set(longest)
    more = list(dict.fromkeys(line for lines in others for line in lines if line not in known))
    return b"".join(line + b"\n" for line in (sorted(longest + more, key=utc_of) if more else longest))


class Verdicts:
    """The last line about a thing counts, so two readers with one folder open lose nothing."""

    def __init__(self, folder: Path) -> None:
        self.path, self._entry = folder / VERDICTS_NAME, read_entry(folder)
        self.reload()

    def check_folder(self) -> None:
        """It may have been replaced while it was open, even by another patient's."""
        if read_entry(self.path.parent) != self._entry:
            raise InputError(f"{self.path.parent} has been analysed again or moved. Open it again to go on.")

    def reload(self) -> None:
        self.check_folder()
        try:
            lines = self.path.read_bytes().split(b"\n") if self.path.exists() else []
        except OSError as error:
            raise InputError(f"Cannot read {self.path}: {error.strerror}. Check its permissions.") from error
        events, spikes, self.impression, self.damaged_lines = {}, {}, "", 0
        for line in filter(None, lines):
            match found := self._decode(line):
                case Verdict():
                    events[found.key] = found
                case SpikeVerdict():
                    spikes[found.key] = found
                case Impression():
                    self.impression = found.text
                case _:
                    self.damaged_lines += 1
        self.by_key: dict[str, Verdict] = {
            key: v for key, v in events.items() if v.verdict != "unreviewed" or v.note or v.correction != Correction()
        }
        self.on_spikes: list[SpikeVerdict] = [verdict for verdict in spikes.values() if verdict.times_s]

    def _decode(self, line: bytes) -> _Line | None:
        with suppress(msgspec.DecodeError, UnicodeDecodeError, RecursionError, KeyError):
            head = msgspec.json.decode(line, type=_Line)
            if head.format_version > VERDICTS_VERSION:
                raise InputError(f"{self.path} was written by a newer rtesi. Upgrade rtesi.")
            return msgspec.json.decode(line, type=_LINES[head.type])
        return None

    def judgement(self, event: Event) -> Judgement:
        return self.by_key[event.key].verdict if event.key in self.by_key else "unreviewed"

    def note(self, event: Event) -> str:
        return self.by_key[event.key].note if event.key in self.by_key else ""

    def correction(self, event: Event) -> Correction:
        return self.by_key[event.key].correction if event.key in self.by_key else Correction()

    def as_found(self, event: Event) -> Event:
        """Before any correction: by this analysis, by an earlier one, or as it was added."""
        if (earlier := self.by_key.get(event.key)) is None:
            return event.found or event
        # Corrected times may have taken in a neighbour, which must come back if they are undone.
        is_moved = (earlier.correction.start_s, earlier.correction.stop_s) != (None, None)
        return earlier.event if event.found is None or earlier.verdict == "added" or is_moved else event.found

    def save(
        self,
        event: Event,
        judgement: Judgement,
        note: str,
        correction: Correction | None = None,
        beside: Sequence[str] = (),
    ) -> None:
        """With no `correction`, the one that the event has stays."""
        self.reload()
        earlier, found = self.by_key.get(event.key), self.as_found(event)
        verdict = Verdict(
            key=event.key,
            kind=found.kind,
            start_s=round(found.start_s, 3),
            stop_s=round(found.stop_s, 3),
            title=found.title,
            verdict=judgement,
            note=_storable(note),
            correction=self.correction(event) if correction is None else correction,
            beside=earlier.beside if earlier else list(beside),
        )
        self._append(verdict)

    def save_impression(self, text: str) -> None:
        self._append(Impression(text=_storable(text)))

    def decide_spikes(self, action: SpikeAction, times_s: Sequence[float]) -> None:
        """`times_s` are all the spikes of the clusters to confirm, reject or merge, or the ones to drop or add."""
        times_s = sorted(round(float(time_s), 4) for time_s in times_s)
        self._append(SpikeVerdict(key=uuid4().hex[:12], action=action, times_s=times_s))

    def take_back(self, verdict: SpikeVerdict) -> None:
        self._append(SpikeVerdict(key=verdict.key, action=verdict.action, times_s=[]))

    def _append(self, line: _Line) -> None:
        self.check_folder()
        line.utc = datetime.now(UTC).isoformat(timespec="microseconds")
        try:
            with self.path.open("a+b") as file:
                file.seek(max(0, file.tell() - 1))
                is_torn = file.read(1) not in (b"", b"\n")  # A crash left half a line, which must not spoil this one.
                file.write(b"\n" * is_torn + msgspec.json.encode(line) + b"\n")
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(
                f"Not saved: cannot write {self.path} ({error.strerror}). Make the folder writable, or review a copy."
            ) from error
        self.reload()

    def export(self, events: Sequence[Event]) -> list[Path]:
        """BIDS events with their sidecar, and MNE annotations. Times count from the first sample."""
        import mne

        table = io.StringIO()
        writer = csv.writer(table, delimiter="\t", lineterminator="\n")
        writer.writerow(["onset", "duration", *_COLUMNS])
        for event in events:
            texts = [as_cell(" ".join(text.split())) or "n/a" for text in (event.title, self.note(event))]
            times = [f"{event.start_s:.3f}", f"{event.stop_s - event.start_s:.3f}"]
            writer.writerow([*times, event.kind, self.judgement(event), *texts])
        annotations = mne.Annotations(
            [event.start_s for event in events],
            [event.stop_s - event.start_s for event in events],
            [f"{event.kind}/{self.judgement(event)}" for event in events],
            extras=[{"finding": event.title, "note": self.note(event)} for event in events],
        )
        paths = [self.path.with_name(name) for name in (BIDS_NAME, ANNOTATIONS_NAME)]
        try:
            write_file(paths[0], table.getvalue().encode())
            write_file(paths[0].with_suffix(".json"), json.dumps(_COLUMNS, indent=2).encode() + b"\n")
            annotations.save(paths[1], overwrite=True, verbose="error")
        except OSError as error:
            raise InputError(
                f"Cannot write to {self.path.parent}: {error.strerror}. Make it writable, or review a copy."
            ) from error
        return paths
