"""The recording that `rtesi run` keeps, read with its original stamps so that a replay matches the live run."""

from collections.abc import Iterator
from pathlib import Path

import msgspec
import numpy as np

from rtesi.core.errors import InputError
from rtesi.core.signals import Chunk, Marker, Source, check_size
from rtesi.inputs.formats.base import Recording
from rtesi.messages.recording import MANIFEST_NAME, RECORDING_VERSION, Manifest


def manifest_for(path: Path) -> Path | None:
    """The manifest, if `path` is an output folder, its recording, or one file of that."""
    is_part = path.suffix == ".vhdr" and path.with_suffix(".stamps").exists()
    places = [path.parent] if is_part or path.name == MANIFEST_NAME else [path, path / "recording"]
    return next((place / MANIFEST_NAME for place in places if (place / MANIFEST_NAME).is_file()), None)


class OwnRecording(Recording):
    def __init__(self, path: Path, manifest_path: Path) -> None:
        super().__init__()
        manifest = msgspec.json.decode(manifest_path.read_bytes(), type=Manifest)
        if manifest.format_version > RECORDING_VERSION:
            raise InputError(f"{path} was written by a newer rtesi ({manifest.version}). Upgrade rtesi.")
        check_size(path.name, len(manifest.labels), manifest.rate_hz)
        self.source = Source(
            manifest.name, manifest.rate_hz, manifest.labels, manifest.types, manifest.units, manifest.scales
        )
        self.settings, self.model_id = manifest.settings, manifest.model_id
        parts = [path] if path.suffix == ".vhdr" else sorted(manifest_path.parent.glob("raw-*.vhdr"))
        # After a crash, one of a part's two files may be a block ahead of the other.
        self._counts = {
            part: min(
                part.with_suffix(".eeg").stat().st_size // (4 * len(manifest.labels)),
                part.with_suffix(".stamps").stat().st_size // 8,
            )
            for part in parts
        }
        self.sample_count = sum(self._counts.values())

    def chunks(self) -> Iterator[Chunk]:
        width = len(self.source.labels)
        for part, count in self._counts.items():
            lines = part.with_suffix(".markers").read_bytes().split(b"\n")[:-1]
            markers = tuple(msgspec.json.decode(line, type=Marker) for line in lines)
            with part.with_suffix(".eeg").open("rb") as samples, part.with_suffix(".stamps").open("rb") as stamps:
                for start in range(0, count, self.piece_samples):
                    size = min(self.piece_samples, count - start)
                    values = np.fromfile(samples, "<f4", size * width).reshape(size, width)
                    yield Chunk(values, np.fromfile(stamps, "<f8", size), markers if start == 0 else ())
