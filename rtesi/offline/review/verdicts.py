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

import msgspec

from rtesi.core.errors import InputError
from rtesi.offline.ledger import as_cell
from rtesi.offline.review.results import Event, Kind
from rtesi.outputs.folder import write_file

VERDICTS_NAME, VERDICTS_VERSION = "verdicts.jsonl", 1
BIDS_NAME, ANNOTATIONS_NAME = "reviewed_events.tsv", "reviewed-annot.fif"
Judgement = Literal["confirmed", "false", "added", "unreviewed"]
_COLUMNS = {
    "trial_type": {"Description": "seizure, pattern, spike, marker or other"},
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


class _Versioned(msgspec.Struct, kw_only=True):
    format_version: int = VERDICTS_VERSION


class Verdict(_Versioned, kw_only=True):
    """It holds its event's times, so that it still means something after the recording is analysed again."""

    key: str
    kind: Kind
    start_s: float
    stop_s: float
    title: str
    verdict: Judgement
    note: str
    utc: str

    @property
    def event(self) -> Event:
        detail = "" if self.verdict == "added" or self.kind == "spike" else "from an earlier analysis"
        return Event(self.key, self.kind, self.start_s, self.stop_s, self.title, detail)


class Verdicts:
    """The last line about an event counts, so two readers with one folder open lose nothing."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / VERDICTS_NAME
        self.by_key: dict[str, Verdict] = {}
        self.reload()

    def reload(self) -> None:
        try:
            lines = self.path.read_bytes().split(b"\n") if self.path.exists() else []
        except OSError as error:
            raise InputError(f"Cannot read {self.path}: {error.strerror}. Check its permissions.") from error
        self.by_key, self.damaged_lines = {}, 0
        for line in filter(None, lines):
            self.damaged_lines += 1
            with suppress(msgspec.DecodeError, UnicodeDecodeError, RecursionError):
                if msgspec.json.decode(line, type=_Versioned).format_version > VERDICTS_VERSION:
                    raise InputError(f"{self.path} was written by a newer rtesi. Upgrade rtesi.")
                verdict = msgspec.json.decode(line, type=Verdict)
                self.by_key[verdict.key] = verdict
                self.damaged_lines -= 1
        self.by_key = {key: v for key, v in self.by_key.items() if v.verdict != "unreviewed" or v.note}

    def judgement(self, event: Event) -> Judgement:
        return self.by_key[event.key].verdict if event.key in self.by_key else "unreviewed"

    def note(self, event: Event) -> str:
        return self.by_key[event.key].note if event.key in self.by_key else ""

    def save(self, event: Event, judgement: Judgement, note: str) -> None:
        verdict = Verdict(
            key=event.key,
            kind=event.kind,
            start_s=round(event.start_s, 3),
            stop_s=round(event.stop_s, 3),
            title=event.title,
            verdict=judgement,
            note=note.encode(errors="replace").decode(),
            utc=datetime.now(UTC).isoformat(timespec="seconds"),
        )
        try:
            with self.path.open("a+b") as file:
                file.seek(max(0, file.tell() - 1))
                is_torn = file.read(1) not in (b"", b"\n")  # A crash left half a line, which must not spoil this one.
                file.write(b"\n" * is_torn + msgspec.json.encode(verdict) + b"\n")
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
