"""Nihon Kohden. MNE reads the samples; when each block of them began is read here."""

import codecs
import shutil
import tempfile
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import Any, BinaryIO

from rtesi.core.errors import InputError
from rtesi.inputs.formats.base import beside
from rtesi.inputs.formats.mne_raw import MneRecording, in_microvolts
from rtesi.inputs.formats.timeline import pauses_between

_SIGNATURES = (b"EEG-1", b"EEG-2", b"QI-403", b"DAE-2")
_DATE_AT = 0x14  # In a block: year, month, day, hour, minute and second, each as two decimal digits in a byte.
_EXTENSION_AT = 0x3EE
_PRECISION_S = 1.0


def is_nihon(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(8).startswith(_SIGNATURES)


def read_nihon(path: Path) -> MneRecording:
    scratch = tempfile.TemporaryDirectory()
    try:
        raw = _open(path, Path(scratch.name))
    except NotImplementedError as error:
        raise InputError(
            f"{path} is a Nihon Kohden file with several control blocks, which rtesi cannot read. Export it as EDF+."
        ) from error
    recording = in_microvolts(raw, path)
    recording.scratch = scratch
    # MNE guesses types from letters in the names, which makes FZ, CZ and PZ auxiliary.
    recording.source = replace(recording.source, types=("",) * len(raw.ch_names))
    recording.annotations = [
        replace(marker, text=_decoded(marker.text.encode("latin-1")))
        for marker in recording.annotations
        if not marker.text.endswith(" boundary")
    ]
    if not beside(path, ".21e"):
        recording.warnings.append(f"{path.stem}.21E is missing, so the junction box's default labels were assumed.")
    blocks = raw._raw_extras[0]["header"]["controlblocks"][0]["datablocks"]
    with path.open("rb") as file:
        moments = [_start_of(file, int(block["address"])) for block in blocks]
        file.seek(_EXTENSION_AT)
        # Newer systems leave a short stand-in where the samples used to be, and point to the real ones.
        if any(file.read(4)) and 4 * (len(raw.ch_names) + 1) * raw.n_times < path.stat().st_size:
            raise InputError(
                f"{path} has Nihon Kohden's EEG-1200A layout, which rtesi cannot read. Export it as EDF+ from the "
                "review program."
            )
    # MNE takes samples from the wrong place when one read spans two blocks.
    recording.seams = firsts = list(accumulate((int(block["n_samples"]) for block in blocks[:-1]), initial=0))
    starts = [moment.replace(tzinfo=UTC).timestamp() if moment else None for moment in moments]
    recording.segment_pauses = pauses_between(list(zip(firsts, starts, strict=True)), raw.info["sfreq"], _PRECISION_S)
    recording.start = moments[0] or recording.start
    return recording


def _open(path: Path, scratch: Path) -> Any:
    """MNE finds side files only in capitals, and fails on a damaged patient file or log: it is then shown fewer."""
    import mne

    read = partial(mne.io.read_raw_nihon, encoding="latin-1")  # Which keeps every byte of a note.
    labels = beside(path, ".21e")
    if labels is None or path.with_suffix(".21E").is_file():
        try:
            return read(path)
        except (ValueError, IndexError):
            pass
    for suffix, target in ((".EEG", path), (".21E", labels), (".LOG", beside(path, ".log"))):
        if target:
            _link_or_copy(target, scratch / f"linked{suffix}")
    try:
        return read(scratch / "linked.EEG")
    except (ValueError, IndexError):
        (scratch / "linked.LOG").unlink(missing_ok=True)
        return read(scratch / "linked.EEG")


def _link_or_copy(target: Path, name: Path) -> None:
    with suppress(OSError):  # On Windows a symbolic link takes a privilege.
        name.symlink_to(target.resolve())
    if not name.exists():
        shutil.copyfile(target, name)


def _decoded(note: bytes) -> str:
    """A log is in its computer's code page. A note's field may end within a character."""
    with suppress(UnicodeDecodeError):
        text = codecs.getincrementaldecoder("utf-8")().decode(note)
        if note.isascii() or not text.isascii():
            return text
    is_japanese = sum(0x81 <= byte <= 0x9F for byte in note) > max(1, len(note) / 10)  # Western letters lie above.
    return note.decode("cp932" if is_japanese else "cp1252", errors="replace")


def _start_of(file: BinaryIO, address: int) -> datetime | None:
    file.seek(address + _DATE_AT)
    try:
        return datetime.strptime(file.read(6).hex(), "%y%m%d%H%M%S")
    except ValueError:
        return None
