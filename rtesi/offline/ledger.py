"""Which recording each folder of an archive came from, and the index of them all."""

import csv
import hashlib
import io
import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from rtesi.config.profiles import dotted, load_settings
from rtesi.core.errors import InputError
from rtesi.drawing.background_words import background_totals
from rtesi.inputs.bids import sidecars
from rtesi.inputs.formats.base import Recording, beside
from rtesi.inputs.formats.own import OwnRecording
from rtesi.messages.summary import FOLDER_VERSION
from rtesi.outputs.folder import read_summary, write_file
from rtesi.version import __version__

LEDGER_NAME = "input.json"
INDEX_NAME = "index.csv"
_PROBE_S, _PROBE_STEP = 0.1, 1.25
_SIDE_SUFFIXES = (".eeg", ".fdt", ".dat", ".data", ".vmrk", ".21e")
_BIDS_ENDINGS = ("channels.tsv", "electrodes.tsv", "coordsystem.json")
_INDEX_HEADS = (
    "folder",
    "file",
    "status",
    "duration_s",
    "monitored_s",
    "channels",
    "seizures",
    "first_onset_s",
    "side",
    "lobe",
    "spike_foci",
    "warnings",
    "patterns",
    "abnormal_background",
)


class Entry(msgspec.Struct):
    path: str
    recipe: str  # A fingerprint of the input's size and date, the settings, the model and the release.
    format_version: int = FOLDER_VERSION
    model: str = ""  # Its path, if one was given.
    probes: list[str] = []  # They tell this EEG from any other, whatever its file is called.


@dataclass(frozen=True)
class Job:
    path: Path
    folder: Path
    entry: Entry
    profile: str | None
    overrides: dict[str, Any]
    model: Path | None

    @property
    def is_done(self) -> bool:
        done = read_entry(self.folder)
        return done is not None and (done.path, done.recipe) == (self.entry.path, self.entry.recipe)


def read_entry(folder: Path) -> Entry | None:
    try:
        return msgspec.json.decode((folder / LEDGER_NAME).read_bytes(), type=Entry)
    except (OSError, msgspec.DecodeError):
        return None


def probes_of(recording: Recording, until_s: float) -> list[str]:
    """Checksums of a few samples at ever later times. A header that is edited or a file that grows keeps them."""
    starts_s = takewhile(lambda start_s: start_s + 2 * _PROBE_S < until_s, (_PROBE_STEP**n - 1 for n in count()))
    pieces = (recording.read(start_s, start_s + _PROBE_S).samples for start_s in starts_s)
    return [f"{zlib.crc32(np.nan_to_num(piece).astype('<f4').tobytes()):08x}" for piece in pieces]


def is_same_eeg(first: Sequence[str], second: Sequence[str]) -> bool:
    """One may go on for longer. A flat start, which any two recordings may share, shows nothing."""
    shared = min(len(first), len(second))
    return first[:shared] == second[:shared] and (first == second or len(set(first[:shared])) > 2)


def holds(folder: Path, recording: Recording) -> bool:
    """False if the folder's results are known to be of other EEG."""
    # A run's own recording may lose its oldest files, but is dated, so no other's EEG falls at its times.
    if (entry := read_entry(folder)) is None or isinstance(recording, OwnRecording):
        return True
    if not entry.probes:  # Release 0.2.0 kept none.
        return read_summary(folder).start_utc in (None, recording.start_utc)
    return is_same_eeg(entry.probes, probes_of(recording, min(recording.duration_s, _PROBE_STEP ** len(entry.probes))))


def model_of(folder: Path) -> Path | None:
    """The file that `--model` named for this analysis, unless it has gone or been made anew."""
    with suppress(OSError):
        path = Path(entry.model if (entry := read_entry(folder)) else "")
        if path.is_file() and path.stat().st_mtime <= (folder / LEDGER_NAME).stat().st_mtime:
            return path
    return None


def _footprint(path: Path | None) -> list[tuple[int, int]]:
    """Sizes and dates of a recording and of the files that go with it."""
    if path is None or not path.exists():
        return []
    if path.is_dir():
        files = sorted(path.rglob("*"))
    else:
        files = [path, *filter(None, (beside(path, suffix) for suffix in _SIDE_SUFFIXES))]
        files += [sidecar for ending in _BIDS_ENDINGS for sidecar in sidecars(path, ending)]
    return [(file.stat().st_size, file.stat().st_mtime_ns) for file in files if file.is_file()]


def plan_jobs(
    paths: Sequence[Path], out: Path, profile: str | None, overrides: dict[str, Any], model: Path | None
) -> list[Job]:
    """A folder is named after the file's stem, with a number added if another recording has that name."""
    settings = load_settings(profile or "replay", overrides)
    learned = _footprint(Path(settings.seizure.learned)) if settings.seizure.learned else []
    common = (dotted(settings), _footprint(model) + learned, __version__)
    profile = str(Path(profile).resolve()) if profile and Path(profile).is_file() else profile
    jobs, taken = [], {INDEX_NAME}
    for path in dict.fromkeys(path.absolute() for path in paths):
        stem = path.name if path.is_dir() else Path(path.name.removesuffix(".gz")).stem
        recipe = hashlib.sha256(repr((_footprint(path), common)).encode()).hexdigest()[:16]
        entry = Entry(str(path.resolve()), recipe, model=str(model.resolve()) if model else "")
        for name in (stem if number == 1 else f"{stem}-{number}" for number in count(1)):
            earlier = read_entry(out / name)
            if name.casefold() not in taken and (earlier.path == entry.path if earlier else not (out / name).exists()):
                break
        taken.add(name.casefold())
        jobs.append(Job(path, out.absolute() / name, entry, profile, overrides, model.resolve() if model else None))
    return jobs


def as_cell(text: object) -> str:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{text}" if isinstance(text, str) and text.lstrip()[:1] in tuple("=+-@") else str(text)


def write_index(out: Path, failures: Mapping[Path, str], skipped: Mapping[Path, str]) -> None:
    rows: list[list[object]] = []
    for folder in sorted(path for path in out.iterdir() if ".earlier-" not in path.name and read_entry(path)):
        try:
            summary, entry = read_summary(folder), read_entry(folder)
        except InputError:
            continue
        first = summary.seizures[0] if summary.seizures else None
        found = [first.onset_s, first.origin.side, first.origin.lobe] if first else [""] * 3
        sizes = [
            round(summary.duration_s, 1),
            round(summary.monitored_s, 1),
            len(summary.channels_used),
            len(summary.seizures) if summary.sensors == "eeg" else "",  # Nobody looked.
        ]
        rows.append(
            [
                folder.name,
                entry.path if entry else "",
                "done",
                *sizes,
                *found,
                len(summary.spikes),
                " ".join(summary.warnings),
                len(summary.patterns),
                ", ".join(background_totals(summary.abnormal_background)),
            ]
        )
    for status, reasons in (("failed", failures), ("skipped", skipped)):
        rows += [["", str(path.absolute()), status, *[""] * 8, reason, "", ""] for path, reason in reasons.items()]
    table = io.StringIO()
    csv.writer(table).writerows([_INDEX_HEADS, *([as_cell(cell) for cell in row] for row in rows)])
    write_file(out / INDEX_NAME, table.getvalue().encode(errors="replace"))
