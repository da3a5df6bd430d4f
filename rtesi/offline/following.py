"""Verdicts follow the EEG that they were given on into a new analysis, and never a file's name."""

from contextlib import suppress
from datetime import datetime
from pathlib import Path

import numpy as np

from rtesi.core.errors import InputError
from rtesi.inputs.formats.own import manifest_for
from rtesi.messages.summary import Summary
from rtesi.messages.trends import FREQUENCIES_HZ
from rtesi.offline.ledger import Entry, Job, is_same_eeg, read_entry
from rtesi.offline.review.verdicts import VERDICTS_NAME, joined
from rtesi.outputs.folder import read_summary, write_file
from rtesi.outputs.trend_file import read_trends

NOT_CARRIED = "Verdicts were not carried over"
_LOWEST_HZ = 4.0  # Above what a high-pass changes.
_ALIKE_DB, _ALIKE_SHARE = 0.75, 0.9  # Two seconds of other EEG differ by 2 dB or more.


def carry_verdicts(job: Job, entry: Entry, summary: Summary, folder: Path, kept_as: Path) -> None:
    """Into `folder`, from every review of this EEG beside `job.folder`, which is about to become `kept_as`."""
    sources = []
    for path in sorted(job.folder.parent.glob(f"*/{VERDICTS_NAME}")):
        if (earlier := read_entry(path.parent)) is None:
            continue
        if is_same_eeg(earlier.probes, entry.probes) if earlier.probes else _looks_alike(path.parent, folder, summary):
            sources.append(path)
        elif path.parent == job.folder:
            why = "other EEG than it now holds" if earlier.probes else "EEG that may not be what it now holds"
            summary.warnings.append(f"{NOT_CARRIED}: {kept_as.name} has them, given on {why} ({job.path.name}).")
    if (manifest := manifest_for(job.path)) and (path := manifest.parent.parent / VERDICTS_NAME).is_file():
        if _starts_together(path.parent, summary):
            sources.append(path)
        else:
            summary.warnings.append(f"{NOT_CARRIED} from {path.parent.name}: this is only a later part of that run.")
    if sources:
        write_file(folder / VERDICTS_NAME, joined(sources))


def _starts_together(run: Path, summary: Summary) -> bool:
    with suppress(InputError, TypeError, ValueError):
        first, second = (datetime.fromisoformat(each.start_utc or "") for each in (read_summary(run), summary))
        return abs((first - second).total_seconds()) < 1
    return (run / "recording" / "raw-00001.eeg").exists()  # Release 0.1.0 stored no start, and deleted nothing.


def _looks_alike(earlier: Path, folder: Path, summary: Summary) -> bool:
    """Release 0.2.0 kept no probes, but its trends tell one EEG from another."""
    with suppress(InputError):
        if (old := read_summary(earlier)).samples == summary.samples and old.start_utc == summary.start_utc:
            first, second = read_trends(earlier), read_trends(folder)
            _, *shared = np.intersect1d(first["start_s"], second["start_s"], return_indices=True)
            old_db, new_db = (
                rows["power"][at][..., FREQUENCIES_HZ >= _LOWEST_HZ].astype(float)
                for rows, at in zip((first, second), shared, strict=True)
            )
            is_measured = old_db.all(axis=(1, 2)) & new_db.all(axis=(1, 2))
            misfits_db = (old_db - new_db)[is_measured].std(axis=2).max(axis=1)
            return bool(len(misfits_db) and np.mean(misfits_db < _ALIKE_DB) >= _ALIKE_SHARE)
    return False
