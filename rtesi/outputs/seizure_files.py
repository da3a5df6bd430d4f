"""One file for each seizure, with its record and its maps, written when it ends."""

from pathlib import Path
from zipfile import BadZipFile

import msgspec
import numpy as np

from rtesi.anatomy.cortex import Cortex
from rtesi.core.errors import InputError
from rtesi.messages.seizures import Seizure
from rtesi.messages.summary import FOLDER_VERSION, SeizureMaps
from rtesi.outputs.stc import write_map
from rtesi.system.files import replacing


def _path(folder: Path, number: int) -> Path:
    return folder / "seizures" / f"seizure{number}.npz"


def write_seizure(folder: Path, cortex: Cortex, seizure: SeizureMaps) -> None:
    """Its maps also go beside the summary, by vertex, for MNE."""
    both = {"origin": seizure.origin_map, "recruitment": seizure.recruitment_map}
    maps = {name: values for name, values in both.items() if values is not None}
    arrays = maps if seizure.course is None else maps | {"course": seizure.course}
    record = np.frombuffer(msgspec.json.encode(seizure.record), np.uint8)
    (path := _path(folder, seizure.number)).parent.mkdir(exist_ok=True)
    with replacing(path) as file:
        np.savez(file, format_version=FOLDER_VERSION, record=record, **arrays)  # type: ignore[arg-type]
    for name, values in maps.items():
        write_map(folder / f"seizure{seizure.number}-{name}", cortex, np.nan_to_num(cortex.at_vertices(values)))


def read_seizure(folder: Path, number: int) -> SeizureMaps:
    """`number` is its place in the summary, from 1."""
    path = _path(folder, number)
    try:
        with path.open("rb") as file, np.load(file) as stored:
            arrays = dict(stored)
        version, record = int(arrays["format_version"]), msgspec.json.decode(arrays["record"].tobytes(), type=Seizure)
    except (OSError, ValueError, EOFError, KeyError, BadZipFile, msgspec.DecodeError) as error:
        raise InputError(f"Cannot read {path}: {error}. Analyze the recording again to make it.") from error
    if version > FOLDER_VERSION:
        raise InputError(f"{path} was written by a newer rtesi. Upgrade rtesi.")
    return SeizureMaps(number, record, arrays.get("origin"), arrays.get("recruitment"), arrays.get("course"))
