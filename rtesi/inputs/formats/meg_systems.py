"""The files of KIT (Yokogawa, Ricoh) and CTF systems. MEGIN's and most OPMs' are FIF."""

import re
from pathlib import Path

from rtesi.core.errors import InputError
from rtesi.inputs.formats.mne_raw import MneRecording

# KIT keeps the head's position in three more files, named after the recording.
_KIT_PARTS = {
    "mrk": ("_mrk.sqd", "_markers.sqd", ".mrk", "_mrk.mrk", "_markers.mrk"),
    "elp": ("_elp.txt", ".elp"),
    "hsp": ("_hsp.txt", ".hsp"),
}
_KIT_ENDING = re.compile("|".join(re.escape(ending) + "$" for endings in _KIT_PARTS.values() for ending in endings))


def kit_recording_of(path: Path) -> Path | None:
    """The recording that this is a marker, fiducial or head shape file of."""
    stem = _KIT_ENDING.sub("", path.name)
    recordings = (path.with_name(stem + suffix) for suffix in (".sqd", ".con") if stem != path.name)
    return next((recording for recording in recordings if recording.is_file()), None)


def read_kit(path: Path) -> MneRecording:
    import mne

    if _KIT_ENDING.search(path.name):
        raise InputError(f"{path} holds a KIT system's marker coils, not a recording. Give the recording beside it.")
    parts = {
        kind: next((part for ending in endings if (part := path.with_name(path.stem + ending)).is_file()), None)
        for kind, endings in _KIT_PARTS.items()
    }
    return MneRecording(mne.io.read_raw_kit(path, **(parts if all(parts.values()) else {})), path.name)


def read_ctf(path: Path) -> MneRecording:
    import mne

    return MneRecording(mne.io.read_raw_ctf(path), path.name)
