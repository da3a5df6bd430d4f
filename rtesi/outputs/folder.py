"""The output folder."""

import os
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import msgspec

from rtesi.anatomy.cortex import Cortex
from rtesi.core.arguments import checked
from rtesi.core.errors import InputError
from rtesi.drawing.canvas import ACTIVITY_COLOURS, CHANGE_COLOURS, TIME_COLOURS, palette
from rtesi.drawing.trend_strips import POWER_COLOURS
from rtesi.messages.base import Message, encode
from rtesi.messages.summary import FOLDER_VERSION, Findings, Summary
from rtesi.outputs.bedside_log import read_bedside
from rtesi.outputs.report import REPORT_NAME, render_report
from rtesi.outputs.report_triggers import TRIALS_NAME, trials_table
from rtesi.outputs.seizure_files import write_seizure
from rtesi.outputs.stc import marker_stem, write_map
from rtesi.outputs.trend_file import TrendFile, read_trends
from rtesi.system.files import HeldError, replacing

SUMMARY_NAME = "summary.json"
_FINAL_NAME = "summary.final.json"
EVENTS_NAME = "events.jsonl"
SZCORE_NAME = "events.tsv"
_TSV_HEADS = "onset duration eventType confidence channels dateTime recordingDuration"


class EventLog:
    """Creating it claims the folder: of two runs, only one can."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / EVENTS_NAME
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if (folder / SUMMARY_NAME).exists() or (folder / "recording").exists():
                raise FileExistsError
            self._file = self._path.open("xb", buffering=0)
        except FileExistsError as error:
            what = "holds earlier results, or another run is using it" if folder.is_dir() else "is a file"
            raise InputError(f"{folder} {what}. Nothing is overwritten: choose another --out.") from error
        except OSError as error:
            raise InputError(f"Cannot write to {folder}: {error.strerror}. Choose another --out.") from error
        self._size, self._trends = 0, TrendFile(folder)

    def append(self, messages: Sequence[Message], sync: bool = False) -> None:
        """All of the events among them or, with an OSError, none. Trends go to their own file."""
        self._trends.append(messages)
        lines = b"".join(encode(message) + b"\n" for message in messages if message.is_event)
        if not lines:
            return
        self._file.seek(self._size)
        if self._file.write(lines) != len(lines):
            self._file.truncate(self._size)
            raise OSError(28, os.strerror(28))
        if sync:
            os.fsync(self._file.fileno())
        self._size += len(lines)

    def close(self, keep: bool = True) -> None:
        """A run that never began gives the folder back."""
        self._file.close()
        if not keep:
            self._path.unlink(missing_ok=True)


def encode_summary(summary: Summary) -> bytes:
    return msgspec.json.format(msgspec.json.encode(summary)) + b"\n"


def write_file(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)


@checked
def read_summary(folder: str | Path) -> Summary:
    """Read the summary in an output folder of this or any earlier release.

    Parameters
    ----------
    folder : str or Path
        One that `rtesi run` or `rtesi analyze` wrote.

    Returns
    -------
    Summary
        Times are in seconds from the first sample; docs/messages.md lists the fields.

    Examples
    --------
    >>> [seizure.origin.side for seizure in rtesi.read_summary("out").seizures]
    ['left']
    """
    path = Path(folder) / SUMMARY_NAME
    try:
        summary = msgspec.json.decode(path.read_bytes(), type=Summary)
    except (OSError, msgspec.DecodeError) as error:
        raise InputError(
            f"Cannot read {path}: {error}. Give a folder that `rtesi run` or `rtesi analyze` wrote."
        ) from error
    if summary.format_version > FOLDER_VERSION:
        raise InputError(f"{path} was written by a newer rtesi ({summary.version}). Upgrade rtesi.")
    return summary


def szcore_table(summary: Summary) -> str:
    """A recording with no seizure has one background row, as SzCORE asks. MEG has none, since nobody looked."""
    background = [(0.0, summary.duration_s, "bckg")] * (summary.sensors == "eeg")
    rows = [(s.onset_s, (s.end_s or summary.duration_s) - s.onset_s, "sz") for s in summary.seizures]
    start = f"{datetime.fromisoformat(summary.start_utc):%Y-%m-%d %H:%M:%S}" if summary.start_utc else "n/a"
    lines = [
        f"{onset_s:.2f}\t{duration_s:.2f}\t{kind}\tn/a\tn/a\t{start}\t{summary.duration_s:.2f}"
        for onset_s, duration_s, kind in rows or background
    ]
    return "\n".join([_TSV_HEADS.replace(" ", "\t"), *lines, ""])


def warm_up(has_averages: bool) -> None:
    """Load what the results need, so that a stop does not wait for it."""
    if has_averages:
        import mne.source_estimate  # noqa: F401

    for colours in (ACTIVITY_COLOURS, CHANGE_COLOURS, TIME_COLOURS, POWER_COLOURS):
        palette(colours)


def write_results(folder: Path, findings: Findings, cortex: Cortex) -> str:
    """What is amiss, if anything. The summary comes first, since it matters most if the disk or the time runs out."""
    summary, amiss = findings.summary, ""
    try:
        write_file(folder / SUMMARY_NAME, encode_summary(summary))
    except HeldError as error:
        write_file(folder / _FINAL_NAME, encode_summary(summary))
        amiss = f"{error.strerror}, so it is out of date. Put {_FINAL_NAME} in its place."
    write_file(folder / SZCORE_NAME, szcore_table(summary).encode())
    if summary.triggers is not None:
        write_file(folder / TRIALS_NAME, trials_table(findings.trials))
    report = render_report(findings, cortex, read_trends(folder), read_bedside(folder / EVENTS_NAME))
    write_file(folder / REPORT_NAME, report.encode())
    for name, values in findings.band_maps.items():
        write_map(folder / name, cortex, values)
    for number, (marker, changes_db) in enumerate(findings.erd_maps.items(), 1):
        write_map(folder / marker_stem("erd", number, marker), cortex, cortex.at_vertices(changes_db))
    for number, seizure in enumerate(summary.seizures, 1):
        if seizure.id in findings.origin_maps:  # The others were stored when they ended.
            write_seizure(folder, cortex, findings.seizure_maps(number))
    return amiss
