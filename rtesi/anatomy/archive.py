"""Versioned .npz files with no pickle in them: a JSON header and plain arrays."""

import json
import zipfile
import zlib
from dataclasses import fields
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from rtesi.core.errors import InputError

Entries = dict[str, Any]
_MAX_BYTES = 1_500_000_000


def entries_of(prefix: str, record: Any) -> Entries:
    """A dataclass's fields under `prefix/`."""
    return {f"{prefix}/{field.name}": getattr(record, field.name) for field in fields(record)}


def fields_in(prefix: str, entries: Entries) -> Entries:
    """The inverse of `entries_of`: keyword arguments for the dataclass."""
    return {
        name.removeprefix(f"{prefix}/"): tuple(value) if isinstance(value, list) else value
        for name, value in entries.items()
        if name.startswith(f"{prefix}/")
    }


def write_archive(file: BinaryIO, kind: str, version: int, entries: Entries, compress: bool = False) -> None:
    arrays: Entries = {name: value for name, value in entries.items() if isinstance(value, np.ndarray)}
    plain = {name: value for name, value in entries.items() if name not in arrays}
    header = json.dumps({"format": f"rtesi {kind}", "version": version, **plain})
    save = np.savez_compressed if compress else np.savez
    save(file, header=np.frombuffer(header.encode(), np.uint8), **arrays)


def read_archive(path: Path, kind: str, version: int, remedy: str) -> Entries:
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            sizes = [member.file_size for member in zipfile.ZipFile(file).infolist()]
            if sum(sizes) > _MAX_BYTES:
                raise ValueError("too large")
            header = json.loads(archive["header"].tobytes())
            if header["format"] != f"rtesi {kind}":
                raise ValueError(header["format"])
            newer = header["version"] > version
            entries = {} if newer else {name: archive[name] for name in archive.files if name != "header"}
    except OSError as error:
        raise InputError(f"Cannot read the {kind} {path}: {error.strerror or error}. {remedy}") from error
    except (
        ValueError,
        KeyError,
        TypeError,
        EOFError,
        MemoryError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(f"{path} is not an rtesi {kind}, or it is damaged. {remedy}") from error
    if newer:
        raise InputError(f"{path} was written by a newer rtesi (format {header['version']}). Upgrade rtesi.")
    return header | entries
