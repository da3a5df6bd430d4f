"""BrainVision. MNE reads the samples through a repaired header; the markers, which hold the pauses, are read here."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from rtesi.core.errors import InputError
from rtesi.core.signals import Marker, check_size
from rtesi.inputs.formats.base import beside, wrong_label_count
from rtesi.inputs.formats.mne_raw import EpochsError, MneRecording, cut_epochs
from rtesi.inputs.formats.timeline import pauses_between
from rtesi.sensors.labels import EARS
from rtesi.system.text import read_text

_NO_MARKERS = "Brain Vision Data Exchange Marker File, Version 1.0\n[Common Infos]\n[Marker Infos]\n"
_PRECISION_S = 0.01  # A segment that starts this near the end of the last one follows it at once.


def read_brainvision(path: Path) -> MneRecording:
    header = read_text(path)
    _check_labels(path, header)
    notes: list[str] = []
    data = _side_file(path, header, "DataFile", (".eeg", ".dat", ".seg", ".avg"), notes)
    if data is None:
        named = _value(header, "DataFile")
        raise InputError(f"{path} names a data file, {named}, that is missing. Put it beside the header.")
    marks = _side_file(path, header, "MarkerFile", (".vmrk", ".amrk"), notes)
    scratch = tempfile.TemporaryDirectory()
    raw = _open_repaired(header, data, Path(scratch.name, f"header{path.suffix.lower()}"))
    recording = MneRecording(raw, path.name, [raw._orig_units.get(label, "") for label in raw.ch_names])
    recording.scratch = scratch
    recording.warnings += notes
    recording.source = replace(recording.source, labels=_with_references(header, recording.source.labels))
    _add_markers(recording, read_text(marks) if marks else "")
    if (size := _value(header, "SegmentDataPoints")).isdigit() and 0 < 2 * int(size) <= raw.n_times:
        zero_s = next((marker.stamp_s for marker in recording.annotations if marker.text.startswith("Time 0/")), 0.0)
        raise EpochsError(path, cut_epochs(raw, int(size), zero_s))
    if (promised := _value(header, "DataPoints")).isdigit():
        if int(promised) > raw.n_times:
            recording.note_cut_off(raw.n_times)
    elif _value(header, "DataFormat").upper() == "BINARY" and data.stat().st_size % (raw.n_times or 1):
        recording.note_cut_off(raw.n_times)
    return recording


def _value(header: str, key: str) -> str:
    line = re.search(rf"(?im)^{key}[ \t]*=(.*)$", header)
    return line[1].strip() if line else ""


def _section(name: str) -> re.Pattern[str]:
    return re.compile(rf"(?ims)^\[{name}\].*?(?=^\[|\Z)")


def _check_labels(path: Path, header: str) -> None:
    if (count := _value(header, "NumberOfChannels")).isdigit():
        check_size(path.name, int(count))
        section = _section("Channel Infos").search(header)
        # Entries are numbered, so spare ones do no harm.
        if (labels := len(re.findall(r"(?im)^Ch\d+\s*=", section[0] if section else ""))) < int(count):
            raise wrong_label_count(path, labels, int(count))


def _with_references(header: str, labels: tuple[str, ...]) -> tuple[str, ...]:
    """Each entry names its channel's reference, which MNE drops. That matters if they differ, as in bipolar chains."""
    section = _section("Channel Infos").search(header)
    entries = re.findall(r"(?im)^Ch(\d+)\s*=([^,\n]*),([^,\n]*)", section[0] if section else "")
    pairs = {int(number) - 1: (name.strip(), reference.strip()) for number, name, reference in entries}
    names = {name for name, _ in pairs.values()}
    if len({reference for _, reference in pairs.values()} & (names | EARS)) < 2:
        return labels
    return tuple("-".join(pairs[c]) if pairs.get(c, ("", ""))[1] else label for c, label in enumerate(labels))


def _side_file(path: Path, header: str, key: str, suffixes: tuple[str, ...], notes: list[str]) -> Path | None:
    name = _value(header, key).replace("$b", path.stem).rpartition("\\")[2]
    named = path.parent / name if name else None
    # A file of the header's own name comes first: a renamed copy still names the original's side files.
    own = beside(path, *((named.suffix,) if named else ()), *suffixes) if not named or named.suffix else None
    found = own or (named if named and named.is_file() else None)
    if found != named:
        notes.append(f"{path.name} names another {key}; {found.name if found else 'none'} was used.")
    return found


def _open_repaired(header: str, data: Path, repaired: Path) -> Any:
    """MNE is shown no markers and no comment, since it parses both strictly and the samples depend on neither."""
    import mne

    no_markers = repaired.with_name("none.vmrk")
    no_markers.write_text(_NO_MARKERS)
    header = re.split(r"(?im)^\[Comment\]", header)[0]
    header = re.sub(r"(?im)^(DataFile|MarkerFile|Codepage)\s*=.*$", "", header)
    header = re.sub(r"(?im)^(SamplingInterval\s*=\s*\d+),", r"\1.", header)
    common = f"[Common Infos]\nCodepage=UTF-8\nDataFile={data.resolve()}\nMarkerFile={no_markers}"
    header = re.sub(r"(?i)\[Common Infos\]", lambda _: common, header, count=1)
    repaired.write_text(header, encoding="utf-8")
    with suppress(Exception):  # If the positions were at fault, the names may do without them.
        return mne.io.read_raw_brainvision(repaired)
    repaired.write_text(_section("Coordinates").sub("", header), encoding="utf-8")
    return mne.io.read_raw_brainvision(repaired)


def _marks(text: str) -> Iterator[tuple[str, str, int, int, datetime | None]]:
    """Each marker's type, description, first sample, length in samples and date."""
    for line in re.findall(r"(?im)^Mk\d+\s*=(.*)$", text):
        kind, description, position, points, _, date, *_ = [cell.strip() for cell in line.split(",")] + [""] * 5
        moment = None
        with suppress(ValueError):
            moment = datetime.strptime(date[:20].ljust(20, "0"), "%Y%m%d%H%M%S%f")
        if position.isdecimal():
            yield kind, description, max(0, int(position) - 1), int(points) if points.isdecimal() else 0, moment


def _add_markers(recording: MneRecording, text: str) -> None:
    rate_hz = recording.source.rate_hz
    segments: dict[int, datetime | None] = {0: None}
    for kind, description, at, points, moment in _marks(text):
        is_segment = kind.lower() == "new segment"
        if is_segment:
            segments[at] = moment or segments.get(at)
        if at or not is_segment:
            label = f"{kind}/{description}".replace(r"\1", ",")
            recording.annotations.append(Marker(at / rate_hz, label, points / rate_hz))
    recording.start = segments[0]
    starts = [
        (at, moment.replace(tzinfo=UTC).timestamp() if moment else None) for at, moment in sorted(segments.items())
    ]
    recording.segment_pauses = pauses_between(starts, rate_hz, _PRECISION_S)
